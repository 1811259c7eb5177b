"""Users' own functions: finding, fingerprinting, compiling and shipping them to workers."""

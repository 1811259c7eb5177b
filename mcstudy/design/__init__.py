"""From a design file, or a design built in Python, to checked cells and methods."""

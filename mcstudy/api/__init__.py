"""The public functions and classes that join the layers below. `mcstudy/__init__.py` lists them."""

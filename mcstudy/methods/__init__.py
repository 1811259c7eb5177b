"""Methods, one module each. The module's name is the `use` of a design; a leading _ marks a helper."""

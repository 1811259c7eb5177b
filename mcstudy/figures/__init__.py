"""The figures of a study. They draw what `analysis` computed."""

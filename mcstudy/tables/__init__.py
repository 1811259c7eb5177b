"""The tables of a study. They lay out what `analysis` computed."""

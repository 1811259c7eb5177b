"""Tables, figures and HTML. It computes no statistic."""

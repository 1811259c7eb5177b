"""From stored results to rates, verdicts and comparisons. It draws and prints nothing."""

"""From counts and p-values to rates, comparisons, sample sizes and risks. It draws and prints nothing."""

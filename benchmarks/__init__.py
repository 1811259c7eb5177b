"""Speed and memory, as ratios within one run. speed.md has the figures."""

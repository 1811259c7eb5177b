"""Compiled loops: random streams, queues, statistics and resampling. They check no input."""

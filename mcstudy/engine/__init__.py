"""Runs a design: jobs, workers, progress and resuming. It knows no scenario or method by name."""

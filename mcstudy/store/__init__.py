"""A study on disk: the manifest, the immutable parts and the summary. docs/results.md gives the format."""

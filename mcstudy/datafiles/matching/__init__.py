"""From one or two tables to real and simulated values that belong together, in the order of time."""

from mcstudy.datafiles.matching.options import JoinOptions, Matched, select
from mcstudy.datafiles.matching.procedure import match

__all__ = ["JoinOptions", "Matched", "match", "select"]

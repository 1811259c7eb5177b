"""From one or two tables to real and simulated values that belong together, in the order of time."""

from mcstudy.datafiles.matching.matched import Matched
from mcstudy.datafiles.matching.procedure import match
from mcstudy.datafiles.matching.selection import Selection, select

__all__ = ["Matched", "Selection", "match", "select"]

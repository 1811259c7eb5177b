"""From one or two tables to real and simulated values that belong together, in the order of time."""

from mcstudy.datafiles.matching.arrangement import Arrangement, select
from mcstudy.datafiles.matching.matched import Matched
from mcstudy.datafiles.matching.procedure import match

__all__ = ["Arrangement", "Matched", "match", "select"]

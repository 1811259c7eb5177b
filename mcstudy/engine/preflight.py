"""What comes before a run: the notes on its scenarios and methods. And one replication by itself."""

import warnings

from mcstudy.contract import Batch, Method, Outcome, Replications, Scenario
from mcstudy.design.grid import Grid
from mcstudy.engine.outcomes import Group, outcomes
from mcstudy.errors import StudyWarning


def one_replication(cell: Scenario, method: Method, seed: int, replication: int) -> tuple[Batch, Outcome]:
    group = Group((cell,), ((method,),), ())
    return next(outcomes(group, Replications(seed, replication, replication + 1)))


def try_methods(grid: Grid) -> None:
    """Give each note once. Those on users' methods come from the trials, which ran as the design was expanded."""
    parts: list[Scenario | Method] = [*grid.cells, *(method for method in grid.methods if method.compiled)]
    for caveat in dict.fromkeys([*(line for part in parts for line in part.caveats()), *grid.notes]):
        warnings.warn(caveat, StudyWarning, stacklevel=2)

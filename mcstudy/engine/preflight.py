"""Trial replicates, which catch a faulty function before a sweep starts."""

import itertools
import warnings

import numpy as np

from mcstudy.contract import Batch, Method, Outcome, Replications, Scenario
from mcstudy.design.definition import where
from mcstudy.design.grid import Grid, label
from mcstudy.engine.outcomes import Group, outcomes
from mcstudy.errors import InputError, StudyWarning
from mcstudy.functions.function import BadReturn
from mcstudy.functions.wrapper import TRIALS


def one_replication(cell: Scenario, method: Method, seed: int, replication: int) -> tuple[Batch, Outcome]:
    group = Group((cell,), ((method,),), ())
    return next(outcomes(group, Replications(seed, replication, replication + 1)))


def try_methods(grid: Grid) -> None:
    """Try each method that involves a user's code on a cell of each kind and size."""
    for index, method in enumerate(grid.methods):
        if not method.compiled:
            cells = {
                (c.use, c.shape): c
                for c, fitting in zip(grid.cells, grid.fitting, strict=True)
                if index in fitting
            }
            try:
                _try(method, list(cells.values())[:TRIALS], grid.design.seed)
            except InputError as error:
                raise InputError(f"{where(grid.design)}{label(method)}: {error}") from error.__cause__
    for caveat in dict.fromkeys(line for part in (*grid.cells, *grid.methods) for line in part.caveats()):
        warnings.warn(caveat, StudyWarning, stacklevel=2)


def _try(method: Method, cells: list[Scenario], seed: int) -> None:
    """A wrong kind of result is refused at once, and an exception only if no trial escapes it."""
    works, raised = False, None
    for number, cell in enumerate(itertools.islice(itertools.cycle(cells), TRIALS)):
        if works and number >= len(cells):
            return
        batch, outcome = one_replication(cell, method, seed, number // len(cells))
        error = outcome.failures.get(0)
        if isinstance(error, BadReturn):
            raise InputError(f"{error}. This was on a trial replicate of {label(cell)}.")
        raised = raised or error
        if not (works or error or batch.failures):
            works, again = True, one_replication(cell, method, seed, number // len(cells))[1]
            if not np.array_equal(
                [outcome.p_value, outcome.value], [again.p_value, again.value], equal_nan=True
            ):
                raise InputError(
                    "it gave two results for the same data. A method must draw its random numbers from a "
                    "parameter named rng, and a statistic must draw none."
                )
    if raised and not works:
        raise InputError(
            f"every trial replicate raised an exception, first {type(raised).__name__}: {raised}"
        ) from raised

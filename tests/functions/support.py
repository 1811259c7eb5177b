"""Expand a design and compute it in this process, which is quicker than a run."""

import warnings

import numpy as np

import mcstudy
from mcstudy.contract import Replications
from mcstudy.design.grid import expand
from mcstudy.engine.jobs import Group, outcomes
from mcstudy.engine.runner import give_notes


def plain(rng, *, n=12, shift=0.0):
    return mcstudy.Sample(rng.normal(size=n), rng.normal(shift, size=n), valid=shift == 0)


def half(real, simulated):
    return 0.5


def grid_of(scenario, method):
    blocks = [
        [x if isinstance(x, dict) else {"use": x}] if not isinstance(x, list) else x
        for x in (scenario, method)
    ]
    return expand(mcstudy.Design(scenarios=blocks[0], methods=blocks[1]))


def computed(grid, stop, start=0, *, cell=0, method=0):
    """The batch and the outcome of one case."""
    group = Group((grid.cells[cell],), ((grid.methods[method],),), ())
    return next(outcomes(group, Replications(0, start, stop)))


def p_values(scenario, method, replications):
    return computed(grid_of(scenario, method), replications)[1].p_value


def in_pieces(grid, ends):
    starts = [0, *ends[:-1]]
    return np.concatenate(
        [computed(grid, stop, start)[1].p_value for start, stop in zip(starts, ends, strict=True)]
    )


def notes(scenario, method):
    with warnings.catch_warnings(record=True, action="always") as caught:
        give_notes(grid_of(scenario, method))
    return " ".join(str(note.message) for note in caught)

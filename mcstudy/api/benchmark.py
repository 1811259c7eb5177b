"""Rank a user's function against the built-in tests."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mcstudy.api.comparing import Comparison
from mcstudy.api.results import study_of
from mcstudy.api.running import run
from mcstudy.design.definition import Design
from mcstudy.design.files import bundled_designs
from mcstudy.design.grid import build_method
from mcstudy.display.selection import Selection
from mcstudy.errors import InputError
from mcstudy.functions.function import names_function

Function = str | Callable[..., Any]


def benchmark(
    *,
    statistic: Function | Sequence[Function] = (),
    method: Function | Sequence[Function] = (),
    out: str | Path | None = None,
    workers: int | None = None,
    replications: int | None = None,
    progress: bool = True,
) -> Comparison:
    """Rank your own functions against the built-in tests, on the bundled design `benchmark`.

    Parameters
    ----------
    statistic
        A function `f(real, simulated)`, or "file.py:name", or a list of these. Each runs in the
        permutation test and in the bootstrap.
    method
        Likewise, but each gives its own p-value.
    out
        The study's folder. It keeps the built-in tests' results, so after an edit only your function runs again.
    workers, replications, progress
        As in `run`.

    Returns
    -------
    Comparison
        As from `compare`, with a last line that gives the places of your functions.

    Examples
    --------
    >>> def median_gap(real, simulated):
    ...     return np.median(real - simulated)
    >>> found = mcstudy.benchmark(statistic=median_gap, replications=2, workers=1, progress=False)
    >>> "Your permutation median_gap:" in repr(found)
    True
    """
    statistics, methods = (list(x) if isinstance(x, list | tuple) else [x] for x in (statistic, method))
    for function in (*statistics, *methods):
        if not names_function(function):
            raise InputError(
                f"{function!r} names no function. Write file.py:function, or package.module:function."
            )
    design = Design.read(bundled_designs()["benchmark"])
    built_in = sum(len(build_method(block)) for block in design.methods)
    own = [
        {**block, "statistic": statistics} for block in design.methods if statistics and "statistic" in block
    ]
    if own or methods:  # without a file, paths start at the working folder
        blocks = [*design.methods, *own, *({"use": function} for function in methods)]
        design = dataclasses.replace(design, methods=blocks, file=None)
    results = run(
        design, out=out, workers=workers, replications=replications, recompute=True, progress=progress
    )
    study = study_of(results)
    yours = {record.id for record in study.manifest.methods[built_in:]}
    return Comparison(Selection(study), by=["k", "phi"], yours=yours)

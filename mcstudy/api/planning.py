"""`plan`: from a pilot sample or a covariance to the pairs that a validation needs."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from mcstudy.api.input_options import InputOptions, check_options, shows_input_options
from mcstudy.datafiles import Dialect
from mcstudy.datafiles.matching import JoinOptions
from mcstudy.errors import InputError, StudyWarning
from mcstudy.planning.request import (
    PlanCovariance,
    checked_schedule,
    costs_of,
    estimated_covariance,
    given_covariance,
    items_of,
    nested,
    numbers_of,
)
from mcstudy.planning.result import Plan
from mcstudy.planning.schedules import Matrix
from mcstudy.validation.applying import Tolerance, check_one_each, in_units, read_tolerances
from mcstudy.validation.inputs import read_inputs
from mcstudy.validation.observations import Observations

Levels = float | Sequence[Any] | Mapping[str, float] | np.ndarray


@shows_input_options
def plan(
    pilot: Any = None,
    *,
    tolerance: float | str | Sequence[Any] | np.ndarray,
    simulated_file: Any = None,
    real: Any = (),
    simulated: Any = (),
    covariance: float | Matrix | np.ndarray | None = None,
    alpha: Levels = 0.05,
    budget: Levels = (),
    n: Levels = (),
    risk: Levels = (),
    worst_case: bool = False,
    pair_cost: float | Sequence[float] = (),
    fixed_cost: float | Sequence[float] = (),
    **options: Unpack[InputOptions],
) -> Plan:
    """Schedules of cost and risk for Hotelling's test, after Balci and Sargent (1982).

    Parameters
    ----------
    pilot, simulated_file, real, simulated
        A pilot sample, from which the covariance is estimated. They are as in `validate`, with `pilot`
        for `file`.
    tolerance
        The largest acceptable error of each response's mean, in its unit or, with a pilot, as in "5%" of
        the real mean. A list of such lists gives several.
    covariance
        Without a pilot: that of the differences between real and simulated values.
    alpha
        The risk of rejecting a model whose means are exact.
    budget, n, risk
        Each budget, number of pairs and wanted risk gives a row. Without any, the risks are 0.2, 0.1 and 0.05.
    worst_case
        Whether a wanted risk must hold for every model outside the tolerances.
    pair_cost, fixed_cost
        n pairs cost `fixed_cost + n * pair_cost`. Lists of them compare ways to collect the data.
    rows
        With "series", the plan is for rows that depend on each other as the pilot's do.
    on, replicate, per, aggregate, missing, drop_missing, skip
        How the rows are matched, as in `validate`.
    encoding, delimiter, decimal, date_order, sheet, header_row
        How the files are read, as in `validate`.

    Returns
    -------
    Plan
        The schedule, which prints as a table and draws its risk curves.

    Examples
    --------
    >>> mcstudy.plan(covariance=4, tolerance=1, risk=0.1).schedule["n"].to_pylist()
    [44]
    """
    rows, join, dialect = check_options("plan", options)
    data = None
    if (covariance is None) == (pilot is None and _are_names(real) and _are_names(simulated)):
        raise InputError("give either a pilot file or the covariance of the differences.")
    if covariance is not None:
        if real or simulated or simulated_file or join != JoinOptions() or dialect != Dialect():
            raise InputError(
                "columns and a file's options need a pilot file. With a covariance, leave them out."
            )
        found = given_covariance(covariance, rows)
    else:
        real, simulated = (
            None if isinstance(each, tuple) and not each else each for each in (real, simulated)
        )
        data, notes = read_inputs(real, simulated, pilot, simulated_file, join, dialect)
        found = _estimated(
            data, os.fspath(pilot) if isinstance(pilot, str | os.PathLike) else "the pilot", rows
        )
        for note in (*notes, *found.warnings):
            warnings.warn(note, StudyWarning, stacklevel=2)
    planned, notes = checked_schedule(
        found,
        [_tolerances(each, data, len(found.covariance)) for each in nested(tolerance)],
        costs_of(fixed_cost, pair_cost),
        {"alpha": alpha, "budget": budget, "n": n, "risk": risk},
        worst_case=worst_case,
    )
    for note in notes:
        warnings.warn(note, StudyWarning, stacklevel=2)
    return Plan(planned, None if data is None else len(data.real), found.remarks)


def _are_names(given: Any) -> bool:
    return (
        given is None
        or isinstance(given, str)
        or (isinstance(given, list | tuple) and all(isinstance(each, str) for each in given))
    )


def _estimated(data: Observations, name: str, rows: str | None) -> PlanCovariance:
    n, s, _, n_simulated = data.shape
    if n_simulated:
        raise InputError(
            f"{name}: a plan is for pairs, but there are {n:,} real and {n_simulated:,} simulated rows. Pair them "
            "with `--on COL` or `--per day`, or simulate the power of unpaired tests with `mcstudy pilot`."
        )
    found = estimated_covariance(data.real, data.averaged().simulated[0], name, rows)
    replicates = (
        [f"A pair is one real row and the mean of {s:,} replicates, as in the pilot."] if s > 1 else []
    )
    return found._replace(remarks=[*data.pairing.sentences, *replicates, *found.remarks])


def _tolerances(given: Any, data: Observations | None, responses: int) -> tuple[float, ...]:
    """One tolerance for each response, in its unit. A share of the real mean is rounded to six digits."""
    if any(isinstance(item, str) for item in items_of(given)):
        read = read_tolerances(given)
    else:  # numbers, which may be a range as in a design
        read = [Tolerance(amount) for amount in numbers_of("tolerance", given)]
    if data is None and any(each.relative for each in read):
        raise InputError("tolerance: a share such as 5% needs the real mean, and so a pilot file.")
    check_one_each(read, responses)
    amounts = [each.amount for each in read] if data is None else in_units(read, data)
    return tuple(
        float(f"{amount:.6g}") if each.relative else amount
        for each, amount in zip(read, amounts, strict=True)
    )

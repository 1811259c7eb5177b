"""From a user's own data to the power of the candidate tests on data like them."""

import html
import io
import math
import os
import re
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy import special

from mcstudy.api.input_options import InputOptions, check_options, shows_input_options
from mcstudy.api.results import Results
from mcstudy.api.running import run
from mcstudy.api.validating import MethodName, method_names, named_methods, pairs_rows
from mcstudy.datafiles import numerals
from mcstudy.design import catalog
from mcstudy.design.definition import Design
from mcstudy.design.levels import levels_of
from mcstudy.display.selection import Selection
from mcstudy.display.writing import write
from mcstudy.errors import InputError, StudyWarning
from mcstudy.kernels.dependence import ENOUGH_ROWS, degrees_of_freedom
from mcstudy.planning.request import items_of
from mcstudy.scenarios.pilot import PilotRows
from mcstudy.validation.answer import number
from mcstudy.validation.applying import Tolerance, in_units, read_tolerances
from mcstudy.validation.estimates import CHANCE, POWER
from mcstudy.validation.inputs import read_inputs
from mcstudy.validation.observations import Observations
from mcstudy.validation.procedure import candidates

_STEPS = 8  # about so many lead from no error to the largest
_SURE_ERROR = 5.5  # standard errors, at which the tests nearly always reject
_TOO_LIBERAL = 2  # times alpha; the power of a test with such a type I error means nothing
_PAST_TOLERANCE = 1.25  # the errors reach so far, to show the equivalence test on both sides of its limit


@shows_input_options
def pilot(
    real: Any = None,
    simulated: Any = None,
    *,
    file: Any = None,
    simulated_file: Any = None,
    error: Any = (),
    n: Any = (),
    method: MethodName | Sequence[MethodName] = (),
    parameters: Mapping[str, Any] | None = None,
    tolerance: float | str | None = None,
    alpha: float | Sequence[float] = 0.05,
    replications: int = 2000,
    seed: int = 0,
    out: str | Path | None = None,
    workers: int | None = None,
    progress: bool = True,
    **options: Unpack[InputOptions],
) -> Results:
    """Simulate the size and the power of tests on data like your own, dependence included.

    The rows are resampled, with the model's mean first made right and then moved by each `error`.

    Parameters
    ----------
    real, simulated, file, simulated_file, rows
        The data, and whether their rows are independent, as in `validate`.
    error
        Errors of the model's mean: numbers in the response's unit, or shares of the real mean such as
        "5%". 0 is always among them. By default they reach to where the tests nearly always reject.
    n
        Numbers of rows. By default as many as the data have.
    method, parameters
        The tests, as in `validate`. By default those that suit the data.
    tolerance
        Adds the equivalence test with this tolerance to the default tests.
    alpha, replications, seed, workers, progress
        As in `Design` and `run`.
    out
        The study's folder; by default results/pilot-NAME, after the file.
    on, replicate, per, aggregate, missing, drop_missing, skip
        How the rows are matched, as in `validate`.
    encoding, delimiter, decimal, date_order, sheet, header_row
        How the files are read, as in `validate`.

    Returns
    -------
    Results
        A study of the `pilot` scenario, for `table`, `plot`, `compare` and `report`. It prints as a table,
        and a sentence on the error that the first test detects.

    Examples
    --------
    >>> x, y = np.random.default_rng(1).normal(20, 1, size=(2, 40))
    >>> results = mcstudy.pilot(x, y, error=2, method="paired_t", rows="independent", replications=200,
    ...                         workers=1, progress=False)
    >>> results.summary["estimand"].to_pylist()
    ['type I error', 'power']
    """
    rows, join, dialect = check_options("pilot", options)
    named = named_methods(method, parameters)
    join = replace(join, paired=not named or any(map(pairs_rows, named)), allow_unpaired=not named)
    data, notes = read_inputs(real, simulated, file, simulated_file, join, dialect)
    paired = join.paired and data.equal_lengths
    rows = rows or (None if data.dates is None else "series")
    resampled = PilotRows.of(data.real, data.simulated, paired=paired, rows=rows, dependence="series_t")

    sizes = levels_of("n", n) if np.size(n) else [len(data.real)]
    if not all(type(size) is int and size > 0 for size in sizes):
        raise InputError(f"n: give whole numbers of rows, not {n!r}.")
    limits = in_units(_one_tolerance(tolerance, data, named=bool(named)), data)
    if named:
        blocks = [_block(name, parameters or {}) for name in method_names(method)]
    elif parameters:
        raise InputError("parameters: name the method that they are for.")
    else:
        blocks = candidates(
            data.shape._replace(n=max(sizes)),
            paired=paired,
            timed=rows == "series",
            tolerance=limits[0] if limits else None,
        )
    wanted = [] if error is None else items_of(error)
    errors = _given_errors(wanted) if wanted else _default_errors(resampled, min(sizes), limits)

    name = f"pilot-{Path(file).name.partition('.')[0]}" if isinstance(file, str | os.PathLike) else "pilot"
    folder = Path("results", re.sub(r"[^\w-]+", "-", name)) if out is None else Path(out).expanduser()
    scenario = {
        "use": "pilot",
        "n": sizes,
        **errors,
        "rows": rows,
        "dependence": "series_t",
        "unpaired": not paired,
    }
    design = Design(
        name=name[:200],
        description=f"Power on rows like those of {', '.join(data.names)}.",
        scenarios=[scenario | _save(data, folder, resampled.fingerprint[:8])],
        methods=blocks,
        alpha=alpha,
        replications=replications,
        seed=seed,
    )
    for note in (*notes, *data.pairing.sentences):
        warnings.warn(note, StudyWarning, stacklevel=2)
    results = run(design, out=folder, workers=workers, progress=progress)
    return _PilotResults(results, _conclusion(results, resampled.worth))


class _PilotResults(Results):
    """Results that end in their conclusion when they are shown."""

    def __init__(self, results: Results, conclusion: str) -> None:
        super().__init__(results._study)
        self._conclusion = conclusion

    def _selection(self) -> Selection:
        """With small errors written out, as the conclusion has them: 0.00000025 and not 2.5e-07."""
        errors = {
            (name, level) for cell in self._study.manifest.cells for name, level in cell.parameters.items()
        }
        labels = {f"{name}={level}": number(level, 15) for name, level in errors if name.endswith("error")}
        return super()._selection().worded(labels)

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\n{textwrap.fill(self._conclusion, 100)}"

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<p>{html.escape(self._conclusion)}</p>"


def _conclusion(results: Results, worth: float) -> str:
    """What the first test detects, at the first alpha, with each number of rows."""
    table = results.summary.to_pylist()
    own = [
        row
        for row in table
        if (row["method_id"], row["alpha"]) == (table[0]["method_id"], table[0]["alpha"])
        and row["rate"] is not None
    ]
    said = []
    if worth < ENOUGH_ROWS:
        said.append(
            f"This pilot is too short to tell the power with any certainty: it is worth about {worth:.0f} "
            "independent rows. Take what follows as a rough guess."
        )
    for n in dict.fromkeys(row["n"] for row in own):
        curve = [row for row in own if row["n"] == n]
        said.append(f"With {n:,} rows and {own[0]['method']}, a model {_detected(curve)}.")
    return " ".join(said)


def _detected(curve: list[dict[str, Any]]) -> str:
    """The end of a sentence on one power curve: the error at which it reaches POWER, or how far it gets."""
    shares = any(row.get("relative_error") for row in curve)
    rows = {100 * row["relative_error"] if shares else row["error"]: row for row in curve}
    side, unit = 1 if max(rows) > 0 else -1, "%" if shares else ""
    errors = sorted(side * error for error in rows if side * error >= 0)
    powers = np.maximum.accumulate([rows[side * error]["rate"] for error in errors])
    if right := rows.get(0):
        if right["estimand"] == "power":  # of a test of equivalence
            return f"with the right mean is found close enough {powers[0]:.0%} of the time"
        if len(errors) == 1 or right["ci_low"] > _TOO_LIBERAL * right["alpha"]:
            return f"with the right mean is rejected {powers[0]:.0%} of the time"
    off = f"that is too {'high' if side > 0 else 'low'} by"
    if powers[-1] < POWER:
        return f"{off} {number(errors[-1])}{unit} is detected only {powers[-1]:.0%} of the time"
    if (reached := int(np.searchsorted(powers, POWER))) < 2:  # a line from no error would be a guess
        return f"{off} {number(errors[reached])}{unit} is detected at least {CHANCE}"
    return f"{off} about {number(np.interp(POWER, powers, errors), 2)}{unit} is detected {CHANCE}"


def _one_tolerance(given: Any, data: Observations, *, named: bool) -> list[Tolerance]:
    tolerances = read_tolerances(given)
    if tolerances and named:
        raise InputError(
            "tolerance: it adds a test to the default ones. For a test that you name, use `--set`."
        )
    if len(tolerances) > 1 or (tolerances and len(data.names) > 1):
        raise InputError("tolerance: the equivalence test takes one response, and one tolerance.")
    return tolerances


def _block(name: MethodName, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A design's block, with those of the parameters that the method has."""
    if isinstance(name, str) and name in catalog.names("method"):
        known = catalog.built_in("method", name)
        parameters = {
            key: value for key, value in parameters.items() if key in known.model_fields or known.open_ended
        }
    return {"use": name, **parameters}


def _default_errors(rows: PilotRows, n: int, limits: list[float]) -> dict[str, list[float]]:
    """Errors up to one that is nearly always detected. Those of several responses are shares, as their units differ."""
    df = degrees_of_freedom(n / rows.inflation)
    sure = max(_SURE_ERROR, 2 * special.stdtrit(df, 0.975))  # few rows' worth takes more standard errors
    errors = sure * rows.standard_errors(n)
    if len(errors) == 1:
        return {"error": _round_steps(max([errors[0], *(_PAST_TOLERANCE * limit for limit in limits)]))}
    rows.check_shares()
    return {"relative_error": _round_steps((errors / np.abs(rows.means)).min())}


def _given_errors(items: list[Any]) -> dict[str, list[float]]:
    """The user's errors and 0, as the scenario's factor `error` or `relative_error`."""
    refusal = InputError(f"error: give numbers, or shares of the real mean such as 5%, not {items!r}.")
    shares = [isinstance(item, str) and item.strip().endswith("%") for item in items]
    try:
        read = [float(item.strip().removesuffix("%")) if isinstance(item, str) else item for item in items]
    except ValueError:
        raise refusal from None
    levels = [[level for level in levels_of("error", item) if level != 0] for item in read]
    if not all(type(level) in (int, float) for each in levels for level in each):
        raise refusal
    if len({share for share, each in zip(shares, levels, strict=True) if each}) > 1:
        raise InputError("error: give all errors in the response's unit, or all as shares such as 5%.")
    values = sorted({0, *(level for each in levels for level in each)})
    if any(shares):
        return {"relative_error": [float(f"{value / 100:.12g}") for value in values]}
    return {"error": values}


def _round_steps(largest: float) -> list[float]:
    """Equal, round steps from 0 to at least `largest`."""
    unit = 10.0 ** math.floor(math.log10(largest / _STEPS))
    step = min(
        (unit * factor for factor in (1, 2, 2.5, 5, 10)),
        key=lambda each: abs(math.log(each * _STEPS / largest)),
    )
    return [float(f"{index * step:.6g}") for index in range(math.ceil(largest / step) + 1)]


def _save(data: Observations, folder: Path, tag: str) -> dict[str, Any]:
    """Keep the matched rows with the study, whatever they came from, and give the scenario's keys for them."""
    real = {f"real_y{j}": values for j, values in enumerate(data.real.T, 1)}
    simulated = {
        f"simulated{i}_y{j}": values
        for i, run in enumerate(data.simulated, 1)
        for j, values in enumerate(run.T, 1)
    }
    tables = {"file": real | simulated} if data.equal_lengths else {"file": real, "simulated_file": simulated}
    keys: dict[str, Any] = {key: folder / f"{key}-{tag}.parquet" for key in tables}
    for key, columns in tables.items():
        pq.write_table(pa.table(columns), parquet := io.BytesIO())
        write(keys[key], parquet.getvalue())
    doubted = any(map(numerals.suspects, (real | simulated).values()))  # the user has been asked about those
    return keys | ({"missing": "none"} if doubted else {})

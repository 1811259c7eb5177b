"""Test a user's own model against real data."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from mcstudy.api.input_options import InputOptions, check_options, shows_input_options
from mcstudy.contract import Method
from mcstudy.errors import InputError, StudyWarning
from mcstudy.parameters import is_number
from mcstudy.validation.answer import Caution
from mcstudy.validation.applying import Tolerance, build, read_tolerances
from mcstudy.validation.inputs import read_inputs
from mcstudy.validation.procedure import BatchSize, Question, examine
from mcstudy.validation.result import Validation

MethodName = str | Callable[..., Any]


@shows_input_options
def validate(
    real: Any = None,
    simulated: Any = None,
    *,
    file: Any = None,
    simulated_file: Any = None,
    method: MethodName | Sequence[MethodName] = (),
    parameters: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    tolerance: float | str | Sequence[float | str] = (),
    batch: BatchSize = None,
    shift: float | Sequence[float] = (),
    seed: int = 0,
    details: bool = False,
    **options: Unpack[InputOptions],
) -> Validation:
    """Test a model's output against the real system's, with the code that studies measure.

    Parameters
    ----------
    real, simulated
        Arrays in the shapes of `Sample`, or two data frames or series, which are joined by their key.
        With `file`, the names of columns, or patterns such as "run*".
    file, simulated_file
        A path or a data frame with both sides, or one for each side.
    method, parameters
        A built-in's name, "file.py:function" or a function, or a list of them of which the first
        decides, with parameters as in a design. By default the data decide.
    alpha
        The level of the test and of the intervals.
    tolerance
        The largest acceptable error of each response's mean, in its own unit or as in "5%" of the real mean.
    batch
        Test the means of batches of so many rows. "auto" chooses the size, and 1 keeps single rows.
    shift
        What the Box-Cox test beside hotelling adds to the differences to make them positive.
    seed
        The seed of the resamples.
    details
        Also print every test and the measure M, and give the warnings that leave the conclusion as it is.
    rows
        "independent" or "series", if you know which the rows are.
    on
        The column or columns that pair the rows. By default it is a date or an id that both sides have.
    replicate
        In long format, the column that tells the model's replicates apart.
    per, aggregate
        Sum up events by "day", "hour", "week" or a column: to their "mean", which is the default,
        their "count" or "sum", or a quantile such as 0.9.
    missing, drop_missing
        The codes that stand for a missing value, and whether to drop incomplete rows.
    skip
        The keys or labels of rows to leave out.
    encoding, delimiter, decimal, date_order, sheet, header_row
        They settle what a file leaves ambiguous.

    Returns
    -------
    Validation
        The verdict, the tests and the intervals. It prints in plain words.

    Examples
    --------
    >>> real = {"day": [1, 2, 3, 4, 5, 6], "wait": [31.0, 24.5, 55.1, 40.2, 28.9, 35.3]}
    >>> model = {"day": [6, 5, 4, 3, 2], "wait": [36.0, 28.1, 41.5, 54.0, 25.9]}
    >>> result = mcstudy.validate("wait", file=real, simulated_file=model, rows="independent")
    >>> result.rejected, round(result.responses[0].difference, 2)
    (False, -0.3)
    """
    rows, join, dialect = check_options("validate", options)
    if not is_number(alpha) or not 1e-12 <= alpha < 1:
        raise InputError(f"alpha: must be between 0 and 1, and at least 1e-12, not {alpha!r}.")
    if not _is_whole(seed, 0):
        raise InputError(f"seed: must be a whole number from 0 on, not {seed!r}.")
    if not (batch is None or _is_whole(batch, 1) or (isinstance(batch, str) and batch == "auto")):
        raise InputError(f"batch: give the number of rows in a batch, or 'auto', not {batch!r}.")
    tolerances = read_tolerances(tolerance)
    question = Question(
        methods=named_methods(method, parameters, tolerances),
        parameters=dict(parameters or {}),
        batch=batch if batch is None or batch == "auto" else int(batch),
        alpha=float(alpha),
        tolerances=tolerances,
        shift=_numbers("shift", shift),
        seed=int(seed),
        rows=rows,
    )
    if question.methods:
        # A seed gives other resamples in another order, so rows keep theirs where the order does not matter.
        unordered = (
            rows != "series"
            and batch is None
            and all(each.facts.independent_rows for each in question.methods)
        )
        join = replace(join, paired=any(map(pairs_rows, question.methods)), keep_order=unordered)
    else:
        join = replace(join, allow_unpaired=True)
    data, notes = read_inputs(real, simulated, file, simulated_file, join, dialect)
    answer = examine(data, question, [Caution("your data", note) for note in notes])
    for caution in answer.cautions if details else answer.weighty_cautions:
        warnings.warn(caution.message, StudyWarning, stacklevel=2)
    return Validation(answer, details=bool(details))


def named_methods(
    method: Any, parameters: Mapping[str, Any] | None, tolerances: Sequence[Tolerance] = ()
) -> list[Method]:
    """The methods that the user names, each with those of the parameters that it has. There may be none."""
    if not isinstance(parameters, Mapping | None):
        raise InputError("parameters: give a dictionary, such as {'b': 9999}.")
    blocks = [{"use": name} for name in method_names(method)]
    return build(blocks, parameters or {}, tolerances) if blocks else []


def method_names(given: Any) -> list[MethodName]:
    """The `method` argument as a list: of none, one or several."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def pairs_rows(method: Method) -> bool:
    """Whether the method needs each real row matched with a simulated one."""
    return method.paired or method.facts.basis == "pairs"


def _is_whole(value: Any, least: int) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool) and int(value) >= least


def _numbers(key: str, given: Any) -> list[float]:
    values = [] if given is None else np.ravel(np.asarray(given, object)).tolist()
    if not all(is_number(value) and abs(value) <= 1e300 for value in values):
        raise InputError(f"{key}: give a finite number for each response, not {given!r}.")
    return [float(value) for value in values]

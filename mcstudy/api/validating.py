"""Test a user's own model against real data."""

import math
import numbers
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mcstudy.datafiles import Dialect
from mcstudy.errors import InputError, StudyWarning
from mcstudy.validation import verdicts
from mcstudy.validation.answer import Answer, Caution, Estimate, Finding
from mcstudy.validation.applying import build
from mcstudy.validation.arrays import from_arrays
from mcstudy.validation.choosing import BatchSize
from mcstudy.validation.files import from_files
from mcstudy.validation.procedure import Request, examine

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MethodName = str | Callable[..., Any]


class Validation:
    """What `validate` returns. It prints in plain words."""

    def __init__(self, answer: Answer) -> None:
        self._answer = answer

    @property
    def rejected(self) -> bool | None:
        """The first test's verdict. None if the data are too few for it ever to reject."""
        return self.tests[0].rejected

    @property
    def tests(self) -> list[Finding]:
        """Each has `method`, `parameters`, `value`, `p_value`, `df` and `rejected`."""
        return list(self._answer.tests)

    @property
    def responses(self) -> list[Estimate]:
        """Each has `name`, `difference`, `ci_low`, `ci_high`, `against_tolerance` and `m`."""
        return list(self._answer.responses)

    @property
    def warnings(self) -> list[str]:
        return [caution.message for caution in self._answer.cautions]

    def to_dict(self) -> dict[str, Any]:
        """All of the answer, as strict JSON can hold it."""
        answer = self._answer
        n, s, _, n_simulated = answer.given.shape
        tests = [asdict(test) for test in answer.tests]
        for test in tests:
            if df := test.pop("df"):
                test["df"] = df if len(df) > 1 else df[0]
        return _plain(
            {
                "rejected": self.rejected,
                "alpha": answer.alpha,
                "seed": answer.seed,
                "n": n,
                "n_simulated": n_simulated or n,
                "s": s,
                "why": answer.why,
                "tests": tests,
                "responses": [asdict(each) for each in answer.responses],
                "batching": answer.batching and asdict(answer.batching),
                "normality": [
                    test._replace(response=None)._asdict()
                    | ({} if test.response is None else {"response": answer.given.names[test.response]})
                    for test in answer.normality
                ],
                "warnings": self.warnings,
            }
        )

    def plot(self, out: str | Path | None = None) -> "Figure":
        """The data, the checks of the assumptions and the interval. `out` is a .png, .svg or .pdf file."""
        from mcstudy.figures import style
        from mcstudy.validation import diagnostics

        figure = diagnostics.diagnostic_figure(self._answer)
        if out is not None:
            style.save(figure, out)
        return figure

    def __repr__(self) -> str:
        return verdicts.as_text(self._answer)

    def _repr_html_(self) -> str:
        return verdicts.as_html(self._answer)


def validate(
    real: Any = None,
    simulated: Any = None,
    *,
    file: str | Path | None = None,
    simulated_file: str | Path | None = None,
    method: MethodName | Sequence[MethodName] = (),
    parameters: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    tolerance: float | Sequence[float] = (),
    batch: BatchSize = None,
    shift: float | Sequence[float] = (),
    seed: int = 0,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
) -> Validation:
    """Test a model's output against the real system's, with the code that studies measure.

    Parameters
    ----------
    real, simulated
        Arrays in the shapes of `Sample`. With `file`, the names of columns: `simulated` lists the
        first replicate's in the order of `real`, then the next's.
    file, simulated_file
        The file of both sides, or of each. `encoding` to `header_row` settle what they leave ambiguous.
    method, parameters
        A built-in's name, "file.py:function" or a function, or a list of them of which the first
        decides, with parameters as in a design. By default the data decide.
    tolerance
        The largest acceptable error of each response's mean, in its own unit.
    batch
        Test the means of batches of so many rows. "auto" chooses the size, and 1 keeps single rows.
    shift
        What the Box-Cox test beside hotelling adds to the differences to make them positive.
    """
    if not _is_number(alpha) or not 1e-12 <= alpha < 1:
        raise InputError(f"alpha: must be between 0 and 1, and at least 1e-12, not {alpha!r}.")
    if not _is_whole(seed, 0):
        raise InputError(f"seed: must be a whole number from 0 on, not {seed!r}.")
    if not (batch is None or _is_whole(batch, 1) or (isinstance(batch, str) and batch == "auto")):
        raise InputError(f"batch: give the number of rows in a batch, or 'auto', not {batch!r}.")
    if any(each <= 0 for each in _numbers("tolerance", tolerance)):
        raise InputError("tolerance: it must be positive.")
    if not isinstance(parameters, Mapping | None):
        raise InputError("parameters: give a dictionary, such as {'b': 9999}.")
    names = method if isinstance(method, list | tuple) else [] if method is None else [method]
    request = Request(
        methods=build([{"use": name} for name in names], parameters or {}) if names else [],
        parameters=dict(parameters or {}),
        batch=batch if batch is None or batch == "auto" else int(batch),
        alpha=float(alpha),
        tolerances=_numbers("tolerance", tolerance),
        shift=_numbers("shift", shift),
        seed=int(seed),
    )
    dialect = Dialect(
        encoding=encoding, delimiter=delimiter, decimal=decimal, sheet=sheet, header_row=header_row
    )
    cautions: list[Caution] = []
    if file is not None:
        unpaired = bool(names) and not any(each.paired for each in request.methods)
        data, cautions = from_files(real, simulated, file, simulated_file, dialect, unpaired=unpaired)
    elif simulated_file is not None or dialect != Dialect():
        raise InputError("simulated_file and a file's options need `file`. With arrays, leave them out.")
    elif real is None or simulated is None:
        raise InputError("give the real and the simulated data, or a file and the names of its columns.")
    else:
        data = from_arrays(real, simulated)
    result = Validation(examine(data, request, cautions))
    for message in result.warnings:
        warnings.warn(message, StudyWarning, stacklevel=2)
    return result


def _is_number(value: Any) -> bool:
    number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return number and abs(value) <= 1e300


def _is_whole(value: Any, least: int) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool) and int(value) >= least


def _numbers(key: str, given: Any) -> list[float]:
    values = [] if given is None else np.ravel(np.asarray(given, object)).tolist()
    if not all(map(_is_number, values)):
        raise InputError(f"{key}: give a finite number for each response, not {given!r}.")
    return [float(value) for value in values]


def _plain(value: Any) -> Any:
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

"""Check what a user's function returns, and bring it into one form.

A method returns a p-value, an object with `pvalue`, or a dict, and `read` makes a `MethodResult` of it. A
scenario returns a `Sample` or `Data`, and `read_draw` or `read_block` makes a `ScenarioResult`. Anything else
raises `BadReturn`. A scenario that its user compiles with numba returns named tuples in place of those classes.
"""

import functools
import math
import numbers
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from mcstudy.columns import ESTIMATE_OUTPUTS, MEASURES
from mcstudy.contract import TARGET, DataShape, Shape
from mcstudy.errors import BadReturn
from mcstudy.functions.batches import block_copied, rows_of, shape_of
from mcstudy.functions.data import copied
from mcstudy.sample import Data, Sample

MOST_OUTPUTS = 100  # of one method. Each is a column in every row of a part
_ROUNDING = 1e-6  # a p-value this far outside [0, 1] is rounding error, in single precision too
_TAKEN = {*MEASURES, "truth", "rate"} - {"estimate"}
_WANTED = "a method must return one p-value"
MOST_TARGETS = 1000
_P_VALUE_ATTRIBUTES = ("pvalue", "p_value", "pval")  # of libraries' results
Kind = Literal["p_value", "reject", "statistic", "estimates"]


class MethodResult(NamedTuple):
    """A method's result for one replication, or arrays for several. A decision is the p-value 0 to reject, else 1.

    Where there are targets, each number is an array with a last axis for them.
    """

    kind: Kind
    p_value: Any
    statistic: Any
    outputs: dict[str, Any]
    is_whole: bool = False  # whether the p-value came as an int, as a decision would

    @classmethod
    def of(cls, result: "MethodResult | float") -> "MethodResult":
        return result if isinstance(result, MethodResult) else cls("p_value", result, math.nan, {})

    @property
    def reproducible_values(self) -> tuple[Any, ...]:
        """What must be the same in a repeat. Further outputs need not be, since one may be a time."""
        return (
            self.p_value,
            self.statistic,
            [self.outputs.get(key) for key in (*ESTIMATE_OUTPUTS, "statistic")],
        )

    def at(self, rows: np.ndarray) -> "MethodResult":
        p_value, statistic = (x[rows] if np.ndim(x) else x for x in (self.p_value, self.statistic))
        return MethodResult(
            self.kind, p_value, statistic, {name: x[rows] for name, x in self.outputs.items()}
        )


def read(
    returned: Any, size: int | None = None, *, targets: tuple[str, ...] = (), has_tail: bool = False
) -> MethodResult:
    """What a method returned, checked. `size` is the number of rows that a vectorized method was given.

    If it `has_tail`, a bare number is its statistic. With `targets` it must answer for each of them.
    """
    if targets:
        return _read_targets(returned, size, targets, has_tail)
    is_dict = isinstance(returned, (dict, Mapping)) or _is_named_series(returned)  # dict is quicker to tell
    if has_tail and (not is_dict or "statistic" in returned):
        given = dict(returned) if is_dict else {"statistic": getattr(returned, "statistic", returned)}
        return _read_statistic(given, size)
    if not hasattr(returned, "pvalue") and is_dict:
        return _read_dict(dict(returned), size)
    if (p_value := _p_value_in(returned)) is returned:
        p_value = _p_values(returned, size)
        return MethodResult("p_value", p_value, math.nan, {}, np.asarray(returned).dtype.kind in "iu")
    statistic = getattr(returned, "statistic", math.nan)
    if size is None:
        p_value = _unwrapped(p_value)
    if not (isinstance(statistic, numbers.Real) or np.shape(statistic) == (size,)):
        statistic = math.nan
    p_value, outputs = _p_values(p_value, size), _further_outputs(returned, size)
    if statistic is not math.nan:  # it has a column of its own
        outputs.pop("statistic", None)
    return MethodResult("p_value", p_value, statistic, outputs)


def _p_value_in(result: Any) -> Any:
    """The p-value that a library's result holds, or else the result itself."""
    return next((getattr(result, name) for name in _P_VALUE_ATTRIBUTES if hasattr(result, name)), result)


def _read_statistic(given: dict[Any, Any], size: int | None) -> MethodResult:
    if given.keys() & {"p_value", "reject"}:
        raise BadReturn("a method with a tail returns a statistic, and no p_value or reject beside it")
    return _read_dict(given, size)._replace(kind="statistic")


def _read_targets(returned: Any, size: int | None, targets: tuple[str, ...], has_tail: bool) -> MethodResult:
    """The answers in the order of the targets, with NaN for a target that has none."""
    shape = (len(targets),) if size is None else (size, len(targets))
    if _is_missing(returned) or (isinstance(returned, float) and math.isnan(returned)):
        returned = {}
    if hasattr(returned, "columns"):
        columns = _columns_of_frame(returned, size, targets)
    else:
        columns = _columns_of_dict(returned, size, targets, "statistic" if has_tail else "p_value")
    flat = {name: column.ravel() for name, column in columns.items()}
    found = read(flat, math.prod(shape), has_tail=has_tail)
    outputs = {name: values.reshape(shape) for name, values in found.outputs.items()}
    p_value = np.reshape(found.p_value, shape) if np.ndim(found.p_value) else np.full(shape, math.nan)
    return MethodResult(found.kind, p_value, math.nan, outputs)


def _columns_of_frame(frame: Any, size: int | None, targets: tuple[str, ...]) -> dict[Any, np.ndarray]:
    """From a frame with a row for each target, named by its column `target` or else by its index."""
    if size is not None:
        raise BadReturn("a vectorized method answers for its targets with a dict of dicts of arrays")
    names = list(getattr(frame, "column_names", frame.columns))
    rows = np.asarray(frame[TARGET] if TARGET in names else getattr(frame, "index", ())).tolist()
    places = _places(rows, targets)
    columns = {}
    for name in (name for name in names if name != TARGET):
        try:
            values = np.append(np.asarray(frame[name], float), math.nan)
        except (TypeError, ValueError) as error:
            raise BadReturn(f"the column {name} must hold numbers") from error
        columns[name] = values[places]
    return columns


def _columns_of_dict(
    given: Any, size: int | None, targets: tuple[str, ...], bare: str
) -> dict[Any, np.ndarray]:
    """From a dict or Series by target. An answer that is a bare number goes under the key `bare`."""
    if not hasattr(given, "items"):
        raise BadReturn(f"{_for_each(targets)}, not {_described(given)}")
    names, answers = zip(*given.items(), strict=True) if len(given) else ((), ())
    columns: dict[Any, np.ndarray] = {}
    for target, place in enumerate(_places(names, targets)):
        answer = answers[place] if place >= 0 else None
        if not (hasattr(answer, "items") or _is_missing(answer)):
            number = getattr(answer, "statistic", answer) if bare == "statistic" else _p_value_in(answer)
            answer = {bare: number if bare == "statistic" else _p_values(number, size)}
        for name, value in () if _is_missing(answer) else answer.items():  # type: ignore[union-attr]
            if name not in columns:
                columns[name] = np.full((size or 1, len(targets)), math.nan)
            columns[name][:, target] = _numbers(name, value, size)
    return columns


def _places(names: Any, targets: tuple[str, ...]) -> list[int]:
    """Each target's place among the names that a method answered for, or -1."""
    place = {str(name): number for number, name in enumerate(names)}
    if len(place) < len(names):
        raise BadReturn("a method must answer once for each target, and some name is repeated")
    if place and place.keys().isdisjoint(targets):
        raise BadReturn(f"{_for_each(targets)}, but its names are {', '.join(list(place)[:5])}")
    return [place.get(target, -1) for target in targets]


def _for_each(targets: tuple[str, ...]) -> str:
    listed = ", ".join(targets[:5]) + (", ..." if len(targets) > 5 else "")
    return f"the scenario names targets ({listed}), so a method must return a frame or a dict by target"


def _further_outputs(result: Any, size: int | None) -> dict[str, Any]:
    """The other entries of a mapping, Series or data frame that has the attribute `pvalue`.

    Its p-value counts whatever else it holds, so an entry that a dict may not have gives only a warning.
    """
    pandas, p_value = sys.modules.get("pandas"), _p_value_in(result)
    if not isinstance(result, (Mapping, pandas.Series, pandas.DataFrame) if pandas else Mapping):
        return {}
    outputs: dict[str, Any] = {}
    reasons = []
    for name, value in dict(result).items():
        try:
            if name == "p_value" and not np.array_equal(value, p_value, equal_nan=True):
                raise BadReturn("p_value differs from pvalue")
            if name not in ("pvalue", "p_value"):
                if len(outputs) == MOST_OUTPUTS:
                    raise BadReturn(f"a method may return at most {MOST_OUTPUTS} numbers")
                more = outputs | {name: _output(name, value if size else _unwrapped(value), size)}
                _check(more)
                outputs = more
        except (BadReturn, TypeError, ValueError) as error:
            reasons.append(f"{name!r} is left out of the results: {error}")
    if reasons:
        warnings.warn(". ".join(reasons), stacklevel=1)
    return outputs


def _unwrapped(value: Any) -> Any:
    """The item of a sequence of one, such as scipy gives for the (1, n) of a single replicate."""
    return next(iter(value)) if not isinstance(value, float) and np.shape(value) == (1,) else value


def _is_named_series(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series) and value.index.inferred_type == "string"


def _is_missing(value: Any) -> bool:
    return value is None or value is np.ma.masked or value is getattr(sys.modules.get("pandas"), "NA", None)


def _read_dict(given: dict[Any, Any], size: int | None) -> MethodResult:
    if len(given) > MOST_OUTPUTS:
        raise BadReturn(f"a method may return at most {MOST_OUTPUTS} numbers, not {len(given):,}")
    outputs = {name: _output(name, value, size) for name, value in given.items() if name != "p_value"}
    _check(outputs)
    if "p_value" in given:
        p_value = _numbers("p_value", None, size) if _is_missing(given["p_value"]) else given["p_value"]
        return MethodResult("p_value", _p_values(p_value, size), math.nan, outputs)
    if "reject" in outputs:
        return MethodResult("reject", 1 - outputs.pop("reject"), math.nan, outputs)
    return MethodResult("estimates", math.nan, math.nan, outputs)


def _output(name: Any, value: Any, size: int | None) -> Any:
    if not isinstance(name, str) or not name:
        raise BadReturn(f"the keys of a method's dict must be names, not {name!r}")
    if name in _TAKEN:
        raise BadReturn(f"the key {name} is the name of a column or measure in results. Rename it")
    return _numbers(name, value, size)


def _check(outputs: dict[str, Any]) -> None:
    if "reject" in outputs and _any(abs(outputs["reject"] * (1 - outputs["reject"])) > 0):
        raise BadReturn("reject must be True or False. A p-value goes under the key p_value")
    if "se" in outputs and _any(outputs["se"] < 0):
        raise BadReturn("se must not be negative")
    if "low" in outputs and "high" in outputs and _any(outputs["low"] > outputs["high"]):
        raise BadReturn("low must not be above high")


def _any(truths: Any) -> bool:
    return truths if isinstance(truths, bool) else truths.any()


def _numbers(name: str, value: Any, size: int | None) -> Any:
    if size is None and isinstance(value, float):  # usual, and quick to tell
        return float(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if _is_missing(value):
        value = math.nan
    if isinstance(value, numbers.Real | np.bool_):
        return float(value) if size is None else np.full(size, float(value))
    array = np.asarray(value)
    if size is not None and array.shape == (size,) and array.dtype.kind in "biuf":
        return np.ma.filled(value.astype(float), np.nan) if np.ma.isMA(value) else array.astype(float)
    rows = "" if size is None else f" for each of its {size} rows"
    raise BadReturn(f"{name} must be one number{rows}, not {_described(value)}")


def _p_values(value: Any, size: int | None) -> Any:
    if size is None and isinstance(value, float) and 0 <= value <= 1:  # usual, and quick to tell
        return float(value)
    array = np.asarray(value, dtype=object if isinstance(value, tuple) else None)
    if array.dtype.kind == "b":
        raise BadReturn(f'{_WANTED}, not bool. For a decision, return {{"reject": ...}}')
    fits = array.shape == (() if size is None else (size,)) or (size == 1 and array.shape == ())
    if not (fits and (array.dtype.kind in "iuf" or isinstance(value, numbers.Real))):
        rows = "" if size is None else f" for each of its {size} rows"
        raise BadReturn(f"{_WANTED}{rows}, not {_described(value)}. Several results go in a dict")
    if size is None:
        p_value = math.nan if value is np.ma.masked else float(value)
        if p_value < -_ROUNDING or p_value > 1 + _ROUNDING:
            raise _no_p_value(p_value)
        return min(max(p_value, 0.0), 1.0)  # NaN stays, since it comes first
    array = array.astype(float).reshape(size)
    if type(value) is not np.ndarray and np.ma.is_masked(value):
        array[np.ma.getmaskarray(value)] = np.nan
    if array.min() >= 0 and array.max() <= 1:
        return array
    for outside in array[(array < -_ROUNDING) | (array > 1 + _ROUNDING)][:1]:
        raise _no_p_value(outside)
    return np.clip(array, 0.0, 1.0)


def _no_p_value(value: float) -> BadReturn:
    return BadReturn(f"a p-value must lie in [0, 1], not {value:.7g}")


def _described(value: Any) -> str:
    return f"an array of shape {value.shape}" if isinstance(value, np.ndarray) else type(value).__name__


class _CompiledSample(NamedTuple):
    real: Any
    simulated: Any
    valid: Any
    truth: Any


class _CompiledData(NamedTuple):
    values: Any
    valid: Any
    truth: Any


_SAMPLES, _DATA = (Sample, _CompiledSample), (Data, _CompiledData)


class ScenarioResult(NamedTuple):
    """A copy of one replication's data or, with a leading axis, of a block's."""

    values: tuple[Any, ...]  # those of a Sample are its real and its simulated array
    is_sample: bool
    valid: Any  # True, False or None; with targets, a tuple of those
    truth: Any  # with targets, it has a last axis for them
    targets: tuple[str, ...] = ()

    @property
    def shape(self) -> Shape:
        return shape_of(*self.values) if self.is_sample else DataShape.of(len(self.values))

    def row(self, row: int) -> "ScenarioResult":
        truth = None if self.truth is None else self.truth[row]
        return self._replace(values=rows_of(self.values, row), truth=truth)


def not_finite() -> ValueError:
    return ValueError("the sample holds NaN or infinity. For missing values, return mcstudy.Data")


def read_draw(returned: Any) -> ScenarioResult:
    """What a scenario returned for one replication, checked. It is copied, since a scenario may reuse its arrays."""
    if isinstance(returned, _SAMPLES):
        values, is_sample = _arrays(returned, 0), True
    elif isinstance(returned, _DATA) and returned.values:
        values, is_sample = copied(returned.values), False
    else:
        raise _wrong_kind(returned)
    valid, truth = returned.valid, returned.truth
    if hasattr(valid, "items") or hasattr(truth, "items"):
        return _with_targets(values, is_sample, valid, truth, None)
    if valid is not True and valid is not False:
        valid = _valid(valid, is_sample)
    return ScenarioResult(values, is_sample, valid, None if truth is None else _truth(truth))


def reader_of_samples(
    blank: tuple[np.ndarray, ...], valid: bool, otherwise: Callable[[Any], ScenarioResult]
) -> Callable[[Any], ScenarioResult]:
    """A quicker `read_draw` for the usual replication, which leaves all others to `otherwise`.

    That is a Sample with this `valid`, no truth, and arrays of the type and shapes of those in `blank`.
    """
    (shape, model_shape), floats = (array.shape for array in blank), blank[0].dtype

    def read_sample(returned: Any) -> ScenarioResult:
        if type(returned) in _SAMPLES and returned.valid is valid and returned.truth is None:
            real, simulated = returned.real, returned.simulated
            if (
                type(real) is type(simulated) is np.ndarray
                and real.dtype is simulated.dtype is floats
                and real.shape == shape
                and simulated.shape == model_shape
            ):
                return tuple.__new__(ScenarioResult, ((real.copy(), simulated.copy()), True, valid, None, ()))
        return otherwise(returned)

    return read_sample


def read_block(returned: Any, size: int) -> ScenarioResult:
    """What a vectorized scenario returned for `size` replications."""
    if isinstance(returned, _SAMPLES):
        values, is_sample = _arrays(returned, 1), True
    elif isinstance(returned, _DATA) and returned.values:
        values, is_sample = tuple(block_copied(value, size) for value in returned.values), False
    else:
        raise _wrong_kind(returned)
    valid, truth = returned.valid, returned.truth
    if isinstance(valid, Mapping) or isinstance(truth, Mapping):
        return _with_targets(values, is_sample, valid, truth, size)
    if is_sample and any(len(array) != size for array in values):
        raise BadReturn(
            f"real has shape {np.shape(returned.real)} and simulated {np.shape(returned.simulated)}, but the "
            f"first axis of both must have the length size = {size}"
        )
    truth = None if truth is None else _truths(truth, size)
    return ScenarioResult(values, is_sample, _valid(_for_all_rows(valid), is_sample), truth)


def _with_targets(
    values: tuple[Any, ...], is_sample: bool, valid: Any, truth: Any, size: int | None
) -> ScenarioResult:
    """For `valid` and `truth` of which one at least is a dict by target. The other may be for all targets."""
    if is_sample:
        raise BadReturn("truth and valid may be dicts by target only in mcstudy.Data")
    named = [
        {str(name): item for name, item in x.items()} if hasattr(x, "items") else None for x in (truth, valid)
    ]
    targets = tuple(dict.fromkeys(name for each in named for name in each or ()))
    if not 1 <= len(targets) <= MOST_TARGETS:
        raise BadReturn(f"truth and valid must name 1 to {MOST_TARGETS:,} targets, not {len(targets):,}")
    truths, valids = (
        [whole] * len(targets) if by_name is None else list(map(by_name.get, targets))
        for whole, by_name in zip((truth, valid), named, strict=True)
    )
    truths = [math.nan if each is None else each for each in truths]
    truths = [_truth(each) if size is None else _truths(each, size) for each in truths]
    valids = [
        each if each is True or each is False else _valid(_for_all_rows(each), False) for each in valids
    ]
    return ScenarioResult(values, False, tuple(valids), np.array(truths).T, targets)


def _for_all_rows(valid: Any) -> Any:
    """A vectorized scenario may repeat `valid` for each row."""
    return valid[0] if np.ndim(valid) == 1 and len(set(valid)) == 1 else valid


def _truths(truth: Any, size: int) -> np.ndarray:
    found = np.full(size, _truth(truth)) if np.ndim(truth) == 0 else np.array(truth, dtype=float)
    if found.shape != (size,):
        raise BadReturn(f"truth must be a number, or one for each of the {size} rows, not {found.shape}")
    return found


def _wrong_kind(returned: Any) -> BadReturn:
    what = "Data without values" if isinstance(returned, _DATA) else type(returned).__name__
    return BadReturn(
        f"a scenario must return mcstudy.Sample(real, simulated, valid=...) or mcstudy.Data(*values), not {what}"
    )


def _arrays(sample: Any, leading: int) -> tuple[np.ndarray, np.ndarray]:
    """The real array as (n,) and the simulated one as (s, m), after `leading` axes and before any responses."""
    try:
        real, simulated = _floats(sample.real), _floats(sample.simulated)
    except (TypeError, ValueError) as error:
        raise BadReturn(
            f"real and simulated must be arrays of numbers ({error}). For other data, return mcstudy.Data"
        ) from error
    axes = real.ndim - leading
    if axes in (1, 2) and simulated.ndim == real.ndim:
        simulated = simulated[:, None] if leading else simulated[None]
    if axes == 1 and simulated.ndim == real.ndim + 1 and real.size and simulated.size:
        return real, simulated
    if axes == 2 and simulated.shape[leading + 2 :] == real.shape[-1:] and real.size and simulated.size:
        return (real[..., 0], simulated[..., 0]) if real.shape[-1] == 1 else (real, simulated)
    if axes in (1, 2) and not (real.size and simulated.size):
        raise ValueError("the sample is empty")
    size = "size, " if leading else ""
    raise BadReturn(
        f"real has shape {np.shape(sample.real)} and simulated {np.shape(sample.simulated)}, but they must be "
        f"({size}n{'' if leading else ','}) and ({size}s, m), or ({size}n, responses) and ({size}s, m, responses)"
    )


def _floats(values: Any) -> np.ndarray:
    """A copy as an array of floats, in which masked values are NaN."""
    if type(values) is not np.ndarray:
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(float), np.nan)
        if isinstance(values, list | tuple) and values and isinstance(values[0], list | tuple | np.ndarray):
            values = [row if type(row) is np.ndarray else _floats(row) for row in values]
    return np.array(values, float, order="C")


def _valid(valid: Any, is_sample: bool) -> bool | None:
    if isinstance(valid, bool | np.bool_):
        return bool(valid)
    if valid is None and not is_sample:
        return None
    raise BadReturn(f"valid must be True or False, not {valid!r}")


def _truth(truth: Any) -> float:
    if isinstance(truth, np.ndarray) and truth.ndim == 0:
        truth = truth[()]
    if not isinstance(truth, float | numbers.Real | np.bool_) or math.isinf(truth):
        raise BadReturn(f"truth must be one finite number, not {truth!r}"[:200])
    return float(truth)


def let_numba_return_samples() -> None:
    """Teach numba to compile calls of `Sample` and `Data`, unless it has not been imported, which takes long."""
    if "numba" in sys.modules:
        _register()


@functools.cache
def _register() -> None:
    from numba import types
    from numba.extending import overload

    @overload(Sample, strict=False)
    def sample(real: Any, simulated: Any, valid: Any, truth: Any = None) -> Any:
        return lambda real, simulated, valid, truth=None: _CompiledSample(real, simulated, valid, truth)

    # numba cannot mix *values with keywords, so this takes up to four values.
    @overload(Data, strict=False)
    def data(
        a: Any, b: Any = None, c: Any = None, d: Any = None, valid: Any = None, truth: Any = None
    ) -> Any:
        count = sum(not (value is None or isinstance(value, types.Omitted)) for value in (a, b, c, d))
        return lambda a, b=None, c=None, d=None, valid=None, truth=None: _CompiledData(
            (a, b, c, d)[:count], valid, truth
        )

"""Read observations from what the user has: files, data frames or arrays."""

import functools
import numbers
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from mcstudy.datafiles import DataFile, Dialect, numerals
from mcstudy.datafiles.cells import MISSING, is_date
from mcstudy.datafiles.dialect import listed, shown
from mcstudy.datafiles.matching import JoinOptions, Matched, match, select
from mcstudy.datafiles.matching.options import JoinLog
from mcstudy.datafiles.matching.pairing import compare_columns, holds_results
from mcstudy.datafiles.matching.sides import (
    LARGEST,
    check_column,
    in_order_of_names,
    names_id,
    names_replicate,
    numeric_codes,
    read_side,
    response_columns,
)
from mcstudy.datafiles.reader import INDEX, has_labels, is_frame, open_table
from mcstudy.errors import InputError
from mcstudy.parameters import level_text
from mcstudy.validation.observations import Observations, Pairing

_SHAPES = (
    "Give real as (n,) and simulated as (n,) or (s, n); for several responses, real as (n, responses) and "
    "simulated as (n, responses) or (s, n, responses)."
)
_REAL, _SIMULATED = "the real data frame", "the simulated data frame"


def read_inputs(
    real: Any, simulated: Any, file: Any, simulated_file: Any, options: JoinOptions, dialect: Dialect
) -> tuple[Observations, list[str]]:
    """The observations and the warnings about them. With a `file`, `real` and `simulated` name columns."""
    if file is not None:
        named = select(real=real, simulated=simulated)
        options = replace(options, real=named.real, simulated=named.simulated)
        wanted = (*named.real, *named.simulated)
        data = open_table(file, "the data frame" if simulated_file is None else _REAL, dialect, wanted)
        other = data if simulated_file is None else open_table(simulated_file, _SIMULATED, dialect, wanted)
        found = match(data, other, options)
        del data, other
        pa.default_memory_pool().release_unused()  # before the tests need it
    elif simulated_file is not None:
        raise InputError("simulated_file needs `file`, which holds the real data.")
    elif real is None or simulated is None:
        raise InputError("give the real and the simulated data, or a file and the names of its columns.")
    elif _have_keys(real, simulated, options):
        found = _from_frames(real, simulated, options, dialect)
    elif options.arranges or dialect != Dialect():
        raise InputError(
            "on, replicate, per and a file's options need `file` or data frames. With arrays, leave them out."
        )
    else:
        found = _from_arrays(real, simulated, options)
    log = found.log
    sentences = log.sentences
    if (
        sentences
        and options.paired
        and len(found.real) == found.simulated.shape[1]
        and not {"by", "per"} & set(log.facts)
    ):
        sentences = ["The rows are paired by their order.", *sentences]
    pairing = Pairing(tuple(sentences), log.facts | ({"notes": sentences} if sentences else {}))
    if by := log.facts.get("by"):
        by_index = by == INDEX and has_labels(real if file is None else file)
        pairing = replace(pairing, key="their index" if by_index else shown(by))
    return Observations(*found[:5], pairing, found.dates), log.warnings


def _from_arrays(real: Any, simulated: Any, options: JoinOptions) -> Matched:
    """Lists, arrays or frames without keys, matched by position and checked like the columns of a file."""
    log = JoinLog()
    x, y = _numbers("real", real, options), _numbers("simulated", simulated, options)
    _check_values("real", x, y, options, log)
    _check_values("simulated", y, x, options, log)
    shapes = f"real has the shape {x.shape} and simulated {y.shape}"
    if x.ndim > 2 or y.ndim - x.ndim not in (0, 1) or (x.ndim == 2 and x.shape[1] != y.shape[-1]):
        raise InputError(f"{shapes}. {_SHAPES}")
    if y.ndim == x.ndim:
        _check_labels(real, simulated, log)
        y = y[None]
    elif x.ndim == 1 and _may_be_transposed(len(x), len(y), y.shape[1], frame=hasattr(simulated, "columns")):
        raise InputError(
            f"{shapes}, so it is not clear which axis holds the replicates. It must be the first: for a "
            "column per replicate, give numpy.asarray(simulated).T. If the axes are right, "
            "give real[:, None] and simulated[:, :, None] as arrays."
        )
    if x.ndim == 1:
        x, y = x[:, None], y[..., None]
    dated = [side for side, given in (("real", real), ("simulated", simulated)) if _has_dates(given)]
    if dated and len(x) > 1:
        paired = options.paired and len(x) == y.shape[1]
        how = "the rows are paired by their order" if paired else "the two are taken as separate samples"
        log.unused_key(
            f"the dates of {' and '.join(dated)} went unused, and {how}. To join by date, give both sides an "
            "index of dates. If this is right, give plain arrays."
        )
    names = _names(real, x.shape[1])
    if len(names) > 1 and hasattr(real, "columns") and hasattr(simulated, "columns"):
        y = y[..., _order_of_columns(names, _names(simulated, len(names)), log)]
    return _without_missing(Matched(x, y, names, None, None, log), paired=options.paired)


def _numbers(side: str, given: Any, options: JoinOptions) -> np.ndarray:
    """The values, with NaN for the missing ones."""
    if isinstance(given, str | bytes):
        raise InputError(
            f"{side}: {given!r} is text. Give numbers, or name the file of this column with file=."
        )
    try:
        values = np.atleast_1d(np.asarray(given))
        if values.dtype.kind in "US":  # NumPy has turned the numbers among the text into text too
            values = np.asarray(given, object)
    except (ValueError, TypeError):
        raise InputError(f"{side}: its rows or replicates differ in length. {_SHAPES}") from None
    if not values.size:
        raise InputError(f"{side}: it is empty.")
    if values.dtype == object and options.drop_missing:
        words = {*MISSING, *map(str.lower, options.missing)}
        values = np.where(np.vectorize(lambda value: str(value).lower() in words)(values), np.nan, values)
    if values.dtype.kind not in "fiub":
        for place, value in np.ndenumerate(values):
            if values.dtype != object or not isinstance(value, numbers.Real | Decimal):
                raise InputError(f"{side}{list(place)} is {value!r:.60}, not a number. Correct or remove it.")
    try:
        values = np.where(np.ma.getmask(given), np.nan, values.astype(float))
    except OverflowError:
        raise InputError(f"{side}: it has a value beyond {LARGEST:g}. Change the unit.") from None
    values[numerals.is_code(values, numeric_codes(options.missing))] = np.nan
    return values


def _check_values(
    side: str, values: np.ndarray, other_side: np.ndarray, options: JoinOptions, log: JoinLog
) -> None:
    """Responses differ in scale, so a short last axis is examined column by column."""
    is_short = values.ndim == 3 or (values.ndim == 2 and len(values) > values.shape[1])
    width = values.shape[-1] if is_short else 1

    def error(column: int, row: int, complaint: str) -> InputError:
        place = [int(each) for each in np.unravel_index(row * width + column, values.shape)]
        return InputError(f"{side}{place} is {level_text(float(values[*place]))}, which {complaint}")

    for column, each in enumerate(values.reshape(-1, width).T):
        check_column(each, other_side, options, log, functools.partial(error, column), _as_keyword)
    if np.isnan(values).any() and not options.drop_missing:
        first = np.argwhere(np.isnan(values))[0].tolist()
        raise InputError(f"{side}{first} is missing. Fill it in, or drop such rows with drop_missing=True.")


def _as_keyword(option: str, value: str) -> str:
    return f"{option}={value!r}" if value.isalpha() else f"{option}={value or True}"


def _check_labels(real: Any, simulated: Any, log: JoinLog) -> None:
    """Values are matched by position, which a user of labelled data may not expect."""
    for axis in ("index", "columns"):
        x, y = (getattr(side, axis, None) for side in (real, simulated))
        if x is None or y is None or callable(x) or callable(y) or len(x) != len(y):
            continue
        if list(x) != list(y) and set(x) == set(y):
            raise InputError(
                f"real and simulated have the same labels in their {axis}, but in another order. "
                "Put them in one order, or give plain arrays to match them by position."
            )
        if axis == "index" and list(x) != list(y) and 2 * len(set(x) & set(y)) > len(x):
            log.warn(
                "real and simulated are paired by position, though their indexes differ, as after dropping "
                "rows from each. To pair them by their labels, name both indexes with rename_axis."
            )


def _may_be_transposed(n: int, s: int, rows: int, *, frame: bool) -> bool:
    """A square array is read as (s, n). A square frame is more likely to have a row per observation."""
    if rows == n:
        return frame and s == n > 1
    return s == n > 1 or s > rows


def _names(real: Any, responses: int) -> tuple[str, ...]:
    labels: list[Any] = list(real.columns) if hasattr(real, "columns") else [getattr(real, "name", None)]
    if all(isinstance(label, str) and label for label in labels) and len(set(labels)) == responses:
        return tuple(labels)
    return ("response",) if responses == 1 else tuple(f"response {j + 1}" for j in range(responses))


def _order_of_columns(real: tuple[str, ...], simulated: tuple[str, ...], log: JoinLog) -> list[int]:
    ordered = in_order_of_names(list(real), list(simulated), log) or simulated
    return [simulated.index(name) for name in ordered]


def _without_missing(found: Matched, *, paired: bool) -> Matched:
    """Drop the incomplete rows, from both sides if they are paired."""
    x, y = found.real, found.simulated
    gone = {"real row": np.isnan(x).any(axis=1), "simulated row": np.isnan(y).any(axis=(0, 2))}
    if y.shape[1] == 1 == len(x) and not gone["real row"].any():  # one real value against many replicates
        return found._replace(simulated=y[_kept(np.isnan(y).any(axis=(1, 2)), "replicate", found.log)])
    if paired and len(x) == y.shape[1]:
        left = right = _kept(gone["real row"] | gone["simulated row"], "row", found.log)
    else:
        left, right = (_kept(rows, what, found.log) for what, rows in gone.items())
    times = [None if kept[-1] - kept[0] == len(kept) - 1 else kept - kept[0] for kept in (left, right)]
    own = None if len(left) == len(right) else times[1]
    return found._replace(real=x[left], simulated=y[:, right], times=times[0], simulated_times=own)


def _kept(gone: np.ndarray, what: str, log: JoinLog) -> np.ndarray:
    if gone.all():
        raise InputError(f"every {what} has a missing value, so none is left.")
    if count := int(gone.sum()):
        log.dropped(count, what, f"at index {listed(list(map(str, np.flatnonzero(gone)[:6])), count)}")
    return np.flatnonzero(~gone)


def _have_keys(real: Any, simulated: Any, options: JoinOptions) -> bool:
    """Whether two frames or series say what belongs together, by their columns or their index."""
    if not all(is_frame(side) or hasattr(side, "to_frame") for side in (real, simulated)):
        return False
    if options.arranges:
        return True
    if has_labels(real) and has_labels(simulated):
        one, other = real.index, simulated.index
        alike = one.dtype == other.dtype and one.dtype.kind != "M"  # so that equal dates are equal labels
        dated = _has_dates(real) and _has_dates(simulated)
        if (dated and not alike) or len(one.intersection(other)) or any(one.names):
            return is_frame(simulated) or not is_frame(real)
    if _holds_replicates(real, simulated):
        return True
    if not (is_frame(real) and is_frame(simulated)):
        return False
    data = open_table(real, _REAL, Dialect())
    return 0 < len(_numeric(real, data, options)) < len(_own_columns(real, data))


def _has_dates(given: Any) -> bool:
    """Whether it is a pandas object whose index holds timestamps, periods, dates, or dates as text."""
    if not (has_labels(given) and len(given)):
        return False
    return given.index.inferred_type in ("datetime64", "period") or is_date(str(given.index[0]))


def _holds_replicates(real: Any, simulated: Any) -> bool:
    """Whether one real column stands against named columns of its length, which no array's shape could mean."""
    names = list(getattr(simulated, "columns", ()))
    single = len(real.columns) == 1 if hasattr(real, "columns") else not is_frame(real)
    named = len(names) > 1 and all(isinstance(name, str) for name in names)
    return single and named and len(real) == len(simulated) != len(names)


def _numeric(frame: Any, data: DataFile, options: JoinOptions) -> list[str]:
    own = _own_columns(frame, data)
    return (
        own if len(own) == 1 else [name for name in response_columns(data, options.key_names) if name in own]
    )


def _own_columns(frame: Any, data: DataFile) -> list[str]:
    """Without those made from a pandas index, which come last."""
    if not has_labels(frame):
        return list(data.columns)
    return list(data.columns[: len(frame.columns) if is_frame(frame) else 1])


def _from_frames(real: Any, simulated: Any, options: JoinOptions, dialect: Dialect) -> Matched:
    """Two frames joined by their keys. The responses are the columns of numbers that both have, or else all."""
    data, other = open_table(real, _REAL, dialect), open_table(simulated, _SIMULATED, dialect)
    left, right = _numeric(real, data, options), _numeric(simulated, other, options)
    own, theirs = _own_columns(real, data), _own_columns(simulated, other)
    if len(own) == len(theirs) and not options.arranges:
        results = [name for name in own if name not in left and _is_result(name, data, other)]
        if len(left) == len(right) == len(own) - len(results):  # no column is a key
            rest = iter(name for name in theirs if not data.find(name))
            partners = tuple(other.find(name) or next(rest) for name in own)
            return match(data, other, replace(options, real=tuple(own), simulated=partners))
    shared = [name for name in left if other.find(name)]
    options = replace(options, real=tuple(shared or left), simulated=tuple(shared or right))
    return match(data, other, options)


def _is_result(name: str, data: DataFile, other: DataFile) -> bool:
    """Whether a column that is named like a key, such as "number", holds a response."""
    if not other.find(name) or names_id(name) or names_replicate(name):
        return False
    real, simulated = (read_side(each, [], JoinOptions(), JoinLog()) for each in (data, other))
    return holds_results(compare_columns(real, simulated, (name, name), JoinLog()))

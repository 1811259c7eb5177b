"""Observations from lists, arrays and data frames."""

import numbers
from decimal import Decimal
from typing import Any

import numpy as np

from mcstudy.datafiles import codes
from mcstudy.datafiles.cells import MISSING
from mcstudy.datafiles.matching import Arrangement, Matched
from mcstudy.datafiles.matching.columns import in_order_of_names
from mcstudy.datafiles.matching.matched import Account, listed
from mcstudy.datafiles.matching.sides import LARGEST, numeric_codes
from mcstudy.errors import InputError

_SHAPES = (
    "Give real as (n,) and simulated as (n,) or (s, n); for several responses, real as (n, responses) and "
    "simulated as (n, responses) or (s, n, responses)."
)


def from_arrays(real: Any, simulated: Any, arrangement: Arrangement) -> Matched:
    account = Account()
    x, y = _numbers("real", real, arrangement), _numbers("simulated", simulated, arrangement)
    _check_values("real", x, y, arrangement, account)
    _check_values("simulated", y, x, arrangement, account)
    shapes = f"real has the shape {x.shape} and simulated {y.shape}"
    if x.ndim > 2 or y.ndim - x.ndim not in (0, 1) or (x.ndim == 2 and x.shape[1] != y.shape[-1]):
        raise InputError(f"{shapes}. {_SHAPES}")
    if y.ndim == x.ndim:
        _check_labels(real, simulated, account)
        y = y[None]
    elif x.ndim == 1 and _may_be_transposed(len(x), len(y), y.shape[1], frame=hasattr(simulated, "columns")):
        raise InputError(
            f"{shapes}, so it is not clear which axis holds the replicates. It must be the first: for a "
            "column per replicate, give numpy.asarray(simulated).T. If the axes are right, "
            "give real[:, None] and simulated[:, :, None] as arrays."
        )
    if x.ndim == 1:
        x, y = x[:, None], y[..., None]
    names = _names(real, x.shape[1])
    if len(names) > 1 and hasattr(real, "columns") and hasattr(simulated, "columns"):
        y = y[..., _order_of_columns(names, _names(simulated, len(names)), account)]
    return _without_missing(Matched(x, y, names, None, None, account), paired=arrangement.paired)


def _order_of_columns(real: tuple[str, ...], simulated: tuple[str, ...], account: Account) -> list[int]:
    ordered = in_order_of_names(list(real), list(simulated), account) or simulated
    return [simulated.index(name) for name in ordered]


def _without_missing(found: Matched, *, paired: bool) -> Matched:
    """Drop the incomplete rows, from both sides if they are paired."""
    x, y = found.real, found.simulated
    gone = {"real row": np.isnan(x).any(axis=1), "simulated row": np.isnan(y).any(axis=(0, 2))}
    if y.shape[1] == 1 == len(x) and not gone["real row"].any():  # one real value against many replicates
        return found._replace(simulated=y[_kept(np.isnan(y).any(axis=(1, 2)), "replicate", found.account)])
    if paired and len(x) == y.shape[1]:
        left = right = _kept(gone["real row"] | gone["simulated row"], "row", found.account)
    else:
        left, right = (_kept(rows, what, found.account) for what, rows in gone.items())
    times = [None if kept[-1] - kept[0] == len(kept) - 1 else kept - kept[0] for kept in (left, right)]
    own = None if len(left) == len(right) else times[1]
    return found._replace(real=x[left], simulated=y[:, right], times=times[0], simulated_times=own)


def _kept(gone: np.ndarray, what: str, account: Account) -> np.ndarray:
    if gone.all():
        raise InputError(f"every {what} has a missing value, so none is left.")
    if count := int(gone.sum()):
        account.dropped(count, what, f"at index {listed(list(map(str, np.flatnonzero(gone)[:6])), count)}")
    return np.flatnonzero(~gone)


def _numbers(side: str, given: Any, arrangement: Arrangement) -> np.ndarray:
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
    if values.dtype == object and arrangement.drop_missing:
        words = {*MISSING, *map(str.lower, arrangement.missing)}
        values = np.where(np.vectorize(lambda value: str(value).lower() in words)(values), np.nan, values)
    if values.dtype.kind not in "fiub":
        for place, value in np.ndenumerate(values):
            if values.dtype != object or not isinstance(value, numbers.Real | Decimal):
                raise InputError(f"{side}{list(place)} is {value!r:.60}, not a number. Correct or remove it.")
    try:
        values = np.where(np.ma.getmask(given), np.nan, values.astype(float))
    except OverflowError:
        raise InputError(f"{side}: it has a value beyond {LARGEST:g}. Change the unit.") from None
    values[codes.is_code(values, numeric_codes(arrangement.missing))] = np.nan
    return values


def _check_values(
    side: str, values: np.ndarray, other_side: np.ndarray, arrangement: Arrangement, account: Account
) -> None:
    if "none" not in arrangement.missing:
        _check_codes(side, values, other_side, account)
    if (large := np.abs(values) > LARGEST).any():
        first = _place(int(large.argmax()), values)
        raise InputError(
            f"{side}{first} is {values[*first]:g}, beyond {LARGEST:g}. Correct it, or change the unit."
        )
    if np.isnan(values).any() and not arrangement.drop_missing:
        first = _place(int(np.isnan(values).argmax()), values)
        raise InputError(f"{side}{first} is missing. Fill it in, or drop such rows with drop_missing=True.")


def _place(index: int, values: np.ndarray) -> list[int]:
    return [int(each) for each in np.unravel_index(index, values.shape)]


def _check_codes(side: str, values: np.ndarray, other_side: np.ndarray, account: Account) -> None:
    """Responses differ in scale, so a short last axis is examined column by column."""
    width = (
        values.shape[-1] if values.ndim == 3 or (values.ndim == 2 and len(values) > values.shape[1]) else 1
    )
    for column, each in enumerate(values.reshape(-1, width).T):
        for suspect in codes.suspects(np.where(np.isinf(each), np.nan, each), other_side):
            code = repr(float(each[suspect.index])).removesuffix(".0")
            message = (
                f"{side}{_place(suspect.index * width + column, values)} is {code}, which {codes.LOOKS_LIKE} To drop "
                f"such rows, give missing={code} and drop_missing=True. If it is a real value, give missing='none'."
            )
            if suspect.sure:
                raise InputError(message)
            account.warn(message)


def _may_be_transposed(n: int, s: int, rows: int, *, frame: bool) -> bool:
    """A square array is read as (s, n). A square frame is more likely to have a row per observation."""
    if rows == n:
        return frame and s == n > 1
    return s == n > 1 or s > rows


def _check_labels(real: Any, simulated: Any, account: Account) -> None:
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
            account.warn(
                "real and simulated are paired by position, though their indexes differ, as after dropping "
                "rows from each. To pair them by their labels, name both indexes with rename_axis."
            )


def _names(real: Any, responses: int) -> tuple[str, ...]:
    labels: list[Any] = list(real.columns) if hasattr(real, "columns") else [getattr(real, "name", None)]
    if all(isinstance(label, str) and label for label in labels) and len(set(labels)) == responses:
        return tuple(labels)
    return ("response",) if responses == 1 else tuple(f"response {j + 1}" for j in range(responses))

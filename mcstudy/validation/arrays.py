"""Observations from lists, arrays and data frames."""

import numbers
from decimal import Decimal
from typing import Any

import numpy as np

from mcstudy.errors import InputError
from mcstudy.validation.observations import Observations

LARGEST = 1e150  # squares must not overflow
_SHAPES = (
    "Give real as (n,) and simulated as (n,) or (s, n); for several responses, real as (n, responses) and "
    "simulated as (n, responses) or (s, n, responses)."
)


def from_arrays(real: Any, simulated: Any) -> Observations:
    x, y = _numbers("real", real), _numbers("simulated", simulated)
    shapes = f"real has the shape {x.shape} and simulated {y.shape}"
    if x.ndim > 2 or y.ndim - x.ndim not in (0, 1) or (x.ndim == 2 and x.shape[1] != y.shape[-1]):
        raise InputError(f"{shapes}. {_SHAPES}")
    if y.ndim == x.ndim:
        _refuse_other_order(real, simulated)
        y = y[None]
    elif x.ndim == 1 and _may_be_transposed(len(x), len(y), y.shape[1], frame=hasattr(simulated, "columns")):
        raise InputError(
            f"{shapes}, so it is not clear which axis holds the replicates. It must be the first: for a "
            "column per replicate, give numpy.asarray(simulated).T. If the axes are right, "
            "give real[:, None] and simulated[:, :, None] as arrays."
        )
    if x.ndim == 1:
        x, y = x[:, None], y[..., None]
    return Observations(x, y, _names(real, x.shape[1]))


def _numbers(side: str, given: Any) -> np.ndarray:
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
    if values.dtype.kind not in "fiub":
        for place, value in np.ndenumerate(values):
            if values.dtype != object or not isinstance(value, numbers.Real | Decimal):
                raise InputError(f"{side}{list(place)} is {value!r:.60}, not a number. Correct or remove it.")
    try:
        values = np.where(np.ma.getmask(given), np.nan, values.astype(float))
    except OverflowError:
        raise InputError(f"{side}: it has a value beyond {LARGEST:g}. Change the unit.") from None
    if (bad := ~(np.abs(values) <= LARGEST)).any():
        first = [int(i) for i in np.unravel_index(bad.argmax(), bad.shape)]
        what = "missing" if np.isnan(values[*first]) else f"{values[*first]:g}, beyond {LARGEST:g}"
        raise InputError(f"{side}{first} is {what}. Correct it, or remove that observation from both sides.")
    return values


def _may_be_transposed(n: int, s: int, rows: int, *, frame: bool) -> bool:
    """A square array is read as (s, n). A square frame is more likely to have a row per observation."""
    if rows == n:
        return frame and s == n > 1
    return s == n > 1 or s > rows


def _refuse_other_order(real: Any, simulated: Any) -> None:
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


def _names(real: Any, responses: int) -> tuple[str, ...]:
    labels: list[Any] = list(real.columns) if hasattr(real, "columns") else [getattr(real, "name", None)]
    if all(isinstance(label, str) and label for label in labels) and len(set(labels)) == responses:
        return tuple(labels)
    return ("response",) if responses == 1 else tuple(f"response {j + 1}" for j in range(responses))

"""The largest acceptable error of a mean: in its own unit, or as a share of the real mean."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy.errors import InputError
from mcstudy.validation.observations import Observations


class Tolerance(NamedTuple):
    amount: float  # 0.05 for "5%"
    relative: bool = False


def read_tolerances(given: Any) -> list[Tolerance]:
    """From None, a number, text such as "0.5", "5%" or "5%,0.1", or a list of them."""
    items = [] if given is None else np.ravel(np.asarray(given, object)).tolist()
    parts = [part for item in items for part in (item.split(",") if isinstance(item, str) else [item])]
    return [_read(part, given) for part in parts]


def _read(part: Any, given: Any) -> Tolerance:
    relative = isinstance(part, str) and part.strip().endswith("%")
    amount = np.nan
    if isinstance(part, str | numbers.Real) and not isinstance(part, bool):
        try:
            amount = float(part.strip().removesuffix("%") if isinstance(part, str) else part)
        except (ValueError, OverflowError):
            amount = np.nan
    if not abs(amount) <= 1e300:
        raise InputError(
            "tolerance: give a finite number for each response, without units, or a share of the real mean "
            f"such as 5%, not {given!r}."
        )
    if amount <= 0:
        raise InputError("tolerance: it must be positive.")
    return Tolerance(amount / 100 if relative else amount, relative)


def in_units(tolerances: Sequence[Tolerance | float], data: Observations) -> list[float]:
    """Each response's tolerance in its own unit. A share is one of the mean of the real rows."""
    found = []
    for j, tolerance in enumerate(tolerances):
        amount, relative = tolerance if isinstance(tolerance, Tolerance) else Tolerance(tolerance)
        if relative:
            amount *= abs(float(data.real[:, j].mean()))
            if not amount:
                raise InputError(
                    f"tolerance: the real mean{data.of(j)} is 0, so a share of it means nothing. "
                    "Give the tolerance in the response's own unit."
                )
        found.append(amount)
    return found

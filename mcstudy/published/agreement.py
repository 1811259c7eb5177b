"""Whether a printed number agrees with a regenerated one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

MOST_ERRORS = 3.0


@dataclass(frozen=True)
class Compared:
    """One row of comparison.parquet."""

    table: str  # as the paper names it: "2", "appendix, normal", "section 4"
    cell: str  # which entry, such as "k = 10, s = 2, T4"
    quantity: str  # "rate", "T2", "m", ...
    printed: float
    regenerated: float
    z: float | None  # regenerated less printed, in standard errors; None where nothing is random
    agrees: bool

    @property
    def verdict(self) -> str:
        """For a table's column "agrees"."""
        return "yes" if self.agrees else "no"


def compare_rate(table: str, cell: str, printed: str, replications: int, row: Mapping[str, Any]) -> Compared:
    """A rate printed from so many replications, against a row of a study's summary.

    The binomial variance is that of the pooled rate, so it is not zero where one study saw no rejection.
    """
    trials = row["replications"] - row["undefined"] - row["failed"]
    if not trials:
        return Compared(table, cell, "rate", float(printed), math.nan, None, False)
    pooled = (float(printed) * replications + row["rejections"]) / (replications + trials)
    error = math.sqrt(pooled * (1 - pooled) * (1 / replications + 1 / trials))
    return compare_value(table, cell, "rate", printed, row["rate"], error=error)


def compare_value(
    table: str, cell: str, quantity: str, printed: str, regenerated: float, *, error: float | None = None
) -> Compared:
    """Any printed number. `error` is the standard error of its difference from ours.

    Rounding adds the variance of a uniform error in the last digit. Without `error` nothing is
    random, and ours must round to the printed number.
    """
    unit = 10.0 ** int(Decimal(printed).as_tuple().exponent)
    gap = float(regenerated) - float(printed)
    z = None if error is None else gap / math.hypot(error, unit / math.sqrt(12))
    agrees = abs(gap) <= unit / 2 * (1 + 1e-9) if z is None else abs(z) <= MOST_ERRORS
    return Compared(table, cell, quantity, float(printed), float(regenerated), z, agrees)

"""Whether a printed number is a statistic of other printed numbers, up to their rounding."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_PLAIN = r"^[-+]?(?:\d+\.?\d*|\.\d+)$"


class Printed(NamedTuple):
    values: np.ndarray  # NaN for a cell that is no plain number
    rounding: np.ndarray  # half a unit of each value's last digit

    def statistic(self, start: int, stop: int, at: int, *, every: bool = False) -> str | None:
        """Which statistic of the rows from `start` to before `stop` stands in row `at`, if any does."""
        above = self.values[start:stop]
        above = above[~np.isnan(above)]
        if len(above) < 2 or np.isnan(self.values[at]) or not np.ptp(above):
            return None
        own, theirs = self.rounding[at], self._rounding_above(start, stop)
        if own >= 0.5 and theirs:  # among fractions, a whole number has lost its zeros
            own = theirs
        tried = {"mean": (above.mean(), theirs)}
        if np.count_nonzero(above) > 2:
            tried["total"] = above.sum(), theirs * np.sqrt(len(above))
        if every:
            others = {"median": np.median(above), "least": above.min(), "greatest": above.max()}
            others |= {"spread": above.std(ddof=1), "variance": above.var(ddof=1), "count": len(above)}
            tried |= {name: (value, theirs) for name, value in others.items()}
        for name, (value, slack) in tried.items():
            exact = name == "total" and not theirs
            if abs(self.values[at] - value) <= (0 if exact else own + slack) + 1e-9 * abs(value):
                return name
        return None

    def chance(self, start: int, stop: int) -> float:
        """Roughly how often one more value would match the mean of these rows by accident."""
        slack = max(self.rounding[stop], 1e-300) + self._rounding_above(start, stop)
        return float(slack / np.nanstd(self.values[start:stop]))

    def _rounding_above(self, start: int, stop: int) -> float:
        """Whole numbers are taken as exact."""
        finest = float(self.rounding[start:stop].min())
        return finest if finest < 0.5 else 0.0


def printed(text: pa.Array) -> Printed:
    text = pc.replace_substring(text, ",", ".")
    text = pc.if_else(pc.match_substring_regex(text, _PLAIN), pc.utf8_ltrim(text, "+"), "nan")
    point = np.array(pc.find_substring(text, "."))
    decimals = np.where(point < 0, 0, np.array(pc.binary_length(text)) - point - 1)
    values = np.array(text.cast(pa.float64()))
    return Printed(np.where(np.abs(values) < 1e100, values, np.nan), 0.5 * 10.0**-decimals)

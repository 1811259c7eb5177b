"""What speaks for the order of the rows, or for two samples, where a possible key disagrees."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from mcstudy.datafiles.matching.candidates import Candidate, same_length
from mcstudy.datafiles.matching.keys import Key, steps
from mcstudy.datafiles.matching.names import names_calendar, names_id, names_key
from mcstudy.datafiles.matching.sides import Side

_FEWEST_ROWS = 8  # that can show whether values belong together


def holds_results(each: Candidate) -> bool:
    """Whether whole numbers behave like something that each side measured, such as a count, and not like ids."""
    left, right, name = each.left, each.right, each.left.name
    if not left.kind == right.kind == "number" or each.identical or names_calendar(name):
        return False
    if left.ascending and right.ascending:
        return not (names_id(name) or left.regular or right.regular) and _accumulates(each)
    if left.ascending or right.ascending or (each.shared > 0.8 and 2 * left.distinct > len(left.values)):
        return False
    if names_id(name):  # of a server, say, and not of the row
        return 4 * max(left.distinct, right.distinct) <= len(left.values) and not each.reordered
    return (not any(each.unique) or each.shared < 0.5) and not each.reordered


def _accumulates(each: Candidate) -> bool:
    """Whether two rising columns are like running totals, or like the clock at each departure."""
    named = names_key(each.left.name)
    if not all(each.unique):
        return not named and len(each.left.values) == len(each.right.values)
    return _shared_in_overlap(each) < (0.5 if named else 0.9)


def holds_classes(each: Candidate, real: Side, simulated: Side) -> bool:
    """Whether a few labels, such as servers, differ between rows whose values plainly belong together."""
    few = 4 * max(each.left.distinct, each.right.distinct) <= len(real)
    if (
        not few
        or each.identical
        or each.left.ascending
        or each.right.ascending
        or names_calendar(each.left.name)
    ):
        return False
    return values_line_up(real, simulated)


def _shared_in_overlap(each: Candidate) -> float:
    """As `Candidate.shared`, within the range that both rising columns cover."""
    one, other = each.left.numbers, each.right.numbers
    low, high = max(one[0], other[0]), min(one[-1], other[-1])
    one, other = (values[(values >= low) & (values <= high)] for values in (one, other))
    return len(np.intersect1d(one, other)) / max(min(len(one), len(other)), 1)


def in_same_periods(dated: Candidate) -> bool:
    """Whether the times name the same period row by row, as the first and the last day of a month do."""
    one, other = dated.left.clock, dated.right.clock
    if one is None or other is None or len(one) != len(other):
        return False
    for unit in "hDMY":
        left, right = (clock.astype("datetime64[us]").astype(f"datetime64[{unit}]") for clock in (one, other))
        if (left == right).all():
            return len(np.unique(left)) == len(left)
    return False


def times_events(key: Key) -> bool:
    """Whether times fall at any moment, and not on a grid such as days or hours."""
    if key.clock is None or not (key.clock % 3_600_000_000).any():
        return False
    places = steps(np.unique(key.numbers))
    return places is None or places[-1] > 2 * len(places)


def counts_rows(key: Key) -> bool:
    """Whether it is 0, 1, 2, ... or 1, 2, 3, ..., perhaps again in each replicate."""
    key = replace(key, values=key.values.unique())
    if key.kind != "number" or not key.regular:
        return False
    return key.numbers[0] in (0, 1) and np.ptp(key.numbers) == len(key.values) - 1


def overlap_in_time(each: Candidate) -> bool:
    if not each.left.kind == each.right.kind == "time":
        return False
    one, other = (pc.min_max(key.values).as_py() for key in (each.left, each.right))
    return one["min"] <= other["max"] and other["min"] <= one["max"]


def values_line_up(real: Side, simulated: Side) -> bool:
    """Whether both sides plainly change together from row to row, in each half of the files.

    Changes are compared because a smooth series resembles itself even when it is a few rows out.
    """
    if len(simulated.replicates) > 1 or not same_length(real, simulated) or len(real) < _FEWEST_ROWS:
        return False
    changes = np.diff([real.values[:, 0], simulated.values[:, 0]])
    least = 0.9 if len(real) < 20 else 0.7
    if not all(_correlation(*half) > least for half in np.array_split(changes, 2, axis=1)):
        return False
    x, y = changes
    return _correlation(x, y) > max(_correlation(x[1:], y[:-1]), _correlation(x[:-1], y[1:]))


def values_unrelated(real: Side, simulated: Side) -> bool:
    """Whether the first rows of both sides are correlated by less than two standard errors."""
    n = min(len(real), len(simulated))
    return n >= _FEWEST_ROWS and _correlation(real.values[:n, 0], simulated.values[:n, 0]) < 2 / np.sqrt(n)


def _correlation(x: np.ndarray, y: np.ndarray) -> float:
    """Of the complete pairs. It is 0 where it does not exist."""
    pairs = np.array([x, y])[:, ~np.isnan(x + y)]
    if pairs.shape[1] < 3 or not np.ptp(pairs, axis=1).all():
        return 0.0
    return float(np.corrcoef(pairs / np.abs(pairs).max(axis=1, keepdims=True))[0, 1])

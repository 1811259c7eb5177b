"""What each measure is. The rejection rate is one of them.

A `Measure` says all that tables, figures, rankings and findings need to know, so a new measure is one
more entry in `DEFINITIONS`. `analysis.values` gives its values for a study.

The performance measures are those of Morris, White and Crowther (2019), Table 6. With n estimates,
their errors e = estimate - truth, and their standard errors se, the values and Monte Carlo errors are:

    bias          mean(e)               sd(e) / sqrt(n)
    empirical_se  sd(e)                 sd(e) / sqrt(2 (n - 1))
    rmse          sqrt(mean(e^2))       sd(e^2) / (2 rmse sqrt(n))
    model_se      sqrt(mean(se^2))      sd(se^2) / (2 model_se sqrt(n))
    coverage      the share c covered   sqrt(c (1 - c) / n)

`width` and each further output are plain means. So is `estimate`, which stands in for the bias where
the truth is not known.
"""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from mcstudy.analysis.estimates import mean_of
from mcstudy.analysis.power import raw_power
from mcstudy.analysis.rates import Bounds, missing_bounds, rates
from mcstudy.columns import MEASURES, Z95
from mcstudy.store.manifest import MethodRecord
from mcstudy.store.sums import Sums, series_of_outputs

if TYPE_CHECKING:
    from mcstudy.analysis.study import Study


class Value(NamedTuple):
    """A measure of one method in one cell."""

    value: float
    mcse: float  # NaN if it cannot be estimated
    replications: int  # those that gave what the measure needs


@dataclass
class Replications:
    """What is stored of one method in one cell. Arrays are read on first use, and have NaN for no result."""

    study: "Study"
    cell_id: str
    method_id: str
    alpha: float

    @functools.cached_property
    def p_values(self) -> np.ndarray:
        return self.study.p_values(self.cell_id, self.method_id)

    @functools.cached_property
    def outputs(self) -> dict[str, np.ndarray]:
        """By name: `estimate`, `se`, `low`, `high`, `truth` and further outputs, where there are any."""
        return self.study.outputs(self.cell_id, self.method_id)

    @functools.cached_property
    def terms(self) -> dict[str, np.ndarray]:
        """What the stored sums add up: the errors under "bias", their squares under "rmse", and so on."""
        return series_of_outputs(self.outputs)


class Fault(NamedTuple):
    """Which departures from a measure's ideal are reported, and in what words."""

    side: Literal["either", "below"]
    found: str  # may use {method}, {in_cells}, {ideal}, {percent}, {worst} and {at_cell}
    absent: str  # may use {methods} and {span}


@dataclass(frozen=True, eq=False)
class Measure:
    """The definition of a measure.

    Attributes
    ----------
    name, heading
        What users ask for, and what a heading calls it.
    influence
        From a case's replications and its value: each replication's first-order share in the error of that
        value. Their squares sum to its variance, and they give the errors of means and paired differences.
    from_sums
        A case's value from its exact sums, or None if it has none. This works with keep = "counts" too.
    from_replications
        For a measure that sums cannot give: its value, and the number of replications behind it.
        Its error then follows from `influence`.
    needs
        For a measure that is not stored: the stored measures that a case must have for this one to apply.
    on_request
        Whether it is shown only where it is asked for by name.
    needs_truth, is_share, is_signed
        Whether it is measured against the true value; whether it is a share of the replications, with
        Wilson's interval and bounds for the missing ones; and whether its colours run both ways from 0.
    ideal, guide
        Where it should be, for a method and an alpha, and what a legend calls the line there.
        `guide` may use {ideal} and {percent}.
    better, praise
        Which values rank first, if any do, and what the findings say that the first does.
    fault
        How cells that miss the ideal beyond chance are reported.
    states_mean
        Whether the findings give each method's mean.
    """

    name: str
    heading: str
    influence: Callable[[Replications, float], np.ndarray]
    from_sums: Callable[[Mapping[str, Sums]], Value | None] | None = None
    from_replications: Callable[[Replications], tuple[float, int]] | None = None
    needs: tuple[str, ...] = ()
    on_request: bool = False
    needs_truth: bool = False
    is_share: bool = False
    is_signed: bool = False
    ideal: Callable[[MethodRecord, float], float] | None = None
    guide: str = "ideal"
    better: Literal["lower", "higher", "nearer the ideal"] | None = None
    praise: str = "does best"
    fault: Fault | None = None
    states_mean: bool = True

    def interval(self, found: Value, z: float = Z95) -> tuple[float, float]:
        """The value's interval, by default at 95%: Wilson's for a share, and otherwise the normal one."""
        if self.is_share:
            wilson = rates(round(found.value * found.replications), found.replications, z)
            return float(wilson.ci_low), float(wilson.ci_high)
        return found.value - z * found.mcse, found.value + z * found.mcse

    def bounds(self, value: float, trials: int, missing: int) -> Bounds | None:
        """Where a share could lie with its missing replications; None if those are few, or it is no share."""
        return missing_bounds(round(value * trials), trials, missing) if self.is_share else None


def measure_named(name: str) -> Measure:
    """The measure of this name. Any name without a definition is the mean of a method's further output."""
    return next((measure for measure in DEFINITIONS if measure.name == name), None) or output_mean(name)


@functools.cache
def output_mean(name: str) -> Measure:
    """The mean of an output that has no meaning of its own."""
    return Measure(name, f"Mean of {name}", _mean_influence(name), _mean(name))


def in_order(measures: Iterable[Measure]) -> list[Measure]:
    """Each measure once: the defined ones in their order, and then the further outputs by name."""
    given = set(measures)
    further = sorted(given.difference(DEFINITIONS), key=lambda measure: measure.name)
    return [measure for measure in DEFINITIONS if measure in given] + further


def stored_values(sums: Mapping[str, Sums]) -> dict[str, Value]:
    """A case's rows of performance.parquet, by the measure's name."""
    measures = [*map(measure_named, MEASURES), *map(output_mean, sorted(sums.keys() - set(MEASURES)))]
    return {own.name: value for own in measures if own.from_sums and (value := own.from_sums(sums))}


def nominal_coverage(method: MethodRecord) -> float:
    """The level of a method's intervals: its parameter `confidence`, or else 0.95."""
    level = method.parameters.get("confidence")
    return level if isinstance(level, float) and 0 < level < 1 else 0.95


def _mean(term: str) -> Callable[[Mapping[str, Sums]], Value | None]:
    def from_sums(sums: Mapping[str, Sums]) -> Value | None:
        own = sums.get(term)
        return None if own is None else Value(own.mean, math.sqrt(own.variance / own.n), own.n)

    return from_sums


def _root_mean(term: str) -> Callable[[Mapping[str, Sums]], Value | None]:
    """The error is by the delta method, from the mean of squares to its root."""

    def from_sums(sums: Mapping[str, Sums]) -> Value | None:
        if (square := _mean(term)(sums)) is None:
            return None
        root = math.sqrt(square.value)
        return Value(root, square.mcse / (2 * root) if root else square.mcse, square.replications)

    return from_sums


def _coverage(sums: Mapping[str, Sums]) -> Value | None:
    own = sums.get("coverage")
    return None if own is None else Value(own.mean, math.sqrt(own.mean * (1 - own.mean) / own.n), own.n)


def _empirical_se(sums: Mapping[str, Sums]) -> Value | None:
    own = sums.get("bias") or sums.get("estimate")
    if own is None or own.n < 2:
        return None
    spread = math.sqrt(own.variance)
    return Value(spread, spread / math.sqrt(2 * (own.n - 1)), own.n)


def influence_on_mean(terms: np.ndarray) -> np.ndarray:
    """Each term's share in the error of their mean, and 0 where it is NaN."""
    mean = mean_of(terms)
    return np.zeros(len(terms)) if mean is None else mean.shares


def _influence_on_root(squares: np.ndarray, root: float) -> np.ndarray:
    return influence_on_mean(squares) / (2 * root or 1)


def _mean_influence(term: str) -> Callable[[Replications, float], np.ndarray]:
    return lambda case, _: influence_on_mean(case.terms[term])


def _root_mean_influence(term: str) -> Callable[[Replications, float], np.ndarray]:
    return lambda case, root: _influence_on_root(case.terms[term], root)


def _empirical_se_influence(case: Replications, spread: float) -> np.ndarray:
    errors = case.terms["estimate"] if np.isnan(case.terms["bias"]).all() else case.terms["bias"]
    return _influence_on_root(np.square(errors - np.nanmean(errors)), spread)


def _rate_influence(case: Replications, _: float) -> np.ndarray:
    rate = raw_power(case.p_values, case.alpha)
    return np.zeros(len(case.p_values)) if rate is None else rate.shares


# Its values are those of the summary. Tests are ranked by it once it is adjusted for their size.
RATE = Measure(
    "rate",
    "Rejection rates",
    _rate_influence,
    is_share=True,
    ideal=lambda method, alpha: alpha,
    guide="nominal level",
    better="higher",
    praise="is the most powerful",
)

DEFINITIONS = [
    RATE,
    Measure("estimate", "Mean estimate", _mean_influence("estimate"), _mean("estimate")),
    Measure(
        "bias",
        "Bias",
        _mean_influence("bias"),
        _mean("bias"),
        needs_truth=True,
        is_signed=True,
        ideal=lambda method, alpha: 0.0,
        guide="no bias",
        better="nearer the ideal",
        fault=Fault(
            "either",
            found="{method} is biased{in_cells}: its bias reaches {worst}{at_cell}.",
            absent="No bias beyond Monte Carlo error is seen for {methods}.",
        ),
        states_mean=False,
    ),
    Measure(
        "empirical_se",
        "Empirical standard error",
        _empirical_se_influence,
        _empirical_se,
        better="lower",
        states_mean=False,
    ),
    Measure(
        "rmse",
        "Root mean squared error",
        _root_mean_influence("rmse"),
        _root_mean("rmse"),
        needs_truth=True,
        better="lower",
        praise="estimates most closely",
        states_mean=False,
    ),
    Measure(
        "model_se",
        "Reported standard error",
        _root_mean_influence("model_se"),
        _root_mean("model_se"),
        states_mean=False,
    ),
    Measure(
        "coverage",
        "Coverage",
        _mean_influence("coverage"),
        _coverage,
        needs_truth=True,
        is_share=True,
        ideal=lambda method, alpha: nominal_coverage(method),
        guide="{percent:g}% coverage",
        better="nearer the ideal",
        fault=Fault(
            "below",
            found="The intervals of {method} cover the truth less than {percent:g}% of the time{in_cells}: "
            "coverage falls to {worst}{at_cell}.",
            absent="The coverage of {methods} is {span}, with no shortfall beyond Monte Carlo error.",
        ),
        states_mean=False,
    ),
    Measure(
        "width",
        "Width of intervals",
        _mean_influence("width"),
        _mean("width"),
        better="lower",
        states_mean=False,
    ),
]

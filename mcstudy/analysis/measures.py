"""What each measure is. The rejection rate is one of them.

A `Measure` says all that tables, figures, rankings and findings need to know, so a new measure is one
more entry in `DEFINITIONS`. `analysis.values` gives its values for a study.

The performance measures are those of Morris, White and Crowther (2019), Table 6. With n estimates, their
errors e = estimate - truth of kurtosis k, and their standard errors se, the values and Monte Carlo errors are:

    bias          mean(e)               sd(e) / sqrt(n)
    empirical_se  sd(e)                 sd(e) sqrt((k - (n - 3) / (n - 1)) / (4 n))
    mse           mean(e^2)             sd(e^2) / sqrt(n)
    rmse          sqrt(mean(e^2))       sd(e^2) / (2 rmse sqrt(n))
    model_se      sqrt(mean(se^2))      sd(se^2) / (2 model_se sqrt(n))
    coverage      the share c covered   sqrt(c (1 - c) / n)

Their errors of `empirical_se`, `relative_se_error` and `precision_gain` assume normal estimates, and ours do not.
`estimate`, `width` and each further output are plain means.
"""

import functools
import math
import numbers
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from mcstudy.analysis import families, influence
from mcstudy.analysis.estimates import MonteCarloEstimate
from mcstudy.analysis.influence import Measured
from mcstudy.analysis.rates import Bounds, missing_bounds, rates
from mcstudy.analysis.replications import Replications
from mcstudy.columns import MEASURES, Z95
from mcstudy.errors import InputError
from mcstudy.parameters import describe
from mcstudy.store.manifest import MethodRecord
from mcstudy.store.sums import TRUTH, Sums, confidence_of, interval_ends, with_intervals

MeasureFunction = Callable[[dict[str, np.ndarray]], Any]
MeasureName = str | MeasureFunction  # what a user gives
PRECISION_GAIN = "precision_gain:"  # and then the baseline
_NORMAL_KURTOSIS = 3.0


class Value(NamedTuple):
    """A measure of one method in one cell."""

    value: float
    mcse: float  # NaN if it cannot be estimated
    replications: int  # those that gave what the measure needs


class Fault(NamedTuple):
    """Which departures from a measure's ideal are reported, and in what words."""

    side: Literal["either", "below", "above"]  # "above" is for an error rate, which then gets a verdict
    found: str  # may use {method}, {whose}, {in_cells}, {ideal}, {percent}, {worst} and {at_cell}
    absent: str  # may use {methods} and {span}


@dataclass(frozen=True, eq=False)
class Measure:
    """The definition of a measure.

    Attributes
    ----------
    name, heading
        What users ask for, and what a heading calls it.
    from_replications
        Its value for a case, which is one method in one cell, or None if it has none. With it comes each
        replication's share in its Monte Carlo error, as from `influence.mean`. The shares give the errors of
        means and paired differences.
    from_sums
        Its value from its exact sums, or None if they cannot give it. This works with keep = "counts" too.
    square_of
        A stored measure whose square it is.
    needs, requires
        The measures of performance.parquet, or "rate", that a case must have for this one to apply; and the
        same in words, such as "a standard error", for the message when no case has them.
    on_request
        Whether it is shown only where it is asked for by name.
    over_targets
        Whether it has one value for each family of targets, which the family's first cell holds.
    needs_truth, is_share, is_signed
        Whether it is measured against the true value; whether it lies between 0 and 1, with Wilson's interval
        and bounds for the missing replications; and whether its colours run both ways from 0.
    ideal, guide
        Where it should be, for a method and an alpha, and what a legend calls the line there.
        `guide` may use {ideal} and {percent}. Without an ideal, a method gets no verdict and no line.
    better, praise
        Which values rank first, if any do, and what the findings say that the first does.
    fault
        How cells that miss the ideal beyond chance are reported.
    states_mean
        Whether the findings give each method's mean.
    """

    name: str
    heading: str
    from_replications: Callable[[Replications], Measured | None]
    from_sums: Callable[[Mapping[str, Sums]], Value | None] | None = None
    square_of: str | None = None
    needs: tuple[str, ...] = ()
    requires: str = "an estimate"
    on_request: bool = False
    over_targets: bool = False
    needs_truth: bool = False
    is_share: bool = False
    is_signed: bool = False
    ideal: Callable[[MethodRecord, float], float | None] = lambda method, alpha: None
    guide: str = "ideal"
    better: Literal["lower", "higher", "nearer the ideal"] | None = None
    praise: str = "does best"
    fault: Fault | None = None
    states_mean: bool = True

    @property
    def depends_on_alpha(self) -> bool:
        """Whether it is the rejection rate, or rests on p-values as that does."""
        return "rate" in self.needs

    @property
    def rests_on_intervals(self) -> bool:
        """Whether it is a measure of a method's intervals, as coverage and width are."""
        return self.name in ("coverage", "width") or "width" in self.needs

    def interval(self, found: Value, z: float = Z95) -> tuple[float, float]:
        """The value's interval, by default at 95%: Wilson's for a share, and otherwise the normal one."""
        low, high = self.intervals(*found, z)
        return float(low), float(high)

    def intervals(self, value: Any, mcse: Any, replications: Any, z: float = Z95) -> tuple[Any, Any]:
        """The same for arrays of values. An infinite value is its own interval."""
        if self.is_share:
            trials = effective_trials(value, mcse, replications)
            return rates(value * trials, trials, z)[2:]
        half_width = np.where(np.isinf(value), 0.0, z * mcse)
        return value - half_width, value + half_width

    def bounds(self, value: float, trials: int, missing: int) -> Bounds | None:
        """Where a share could lie with its missing replications; None if those are few, or it is no share."""
        return missing_bounds(round(value * trials), trials, missing) if self.is_share else None


def effective_trials(share: Any, mcse: Any, replications: Any) -> np.ndarray:
    """The number of binomial trials that would give a share its error: for a plain share, its replications."""
    known = (share > 0) & (share < 1) & (mcse > 0)
    return np.where(known, share * (1 - share) / np.where(known, mcse, 1) ** 2, replications)


def measure_named(name: str) -> Measure:
    """The measure of this name, such as `mse` or `tau:q0.05`. Any other is the mean of a method's output."""
    defined = next((measure for measure in DEFINITIONS if measure.name == name), None)
    return defined or _output_statistic(name) or output_mean(name)


@functools.cache
def output_mean(name: str) -> Measure:
    """The mean of an output that has no meaning of its own."""
    return Measure(
        name,
        f"Mean of {name}",
        _mean_of(name),
        _summed_mean(name),
        needs=(name,),
        requires=f"an output {name}",
    )


@functools.cache
def _output_statistic(name: str) -> Measure | None:
    output, _, kind = name.rpartition(":")
    if not output or not re.fullmatch(r"median|sd|q\d*\.?\d+(e-\d+)?", kind):
        return None
    statistic: Callable[[np.ndarray], Measured | None] = influence.standard_deviation
    heading = "SD"
    if kind != "sd":
        if not 0 < (level := 0.5 if kind == "median" else float(kind[1:])) < 1:
            raise InputError(
                f"measure: the quantile in {name} must lie between 0 and 1, as in {output}:q0.05."
            )
        statistic = functools.partial(influence.quantile, level=level)
        heading = "Median" if kind == "median" else f"{100 * level:g}% quantile"
    return Measure(
        name,
        f"{heading} of {output}",
        lambda case: statistic(case.output(output)),
        needs=("width",) if output == "width" else (),
        requires=f"an output {output}",
        on_request=True,
        better="lower" if kind == "sd" or output == "width" else None,
    )


def precision_gain(name: str, baseline: MethodRecord) -> Measure:
    """The baseline's empirical variance over a method's, less 1, on the replications that both have."""

    def from_replications(case: Replications) -> Measured | None:
        if case.study.manifest.methods.index(baseline) not in case.cell.methods:
            return None
        own, base = case.errors, replace(case, method=baseline).errors
        if len(own) != len(base):
            return None
        spreads = [
            influence.standard_deviation(np.where(np.isnan(own + base), np.nan, x)) for x in (base, own)
        ]
        return influence.relative_excess(spreads[0], spreads[1], power=2)

    return Measure(
        name,
        f"Gain in precision over {name.removeprefix(PRECISION_GAIN)}",
        from_replications,
        needs=("empirical_se",),
        requires="estimates of both methods in one cell",
        on_request=True,
        is_signed=True,
        better="higher",
        praise="is the most precise",
    )


class _NoSuchOutput(KeyError):
    """A user's function asked for an output that the method lacks."""


class _Outputs(dict[str, np.ndarray]):
    def __missing__(self, name: str) -> np.ndarray:
        raise _NoSuchOutput(name)


def function_measure(function: MeasureFunction) -> Measure:
    """A user's function of a dict of arrays, which hold the replications that gave any result."""
    named = function if hasattr(function, "__name__") else getattr(function, "func", function)  # of a partial
    name = getattr(named, "__name__", type(function).__name__).strip("<>")

    def from_replications(case: Replications) -> Measured | None:
        columns = {"p_value": case.p_values, **case.outputs}
        defined = ~np.all([np.isnan(x) for x in columns.values()], axis=0)
        truth = math.nan if case.cell.truth is None else case.cell.truth
        columns.setdefault("truth", np.full(len(defined), truth))

        def at(rows: np.ndarray) -> float:
            found = function(_Outputs({output: values[rows] for output, values in columns.items()}))
            if not isinstance(found := found[()] if isinstance(found, np.ndarray) else found, _NUMBER):
                raise TypeError(f"it must return one number, not {type(found).__name__}")
            return float(found)

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # or each resample would repeat them
                return influence.bootstrap(at, defined)
        except _NoSuchOutput:
            return None
        except Exception as error:
            place = f"{describe(case.method.method, case.method.parameters)} in "
            place += describe(case.cell.scenario, case.cell.parameters)
            raise InputError(
                f"measure: {name} failed for {place}: {type(error).__name__}: {error}"
            ) from error

    return Measure(name, name, from_replications, requires="each output that it asks for", on_request=True)


_NUMBER = numbers.Real | np.bool_


def in_order(measures: Iterable[Measure]) -> list[Measure]:
    """Each measure once: the defined ones in their order, and then the others by name."""
    given = dict.fromkeys(measures)
    further = sorted((own for own in given if own not in DEFINITIONS), key=lambda measure: measure.name)
    return [measure for measure in DEFINITIONS if measure in given] + further


def stored_values(sums: Mapping[str, Sums]) -> dict[str, Value]:
    """A case's rows of performance.parquet, by the measure's name."""
    sums = with_intervals(sums)
    measures = [*_STORED, *map(output_mean, sorted(sums.keys() - set(MEASURES)))]
    return {own.name: value for own in measures if own.from_sums and (value := own.from_sums(sums))}


def nominal_coverage(method: MethodRecord) -> float | None:
    """The level of a method's intervals: its parameter `confidence`, or without one 0.95.

    It is None if that parameter is no number between 0 and 1: what a function makes of 80 is not known.
    """
    level = confidence_of(method.parameters)
    return level if method.parameters.get("confidence") in (None, level) else None


def _summed_mean(term: str) -> Callable[[Mapping[str, Sums]], Value | None]:
    def from_sums(sums: Mapping[str, Sums]) -> Value | None:
        own = sums.get(term)
        return None if own is None else Value(own.mean, math.sqrt(own.variance / own.n), own.n)

    return from_sums


def _summed_root_mean(term: str) -> Callable[[Mapping[str, Sums]], Value | None]:
    """The error is by the delta method, from the mean of squares to its root."""

    def from_sums(sums: Mapping[str, Sums]) -> Value | None:
        if (square := _summed_mean(term)(sums)) is None:
            return None
        root = math.sqrt(square.value)
        return Value(root, square.mcse / (2 * root) if root else square.mcse, square.replications)

    return from_sums


def _summed_coverage(sums: Mapping[str, Sums]) -> Value | None:
    own = sums.get("coverage")
    return None if own is None else Value(own.mean, math.sqrt(own.mean * (1 - own.mean) / own.n), own.n)


def _summed_empirical_se(sums: Mapping[str, Sums]) -> Value | None:
    """Counts that release 1.1 stored lack the fourth moment, and are taken as normal."""
    own = sums.get("bias") or sums.get("estimate")
    if own is None or own.n < 2:
        return None
    spread, kurtosis = math.sqrt(own.variance), _NORMAL_KURTOSIS if math.isnan(k := own.kurtosis) else k
    return Value(
        spread, spread * math.sqrt(max(0, kurtosis - (own.n - 3) / (own.n - 1)) / (4 * own.n)), own.n
    )


def _bias_and_truth(sums: Mapping[str, Sums]) -> tuple[Value, float] | None:
    """None unless every estimate has the same truth."""
    bias, truth = _summed_mean("bias")(sums), sums.get(TRUTH)
    if (
        bias is None
        or truth is None
        or "estimate" in sums
        or truth.n != bias.replications
        or truth.variance > 0
    ):
        return None
    return bias, truth.mean


def _summed_estimate(sums: Mapping[str, Sums]) -> Value | None:
    if found := _bias_and_truth(sums):
        return found[0]._replace(value=found[0].value + found[1])
    return _summed_mean("estimate")(sums) if TRUTH not in sums else None


def _summed_relative_bias(sums: Mapping[str, Sums]) -> Value | None:
    if (found := _bias_and_truth(sums)) is None:
        return None
    bias, truth = found[0], found[1] or math.nan
    return Value(bias.value / truth, bias.mcse / abs(truth), bias.replications)


def _mean_of(term: str) -> Callable[[Replications], Measured | None]:
    return lambda case: influence.mean(case.terms.get(term, np.zeros(0)))


def _root_mean_of(term: str) -> Callable[[Replications], Measured | None]:
    return lambda case: influence.root_mean(case.terms[term])


def _empirical_se(case: Replications) -> Measured | None:
    return influence.standard_deviation(case.errors)


def _relative_bias(case: Replications) -> Measured | None:
    errors, truth = case.terms["bias"], case.output("truth")
    if (truth == 0).any() and (bias := influence.mean(errors)):
        return bias._replace(value=math.nan, shares=errors * math.nan)
    return influence.mean(errors / truth)


def _bias_eliminated_coverage(case: Replications) -> Measured | None:
    """Everything is taken relative to the truth, which may vary."""
    low, high = interval_ends(case.outputs, confidence_of(case.method.parameters))
    truth = 0.0 if np.isnan(case.terms["bias"]).all() else case.output("truth")
    return influence.centred_coverage(case.errors, low - truth, high - truth)


def _rate(case: Replications) -> Measured | None:
    if case.method.tail and case.kept is None:
        return _calibrated(case, case.study.rate(case.cell.id, case.method.id, case.alpha))
    return influence.mean(np.where(np.isnan(case.p_values), np.nan, case.p_values <= case.alpha))


def _adjusted_power(case: Replications) -> Measured | None:
    found = case.study.calibration(case.alpha).adjusted_power(case.cell.id, case.method.id)
    return _calibrated(case, found and found[0])


def _critical_value(case: Replications) -> Measured | None:
    found = case.study.calibration(case.alpha).critical_value(case.cell.id, case.method.id)
    return _calibrated(case, found and found[0])


def _calibrated(case: Replications, found: MonteCarloEstimate | None) -> Measured | None:
    if found is None:
        return None
    shares = case.p_values * math.nan if math.isnan(found.value) else found.shares
    return Measured(found.value, shares, ~np.isnan(case.p_values))


def _over_targets(
    name: str,
    heading: str,
    terms: Callable[[families.Rejections], np.ndarray | None],
    *,
    is_error: bool = False,
) -> Measure:
    def from_replications(case: Replications) -> Measured | None:
        own = terms(case.rejections) if case.rejections else None
        return None if own is None else influence.mean(own)

    hypothesis = "true" if is_error else "false"
    measure = Measure(
        name,
        heading,
        from_replications,
        needs=("rate",),
        requires=f"p-values for a scenario's targets, whose `valid` says that a null hypothesis is {hypothesis}",
        on_request=True,
        over_targets=True,
        is_share=True,
        better="higher",
        praise="is the most powerful",
    )
    if not is_error:
        return measure
    fault = Fault(
        "above",
        found=f"{{method}} does not control the {heading.lower()} at {{ideal:g}}{{in_cells}}: "
        "it reaches {worst}{at_cell}.",
        absent=f"The {heading.lower()} of {{methods}} is {{span}}, with no excess beyond Monte Carlo error.",
    )
    return replace(
        measure,
        ideal=RATE.ideal,
        guide=RATE.guide,
        better="lower",
        praise="errs least",
        fault=fault,
        states_mean=False,
    )


# Its values are those of the summary. Tests are ranked by it once it is adjusted for their size.
RATE = Measure(
    "rate",
    "Rejection rates",
    _rate,
    needs=("rate",),
    requires="a p-value",
    is_share=True,
    ideal=lambda method, alpha: alpha,
    guide="nominal level",
    better="higher",
    praise="is the most powerful",
)

_COVERAGE = Measure(
    "coverage",
    "Coverage",
    _mean_of("coverage"),
    _summed_coverage,
    requires="an interval with both low and high, or without either a standard error",
    needs_truth=True,
    is_share=True,
    ideal=lambda method, alpha: nominal_coverage(method),
    guide="{percent:g}% coverage",
    better="nearer the ideal",
    fault=Fault(
        "below",
        found="The intervals {whose} cover the truth less than {percent:g}% of the time{in_cells}: "
        "coverage falls to {worst}{at_cell}.",
        absent="The coverage of {methods} is {span}, with no shortfall beyond Monte Carlo error.",
    ),
    states_mean=False,
)

DEFINITIONS = [
    RATE,
    Measure(
        "estimate",
        "Mean estimate",
        lambda case: influence.mean(case.output("estimate")),
        _summed_estimate,
        needs=("bias",),
    ),
    Measure(
        "bias",
        "Bias",
        _mean_of("bias"),
        _summed_mean("bias"),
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
        "relative_bias",
        "Relative bias",
        _relative_bias,
        _summed_relative_bias,
        needs=("bias",),
        on_request=True,
        needs_truth=True,
        is_signed=True,
        ideal=lambda method, alpha: 0.0,
        guide="no bias",
        better="nearer the ideal",
    ),
    Measure(
        "empirical_se", "Empirical SE", _empirical_se, _summed_empirical_se, better="lower", states_mean=False
    ),
    Measure(
        "mse",
        "Mean squared error",
        _mean_of("rmse"),
        square_of="rmse",
        needs=("rmse",),
        on_request=True,
        needs_truth=True,
        better="lower",
        praise="estimates most closely",
    ),
    Measure(
        "rmse",
        "Root mean squared error",
        _root_mean_of("rmse"),
        _summed_root_mean("rmse"),
        needs_truth=True,
        better="lower",
        praise="estimates most closely",
        states_mean=False,
    ),
    Measure(
        "model_se",
        "Model SE",
        _root_mean_of("model_se"),
        _summed_root_mean("model_se"),
        requires="a standard error",
        states_mean=False,
    ),
    Measure(
        "relative_se_error",
        "Relative error of model SE",
        lambda case: influence.relative_excess(
            influence.root_mean(case.terms["model_se"]), _empirical_se(case)
        ),
        needs=("model_se", "empirical_se"),
        requires="an estimate and its standard error",
        on_request=True,
        is_signed=True,
        ideal=lambda method, alpha: 0.0,
        guide="no error",
        better="nearer the ideal",
    ),
    _COVERAGE,
    replace(
        _COVERAGE,
        name="bias_eliminated_coverage",
        heading="Bias-eliminated coverage",
        from_replications=_bias_eliminated_coverage,
        from_sums=None,
        needs=("width", "empirical_se"),
        requires="an estimate with an interval or a standard error",
        on_request=True,
        needs_truth=False,
        fault=None,
        states_mean=True,
    ),
    Measure(
        "width",
        "Width of intervals",
        _mean_of("width"),
        _summed_mean("width"),
        requires=_COVERAGE.requires,
        better="lower",
        states_mean=False,
    ),
    Measure(
        "adjusted_power",
        "Size-adjusted power",
        _adjusted_power,
        needs=("rate",),
        requires="p-values in a cell where the null hypothesis is false",
        on_request=True,
        is_share=True,
        better="higher",
        praise=RATE.praise,
    ),
    Measure(
        "critical_value",
        "Critical value",
        _critical_value,
        needs=("rate",),
        requires="p-values or a statistic in a matching valid cell",
        on_request=True,
    ),
    _over_targets("fwer", "Family-wise error rate", families.any_wrong, is_error=True),
    _over_targets("fdr", "False discovery rate", families.share_wrong, is_error=True),
    _over_targets("mean_power", "Mean power", families.share_right),
    _over_targets("any_power", "Power to find any", families.any_right),
    _over_targets("all_power", "Power to find all", families.all_right),
]
_STORED = [measure for measure in DEFINITIONS if measure.name in MEASURES]

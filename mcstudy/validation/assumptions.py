"""Check the assumptions of a test on the user's data.

Each check yields a warning, with its remedy, where an assumption visibly fails. `period_covered` says which
time a verdict speaks for. The functions at the end measure the dependence between rows, and find how many
batches make them nearly independent.
"""

import calendar
import math
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from mcstudy.contract import Method
from mcstudy.design.definition import label
from mcstudy.validation.answer import Caution, Finding, number
from mcstudy.validation.normality import NormalityTest
from mcstudy.validation.observations import Observations, means_of

Series = Mapping[str, np.ndarray]

# Checks are made at about the 1% level, so that sound data seldom get a warning.
_LEVEL, _Z_TWO_SIDED, _Z_ONE_SIDED = 0.01, 2.58, 2.33
_LONG_BATCH_LEVEL = 0.002  # of the second check for dependence, so that it adds few false alarms
_NORMALITY_LEVEL = 0.05  # the customary one, shared among the responses
_FEWEST_VALUES = 8  # fewer show neither skewness nor correlation
_NORMAL_ENOUGH = 50  # rows per response beyond which T² minds only strong skewness
_WEAK_CORRELATION = 0.2  # less than this is not worth a warning, however many rows show it
_HARMLESS = 0.05  # an autocorrelation that moves a standard error by about 5%
_STRETCHES = 20  # a series is cut into so many to show slow variation
_DRIFT = 0.6  # the stretches' means of independent rows are seldom so autocorrelated
_MORE_ROWS, _AMPLE_RESAMPLES = 100, 10**6  # tried on a test that cannot reject, to find the remedy

FEWEST_BATCHES = 10  # with fewer, Student's interval widens quickly
_BATCH_COUNTS = (30, 20)  # tried before the fewest; more batches would narrow the interval by under 5%
_FINER = 4  # a few batch means hide much dependence, so batches so many times as short are examined too
_PASSES, _TOO_MUCH = 0.2, 0.5  # autocorrelations of batch means, and of those of the shorter batches

_MONTHS = 12
_YEAR = np.timedelta64(364, "D")  # 52 weeks, so that a year of weekly rows counts as one
_HARMONICS = 2  # a yearly and a half-yearly wave, so that a short season shows too


def not_independent(evidence: str, method: Method, rows: int, chosen_by: str) -> Caution:
    """The warning that a test for independent rows got dependent ones. `chosen_by` is the flag that chose it."""
    mend = f"Leave out `{chosen_by}` for a test that allows for it"
    if rows >= 2 * FEWEST_BATCHES:
        mend += ", or use `--batch auto`"
    return Caution(
        "autocorrelation",
        f"{evidence}. {method.use} assumes independent rows, so do not trust the result. {mend}.",
    )


def drifting(series: Series) -> Iterator[Caution]:
    """A warning if a series is too short for its memory, where even a test that allows for dependence is rough."""
    for name, values in series.items():
        means = means_of(values, max(1, len(values) // _STRETCHES))
        if len(means) >= _FEWEST_VALUES and (r := autocorrelation(means)) > _DRIFT:
            yield Caution(
                "drift",
                f"{name} drift (autocorrelation {r:.2f} between {len(means)} stretches), so they say little "
                "about a long-run mean. Look for a trend, a season or a warm-up. If the rows are merely sorted, "
                "use `--rows independent`.",
            )
            return


def short_batches(series: Series, sizes: Sequence[int], remedy: str, *, chosen: bool) -> Iterator[Caution]:
    """A warning if the means of batches of these sizes, one for each series, are still autocorrelated.

    Sizes that `batch_count` has `chosen` get one where even its longest batches fail its rule.
    """
    for (name, values), size in zip(series.items(), sizes, strict=True):
        if evidence := _remaining_dependence(values, size, chosen):
            mend = (
                remedy
                if len(values) // size >= 2 * FEWEST_BATCHES
                else "No size is long enough. Leave out `--batch`, collect a longer series, or remove its trend."
            )
            yield Caution(
                "autocorrelation of the batch means",
                f"the batch means of {name} are still autocorrelated ({evidence}), so the interval may be too "
                f"narrow and the p-value too small. {mend}",
            )
            return


def skewed(series: Series, *, test_minds: bool, batched: bool) -> Iterator[Caution]:
    """A warning for each series whose skewness is beyond chance, and too large for a t interval on so few values."""
    for name, values in series.items():
        if (n := len(values)) < _FEWEST_VALUES:
            continue
        z = standardized(values)
        g = float(np.mean(z * z * z))
        standard_error = math.sqrt(6 * (n - 2) / ((n + 1) * (n + 3)))  # of g, for normal values
        enough_values = 28 + 25 * g * g  # for a t interval, by a refined form of Cochran's rule
        if abs(g) > _Z_TWO_SIDED * standard_error and n < enough_values:
            harmed = "The p-value and the interval are" if test_minds else "The interval is"
            subject = f"the batch means of {name}" if batched else name
            yield Caution(
                "skewness",
                f"{subject} are skewed (skewness {g:.2f} in {n:,} values). {harmed} "
                "only approximate. Check for an outlier, then collect more rows or average longer runs.",
            )


def not_normal(tests: Sequence[NormalityTest], data: Observations) -> Iterator[Caution]:
    """A warning if the differences fail a test of normality, and are too few for that to be harmless."""
    done = [(test.p_value, test) for test in tests if test.p_value is not None]
    if not done:
        yield Caution("normality", f"normality could not be checked: {tests[0].note}. T² assumes it.")
        return
    p_value, worst = min(done, key=lambda pair: pair[0])
    if p_value <= _NORMALITY_LEVEL / len(data.names) and len(data.real) < _NORMAL_ENOUGH * len(data.names):
        of = "" if worst.response is None else data.of(worst.response)
        yield Caution(
            "normality",
            f"the differences{of} do not look normal ({worst.method}, p = {number(p_value, 2)}), so "
            "the p-value of T² is only approximate. Average longer runs, or test each response on its own.",
        )


def degenerate(data: Observations, *, paired: bool) -> Iterator[Caution]:
    """A warning for each response whose values are constant or copies of each other."""
    n, s, _, _ = data.shape
    constant = data.constant_differences() if paired and n > 1 else np.zeros(len(data.names), bool)
    for j, one in enumerate(map(data.response, range(len(data.names)))):
        if one.equal_lengths and (one.simulated == one.real).all():
            said = f"the real and simulated values{data.of(j)} are identical, or differ only by rounding"
        elif constant[j]:
            said = f"the differences{data.of(j)} are all {number(one.differences()[0, 0], 6)}, so they give no interval"
        elif n > 1 and not np.ptp(one.real):
            said = f"the real values{data.of(j)} are all {number(one.real[0, 0], 6)}"
        elif one.simulated.size > 1 and not np.ptp(one.simulated):
            said = f"the simulated values{data.of(j)} are all {number(one.simulated[0, 0, 0], 6)}"
        elif s > 1 and (one.simulated == one.simulated[0]).all():
            said = f"the replicates{data.of(j)} are identical, and should be given once"
        else:
            continue
        yield Caution("data that do not vary", f"{said}. Check that these are the right columns.")


def paired_after_all(data: Observations, method: Method) -> Iterator[Caution]:
    """A warning if samples that the method takes to be independent are correlated row by row."""
    real, first = data.real[:, 0], data.simulated[0, :, 0]
    if data.equal_lengths and (r := _clear_correlation(real, first)):
        yield Caution(
            "pairing",
            f"real and simulated values are correlated row by row ({r:.2f}), but {method.use} takes them to be "
            "independent, and so misses differences. The default, without `--method` and `--set`, is a paired test.",
        )
    elif len(data.simulated) > 1 and (r := _clear_correlation(first, data.simulated[1, :, 0])):
        yield Caution(
            "pairing",
            f"the replicates are correlated row by row ({r:.2f}), but {method.use} takes them to be independent, "
            "so its p-value can be far too small. Leave out `--method`, and they are averaged.",
        )


def _clear_correlation(x: np.ndarray, y: np.ndarray) -> float | None:
    """The correlation if it is large and beyond chance, and otherwise None.

    Unrelated series can drift together, so their steps must be correlated too.
    """
    if len(x) < _FEWEST_VALUES:
        return None
    r, of_steps = (
        float(np.mean(standardized(a) * standardized(b))) for a, b in ((x, y), (np.diff(x), np.diff(y)))
    )
    return r if min(r, of_steps) > max(_WEAK_CORRELATION, _Z_TWO_SIDED / math.sqrt(len(x))) else None


def limits_of(method: Method, finding: Finding, data: Observations, alpha: float) -> Iterator[Caution]:
    """A warning for each thing that is known against this method on data of this size."""
    shape, name, parameters = data.shape, label(method), finding.parameters
    if finding.rejected is None:
        least, b = method.smallest_p(shape), parameters.get("b")
        n_simulated = shape.n_simulated and shape.n_simulated + _MORE_ROWS
        more_rows = shape._replace(n=shape.n + _MORE_ROWS, n_simulated=n_simulated)
        rows_help = method.smallest_p(more_rows) < least
        mend = "Collect more rows." if rows_help else "Give more replicates of the model."
        if b and method.model_copy(update={"b": _AMPLE_RESAMPLES}).smallest_p(shape) <= alpha:
            mend = "Raise the resamples with `--set b=NUMBER`."
        yield Caution(
            "too few data",
            f"{name} can never reject at alpha = {alpha:g} here: its least p-value is {min(least, 1):.3g}. {mend}",
        )
    if method.facts.first_only and shape.s > 1:
        yield Caution("unused replicates", f"{name} uses only the first of the {shape.s:,} replicates.")
    for topic, message in method.cautions(shape).items():
        yield Caution(topic, message)


def period_covered(data: Observations, *, paired: bool) -> list[str]:
    """Sentences on the period of dated rows, if it is too short or the errors follow a season.

    Too short is under a year, or under two years of dependent rows. The sentences also say so if the model errs
    to one side in every month of the year, which can hold without a rejection.
    """
    if data.dates is None or len(data.dates) < 2:
        return []
    dates = np.sort(data.dates)
    first, last = np.datetime_as_string(dates[[0, -1]], "D")
    span = first if first == last else f"{first} to {last}"
    months, places = np.unique(data.dates.astype("datetime64[M]").astype(int), return_inverse=True)
    of_year = months % _MONTHS
    whole = len(set(of_year)) == _MONTHS
    said = []
    step = np.median(np.diff(dates)) + np.timedelta64(1, "D")  # the last row lasts as long as the others
    if dates[-1] - dates[0] + step < _YEAR:
        said.append(f"This verdict covers only {span}, which is less than a year.")
    if not (paired and whole):
        return said
    for j in np.flatnonzero(~data.constant_differences()).tolist():
        means = np.bincount(places, data.differences()[:, j]) / np.bincount(places)
        typical = np.bincount(of_year, means) / np.bincount(of_year)
        if _follows_seasons(means, of_year):
            low, high = (
                f"{number(typical[month], 2)} in {calendar.month_name[month + 1]}"
                for month in (int(typical.argmin()), int(typical.argmax()))
            )
            said.append(
                f"The difference{data.of(j)} follows the seasons, from {low} to {high}, so this verdict is "
                f"about the average over {span}."
            )
        elif not said and len(months) < 2 * _MONTHS and dependence(data.differences()[:, j]):
            said.append(f"This verdict covers only {span}: too little to tell a season from a drift.")
        if (typical > 0).all() or (typical < 0).all():
            side = "low" if typical[0] > 0 else "high"
            said.append(f"The model{data.of(j)} is too {side} in all twelve months of the year.")
    return said


def _follows_seasons(means: np.ndarray, of_year: np.ndarray) -> bool:
    """Whether yearly waves explain the monthly means beyond chance, by the F test of a regression.

    A slow drift can pass for a season: AR(1) days with the coefficient 0.97 did so in 1 of 5 single years.
    """
    angles = 2 * np.pi / _MONTHS * np.outer(of_year, np.arange(1, _HARMONICS + 1))
    waves = np.column_stack([np.ones(len(means)), np.cos(angles), np.sin(angles)])
    if not np.ptp(means):
        return False
    z = (means - means.mean()) / np.ptp(means)
    unexplained = np.square(z - waves @ np.linalg.lstsq(waves, z, rcond=None)[0]).sum() / (z @ z)
    return bool(special.betainc((len(z) - waves.shape[1]) / 2, _HARMONICS, unexplained) < _LEVEL)


def standardized(values: np.ndarray) -> np.ndarray:
    """With mean 0 and variance 1; zeros if the values are constant."""
    if not (spread := np.ptp(values)):
        return np.zeros(len(values))
    scaled = (values - values[0]) / spread
    return (scaled - scaled.mean()) / scaled.std()


def autocorrelation(values: np.ndarray, lag: int = 1) -> float:
    """The sample autocorrelation at this lag; 0 if the values are constant."""
    z = standardized(values)
    return float(z[lag:] @ z[:-lag]) / len(z)


def dependence(values: np.ndarray) -> str | None:
    """The evidence that rows are not independent, if there is any. Independent rows give some 1 time in 100.

    Noise can hide a slow drift from the lag-1 autocorrelation, so long batches are examined too.
    """
    n, count = len(values), _STRETCHES
    if n < _FEWEST_VALUES or not np.ptp(values):
        return None
    r = autocorrelation(values)
    evidence = f"lag-1 autocorrelation {r:.2f}"
    if abs(r) > _HARMLESS and abs(r + 1 / n) * math.sqrt(n) > _Z_TWO_SIDED:
        return evidence
    if (size := n // count) > 1:
        inflation = size * means_of(standardized(values), size)[:count].var(ddof=1)
        if special.chdtrc(count - 1, (count - 1) * inflation) < _LONG_BATCH_LEVEL:
            return (
                f"{evidence}, but long batches vary {inflation:.1f} times as much as independent rows allow"
            )
    return None


def batch_count(series: Collection[np.ndarray]) -> int:
    """The most batches whose means show little autocorrelation, in every series.

    So few means hide much, so batches of a quarter of the size must pass too.
    """
    for count in _BATCH_COUNTS:
        sizes = [(values, len(values) // count) for values in series]
        if all(
            size > 1
            and max(_batch_autocorrelation(values, size), _batch_autocorrelation(values, size // _FINER))
            < _PASSES
            for values, size in sizes
        ):
            return count
    return FEWEST_BATCHES


def _remaining_dependence(values: np.ndarray, size: int, chosen: bool) -> str | None:
    """The evidence that batches of this size are too short, if there is any."""
    count, r = len(values) // size, _batch_autocorrelation(values, size)
    if (chosen and r > _PASSES and dependence(values)) or (
        r > _HARMLESS and (r + 1 / count) * math.sqrt(count) > _Z_ONE_SIDED
    ):
        return f"lag-1 autocorrelation {r:.2f}"
    if size >= _FINER and (finer := _batch_autocorrelation(values, size // _FINER)) > _TOO_MUCH:
        return f"lag-1 autocorrelation {r:.2f}, and {finer:.2f} at a quarter of the size"
    return None


def _batch_autocorrelation(values: np.ndarray, size: int) -> float:
    return autocorrelation(means_of(values, max(size, 1)))

"""Check the assumptions of a test on the user's data.

Each check yields a warning, with its remedy, where an assumption visibly fails. The functions at the end
measure the dependence between rows, and find how many batches make them nearly independent.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from mcstudy.contract import Method
from mcstudy.design.grid import label
from mcstudy.validation.answer import Caution, Finding, number
from mcstudy.validation.normality import NormalityTest
from mcstudy.validation.observations import Observations, means_of

Series = Mapping[str, np.ndarray]
_NORMAL_ENOUGH = 50  # rows per response beyond which T² minds only strong skewness
_STRETCHES, _DRIFT = 20, 0.6  # so many means of independent rows are seldom so autocorrelated
FEWEST_BATCHES = 10
_COUNTS = (30, 20, FEWEST_BATCHES)  # more batches would narrow the interval by under 5%
_HARMLESS = 0.05  # an autocorrelation that moves a standard error by about 5%
_LOW, _HIGH = 0.2, 0.5  # autocorrelations of batch means: one that passes, and one that is too much
_FEWEST_VALUES = 8  # fewer show neither skewness nor correlation
# Checks are made at about the 1% level, so that sound data seldom get a warning.
_Z_TWO_SIDED, _Z_ONE_SIDED = 2.58, 2.33
_LONG_BATCH_LEVEL = 0.002  # of the second check for dependence, so that it adds few false alarms
_NORMALITY_LEVEL = 0.05  # the customary one, shared among the responses
_WEAK_CORRELATION = 0.2  # less than this is not worth a warning, however many rows show it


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
    """A series too short for its memory, where even a test that allows for dependence is rough."""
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
    """Skewness g that is beyond chance, in fewer than the 28 + 25 g² values that a t interval needs."""
    for name, values in series.items():
        if (n := len(values)) < _FEWEST_VALUES:
            continue
        z = standardized(values)
        g = float(np.mean(z * z * z))
        if abs(g) > _Z_TWO_SIDED * math.sqrt(6 * (n - 2) / ((n + 1) * (n + 3))) and n < 28 + 25 * g * g:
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
    """What is known against this method on data of this size."""
    shape, name, parameters = data.shape, label(method), finding.parameters
    if finding.rejected is None:
        least, b = method.smallest_p(shape), parameters.get("b")
        more_rows = shape._replace(n=shape.n + 100, n_simulated=shape.n_simulated and shape.n_simulated + 100)
        rows_help = method.smallest_p(more_rows) < least
        mend = "Collect more rows." if rows_help else "Give more replicates of the model."
        if b and method.model_copy(update={"b": 10**6}).smallest_p(shape) <= alpha:
            mend = "Raise the resamples with `--set b=NUMBER`."
        yield Caution(
            "too few data",
            f"{name} can never reject at alpha = {alpha:g} here: its least p-value is {min(least, 1):.3g}. {mend}",
        )
    if method.facts.first_only and shape.s > 1:
        yield Caution("unused replicates", f"{name} uses only the first of the {shape.s:,} replicates.")
    for topic, message in method.cautions(shape).items():
        yield Caution(topic, message)


def standardized(values: np.ndarray) -> np.ndarray:
    """With mean 0 and variance 1; zeros if the values are constant."""
    if not (spread := np.ptp(values)):
        return np.zeros(len(values))
    scaled = (values - values[0]) / spread
    return (scaled - scaled.mean()) / scaled.std()


def autocorrelation(values: np.ndarray, lag: int = 1) -> float:
    z = standardized(values)
    return float(z[lag:] @ z[:-lag]) / len(z)


def dependence(values: np.ndarray) -> str | None:
    """The evidence that rows are not independent, if there is any. Independent rows give some 1 time in 100.

    Noise can hide a slow drift from the lag-1 autocorrelation, so long batches are examined too.
    """
    n, count = len(values), _COUNTS[1]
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
    for count in _COUNTS[:-1]:
        sizes = [(values, len(values) // count) for values in series]
        if all(
            size > 1
            and max(_batch_autocorrelation(values, size), _batch_autocorrelation(values, size // 4)) < _LOW
            for values, size in sizes
        ):
            return count
    return FEWEST_BATCHES


def _remaining_dependence(values: np.ndarray, size: int, chosen: bool) -> str | None:
    """The evidence that batches of this size are too short, if there is any."""
    count, r = len(values) // size, _batch_autocorrelation(values, size)
    if (chosen and r > _LOW and dependence(values)) or (
        r > _HARMLESS and (r + 1 / count) * math.sqrt(count) > _Z_ONE_SIDED
    ):
        return f"lag-1 autocorrelation {r:.2f}"
    if size >= 4 and (finer := _batch_autocorrelation(values, size // 4)) > _HIGH:
        return f"lag-1 autocorrelation {r:.2f}, and {finer:.2f} at a quarter of the size"
    return None


def _batch_autocorrelation(values: np.ndarray, size: int) -> float:
    return autocorrelation(means_of(values, max(size, 1)))

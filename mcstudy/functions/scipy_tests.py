"""scipy's tests as methods, in batches that give the p-values of single calls.

Only plain arrays of 64-bit numbers go in batches. Any other data reach scipy untouched, one replication at a
time. With `axis`, scipy chooses one algorithm for all rows, by whether any has ties. So rows with ties, zeros
or NaN go in calls of their own. Without them a rank test's p-value depends on its statistic alone, and scipy is
asked once for each value of that, unless it warns.

wilcoxon is slow on 13 or fewer pairs with ties, where scipy lists every pattern of signs.

The classes' names, module and attributes are part of stored fingerprints, and must not change.
"""

import functools
import importlib
import inspect
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from mcstudy.functions.capturing import captured
from mcstudy.functions.signature import POSITIONAL, VARIABLE, Parameter, Vectorized, layers

# The tests whose batches are checked against single calls. Others are called once for each replication.
MOMENT_TESTS = ("ttest_rel", "ttest_ind", "f_oneway", "alexandergovern", "levene", "bartlett", "pearsonr")


PAIRED = ("ttest_rel", "wilcoxon", "pearsonr", "spearmanr", "kendalltau", "linregress")
_OURS = ("axis", "keepdims", "rng", "random_state")
_ENUMERATED, _ENUMERATED_ROWS = 13, 16  # with ties, wilcoxon lists all 2^n signs of each row up to this n
_MOST_REMEMBERED = 200_000  # p-values of one test, which bounds the memory where statistics seldom recur
_LARGEST_EXACT = 2.0**52  # below it, differences of integers are the same as floats
_TIES, _ZEROS = 1, 2  # flags that add up to a row's kind


def adapted(function: Any) -> Any:
    """A test of scipy's, or a partial of one, as a method. Any other function is returned as it is."""
    inner, keywords = function, {}
    if isinstance(function, functools.partial) and not function.args:
        inner, keywords = function.func, function.keywords
    module = getattr(inner, "__module__", None) or ""
    if not (module.startswith("scipy.stats") and inspect.isfunction(inner)):
        return function
    home = "scipy.stats.mstats" if "mstats" in module else "scipy.stats"
    name = inner.__name__
    if getattr(importlib.import_module(home), name, None) is not inner:
        return function
    test = ScipyTest(home, name, keywords)
    return Vectorized(BatchedTest(home, name, keywords), None) if test.in_batches else test


class ScipyTest:
    """One of scipy's tests, with the keywords that a partial gave it. A call takes one replication's data."""

    def __init__(self, module: str, name: str, keywords: dict[str, Any]) -> None:
        self.module, self.name, self.keywords = module, name, keywords

    @property
    def function(self) -> Callable[..., Any]:
        return getattr(importlib.import_module(self.module), self.name)

    @property
    def in_batches(self) -> bool:
        listed = self.name in (*MOMENT_TESTS, *RANK_TESTS) and "mstats" not in self.module
        return listed and "axis" in inspect.signature(self.function).parameters

    @property
    def __signature__(self) -> inspect.Signature:
        """`method` is a column of results, so scipy's parameter of that name is shown as `method_`."""
        kept = []
        for place, p in enumerate(inspect.signature(self.function).parameters.values()):
            is_data = p.kind in VARIABLE or p.default is p.empty or (place == 1 and p.default is None)
            if p.name in _OURS:
                continue
            if p.name in self.keywords or not is_data:
                name = "method_" if p.name == "method" else p.name
                default = self.keywords.get(p.name, _ScipysDefault)
                p = Parameter(name, Parameter.KEYWORD_ONLY, default=default)
            kept.append(p)
        return inspect.Signature(sorted(kept, key=lambda p: 0 if p.kind in POSITIONAL else p.kind))

    def __call__(self, *samples: Any, **levels: Any) -> Any:
        return self.single_call(*samples, **levels)

    def single_call(self, *samples: Any, **levels: Any) -> Any:
        """scipy's result for one replication's data."""
        return self.function(*_unpacked(samples), **self._options(levels))

    def _options(self, levels: dict[str, Any]) -> dict[str, Any]:
        return self.keywords | {
            "method" if name == "method_" else name: level for name, level in levels.items()
        }


class _ScipysDefault:
    """Stands for a default, which is then neither passed nor shown."""


def test_in(function: Any) -> ScipyTest | None:
    """The test of scipy's that a function is or wraps, or None."""
    return next((layer for layer in layers(function) if isinstance(layer, ScipyTest)), None)


class BatchedTest(ScipyTest):
    """Takes the stacked data of replications for which `may_be_batched` holds."""

    def __call__(self, *samples: Any, **levels: Any) -> Any:
        samples, options = _unpacked(samples), self._options(levels)
        size = len(samples[0])
        found = np.full((2, size), np.nan)
        plain = all(isinstance(level, str | int | float | None) for level in options.values())
        if not (plain and all(x.ndim == 2 for x in samples)):
            self._singly(samples, options, np.arange(size), found)
        else:
            self._in_groups([np.ascontiguousarray(x) for x in samples], options, found)
        return types.SimpleNamespace(pvalue=found[0], statistic=found[1])

    def _in_groups(self, samples: list[np.ndarray], options: dict[str, Any], found: np.ndarray) -> None:
        ordinary = np.all([(np.abs(x, dtype=float) < _LARGEST_EXACT).all(axis=1) for x in samples], axis=0)
        self._singly(samples, options, np.flatnonzero(~ordinary), found)
        rows = np.flatnonzero(ordinary)
        if self.name in MOMENT_TESTS or not rows.size:
            self._together(samples, options, rows, found)
            return
        kinds, statistics = _ties_and_statistics(self.name, [x[rows] for x in samples], options)
        for kind in np.unique(kinds).tolist():
            chosen = kinds == kind
            if kind == 0 and statistics is not None:
                self._by_statistic(samples, options, rows[chosen], statistics[chosen], found)
            elif self.name == "wilcoxon" and samples[0].shape[1] <= _ENUMERATED:
                for some in np.array_split(rows[chosen], -(-chosen.sum() // _ENUMERATED_ROWS)):
                    self._together(samples, options, some, found)
            else:
                self._together(samples, options, rows[chosen], found)

    def _singly(self, samples: Any, options: dict[str, Any], rows: np.ndarray, found: np.ndarray) -> None:
        for row in rows.tolist():
            result = self.function(*(x[row] for x in samples), **options)
            found[:, row] = result.pvalue, result.statistic

    def _together(self, samples: Any, options: dict[str, Any], rows: np.ndarray, found: np.ndarray) -> None:
        if rows.size:
            chosen = samples if rows.size == len(samples[0]) else [x[rows] for x in samples]
            result = self.function(*chosen, axis=-1, **options)
            found[:, rows] = result.pvalue, result.statistic

    def _by_statistic(
        self,
        samples: Any,
        options: dict[str, Any],
        rows: np.ndarray,
        statistics: np.ndarray,
        found: np.ndarray,
    ) -> None:
        known = _remembered(self.name, tuple(options.items()), tuple((x.shape[1], x.dtype) for x in samples))
        if len(known) > _MOST_REMEMBERED:
            known.clear()
        distinct, firsts, places = np.unique(statistics, return_index=True, return_inverse=True)
        new = np.array([value not in known for value in distinct.tolist()])
        asked, warned = np.sort(rows[firsts[new]]), list[str]()
        with captured(warned.append):
            self._together(samples, options, asked, found)
        if warned:  # the caller must hear it, now and whenever these statistics come again
            self._together(samples, options, asked, found)
            known = known.copy()
        known.update(zip(distinct[new].tolist(), found[:, rows[firsts[new]]].T.tolist(), strict=True))
        found[:, rows] = np.array([known[value] for value in distinct.tolist()])[places].T


@functools.lru_cache(maxsize=16)
def _remembered(*_test: Any) -> dict[float, list[float]]:
    """A test's p-value and scipy's statistic, by our statistic."""
    return {}


def may_be_batched(values: tuple[Any, ...]) -> bool:
    """Whether one replication's data are plain arrays of 64-bit numbers, which stacking leaves as they are."""
    return all(type(x) is np.ndarray and x.dtype in (np.float64, np.int64) for x in _unpacked(values))


def _unpacked(samples: tuple[Any, ...]) -> tuple[Any, ...]:
    """`Data(groups)` gives a test its groups."""
    only = samples[0]
    if len(samples) > 1 or not isinstance(only, list | tuple):
        return samples
    return tuple(only) if all(isinstance(x, list | tuple) or np.ndim(x) for x in only) else samples


def _ties_and_statistics(
    test: str, samples: list[np.ndarray], options: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each row's kind, which is 0 without ties and zeros, and its statistic if the test has such a one."""
    if test == "wilcoxon":
        gaps = samples[0].astype(float) - (samples[1] if len(samples) > 1 else 0)
        values, marks = np.abs(gaps), gaps > 0
    else:
        values = np.concatenate(samples, axis=1)
        marks = np.broadcast_to(np.arange(values.shape[1]) < samples[0].shape[1], values.shape)
    order = np.argsort(values, axis=1)
    values = np.take_along_axis(values, order, axis=1)
    kinds = _TIES * (values[:, 1:] == values[:, :-1]).any(axis=1)
    if test == "wilcoxon":
        kinds += _ZEROS * (values[:, :1] == 0).any(axis=1)
    if test not in _BY_TEST or len(samples) > 2 or not all(x.shape[1] for x in samples):
        return kinds, None
    return kinds, _BY_TEST[test](np.take_along_axis(marks, order, axis=1), options)


def _rank_sum(is_first: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    return (is_first * np.arange(1, is_first.shape[1] + 1)).sum(axis=1)


def _largest_gap(is_first: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    """Between the distribution functions, in the floating-point steps that scipy takes."""
    firsts = np.cumsum(is_first, axis=1)
    seconds = np.arange(1, is_first.shape[1] + 1) - firsts
    gaps = firsts / firsts[:, -1:] - seconds / seconds[:, -1:]
    side = str(options.get("alternative", "two-sided")).lower()[:1]
    return {"g": gaps, "l": -gaps}.get(side, np.abs(gaps)).max(axis=1)


def _squared_shifts(is_first: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    """Anderson's U for the Cramér-von Mises test."""
    firsts = np.cumsum(is_first, axis=1, dtype=float)
    seconds = np.arange(1, is_first.shape[1] + 1) - firsts
    return np.where(is_first, firsts[:, -1:] * seconds**2, seconds[:, -1:] * firsts**2).sum(axis=1)


# Each takes the sorted values' marks: whether one is of the first sample or, for wilcoxon, is positive.
_BY_TEST: dict[str, Callable[[np.ndarray, dict[str, Any]], np.ndarray]] = {
    "wilcoxon": _rank_sum,
    "mannwhitneyu": _rank_sum,
    "ranksums": _rank_sum,
    "kruskal": _rank_sum,
    "ks_2samp": _largest_gap,
    "cramervonmises_2samp": _squared_shifts,
}
RANK_TESTS = (*_BY_TEST, "brunnermunzel", "mood", "ansari", "fligner")

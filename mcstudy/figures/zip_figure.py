"""Zip plots (Morris, White and Crowther 2019): each replication's interval, ranked by its distance from the truth."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from mcstudy.display.cases import Case, by_levels, cell_factors, cells_of
from mcstudy.display.labels import cell_labels
from mcstudy.display.selection import Selection
from mcstudy.figures import marks, style
from mcstudy.figures.panels import Chart, Panel
from mcstudy.store.sums import confidence_of, interval_ends

_MOST_LINES = 500  # a panel has no room for more
_COVERS, _MISSES = "#56B4E9", "#D55E00"
_COVERAGE: marks.Look = {"color": style.INK, "alpha": 0.25, "linewidth": 0}


def zip_chart(selection: Selection) -> Chart:
    """For the cases of the measure `coverage`. The panels of a cell share their x axis."""
    cases, panels = selection.cases, []
    names = cell_labels(cells_of(cases), symbols=True)
    for own in by_levels(cases, ["scenario", *cell_factors(cases)]).values():
        cell = own[0].cell
        load = functools.cache(functools.partial(_load, selection, own))
        for case in own:
            label = selection.labels[case.method.id]
            title = f"{names[cell.id]}\n{label}" if len(names) > 1 else label
            if case.value is not None:
                title += f": {100 * case.value:.1f}% cover"
            x = "interval" if cell.truth is not None else "interval − true value"
            remark = marks.missing_remark([case], lambda case: selection.labels[case.method.id])
            panels.append(
                Panel(title, x, "centile", functools.partial(_draw, case, load), cell.id, remark=remark)
            )
    legend = {
        "covers": Patch(color=_COVERS),
        "misses": Patch(color=_MISSES),
        "true value": marks.key({"color": style.INK, "linewidth": 0.9}),
        **marks.guide_key(cases),
        "95% interval of the coverage": Patch(**_COVERAGE),
    }
    notes = ["Intervals are ranked by the distance of the true value from their middle, in half widths."]
    if any(case.trials > _MOST_LINES for case in cases):
        notes.append(f"A panel draws {_MOST_LINES} of them, at even steps of rank.")
    notes += ["The very longest may run off the panel.", *marks.notes(selection, cases)]
    return Chart(marks.title(selection, "zip plot of intervals"), panels, legend, notes, sampled=True)


class RankedIntervals(NamedTuple):
    """From the interval that holds the truth most centrally to the one that misses it by most."""

    low: np.ndarray
    high: np.ndarray
    truth: np.ndarray
    covers: np.ndarray
    centile: np.ndarray


def ranked_intervals(outputs: Mapping[str, np.ndarray], confidence: float = 0.95) -> RankedIntervals:
    """Of the replications that have an interval and a truth, which are those that `coverage` counts.

    The rank is by the truth's distance from the interval's middle, in half widths. For an interval of the
    form estimate ± c se, that is the paper's order by |z|. For any other it still puts every miss on top.
    """
    low, high = interval_ends(outputs, confidence)
    truth = outputs.get("truth", np.full(len(low), np.nan))
    known = ~(np.isnan(low) | np.isnan(high) | np.isnan(truth))
    low, high, truth = low[known], high[known], truth[known]
    covers = (low <= truth) & (truth <= high)
    with np.errstate(all="ignore"):
        distance = np.nan_to_num(np.abs(2 * truth - low - high) / (high - low))
        overshoot = np.maximum(low - truth, truth - high)  # for one-sided intervals, which have no middle
    order = np.lexsort((overshoot, distance, ~covers))
    centile = 100 * (np.arange(len(order)) + 0.5) / max(1, len(order))
    return RankedIntervals(low[order], high[order], truth[order], covers[order], centile)


def _load(selection: Selection, cases: Sequence[Case]) -> dict[str, RankedIntervals]:
    """A cell's intervals that are drawn, by method id. A truth that varies is subtracted from them."""
    found = {}
    for case in cases:
        ranked = ranked_intervals(
            selection.study.outputs(case.cell.id, case.method.id), confidence_of(case.method.parameters)
        )
        if case.value is None:  # the method has intervals of its own elsewhere, so Wald's must not stand in
            ranked = RankedIntervals(*(column[:0] for column in ranked))
        if len(ranked.low) > _MOST_LINES:
            kept = ((np.arange(_MOST_LINES) + 0.5) * len(ranked.low) / _MOST_LINES).astype(int)
            ranked = RankedIntervals(*(column[kept] for column in ranked))
        if case.cell.truth is None:
            ranked = ranked._replace(low=ranked.low - ranked.truth, high=ranked.high - ranked.truth)
        found[case.method.id] = ranked
    return found


def _limits(cell: Sequence[RankedIntervals], truth: float) -> tuple[float, float]:
    """They hold the truth and nearly all of each method's finite ends."""
    ends = [truth]
    for ranked in cell:
        both = np.concatenate([ranked.low, ranked.high])
        if (finite := both[np.isfinite(both)]).size:
            ends += np.quantile(finite, [0.002, 0.998]).tolist()
    margin = 0.05 * (max(ends) - min(ends)) or 1.0
    return min(ends) - margin, max(ends) + margin


def _draw(case: Case, load: Callable[[], dict[str, RankedIntervals]], ax: Axes) -> None:
    ranked, truth = load()[case.method.id], case.cell.truth or 0.0
    left, right = _limits(list(load().values()), truth)
    low, high = np.clip(ranked.low, left, right), np.clip(ranked.high, left, right)
    thickness = float(np.clip(72 * ax.bbox.height / ax.figure.dpi / max(1, len(low)), 0.4, 2.0))
    for chosen, colour in ((ranked.covers, _COVERS), (~ranked.covers, _MISSES)):
        ax.hlines(ranked.centile[chosen], low[chosen], high[chosen], color=colour, linewidth=thickness)
    ax.axvline(truth, color=style.INK, linewidth=0.9)
    nominal = 100.0 if case.ideal is None else round(100 * case.ideal, 10)
    if case.ideal is not None:
        ax.axhline(nominal, **marks.GUIDE | {"zorder": 3})
    if case.ci_low is not None and case.ci_high is not None:
        ax.axhspan(100 * case.ci_low, 100 * case.ci_high, zorder=2.5, **_COVERAGE)
    marks.say_empty(ax, [case])
    ax.grid(False)
    ax.set(xlim=(left, right), ylim=(0, 101), yticks=sorted({5, 50, nominal}))
    marks.few_ticks(ax, "x", 4)

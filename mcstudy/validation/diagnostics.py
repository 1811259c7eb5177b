"""The figure of a validation: a row of panels for each response."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from mcstudy.errors import InputError
from mcstudy.figures import style
from mcstudy.validation.answer import Answer, Estimate
from mcstudy.validation.assumptions import autocorrelation, standardized
from mcstudy.validation.observations import Observations
from mcstudy.validation.verdicts import confidence, headline

_MOST_RESPONSES = 12
_MOST_POINTS = 4000
_LAGS = 30
_BLUE, _ORANGE = style.COLOURS[:2]


@style.own_settings()
def diagnostic_figure(answer: Answer) -> Figure:
    count, paired = len(answer.responses), answer.basis == "pairs"
    if count > _MOST_RESPONSES:
        raise InputError(f"a figure holds {_MOST_RESPONSES} responses, not {count}. Name fewer.")
    ranks = answer.basis == "ranks"
    figure = style.new_figure(7.5 if ranks else 13.0, 0.4 + 2.7 * count)
    figure.suptitle(style.literal(headline(answer)), fontsize=style.FONT + 1, color=style.INK)
    widths = [3, 1.3] if ranks else [3, 3.6, 3, 3, 1.3]
    grid = figure.subplots(count, len(widths), squeeze=False, width_ratios=widths)
    for j, (axes, estimate) in enumerate(zip(grid, answer.responses, strict=True)):
        used = answer.used.response(j)
        rows = Observations(
            answer.given.real, answer.given.simulated[: used.shape.s], answer.given.names
        ).response(j)
        if ranks:
            _among_replicates(axes[0], used)
        else:
            (_scatter if paired else _distributions)(axes[0], rows)
            _course(axes[1], rows, used, answer)
            _correlogram(axes[2], _series(rows, paired))
            _normal_plot(axes[3], _series(used, paired), batched=answer.batching is not None)
        _interval(axes[-1], estimate, confidence(answer))
    return figure


def _series(data: Observations, paired: bool) -> dict[str, np.ndarray]:
    if paired:
        differences = data.differences()[:, 0]
        if data.constant_differences()[0]:  # what varies is only rounding
            differences = np.full(len(differences), differences[0])
        return {"real - simulated": differences}
    return {"real": data.real[:, 0], "simulated": data.averaged().simulated[0, :, 0]}


def _spaced(count: int) -> np.ndarray:
    """Evenly spaced places, with both ends."""
    return np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)


def _dots(count: int) -> dict:
    return {"marker": "o", "linestyle": "", "markeredgewidth": 0} | (
        {"markersize": 4} if count < 200 else {"markersize": 2, "alpha": 0.4}
    )


def _legend(ax: Axes) -> None:
    if len(ax.get_legend_handles_labels()[0]) > 1:
        ax.legend(fontsize=style.SMALL, loc="best", framealpha=0.8, edgecolor="none")


def _scatter(ax: Axes, data: Observations) -> None:
    n, s, _, _ = data.shape
    shown = _spaced(n * s)
    x, y = data.real[shown % n, 0], data.simulated[shown // n, shown % n, 0]
    part = f" ({len(shown):,} of {n * s:,} pairs)" if len(shown) < n * s else ""
    style.dress(ax, title=data.names[0][:40] + part, x="real", y="simulated")
    ax.plot(x, y, color=_BLUE, **_dots(len(x)))
    ends = [min(x.min(), y.min()), max(x.max(), y.max())]
    ax.plot(ends, ends, color=style.MUTED, linewidth=0.8)


def _distributions(ax: Axes, data: Observations) -> None:
    style.dress(ax, title=data.names[0][:40], x="value", y="share at or below")
    for index, (side, values) in enumerate({"real": data.real, "simulated": data.simulated}.items()):
        shown = _spaced(values.size)
        look: dict[str, Any] = style.look(index) | {"marker": "", "label": side, "where": "post"}
        ax.step(np.sort(values, axis=None)[[0, *shown]], [0, *((shown + 1) / values.size)], **look)
    _legend(ax)


def _course(ax: Axes, rows: Observations, used: Observations, answer: Answer) -> None:
    paired = answer.basis == "pairs"
    title = "In order, with batch means" if answer.batching else "In order"
    style.dress(ax, title=title, x="row", y="real - simulated" if paired else "value")
    for index, (name, values) in enumerate(_series(rows, paired).items()):
        colour, n = style.COLOURS[index], len(values)
        if n > _MOST_POINTS:  # the range of each stretch, so that no outlier is lost
            starts = np.arange(0, n, n // 1000)
            low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
            ax.fill_between(starts + 1, low, high, color=colour, alpha=0.5, linewidth=0.4, label=name)
        else:
            marker = "o" if n < 60 else ""
            ax.plot(
                np.arange(1, n + 1), values, color=colour, alpha=0.7, lw=0.8, marker=marker, ms=3, label=name
            )
        if answer.batching:
            means = _series(used, paired)[name]
            edges = 0.5 + answer.batching.size[index] * np.arange(len(means) + 1)
            ax.step(edges, [*means, means[-1]], where="post", color=style.INK, lw=1.2, ls=style.DASHES[index])
    if paired:
        ax.axhline(0, color=style.MUTED, linewidth=0.8)
    ax.locator_params(axis="x", nbins=4, integer=True)
    _legend(ax)


def _correlogram(ax: Axes, series: dict[str, np.ndarray]) -> None:
    style.dress(ax, title="Autocorrelation of rows (grey: chance)", x="lag")
    n = min(map(len, series.values()))
    lags = np.arange(1, min(_LAGS, n // 2) + 1)
    ax.axhspan(-1.96 / n**0.5, 1.96 / n**0.5, color=style.BAND, alpha=0.6, linewidth=0)
    for index, values in enumerate(series.values()):
        heights = [autocorrelation(values, lag) for lag in lags.tolist()]
        ax.bar(lags + 0.4 * (index - (len(series) - 1) / 2), heights, 0.4, color=style.COLOURS[index])
    ax.set_ylim(-1, 1)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)


def _normal_plot(ax: Axes, series: dict[str, np.ndarray], *, batched: bool) -> None:
    title = f"Normal plot of {'batch means' if batched else 'rows'}"
    style.dress(
        ax,
        title=title,
        x="normal quantile",
        y="standardized " + ("value" if len(series) > 1 else "difference"),
    )
    for index, values in enumerate(series.values()):
        shown = _spaced(len(values))
        quantiles = special.ndtri((shown + 0.5) / len(values))
        ax.plot(
            quantiles, np.sort(standardized(values))[shown], color=style.COLOURS[index], **_dots(len(shown))
        )
    ax.axline((0, 0), slope=1, color=style.MUTED, linewidth=0.8)


def _among_replicates(ax: Axes, data: Observations) -> None:
    style.dress(ax, title=data.names[0][:40], x="response of a run", y="replicates at or below")
    means = np.sort(data.simulated.mean(axis=(1, 2)))
    ax.step([means[0], *means], np.arange(len(means) + 1), where="post", color=_ORANGE, label="simulated")
    ax.axvline(data.real.mean(), color=_BLUE, label="real")
    _legend(ax)


def _interval(ax: Axes, estimate: Estimate, level: str) -> None:
    title = "No interval" if estimate.ci_low is None else f"{level} interval"
    style.dress(
        ax, title=title, x="green:\ntolerance" if estimate.tolerance else "", y="mean of real - simulated"
    )
    ax.axhline(0, color=style.MUTED, linewidth=0.8)
    if estimate.tolerance:
        ax.axhspan(-estimate.tolerance, estimate.tolerance, color=style.COLOURS[5], alpha=0.15, linewidth=0)
    if estimate.ci_low is not None and estimate.ci_high is not None:
        ax.plot([0, 0], [estimate.ci_low, estimate.ci_high], color=_BLUE, marker="_", markersize=10)
    ax.plot([0], [estimate.difference], "o", color=_BLUE)
    ax.set_xticks([])
    ax.margins(y=0.15)

"""Scorecards as a figure: for each kind of data, the size, the power beside the best rival's, and the gap."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mcstudy.analysis.scorecard import Score, Scorecard
from mcstudy.figures import style
from mcstudy.tables.scorecard import key, marked_name, title

_RIVAL: dict[str, Any] = {
    "color": style.INK,
    "marker": "|",
    "markersize": 11,
    "markeredgewidth": 1.6,
    "linestyle": "",
}


@style.own_settings()
def scorecard_figure(cards: Sequence[Scorecard], labels: Mapping[str, str], alpha: float) -> Figure:
    """Three panels with a row for each kind of data. A hollow mark is a liberal test, which has no gap."""
    rows = cards[0].scores
    figure = style.new_figure(9.0, 1.8 + len(rows) * (0.2 + 0.09 * len(cards)))
    size, power, gap = figure.subplots(1, 3, sharey=True, width_ratios=[2, 3, 3])
    style.dress(size, x=f"Size, at α = {alpha:g}").axvline(alpha, color=style.MUTED, linewidth=0.9)
    style.dress(power, x="Mean power").set_xlim(-0.02, 1.02)
    style.dress(gap, x="Gap, with its 95% interval").axvline(0, color=style.MUTED, linewidth=0.9)
    keys = {}
    for number, card in enumerate(cards):
        look: dict[str, Any] = style.look(number) | {"linestyle": "", "markersize": 5.0}
        keys[labels[card.method.id] if card.method else "best test"] = look
        for row, score in enumerate(card.scores):
            _draw_score(score, row + 0.7 * ((number + 0.5) / len(cards) - 0.5), look, size, power, gap)
    for row, score in enumerate(rows):
        if score.rival:
            power.plot(score.rival.power.usable, row, **_RIVAL)
    size.set_xlim(left=0)
    size.set_ylim(len(rows) - 0.5, -0.5)
    size.set_yticks(range(len(rows)), [style.literal(score.kind) for score in rows])
    _name_rivals(gap, cards[0], labels)
    keys["best rival" if cards[0].method else "next best"] = _RIVAL
    if any(score.result == "liberal" for card in cards for score in card.scores):
        keys["rejects valid models too often"] = look | {
            "color": style.MUTED,
            "marker": "o",
            "markerfacecolor": "white",
        }
    handles, names = [Line2D([], [], **each) for each in keys.values()], list(map(style.literal, keys))
    figure.legend(handles, names, loc="outside lower center", ncols=3, frameon=False, fontsize=style.FONT)
    heading = title(cards[0], labels, alpha) if len(cards) == 1 else "Your tests against the best rival"
    figure.suptitle(style.literal(f"{heading}\n{key(cards[0])}"), fontsize=style.FONT, color=style.INK)
    return figure


def _draw_score(score: Score, y: float, look: dict[str, Any], size: Axes, power: Axes, gap: Axes) -> None:
    if score.own is None:
        return
    look = look | ({"markerfacecolor": "white"} if score.result == "liberal" else {})
    if own := score.own.size:
        size.plot([own.ci_low, own.ci_high], [y, y], color=look["color"], linewidth=1.2)
        size.plot(own.rate, y, **look)
    if score.own.power.usable is not None:
        power.plot(score.own.power.usable, y, **look)
    if score.gap:
        gap.plot([score.gap.low, score.gap.high], [y, y], color=look["color"], linewidth=1.2)
        gap.plot(score.gap.value, y, **look)


def _name_rivals(ax: Axes, card: Scorecard, labels: Mapping[str, str]) -> None:
    names = [
        ("" if card.method else f"{marked_name(score.own, labels)} ")
        + f"vs {marked_name(score.rival, labels)}"
        for score in card.scores
    ]
    side = ax.secondary_yaxis("right")
    side.set_ticks(range(len(names)), list(map(style.literal, names)))
    side.tick_params(length=0, labelsize=style.SMALL, labelcolor=style.INK)
    side.spines["right"].set_visible(False)

"""Printed numbers against regenerated ones."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from mcstudy.figures import style
from mcstudy.published.agreement import MOST_ERRORS, Compared

_AGREES: dict[str, Any] = {"color": style.COLOURS[0], "marker": "o", "markersize": 3.5, "label": "agrees"}
_DIFFERS: dict[str, Any] = {
    "color": style.COLOURS[4],
    "marker": "X",
    "markersize": 6.5,
    "label": "does not agree",
}


@style.own_settings()
def agreement_figure(compared: Sequence[Compared], name: str) -> Figure:
    """On the left the numbers themselves, and on the right their distances in standard errors."""
    figure = style.new_figure(7.6, 3.6)
    values, distances = figure.subplots(1, 2)
    distances.axhspan(-MOST_ERRORS, MOST_ERRORS, color=style.BAND, alpha=0.5, linewidth=0)
    for agrees, look in ((True, _AGREES), (False, _DIFFERS)):
        own = {place: each for place, each in enumerate(compared, 1) if each.agrees == agrees}
        if own:
            printed, ours = zip(*((each.printed, each.regenerated) for each in own.values()), strict=True)
            z = [math.nan if each.z is None else each.z for each in own.values()]
            values.plot(printed, ours, linestyle="", **look)
            distances.plot(list(own), z, linestyle="", **look)
    values.axline((compared[0].printed,) * 2, slope=1, color=style.MUTED, linewidth=0.8, zorder=1)
    style.dress(values, x="printed", y="ours")
    style.dress(distances, x="printed number, in the file's order", y="z: ours less printed")
    distances.xaxis.get_major_locator().set_params(integer=True)
    values.legend(frameon=False, fontsize=style.SMALL, loc="upper left")
    agreeing = sum(each.agrees for each in compared)
    figure.suptitle(
        style.literal(f"{name}: {agreeing:,} of {len(compared):,} printed numbers agree"), size=style.FONT
    )
    return figure

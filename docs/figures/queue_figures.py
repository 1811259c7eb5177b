"""Draw the three figures of docs/scenarios.md beside this file. The studies are kept in ./results."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mcstudy
from mcstudy.figures.style import COLOURS, DPI, FONT, MARKERS, MUTED, SMALL, dress, new_figure

Rows = list[dict[str, Any]]


def curves(ax: Axes, rows: Rows, x: str) -> None:
    """Each method's rate, with bars of two Monte Carlo standard errors."""
    for index, name in enumerate(dict.fromkeys(row["name"] for row in rows)):
        points = sorted((row[x], row["rate"], 2 * row["mcse"]) for row in rows if row["name"] == name)
        style = {"color": COLOURS[index], "marker": MARKERS[index], "markersize": 4, "linewidth": 1.2}
        ax.errorbar(*np.transpose(points), label=name, elinewidth=0.7, **style)
    ax.axhline(0.05, color=MUTED, linestyle=":", linewidth=1)


def call_centre(rows: Rows) -> Figure:
    figure = new_figure(8.0, 3.2)
    panels = {
        "The model is valid": [row for row in rows if row["estimand"] == "type I error"],
        "It ignores abandonment": [row for row in rows if row["patience_model"] == "none"],
        "It ignores the peaks": [row for row in rows if row["arrival_profile_model"] == "none"],
    }
    for row in rows:
        if row["method"] == "paired_t":
            row["name"] += f", replicates = {row['replicates']}"
    for ax, (title, shown) in zip(figure.subplots(1, 3, sharey=True), panels.items(), strict=True):
        curves(ax, shown, "n")
        dress(ax, title=title, x="days, n").set(ylim=(0, 1.02), xlim=(0, 31))
    figure.axes[0].set_ylabel("rejection rate", fontsize=FONT)
    return figure


def steady_state(rows: Rows) -> Figure:
    figure = new_figure(6.4, 3.4)
    ax = figure.subplots()
    curves(ax, rows, "rho")
    ax.set_xticks(sorted({row["rho"] for row in rows}))
    dress(ax, x="load, rho", y="type I error").set_ylim(bottom=0)
    return figure


def network_tolerance(rows: Rows) -> Figure:
    figure = new_figure(7.2, 3.4)
    ax = figure.subplots()
    for row in rows:
        row["second"] = float(row["service_time_model"].split(",")[1])
    curves(ax, rows, "second")
    ax.axvspan(1.326, 1.631, color=COLOURS[3], alpha=0.15, linewidth=0, label="within 10%")
    dress(ax, x="the model's service time at station 2 (the real one is 1.5)", y="rejection rate")
    return figure


if __name__ == "__main__":
    for draw in (call_centre, steady_state, network_tolerance):
        design = draw.__name__.replace("_", "-")
        drawn = draw([row | {"name": row["method"]} for row in mcstudy.run(design).summary.to_pylist()])
        handles, labels = drawn.axes[0].get_legend_handles_labels()
        drawn.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False, fontsize=SMALL)
        drawn.savefig(Path(__file__).with_name(f"{design}.png"), dpi=DPI)

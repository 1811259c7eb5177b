"""Andronov (2002) prints no numbers, and asks for the power function of the rank test on one trace.

Here it is on three fixed traces and averaged over traces. The check is the test's exact size.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from mcstudy.columns import TYPE_I_ERROR
from mcstudy.display.text_table import TextTable
from mcstudy.figures import style
from mcstudy.published.agreement import MOST_ERRORS
from mcstudy.published.paper import Findings, Runner, rows_by

TITLE = "Andronov (2002)"

_ALPHA = 0.05


class _Example(NamedTuple):
    name: str
    load: str  # the real system's parameter that the design sweeps


_SYSTEMS = {
    "semi-markov": _Example("semi-Markov queue", "inner_scale"),
    "queue": _Example("G/M/3 queue", "rho"),
}

# A summary's rows, by trace, load and alpha.
Rows = dict[tuple[Any, ...], dict[str, Any]]


def reproduce(run: Runner) -> Findings:
    found = {
        stem: rows_by(run(f"andronov-{stem}"), "fixed_trace", system.load, "alpha")
        for stem, system in _SYSTEMS.items()
    }
    tables = {f"power-{stem}": _power_table(_SYSTEMS[stem], rows) for stem, rows in found.items()}
    figures = {f"power-{stem}": _power_figure(_SYSTEMS[stem], rows) for stem, rows in found.items()}
    return Findings(tables=tables | {"size": _size_table(found)}, figures=figures)


def exact_size(s: int, alpha: float) -> float:
    """Of the one-sided test, without ties."""
    return math.floor((s + 1) * Fraction(repr(alpha))) / (s + 1)


def _levels(rows: Rows, position: int) -> list[Any]:
    return sorted({key[position] for key in rows})


def _trace_name(trace: int) -> str:
    return f"trace {trace}" if trace else "all traces"


def _setting(system: _Example, rows: Rows) -> str:
    row = next(iter(rows.values()))
    return (
        f"The model's load is {row[f'{system.load}_model']:g}; {row['k']} arrivals, s = {row['s']}, "
        f"upper tail, α = {_ALPHA:g}"
    )


def _power_table(system: _Example, rows: Rows) -> TextTable:
    traces, replications = _levels(rows, 0), next(iter(rows.values()))["replications"]
    return TextTable(
        ["real load", *map(_trace_name, traces)],
        (
            [f"{load:.2f}", *(f"{rows[trace, load, _ALPHA]['rate']:.3f}" for trace in traces)]
            for load in _levels(rows, 1)
        ),
        title=f"Power of the rank test for the {system.name}",
        notes=[
            f"{_setting(system, rows)}. {replications:,} replications; standard errors are at most "
            f"{max(row['mcse'] for row in rows.values()):.3f}."
        ],
    )


@style.own_settings()
def _power_figure(system: _Example, rows: Rows) -> Figure:
    figure = style.new_figure()
    title = f"Power of the rank test for the {system.name}, with 95% intervals\n{_setting(system, rows)}"
    ax = style.dress(figure.subplots(), title=title, x="load of the real system", y="rate of rejection")
    loads = _levels(rows, 1)
    for index, trace in enumerate(_levels(rows, 0)):
        rate, low, high = (
            [rows[trace, load, _ALPHA][column] for load in loads] for column in ("rate", "ci_low", "ci_high")
        )
        look = style.look(index)
        ax.plot(loads, rate, label=_trace_name(trace), **look)
        ax.fill_between(loads, low, high, color=look["color"], alpha=0.15, linewidth=0)
    size = exact_size(next(iter(rows.values()))["s"], _ALPHA)
    ax.axhline(size, color=style.MUTED, linewidth=0.8, label="exact size")
    ax.set_ylim(0, 1.02)
    ax.legend(frameon=False, fontsize=style.SMALL, loc="upper left")
    return figure


def _size_table(found: dict[str, Rows]) -> TextTable:
    lines = []
    for stem, rows in found.items():
        for (trace, _, alpha), row in sorted(rows.items()):
            if row["estimand"] == TYPE_I_ERROR:
                exact = exact_size(row["s"], alpha)
                z = (row["rate"] - exact) / math.sqrt(exact * (1 - exact) / row["replications"])
                labels = [_SYSTEMS[stem].name, _trace_name(trace), f"{alpha:.2f}"]
                agrees = "yes" if abs(z) <= MOST_ERRORS else "no"
                lines.append([*labels, f"{exact:.3f}", f"{row['rate']:.3f}", f"{z:+.1f}", agrees])
    return TextTable(
        ["system", "input", "alpha", "exact", "ours", "z", "agrees"],
        lines,
        title="Size of the rank test, against floor((s + 1) alpha) / (s + 1)",
        notes=["The rows of a system share random numbers, so their errors are correlated."],
        stub=3,
    )

"""Moors and Strijbosch (1997): Kleijnen's test against Stuart's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from mcstudy.analysis.study import Study
from mcstudy.figures import style
from mcstudy.published.agreement import PlacedRate, Regenerated, rate_table
from mcstudy.published.paper import Findings, Runner, printed_numbers, rows_by
from mcstudy.published.printed_file import PrintedNumber

TITLE = "Moors and Strijbosch (1997)"

_NORMAL, _GAMMA = ("rho", "mu_y", "sigma_y"), ("rho", "p", "q")
# By file: the table's name, its title, the factors down its side, and those across it.
_LAYOUTS = {
    "table-1": ("1", "Table 1. Rejection rates, normal pairs", ("alpha", "rho", "mu_y"), "sigma_y"),
    "table-2": ("2", "Table 2. Rejection rates, gamma pairs", ("alpha", "p", "q"), "rho"),
    "appendix-normal": (
        "appendix, normal",
        "Appendix. Rejection rates, normal pairs with sigma_y = 1",
        ("rho", "mu_y"),
        "alpha",
    ),
    "appendix-gamma": (
        "appendix, gamma",
        "Appendix. Rejection rates, gamma pairs",
        ("p", "rho", "q"),
        "alpha",
    ),
}


def reproduce(run: Runner) -> Findings:
    normal, gamma = run("moors-strijbosch-normal"), run("moors-strijbosch-gamma")
    on_normal = normal, printed_numbers("moors-strijbosch-binormal"), _NORMAL
    on_gamma = gamma, printed_numbers("moors-strijbosch-gamma"), _GAMMA
    compared, tables = [], {}
    for stem, source in zip(_LAYOUTS, [on_normal, on_gamma] * 2, strict=True):
        table, title, down, across = _LAYOUTS[stem]
        entries = _entries(*source, table, down, across)
        compared += [entry.compared for entry in entries]
        tables[stem] = rate_table(title, down, entries)
    return Findings(compared, tables, {"figure-2": _null_distributions(normal), "figure-3": _densities()})


def _entries(
    study: Study,
    printed: list[PrintedNumber],
    factors: Sequence[str],
    table: str,
    down: Sequence[str],
    across: str,
) -> list[PlacedRate]:
    numeric = (*factors, "alpha")
    ours, entries = Regenerated(study, ["method", *numeric]), []
    own = [number._replace(table=table) for number in printed if number.table == table.partition(",")[0]]
    for number in sorted(own, key=lambda number: [float(number.levels[name]) for name in down]):
        level, method = {name: f"{float(number.levels[name]):g}" for name in numeric}, number.levels["method"]
        cell = ", ".join([*(f"{name} = {text}" for name, text in level.items()), method])
        entries.append(
            PlacedRate(
                tuple(level[name] for name in down),
                (f"{method.title()}, by {across}", level[across]),
                number.printed,
                ours.compare(number, cell),
            )
        )
    return entries


@style.own_settings()
def _null_distributions(study: Study) -> Figure:
    """Figure 2. A stored p-value gives back its statistic, since ten full classes fix the df."""
    rows = rows_by(study, "method", *_NORMAL, "alpha")
    figure = style.new_figure(7.2, 3.2)
    panels = (
        ("kleijnen", "(a) Kleijnen's test", "F(2, 198)", stats.f(2, 198), 7.0),
        ("stuart", "(b) Stuart's test", "chi-square(9)", stats.chi2(9), 30.0),
    )
    for ax, (method, title, name, law, top) in zip(figure.subplots(1, 2), panels, strict=True):
        row = rows[method, 0.3, 0.0, 1.0, 0.05]
        values = law.isf(study.p_values(row["cell_id"], row["method_id"]))
        counts, edges = np.histogram(values, bins=30, range=(0, top))
        heights = counts / (values.size * np.diff(edges))
        ax.stairs(heights, edges, fill=True, color=style.BAND, label=f"{values.size:,} replications")
        grid = np.linspace(1e-9, top, 300)
        ax.plot(grid, law.pdf(grid), label=name, **_line(0))
        style.dress(ax, title=title, x="statistic", y="density").set_xlim(0, top)
        ax.legend(frameon=False, fontsize=style.SMALL)
    figure.suptitle("Figure 2. The statistics for a valid model: normal pairs, ρ = 0.3", size=style.FONT)
    return figure


@style.own_settings()
def _densities() -> Figure:
    figure, grid = style.new_figure(5.6, 3.4), np.linspace(-4, 5, 901)
    ax = figure.subplots()
    laws = {f"gamma, shape {a}": stats.gamma(a, loc=-(a**0.5), scale=a**-0.5) for a in (2, 10)}
    for index, (name, law) in enumerate((laws | {"normal": stats.norm()}).items()):
        ax.plot(grid, law.pdf(grid), label=name, **_line(index))
    style.dress(ax, title="Figure 3. Distributions with mean 0 and variance 1", x="value", y="density")
    ax.legend(frameon=False, fontsize=style.SMALL)
    return figure


def _line(index: int) -> dict[str, Any]:
    return style.look(index) | {"marker": ""}

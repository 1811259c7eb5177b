"""A ranking of tests, as rows of data."""

from collections.abc import Sequence
from typing import Any

from mcstudy.analysis.comparison import Power, Ranking
from mcstudy.analysis.estimates import Interval
from mcstudy.analysis.rates import Bounds
from mcstudy.analysis.sizes import Size
from mcstudy.display.cases import cells_of
from mcstudy.display.labels import cell_labels
from mcstudy.display.selection import Selection
from mcstudy.tables.rankings import ranking_label


def interval_columns(name: str, found: Interval | Size | None) -> dict[str, Any]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), found or [None] * 3, strict=False))


def bound_columns(name: str, found: Bounds | None) -> dict[str, Any]:
    return dict(zip((f"{name}_at_least", f"{name}_at_most"), found or [None] * 2, strict=True))


def _power_columns(power: Power) -> dict[str, Any]:
    return {
        **interval_columns("power", power.raw),
        **interval_columns("adjusted_power", power.adjusted),
        **interval_columns("difference", power.raw_gain),
        **interval_columns("adjusted_difference", power.adjusted_gain),
    }


def _usable_columns(power: Power) -> dict[str, Any]:
    return {
        "usable_power": power.usable,
        **interval_columns("usable_difference", power.usable_gain),
        **bound_columns("power", power.bounds),
    }


def ranking_rows(selection: Selection, rankings: Sequence[Ranking]) -> list[dict[str, Any]]:
    return [
        {
            "cells": ranking_label(ranking, selection.labels),
            "method": selection.labels[own.method.id],
            "rank": own.rank,
            "verdict": own.size and own.size.verdict,
            **interval_columns("size", own.size),
            **_power_columns(own.power),
            "baseline": selection.labels[ranking.baseline.id],
            "method_id": own.method.id,
            **_usable_columns(own.power),
            **bound_columns("size", own.size_bounds),
            "among_best": own.tied if own.rank else None,
            "replications_needed": own.size and own.size.needed,
        }
        for ranking in rankings
        for own in ranking.standings
    ]


def power_rows(selection: Selection, rankings: Sequence[Ranking]) -> list[dict[str, Any]]:
    names, cases = (
        cell_labels(cells_of(selection.cases)),
        {(c.cell.id, c.method.id): c for c in selection.cases},
    )
    return [
        {
            "cell": names[cell],
            "method": selection.labels[method],
            **_power_columns(power),
            "baseline": selection.labels[ranking.baseline.id],
            "cell_id": cell,
            "method_id": method,
            **_usable_columns(power),
            "null_holds": cases[cell, method].null_holds,
        }
        for ranking in rankings
        for (cell, method), power in ranking.powers.items()
    ]

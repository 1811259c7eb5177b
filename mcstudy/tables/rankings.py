"""A comparison of methods, as tables to read and as rows of data."""

import json
import re
from collections.abc import Collection, Sequence
from typing import Any

from mcstudy.analysis.comparison import (
    Interval,
    Power,
    Ranking,
    matching_valid_cells,
    replications_to_calibrate,
)
from mcstudy.analysis.sizes import Size
from mcstudy.display.labels import cell_labels, counted, setting
from mcstudy.display.selection import Selection, cells_of
from mcstudy.display.text_table import TextTable
from mcstudy.parameters import describe, level_text
from mcstudy.store.manifest import CellRecord

_MOST_MISSING = 8
_KEY = (
    "Size is the type I error that decides the verdict. Adjusted power is calibrated on the matching valid cell. "
    "Intervals are at 95%, and those of differences are paired. A liberal method gets no rank. "
    "Holds means only that no miss of the level was shown."
)


def group_label(ranking: Ranking) -> str:
    words = [level if name == "scenario" else setting(name, level) for name, level in ranking.shared.items()]
    return ", ".join(words) or "all cells"


def _number(found: Interval | None) -> str:
    return "-" if found is None else f"{found.value:.3f}"


def _with_interval(found: Interval | Size | None, sign: str = "") -> str:
    return "-" if found is None else f"{found[0]:{sign}.3f} [{found[1]:{sign}.3f}, {found[2]:{sign}.3f}]"


def _power_cells(power: Power) -> list[str]:
    """Where nothing can be adjusted, the difference is that of raw power."""
    gain = _with_interval(power.adjusted_gain, "+")
    if power.adjusted is None and power.raw_gain:
        gain = f"{_with_interval(power.raw_gain, '+')} raw"
    return [_number(power.raw), _with_interval(power.adjusted), gain]


def ranking_tables(selection: Selection, rankings: Sequence[Ranking], *, each_cell: bool) -> list[TextTable]:
    labels, tables = selection.labels, []
    names = cell_labels(cells_of(selection.cases))
    for ranking in rankings:
        versus = f"minus {labels[ranking.baseline.id]}"
        rows = [
            [
                labels[method.id],
                str(rank or "-"),
                size.verdict if size else "unknown",
                _with_interval(size),
                *_power_cells(power),
            ]
            for method, rank, size, power in ranking.standings
        ]
        title = (
            f"{group_label(ranking)}: size over {counted(len(ranking.valid_cells), 'valid cell')}, mean power over "
            f"{counted(len(ranking.cells), 'cell')}, at alpha = {level_text(selection.cases[0].alpha)}"
        )
        header = ["method", "rank", "level", "size", "power", "adjusted power", versus]
        tables.append(TextTable(header, rows, title=title))
        if each_cell and ranking.powers:
            rows = [
                [names[cell], labels[method], *_power_cells(power), _with_interval(power.raw_gain, "+")]
                for (cell, method), power in ranking.powers.items()
            ]
            header = ["cell", "method", "power", "adjusted power", f"adjusted {versus}", f"raw {versus}"]
            tables.append(TextTable(header, rows, title=f"{group_label(ranking)}: each cell", stub=2))
    tables[-1].notes = [_KEY, *_lost(selection), *cautions(selection)]
    return tables


def places(selection: Selection, rankings: Sequence[Ranking], names: Collection[str]) -> list[str]:
    """A line for each method that is, or resamples, one of these functions: its rank in each ranking."""
    found: dict[str, list[str]] = {}
    for ranking in rankings:
        for method, rank, size, _ in ranking.standings:
            if method.method in names or method.parameters.get("statistic") in names:
                ranked = sum(bool(standing.rank) for standing in ranking.standings)
                unranked = "liberal" if size and size.verdict == "liberal" else "no rank"
                place = f"{rank} of {ranked}" if rank else unranked
                found.setdefault(selection.labels[method.id], []).append(f"{place} in {group_label(ranking)}")
    return [f"Your {label}: {'; '.join(ranks)}." for label, ranks in found.items()]


def stacked(table: TextTable) -> TextTable:
    """With each interval below its estimate and long headings in two lines, to fit a printed page."""
    rows = []
    for row in table.rows:
        parts = [
            cell.partition(" [") if column >= table.stub else (cell, "", "")
            for column, cell in enumerate(row)
        ]
        rows += [[value for value, _, _ in parts], ["[" * bool(rest) + rest for _, _, rest in parts]]
    halves = [
        re.split(r"(?<=minus) |(?<=adjusted) (?=power)", heading, maxsplit=1) for heading in table.header[0]
    ]
    header = [[half[0] * (len(half) > 1) for half in halves], [half[-1] for half in halves]]
    return TextTable(header, rows, title=table.title, notes=table.notes, stub=table.stub)


def _lost(selection: Selection) -> list[str]:
    lost: dict[str, list[int]] = {}
    for case in selection.cases:
        if case.undefined or case.failed:
            counts = lost.setdefault(selection.labels[case.method.id], [0, 0])
            counts[:] = counts[0] + case.undefined, counts[1] + case.failed
    return [
        f"{label} has {undefined:,} undefined and {failed:,} failed replicates, which its rates leave out."
        for label, (undefined, failed) in lost.items()
    ]


def cautions(selection: Selection) -> list[str]:
    """What keeps power from being adjusted, or from being adjusted well."""
    return [*_missing_cells(selection), *too_few_to_calibrate(selection)]


def too_few_to_calibrate(selection: Selection) -> list[str]:
    """For the cases of one alpha."""
    alpha = selection.cases[0].alpha
    needed, matches = replications_to_calibrate(alpha), matching_valid_cells(selection.study)
    used = {(match.id, case.method.id) for case in selection.cases if (match := matches.get(case.cell.id))}
    trials = (case.trials for case in selection.everything if (case.cell.id, case.method.id) in used)
    fewest = min(filter(None, trials), default=needed)
    return [
        f"Adjusted power is unreliable here: a valid cell has only {counted(fewest, 'p-value')}, and "
        f"calibrating at alpha = {level_text(alpha)} takes {needed:,} or more. Raise the replications."
    ] * (fewest < needed)


def _missing_cells(selection: Selection) -> list[str]:
    """Which valid cells to add, so that all power can be adjusted."""
    matches = matching_valid_cells(selection.study)
    lacking = [cell for cell in cells_of(selection.cases) if not cell.valid and matches[cell.id] is None]
    if not lacking:
        return []
    written = {key for block in selection.study.manifest.design["scenarios"] for key in block}
    wanted = list(dict.fromkeys(_to_add(cell, written) for cell in lacking))
    more = [f"And {len(wanted) - _MOST_MISSING:,} more like these."] * (len(wanted) > _MOST_MISSING)
    first = f"No matching valid cell for {counted(len(lacking), 'cell')}, so their power is not adjusted or ranked."
    return [first, *wanted[:_MOST_MISSING], *more]


def _to_add(cell: CellRecord, written: set[str]) -> str:
    if cell.reference is None:
        return f"Add a cell like {describe(cell.scenario, cell.parameters)} in which the Sample is valid."
    levels = {
        key: level
        for key, level in (cell.parameters | cell.reference).items()
        if key in written | set(cell.reference)
    }
    keys = ", ".join(
        f"{key} = {json.dumps(level, ensure_ascii=False)}"
        for key, level in {"use": cell.scenario, **levels}.items()
    )
    return f"Add the cell {{ {keys} }} and run the design again."


def _flat(name: str, found: Interval | Size | None) -> dict[str, Any]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), found or [None] * 3, strict=False))


def _power_row(power: Power) -> dict[str, Any]:
    names = ("power", "adjusted_power", "difference", "adjusted_difference")
    return {
        key: value
        for name, found in zip(names, power, strict=True)
        for key, value in _flat(name, found).items()
    }


def ranking_rows(selection: Selection, rankings: Sequence[Ranking]) -> list[dict[str, Any]]:
    return [
        {
            "cells": group_label(ranking),
            "method": selection.labels[method.id],
            "rank": rank,
            "verdict": size and size.verdict,
            **_flat("size", size),
            **_power_row(power),
            "baseline": selection.labels[ranking.baseline.id],
            "method_id": method.id,
        }
        for ranking in rankings
        for method, rank, size, power in ranking.standings
    ]


def power_rows(selection: Selection, rankings: Sequence[Ranking]) -> list[dict[str, Any]]:
    names = cell_labels(cells_of(selection.cases))
    return [
        {
            "cell": names[cell],
            "method": selection.labels[method],
            **_power_row(power),
            "baseline": selection.labels[ranking.baseline.id],
            "cell_id": cell,
            "method_id": method,
        }
        for ranking in rankings
        for (cell, method), power in ranking.powers.items()
    ]

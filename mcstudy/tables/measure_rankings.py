"""A comparison of methods by their performance measures, as tables to read and as rows of data."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from mcstudy.analysis.estimates import Interval
from mcstudy.analysis.measure_comparison import MeanMeasure, MeasureRanking, Performer, nominal_coverage
from mcstudy.analysis.performance import Measure
from mcstudy.display.cases import cells_of
from mcstudy.display.decimals import is_error
from mcstudy.display.flags import MISSING, truth_notes
from mcstudy.display.labels import cell_labels, counted
from mcstudy.display.selection import Selection
from mcstudy.display.text_table import TextTable
from mcstudy.tables.ranking_notes import TIED_NOTE, Labels, in_cells
from mcstudy.tables.ranking_rows import interval_columns
from mcstudy.tables.rankings import Entry, entry_table, group_label, rank_entry

KEY = (
    "Monte Carlo standard errors are in brackets. Ranks are by rmse, the root mean squared error. "
    "Biases of opposite sign cancel in a mean: see each cell for those."
)
_COUNTS_ONLY = "This study keeps only counts, so the errors of means and differences are upper bounds."


def rounded(value: float, error: float, sign: str = "") -> str:
    """To the second digit of its error."""
    if not (math.isfinite(value) and is_error(error, value) and error < math.inf):
        return f"{value:{sign}.4g}"
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:{sign}.{digits}f}" if digits <= 8 and abs(value) < 1e9 else f"{value:{sign}.3e}"


def with_error(found: MeanMeasure | Measure | None) -> Entry:
    if found is None:
        return Entry("-")
    mcse = found.mcse if is_error(found.mcse, found.value) else 0.0
    error = f"({rounded(mcse, mcse)})" if math.isfinite(found.mcse) else ""
    return Entry(rounded(found.value, mcse), error)


def interval_texts(gain: Interval, sign: str = "") -> list[str]:
    return [rounded(number, (gain.high - gain.low) / 4, sign) for number in gain]


def _gain_entry(own: Performer) -> Entry:
    gain = own.means["rmse"].gain if "rmse" in own.means else None
    if gain is None:
        return Entry("-")
    value, low, high = interval_texts(gain, "+")
    return Entry(value, f"[{low}, {high}]")


def measure_tables(
    selection: Selection, rankings: Sequence[MeasureRanking], *, each_cell: bool, stacked: bool
) -> list[TextTable]:
    labels, names, tables = selection.labels, cell_labels(cells_of(selection.cases)), []
    measured = selection.measured(selection.measure_names()).cases if rankings else []
    for ranking in rankings:
        label, measures = group_label(ranking.shared), ranking.measures
        header = [Entry("method"), *map(Entry, measures)]
        rows = [
            [Entry(labels[own.method.id] + (f" {MISSING}" if own.missing else ""))]
            + [with_error(own.means.get(name)) for name in measures]
            for own in ranking.performers
        ]
        if len(ranking.ranked) > 1:
            header = [header[0], Entry("rank"), *header[1:], Entry("rmse minus", labels[ranking.baseline.id])]
            rows = [
                [
                    row[0],
                    rank_entry(own.rank, tied=own.tied and ranking.contested),
                    *row[1:],
                    _gain_entry(own),
                ]
                for row, own in zip(rows, ranking.performers, strict=True)
            ]
        title = f"{label}: performance, as means over {counted(len(ranking.cells), 'cell')}"
        ids = {cell.id for cell in ranking.cells}
        notes = _notes(ranking, labels, names) + truth_notes([c for c in measured if c.cell.id in ids])
        if not selection.study.has_p_values:
            notes.append(_COUNTS_ONLY)
        tables.append(entry_table(header, rows, stacked=stacked, title=title, notes=notes))
        if each_cell:
            header = [Entry("cell"), Entry("method"), *map(Entry, measures)]
            rows = [
                [Entry(names[cell.id]), Entry(labels[own.method.id])]
                + [
                    with_error(own.means[name].cells.get(cell.id) if name in own.means else None)
                    for name in measures
                ]
                for cell in ranking.cells
                for own in ranking.performers
            ]
            title = f"{label}: performance in each cell"
            tables.append(entry_table(header, rows, stacked=stacked, title=title, stub=2))
    return tables


def _notes(ranking: MeasureRanking, labels: Labels, names: Labels) -> list[str]:
    notes = []
    if ranking.contested:
        notes.append(TIED_NOTE)
    for own in ranking.performers:
        notes += fault_notes(own, labels[own.method.id], names)
    notes += [f"{MISSING} {note}" for note in missing_notes(ranking, labels, names)]
    return notes


def _at(names: Labels, cell_id: str) -> str:
    return f" at {names[cell_id]}" if len(names) > 1 else ""


def fault_notes(own: Performer, label: str, names: Labels) -> list[str]:
    notes = []
    if fault := own.biased:
        notes.append(
            f"{label} is biased{in_cells(fault.cells, len(own.means['bias'].cells))}: its bias "
            f"reaches {with_error(fault.worst).first}{_at(names, fault.worst_cell.id)}."
        )
    if fault := own.undercovers:
        notes.append(
            f"The intervals of {label} cover the truth less than {100 * nominal_coverage(own.method):g}% of the "
            f"time{in_cells(fault.cells, len(own.means['coverage'].cells))}: coverage falls to "
            f"{fault.worst.value:.3f}{_at(names, fault.worst_cell.id)}."
        )
    return notes


def missing_notes(ranking: MeasureRanking, labels: Labels, names: Labels) -> list[str]:
    notes = []
    for own in ranking.performers:
        if missing := own.missing:
            note = (
                f"Many replications of {labels[own.method.id]} are missing, {missing.share:.1%}"
                f"{_at(names, missing.cell.id)}, and its measures leave them out."
            )
            if bounds := missing.coverage:
                note += (
                    f" With them its coverage could be anywhere from {bounds.low:.3f} to {bounds.high:.3f}."
                )
            notes.append(note)
    return notes


def measure_rows(labels: Mapping[str, str], rankings: Sequence[MeasureRanking]) -> list[dict[str, Any]]:
    """JSON has no infinity, so what is not finite is None."""
    rows = [
        {
            "cells": group_label(ranking.shared),
            "method": labels[own.method.id],
            "measure": name,
            "value": mean.value,
            "mcse": mean.mcse,
            "rank": own.rank if name == "rmse" else None,
            "among_best": own.tied if name == "rmse" and own.rank else None,
            **interval_columns("difference", mean.gain),
            "baseline": labels[ranking.baseline.id],
            "many_missing": own.missing is not None,
            "method_id": own.method.id,
        }
        for ranking in rankings
        for own in ranking.performers
        for name, mean in own.means.items()
    ]
    return [
        {key: None if isinstance(x, float) and not math.isfinite(x) else x for key, x in row.items()}
        for row in rows
    ]

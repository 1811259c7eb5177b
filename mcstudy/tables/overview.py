"""Which table to show of a study: all that is asked for, or a first look that fits a screen.

Where that is too small for every value, it has each method's least and greatest over a scenario's cells.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from mcstudy.analysis.calibration import Calibration
from mcstudy.columns import POWER, TYPE_I_ERROR
from mcstudy.display import flags
from mcstudy.display.cases import (
    Case,
    by_levels,
    cells_of,
    grouped,
    levels,
    measures_of,
    methods_of,
    replications_text,
    varies,
)
from mcstudy.display.flags import decimals, range_text
from mcstudy.display.labels import counted, setting
from mcstudy.display.selection import Selection
from mcstudy.display.text_table import TextTable
from mcstudy.errors import shell_word
from mcstudy.parameters import level_text
from mcstudy.tables.factor_table import FactorTable, Layout

_ROWS, _COLUMNS, _ENTRIES, _MEASURES = 40, 8, 160, 4  # the most that fit a screen
_BY_INTEREST = ("bias", "estimate", "coverage", "rmse", "empirical_se", "width")
_BESIDE_THE_NULL, _UNKNOWN = f"null holds{flags.BESIDE_THE_NULL}", "other rates"


def to_show(selection: Selection, measures: Sequence[Any]) -> Selection:
    """The measures that are asked for, or else the rates, or every measure where there are no rates."""
    rated = selection.with_rates()
    if measures or not rated.cases:
        return selection.measured(measures or selection.measure_names())
    rated.remarks = [*rated.remarks, *what_else(selection)]
    return rated


def first_look(selection: Selection) -> list[TextTable]:
    """A table of the rates and one of the measures, or whichever the study has. Large ones give only ranges."""
    rated, measures = selection.with_rates(), selection.measure_names()
    if not measures:
        return [_look(rated)]
    shown = main_measures(measures)[:_MEASURES]
    table = _look(selection.measured([name for name in measures if name in shown]))
    if others := [name for name in measures if name not in shown]:
        table.notes.append(f"With --measure, mcstudy table also shows: {', '.join(others)}.")
    return [_look(rated), table] if rated.cases else [table]


def main_measures(names: Sequence[str]) -> list[str]:
    """The measures, with those first that say most."""
    return list(dict.fromkeys([*(name for name in _BY_INTEREST if name in names), *names]))


def what_else(selection: Selection) -> list[str]:
    """Notes for a table or figure of rates, on what it leaves out."""
    estimating = [selection.labels[m.id] for m in methods_of(selection.cases) if not m.gives_rate]
    if not estimating:
        return []
    return [f"Left out, for giving no p-values: {', '.join(estimating)}. See their estimates with --measure."]


def _look(selection: Selection) -> TextTable:
    if table := _whole(selection):
        return table
    if varies(selection.cases, "alpha"):
        narrower, note = selection.at_one_alpha()
        table = _look(narrower)
        table.notes.append(note)
        return table
    measures = measures_of(selection.cases)
    table = measure_ranges(selection) if measures else rate_ranges(selection)
    if len(table.rows) > _ROWS:
        table.notes.append(f"These are the first {_ROWS} of {len(table.rows):,} rows.")
        del table.rows[_ROWS:]
    command = f"mcstudy table {shell_word(selection.study.folder)}"
    if measures:
        command += f" --measure {shell_word(measures[0])}"
    table.notes.append(
        f"For every {'value' if measures else 'rate'}: {command}, narrowed with --where KEY=VALUE."
    )
    return table


def _whole(selection: Selection) -> TextTable | None:
    for rows in ((), ("method",)) if len(selection.cases) <= _ENTRIES else ():
        layout = Layout(selection, rows)
        if len(layout.row_cases) <= _ROWS and len(layout.column_cases) <= _COLUMNS:
            return FactorTable(layout)
    return None


def rate_ranges(selection: Selection, *, symbols: bool = False) -> TextTable:
    """Type I errors, the verdict on them, and powers."""
    cases, digits = selection.cases, decimals(selection.cases)
    names = [name for name in ("alpha", "scenario") if varies(cases, name)]
    lost = [name for name in ("undefined", "failed") if any(getattr(case, name) for case in cases)]
    kinds = {_kind(case) for case in cases}
    others = [POWER, *(kind for kind in (_BESIDE_THE_NULL, _UNKNOWN) if kind in kinds)]
    calibrations = {alpha: Calibration(selection.study, alpha) for alpha in levels(cases, "alpha")}
    rows = []
    for labels, own in _by_method(selection, names):
        by_kind = grouped(own, _kind)
        sizes = by_kind.get(TYPE_I_ERROR, [])
        verdict, words = _verdict(calibrations[own[0].alpha], sizes)
        rows.append(
            [
                *labels,
                _range(sizes, digits) + flags.VERDICTS.get(verdict, ""),
                words,
                *(_range(by_kind.get(kind, []), digits) for kind in others),
                *(f"{sum(getattr(case, name) for case in own):,}" for name in lost),
            ]
        )
    title = f"{selection.study.name}: least and greatest rates over {counted(len(cells_of(cases)), 'cell')}"
    if "alpha" not in names:
        title += f" at {setting('alpha', cases[0].alpha, symbols=symbols)}"
    largest = max(case.mcse or 0 for case in cases)
    notes = [
        f"Monte Carlo standard errors are at most {largest:.{digits}f}, from {replications_text(cases)}."
    ]
    notes += flags.mark_notes(cases, symbols=symbols) + flags.missing_notes(selection, cases, symbols=symbols)
    if empty := sum(case.rate is None for case in cases):
        notes.append(f"{empty:,} of {len(cases):,} rates are left out, as no replication has a p-value.")
    header = [*names, "method", TYPE_I_ERROR, "level", *others, *lost]
    return TextTable(header, rows, title=title, notes=notes, stub=len(names) + 1)


def measure_ranges(selection: Selection, *, symbols: bool = False) -> TextTable:
    """A column for each measure."""
    cases = selection.cases
    names = ["scenario"] if varies(cases, "scenario") else []
    by_measure = grouped(cases, lambda case: case.measure.name)
    digits = {measure: decimals(own) for measure, own in by_measure.items()}
    rows = [
        [*labels, *(_range([c for c in own if c.measure.name == name], digits[name]) for name in by_measure)]
        for labels, own in _by_method(selection, names)
    ]
    title = (
        f"{selection.study.name}: least and greatest measures over {counted(len(cells_of(cases)), 'cell')}"
    )
    errors = ", ".join(f"{max(c.mcse or 0 for c in own):.2g} for {name}" for name, own in by_measure.items())
    notes = [f"Monte Carlo standard errors are at most {errors}, from {replications_text(cases)}."]
    notes += flags.truth_notes(cases, symbols=symbols)
    notes += flags.missing_notes(selection, cases, symbols=symbols)
    if empty := sum(case.value is None for case in cases):
        notes.append(
            f"{empty:,} of {len(cases):,} values are left out, as no replication has what they need."
        )
    return TextTable([*names, "method", *by_measure], rows, title=title, notes=notes, stub=len(names) + 1)


def _by_method(selection: Selection, names: Sequence[str]) -> Iterator[tuple[list[str], list[Case]]]:
    """Each row's labels and cases."""
    for key, group in by_levels(selection.cases, names).items():
        own = grouped(group, lambda case: case.method.id)
        for method, label in selection.labels.items():
            if method in own:
                yield [*map(level_text, key), label], own[method]


def _kind(case: Case) -> str:
    """The column that a rate belongs to."""
    return _BESIDE_THE_NULL if case.is_beside_the_null else case.estimand or _UNKNOWN


def _verdict(calibration: Calibration, sizes: Sequence[Case]) -> tuple[str, str]:
    """The verdict on a method, and the same with the number of cells in which it stands."""
    cells = calibration.deciding(cells_of(sizes), sizes[0].method) if sizes else []
    if not cells or not (size := calibration.size(cells, sizes[0].method)):
        return "", flags.ABSENT
    deciding = {cell.id for cell in cells}
    count = sum(case.verdict == size.verdict for case in sizes if case.cell.id in deciding)
    return size.verdict, f"{size.verdict} in {count:,} of {len(cells):,}"


def _range(cases: Sequence[Case], digits: int) -> str:
    values = [case.value for case in cases if case.value is not None]
    text = range_text(values, digits) if values else flags.ABSENT
    return text + flags.MISSING if any(case.has_many_missing for case in cases) else text

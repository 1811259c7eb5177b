"""Which table to show of a study: all that is asked for, or a first look that fits a screen."""

from collections.abc import Sequence

from mcstudy.display.cases import measures_of, methods_of, varies
from mcstudy.display.selection import Selection
from mcstudy.display.text_table import TextTable
from mcstudy.errors import shell_word
from mcstudy.tables.factor_table import FactorTable
from mcstudy.tables.layout import Layout
from mcstudy.tables.ranges import measure_ranges, rate_ranges

_ROWS, _COLUMNS, _ENTRIES, _MEASURES = 40, 8, 160, 4
_BY_INTEREST = ("bias", "estimate", "coverage", "rmse", "empirical_se", "width")


def full_table(
    selection: Selection,
    measures: Sequence[str],
    rows: Sequence[str],
    columns: Sequence[str],
    digits: int | None,
) -> TextTable:
    """The measures that are asked for, or else the rates, or every measure where there are no rates."""
    rated = selection.with_rates()
    if not measures and rated.cases:
        return FactorTable(Layout(rated, rows, columns), digits, remarks=what_else(selection))
    return FactorTable(
        Layout(selection.measured(measures or selection.measure_names()), rows, columns), digits
    )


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

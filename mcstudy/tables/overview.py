"""A first look at a study: all its rates if they fit a screen, and otherwise their ranges."""

import shlex
from collections.abc import Sequence

from mcstudy.analysis.sizes import worst
from mcstudy.display.labels import setting
from mcstudy.display.selection import Case, Selection, by_levels, cells_of, replications_text, varies
from mcstudy.display.terminal import screen_width as screen_width
from mcstudy.display.text_table import TextTable
from mcstudy.parameters import level_text
from mcstudy.tables.rate_table import ABSENT, ARROWS, Layout, RateTable, arrow_notes, decimals

_ROWS, _ENTRIES = 40, 160


def first_look(selection: Selection) -> TextTable:
    if table := _whole(selection):
        return table
    if varies(selection.cases, "alpha"):
        narrower, note = selection.at_one_alpha()
        table = first_look(narrower)
        table.notes.append(note)
        return table
    table = ranges(selection)
    if len(table.rows) > _ROWS:
        table.notes.append(f"These are the first {_ROWS} of {len(table.rows):,} rows.")
        del table.rows[_ROWS:]
    folder = shlex.quote(str(selection.study.folder))
    table.notes.append(f"For every rate: mcstudy table {folder}, narrowed with --where KEY=VALUE.")
    return table


def _whole(selection: Selection) -> TextTable | None:
    for rows in ((), ("method",)) if len(selection.cases) <= _ENTRIES else ():
        layout = Layout(selection, rows)
        if len(layout.row_cases) <= _ROWS and len(layout.column_cases) <= 8:
            return RateTable(layout)
    return None


def ranges(selection: Selection, *, symbols: bool = False) -> TextTable:
    """The least and the greatest type I error and power of each method in each scenario."""
    cases, digits = selection.cases, decimals(selection.cases)
    names = [name for name in ("alpha", "scenario") if varies(cases, name)]
    lost = [name for name in ("undefined", "failed") if any(getattr(case, name) for case in cases)]
    order = {method.id: place for place, method in enumerate(selection.study.manifest.methods)}
    rows = []
    for key, group in by_levels(cases, names).items():
        for (method,), own in sorted(by_levels(group, ["method"]).items(), key=lambda x: order[x[0][0]]):
            size = worst(case.size for case in own if case.size)
            missed = sum(size is not None and case.verdict == size.verdict for case in own)
            valid, wrong = ([case for case in own if case.cell.valid == side] for side in (True, False))
            verdict = size.verdict if size else ABSENT
            rows.append(
                [
                    *map(level_text, key),
                    selection.labels[method],
                    _range(valid, digits) + ARROWS.get(verdict, ""),
                    verdict + f" in {missed:,} of {len(valid):,}" * bool(size),
                    _range(wrong, digits),
                    *(f"{sum(getattr(case, name) for case in own):,}" for name in lost),
                ]
            )
    title = f"{selection.study.name}: least and greatest rates over {len(cells_of(cases)):,} cells"
    title += f" at {setting('alpha', cases[0].alpha, symbols=symbols)}" * ("alpha" not in names)
    largest = max(case.mcse or 0 for case in cases)
    notes = [
        f"Monte Carlo standard errors are at most {largest:.{digits}f}, from {replications_text(cases)}."
    ]
    notes += arrow_notes(cases, symbols=symbols)
    if empty := sum(case.rate is None for case in cases):
        notes.append(f"{empty:,} of {len(cases):,} rates are left out, as no replicate has a p-value.")
    header = [*names, "method", "type I error", "level in valid cells", "power", *lost]
    return TextTable(header, rows, title=title, notes=notes, stub=len(names) + 1)


def _range(cases: Sequence[Case], digits: int) -> str:
    rates = [case.rate for case in cases if case.rate is not None]
    ends = dict.fromkeys(f"{pick(rates):.{digits}f}" for pick in (min, max)) if rates else [ABSENT]
    return " to ".join(ends)

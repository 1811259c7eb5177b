"""Rejection rates or performance measures laid out by factor. Each entry is one case, never a mean."""

from collections.abc import Sequence
from typing import Any

from mcstudy.display import flags
from mcstudy.display.cases import (
    Case,
    by_levels,
    cell_factors,
    grouped,
    quantity_text,
    replications_text,
    varies,
)
from mcstudy.display.flags import decimals, number_text, range_text
from mcstudy.display.labels import greek, level_texts, setting
from mcstudy.display.selection import Selection
from mcstudy.display.text_table import TextTable
from mcstudy.errors import InputError
from mcstudy.parameters import level_text

Key = tuple[Any, ...]


class Layout:
    """Any factor that is not placed but varies joins the rows, so that each entry is one case.

    By default the columns are the methods, or the measures if there are several.
    """

    def __init__(self, selection: Selection, rows: Sequence[str] = (), columns: Sequence[str] = ()) -> None:
        self.selection, self.cases = selection, selection.cases
        rows = [selection.check(name, "rows") for name in rows]
        columns = [selection.check(name, "columns") for name in columns]
        placed = [*rows, *columns]
        if twice := [name for name in placed if placed.count(name) > 1]:
            raise InputError(f"{twice[0]} is named twice among rows and columns. Name it once.")
        self.labels = selection.method_labels(without=placed)
        left = [name for name in ("alpha", "scenario") if varies(self.cases, name)] + cell_factors(self.cases)
        if len({self.labels[case.method.id] for case in self.cases}) > 1:
            left.append("method")
        if varies(self.cases, selection.measure_factor):
            left.append(selection.measure_factor)
        left = [name for name in left if name not in placed]
        if not columns:
            columns = left[-1:] if "method" in rows or selection.measure_factor in left else ["method"]
        left = [name for name in left if name not in columns]
        outer = [name for name in left if name in ("alpha", "scenario")]
        self.rows, self.columns = outer + rows + left[len(outer) :], columns
        self.row_cases = self._groups(self.rows)
        self.column_cases = self._groups(self.columns)
        # Type I errors are told from powers by a column, or by a star if some row holds both.
        mixed = self.cases[0].is_rate and "estimand" not in placed and varies(self.cases, "estimand")
        self.starred = mixed and any(varies(cases, "estimand") for cases in self.row_cases.values())
        if mixed and not self.starred:
            self.rows.append("estimand")
            self.row_cases = {(*key, cases[0].estimand): cases for key, cases in self.row_cases.items()}

    def key(self, case: Case, names: Sequence[str]) -> Key:
        return tuple(self.labels[case.method.id] if n == "method" else case.level(n) for n in names)

    def _groups(self, names: Sequence[str]) -> dict[Key, list[Case]]:
        order = {method.id: place for place, method in enumerate(self.selection.study.manifest.methods)}
        by_method = sorted(self.cases, key=lambda case: order[case.method.id])
        ordered = by_levels(by_method if "method" in names else self.cases, names).values()
        return grouped((case for cases in ordered for case in cases), lambda case: self.key(case, names))


class FactorTable(TextTable):
    """A `TextTable` whose factors keep their names in text and CSV, and are Greek letters in LaTeX and HTML."""

    def __init__(self, layout: Layout, digits: int | None = None, *, remarks: Sequence[str] = ()) -> None:
        self._layout, self._digits, self._remarks = layout, digits, remarks
        plain = self._written(symbols=False)
        self._first_texts = plain.title, plain.notes
        super().__init__(plain.header, plain.rows, title=plain.title, notes=plain.notes, stub=plain.stub)

    def latex(self) -> str:
        return self._with_symbols().latex()

    def html(self) -> str:
        return self._with_symbols().html()

    def csv(self) -> str:
        """Each number in a column of its own, unrounded."""
        return laid_out(self._layout, exact=True).csv()

    def _written(self, *, symbols: bool) -> TextTable:
        table = laid_out(self._layout, digits=self._digits, symbols=symbols)
        table.notes += self._remarks
        return table

    def _with_symbols(self) -> TextTable:
        """A title or notes that the user has changed are kept."""
        table, (title, notes) = self._written(symbols=True), self._first_texts
        table.title = table.title if self.title == title else self.title
        table.notes = table.notes if self.notes == notes else self.notes
        return table


def laid_out(
    layout: Layout, *, digits: int | None = None, symbols: bool = False, exact: bool = False
) -> TextTable:
    """With `exact`, each number has a column of its own, and all its digits."""
    missing = None if exact else _missing_by_row(layout)
    fields = {key: _fields(cases, exact, missing is None) for key, cases in layout.column_cases.items()}
    names_fields = not layout.columns or any(len(each) > 1 for each in fields.values())
    headings = []
    for key, each in fields.items():
        levels = [_heading(layout, *pair, symbols) for pair in zip(layout.columns, key, strict=True)]
        headings += [[*levels, field] if names_fields else levels for field in each]
    stub = [[""] * (len(headings[0]) - 1) + [greek(name) if symbols else name] for name in layout.rows]
    by_measure = grouped(layout.cases, lambda case: case.measure)
    places = {measure: digits or decimals(own) for measure, own in by_measure.items()}

    def entry(case: Case | None, field: str) -> str:
        if case is None:
            return absent
        return _exact(case, field) if exact else _rounded(case, field, places[case.measure], layout.starred)

    absent, body = "" if exact else flags.ABSENT, []
    texts = [level_texts(column) for column in zip(*layout.row_cases, strict=True)]
    for key, cases in layout.row_cases.items():
        found = {layout.key(case, layout.columns): case for case in cases}
        assert len(found) == len(cases), "the factors must tell all cases apart"
        names = (
            absent if level is None else level_text(level) if exact else text[level]
            for level, text in zip(key, texts, strict=True)
        )
        body.append([*names, *(entry(found.get(column), f) for column, each in fields.items() for f in each)])
    header = [list(level) for level in zip(*stub, *headings, strict=True)]
    if missing and any(missing):
        for line, cell in zip(
            [*header, *body],
            [*[""] * (len(header) - 1), "missing", *(f"{n:,}" for n in missing)],
            strict=True,
        ):
            line.append(cell)
    return TextTable(
        header, body, title=_title(layout, symbols), notes=_notes(layout, symbols), stub=len(stub)
    )


def _missing_by_row(layout: Layout) -> list[int] | None:
    """Where measures stand side by side and lack the same replications, one column counts those for all."""
    if layout.columns != [layout.selection.measure_factor]:
        return None
    counts = [{case.missing for case in cases} for cases in layout.row_cases.values()]
    return [own.pop() for own in counts] if all(len(own) == 1 for own in counts) else None


def _fields(cases: Sequence[Case], exact: bool, with_counts: bool) -> list[str]:
    """The columns under one heading. Those about missing replications appear only where there are any."""
    measured, bounded = not cases[0].is_rate, any(case.bounds for case in cases)
    fields = ["value" if measured else "rate"]
    lost = [
        name for name in ("undefined", "failed") if with_counts and any(getattr(case, name) for case in cases)
    ]
    if not exact:
        fields += ["bounds"] if bounded else []
        return fields + (["missing"] if measured and lost else lost)
    fields += ["mcse", "ci_low", "ci_high", "replications", *lost]
    fields += [] if measured else ["verdict"]
    fields += ["bound_low", "bound_high"] if bounded else []
    return fields + (["null_holds"] if any(case.is_beside_the_null for case in cases) else [])


def _exact(case: Case, field: str) -> str:
    if field.startswith("bound_"):
        value = case.bounds and getattr(case.bounds, field.removeprefix("bound_"))
    else:
        value = getattr(case, field)
    return "" if value is None else level_text(value) if isinstance(value, bool) else str(value)


def _rounded(case: Case, field: str, digits: int, starred: bool) -> str:
    if field == "bounds":
        return range_text(case.bounds, digits) if case.bounds else ""
    if field not in ("rate", "value"):
        return f"{getattr(case, field):,}"
    if case.value is None:
        return "n/a"
    marks = flags.marks(case, starred=starred)
    return f"{number_text(case.value, digits)} ({number_text(case.mcse, digits)}){marks}"


def _heading(layout: Layout, name: str, level: Any, symbols: bool) -> str:
    if level is None:
        return ""
    needs_no_name = ("method", "scenario", "estimand", "statistic", layout.selection.measure_factor)
    return (
        level if isinstance(level, str) and name in needs_no_name else setting(name, level, symbols=symbols)
    )


def _title(layout: Layout, symbols: bool) -> str:
    first, shown = layout.cases[0], (*layout.rows, *layout.columns)
    title = f"{layout.selection.study.name}: {quantity_text(layout.cases)}"
    if "method" not in shown:
        title += f" of {layout.labels[first.method.id]}"
    if "scenario" not in shown:
        title += f" on {first.cell.scenario}"
    if "alpha" not in shown and first.is_rate:
        title += f" at {setting('alpha', first.alpha, symbols=symbols)}"
    return title


def _notes(layout: Layout, symbols: bool) -> list[str]:
    cases, what = layout.cases, "rate" if layout.cases[0].is_rate else "measure"
    notes = [f"In brackets: the Monte Carlo standard error, from {replications_text(cases)}."]
    notes += flags.truth_notes(cases, symbols=symbols)
    notes += flags.mark_notes(cases, starred=layout.starred, symbols=symbols)
    if any(case.missing for case in cases):
        notes.append(f"A {what} leaves out the replications that are undefined or failed.")
    if any(case.has_many_missing for case in cases):
        shares = dict.fromkeys(case.measure.name for case in cases if case.bounds)
        share = "it" if cases[0].is_rate else f"a {' or '.join(shares)}"
        bounds = (
            f" With them {share} could lie anywhere within its bounds."
            if any(c.bounds for c in cases)
            else ""
        )
        notes.append(f"{flags.MISSING} Many replications are missing from this {what}.{bounds}")
    if any(case.value is None for case in cases):
        notes.append(
            f"n/a: no replication has {'a p-value' if cases[0].is_rate else 'what the measure needs'}."
        )
    if len(cases) < len(layout.row_cases) * len(layout.column_cases):
        notes.append(
            f"{flags.ABSENT} Not in the design, or the method does not {'apply' if cases[0].is_rate else 'give it'}."
        )
    return notes + layout.selection.fixed(symbols=symbols)

"""Rejection rates or performance measures laid out by factor. Each entry is one case, or one average."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from mcstudy.display import flags
from mcstudy.display.cases import (
    Case,
    by_levels,
    cell_factors,
    grouped,
    measure_text,
    quantity_text,
    replications_text,
    scale,
    varies,
)
from mcstudy.display.flags import decimals, range_text
from mcstudy.display.labels import factor_text, level_label, level_texts, setting, wording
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
        with selection.wording.in_use():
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
        mixed = (
            self.cases[0].is_rate
            and "estimand" not in (*self.rows, *columns)
            and varies(self.cases, "estimand")
        )
        self.starred = mixed and any(varies(cases, "estimand") for cases in self.row_cases.values())
        if mixed and not self.starred:
            self.rows.append("estimand")
            self.row_cases = {(*key, cases[0].estimand): cases for key, cases in self.row_cases.items()}

    def key(self, case: Case, names: Sequence[str]) -> Key:
        return tuple(self.labels[case.method.id] if n == "method" else case.level(n) for n in names)

    def _groups(self, names: Sequence[str]) -> dict[Key, list[Case]]:
        order = {method.id: place for place, method in enumerate(self.selection.methods)}
        by_method = sorted(self.cases, key=lambda case: order[case.method.id])
        ordered = by_levels(by_method if "method" in names else self.cases, names).values()
        return grouped((case for cases in ordered for case in cases), lambda case: self.key(case, names))


class FactorTable(TextTable):
    """A `TextTable` whose factors and measures keep the names that flags take, unless it is for a paper.

    Measures have plain headings in Markdown, LaTeX and HTML, and factors are Greek letters in the last two.
    """

    def __init__(self, layout: Layout, digits: int | None = None, *, mcse: bool = True) -> None:
        self._laid_out = functools.partial(laid_out, layout, digits=digits, mcse=mcse)
        plain = self._laid_out()
        self._first_texts = plain.title, plain.notes
        super().__init__(plain.header, plain.rows, title=plain.title, notes=plain.notes, stub=plain.stub)

    def markdown(self) -> str:
        return self._for_a_paper(symbols=False).markdown()

    def latex(self) -> str:
        return self._for_a_paper(symbols=True).latex()

    def html(self) -> str:
        return self._for_a_paper(symbols=True).html()

    def csv(self) -> str:
        """Each number in a column of its own, unrounded."""
        return self._laid_out(exact=True).csv()

    def _for_a_paper(self, *, symbols: bool) -> TextTable:
        """A title or notes that the user has changed are kept."""
        table, (title, notes) = self._laid_out(symbols=symbols, headings=True), self._first_texts
        table.title = table.title if self.title == title else self.title
        table.notes = table.notes if self.notes == notes else self.notes
        return table


class _Style(NamedTuple):
    symbols: bool
    headings: bool
    exact: bool
    mcse: bool


def laid_out(
    layout: Layout,
    *,
    digits: int | None = None,
    symbols: bool = False,
    headings: bool = False,
    exact: bool = False,
    mcse: bool = True,
) -> TextTable:
    """The table's texts, in the selection's wording.

    `symbols` makes factors Greek letters. With it or with `headings`, measures get their plain headings. With
    `exact`, each number has a column of its own, and all its digits. Without `mcse`, errors are left to a note.
    """
    style = _Style(symbols, headings or symbols, exact, mcse)
    with layout.selection.wording.in_use():
        missing = None if exact else _missing_by_row(layout)
        fields = {key: _fields(cases, style, missing is None) for key, cases in layout.column_cases.items()}
        header, body = _header(layout, fields, style), _body(layout, fields, digits, style)
        if missing and any(missing):
            cells = [*[""] * (len(header) - 1), "missing", *(f"{n:,}" for n in missing)]
            for line, cell in zip([*header, *body], cells, strict=True):
                line.append(cell)
        title, notes = ("", []) if exact else (_title(layout, style), _notes(layout, style))
    return TextTable(header, body, title=title, notes=notes, stub=len(layout.rows))


def _header(layout: Layout, fields: dict[Key, list[str]], style: _Style) -> list[list[str]]:
    names_fields = not layout.columns or any(len(each) > 1 for each in fields.values())
    headings = []
    for key, each in fields.items():
        case = layout.column_cases[key][0]
        levels = [_heading(layout, *pair, case, style) for pair in zip(layout.columns, key, strict=True)]
        headings += [[*levels, field] if names_fields else levels for field in each]
    stub = [[""] * (len(headings[0]) - 1) + [factor_text(n, symbols=style.symbols)] for n in layout.rows]
    return [list(level) for level in zip(*stub, *headings, strict=True)]


def _body(layout: Layout, fields: dict[Key, list[str]], digits: int | None, style: _Style) -> list[list[str]]:
    absent, places = "" if style.exact else flags.ABSENT, {}
    for measure, own in grouped(layout.cases, lambda case: case.measure).items():
        places[measure] = decimals(own, digits)

    def entry(case: Case | None, field: str) -> str:
        if case is None:
            return absent
        if style.exact:
            return _exact(case, field)
        return _rounded(case, field, places[case.measure], layout.starred, style.mcse)

    texts, body = [], []
    for name, column in zip(layout.rows, zip(*layout.row_cases, strict=True), strict=False):
        found = list(dict.fromkeys(column))
        usual = {level: level_text(level) for level in found} if style.exact else level_texts(found)
        if name == layout.selection.measure_factor:
            usual = {measure.name: measure_text(measure, plain=style.headings) for measure in places}
        texts.append(
            {level: level_label(name, level, text) for level, text in usual.items()} | {None: absent}
        )
    for key, cases in layout.row_cases.items():
        entries = {layout.key(case, layout.columns): case for case in cases}
        assert len(entries) == len(cases), "the factors must tell all cases apart"
        names = (text[level] for level, text in zip(key, texts, strict=True))
        body.append([*names, *(entry(entries.get(at), f) for at, each in fields.items() for f in each)])
    return body


def _missing_by_row(layout: Layout) -> list[int] | None:
    """Where measures stand side by side and lack the same replications, one column counts those for all."""
    if layout.columns != [layout.selection.measure_factor]:
        return None
    counts = [{case.missing for case in cases} for cases in layout.row_cases.values()]
    return [own.pop() for own in counts] if all(len(own) == 1 for own in counts) else None


def _fields(cases: Sequence[Case], style: _Style, with_counts: bool) -> list[str]:
    """The columns under one heading. Those about missing replications appear only where there are any."""
    measured, bounded = not cases[0].is_rate, any(case.bounds for case in cases)
    fields = ["value" if measured else "rate"]
    lost = [
        name for name in ("undefined", "failed") if with_counts and any(getattr(case, name) for case in cases)
    ]
    if not style.exact:
        fields += ["bounds"] if bounded else []
        return fields + (["missing"] if measured and lost else lost)
    if not style.mcse:
        return fields
    fields += ["mcse", "ci_low", "ci_high", "replications", *(["cases"] if cases[0].members else []), *lost]
    fields += ["verdict"] if not measured or any(case.size for case in cases) else []
    fields += ["bound_low", "bound_high"] if bounded else []
    return fields + (["null_holds"] if any(case.is_beside_the_null for case in cases) else [])


def _exact(case: Case, field: str) -> str:
    if field.startswith("bound_"):
        value = case.bounds and getattr(case.bounds, field.removeprefix("bound_"))
    else:
        value = len(case.members) if field == "cases" else getattr(case, field)
    if isinstance(value, float) and scale(case.measure) > 1:
        return f"{100 * value:.15g}"
    return "" if value is None else level_text(value) if isinstance(value, bool) else str(value)


def _rounded(case: Case, field: str, digits: int, starred: bool, mcse: bool) -> str:
    if field == "bounds":
        return range_text(case.bounds, digits, case.measure) if case.bounds else ""
    if field not in ("rate", "value"):
        return f"{getattr(case, field):,}"
    return flags.entry(case, digits, starred=starred, mcse=mcse)


def _heading(layout: Layout, name: str, level: Any, case: Case, style: _Style) -> str:
    if name == layout.selection.measure_factor:
        return measure_text(case.measure, plain=style.headings)
    if level is None:
        return ""
    is_bare = isinstance(level, str) and name in ("method", "scenario", "statistic")
    if is_bare or (name, level) in wording().levels:
        return level_label(name, level)
    return setting(name, level, symbols=style.symbols)


def _title(layout: Layout, style: _Style) -> str:
    first, shown = layout.cases[0], (*layout.rows, *layout.columns)
    title = f"{layout.selection.study.name}: {quantity_text(layout.cases, plain=style.headings)}"
    if "method" not in shown:
        title += f" of {layout.labels[first.method.id]}"
    if "scenario" not in shown:
        title += f" on {level_label('scenario', first.cell.scenario)}"
    if "alpha" not in shown and any(case.measure.depends_on_alpha for case in layout.cases):
        title += f" at {setting('alpha', first.alpha, symbols=style.symbols)}"
    return title


def _notes(layout: Layout, style: _Style) -> list[str]:
    symbols = style.symbols
    cases, what = layout.cases, "rate" if layout.cases[0].is_rate else "measure"
    notes = [f"In brackets: the Monte Carlo standard error, from {replications_text(cases)}."]
    notes = notes if style.mcse else [flags.error_note(cases)]
    notes += flags.truth_notes(cases, symbols=symbols) + flags.interval_notes(layout.selection, cases)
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
    if unknown := [case for case in cases if case.value is None or (style.mcse and case.mcse is None)]:
        notes.append(f"n/a: {flags.why_unknown(unknown)}.")
    if len(cases) < len(layout.row_cases) * len(layout.column_cases):
        notes.append(
            f"{flags.ABSENT} Not in the design, or the method does not {'apply' if cases[0].is_rate else 'give it'}."
        )
    notes += dict.fromkeys([*flags.statistic_notes(layout.selection, cases), *layout.selection.remarks])
    return [*notes, *layout.selection.fixed(symbols=symbols)]

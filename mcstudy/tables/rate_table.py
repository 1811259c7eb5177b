"""Rejection rates laid out by factor. Each entry is one cell, method and alpha, never a mean."""

import functools
import math
from collections.abc import Sequence
from typing import Any

from mcstudy.analysis.sizes import MARGIN
from mcstudy.display.labels import greek, level_texts, setting
from mcstudy.display.selection import (
    Case,
    Selection,
    by_levels,
    cell_factors,
    estimand_text,
    grouped,
    replications_text,
    varies,
)
from mcstudy.display.text_table import TextTable
from mcstudy.errors import InputError
from mcstudy.parameters import level_text

ABSENT = "–"
ARROWS = {"liberal": "↑", "conservative": "↓"}
_EXACT = ("rate", "mcse", "ci_low", "ci_high", "replications")
_Key = tuple[Any, ...]


class Layout:
    """Which factors label the rows and columns. Any that is not placed but varies joins the rows."""

    def __init__(
        self,
        selection: Selection,
        rows: Sequence[str] = (),
        columns: Sequence[str] = (),
        digits: int | None = None,
    ) -> None:
        self.selection, self.cases = selection, selection.cases
        rows = [selection.check(name, "rows") for name in rows]
        columns = [selection.check(name, "columns") for name in columns]
        placed = [*rows, *columns]
        if twice := [name for name in placed if placed.count(name) > 1]:
            raise InputError(f"{twice[0]} is named twice among rows and columns. Name it once.")
        if digits is not None and not (isinstance(digits, int) and 1 <= digits <= 10):
            raise InputError(f"digits must be a whole number from 1 to 10, not {digits!r}.")
        self.digits = digits or decimals(self.cases)
        self.labels = selection.method_labels(without=placed)
        several = len({self.labels[case.method.id] for case in self.cases}) > 1
        left = [name for name in ("alpha", "scenario") if varies(self.cases, name)]
        left += cell_factors(self.cases) + ["method"] * several
        left = [name for name in left if name not in placed]
        if not columns and "method" not in rows:
            columns = ["method"]
        elif not columns and left:
            columns = [left[-1]]
        left = [name for name in left if name not in columns]
        outer = [name for name in left if name in ("alpha", "scenario")]
        self.rows, self.columns = outer + rows + left[len(outer) :], columns
        self.row_cases = self._groups(self.rows)
        self.column_cases = self._groups(self.columns)
        self.starred = any(varies(cases, "estimand") for cases in self.row_cases.values())
        self.starred &= "estimand" not in placed
        if varies(self.cases, "estimand") and not self.starred and "estimand" not in placed:
            self.rows.append("estimand")
            self.row_cases = {(*key, cs[0].level("estimand")): cs for key, cs in self.row_cases.items()}

    def _key(self, case: Case, names: Sequence[str]) -> _Key:
        return tuple(self.labels[case.method.id] if n == "method" else case.level(n) for n in names)

    def _groups(self, names: Sequence[str]) -> dict[_Key, list[Case]]:
        order = {method.id: place for place, method in enumerate(self.selection.study.manifest.methods)}
        by_method = sorted(self.cases, key=lambda case: order[case.method.id])
        ordered = by_levels(by_method if "method" in names else self.cases, names).values()
        return grouped((case for cases in ordered for case in cases), lambda case: self._key(case, names))

    def table(self, *, symbols: bool = False, exact: bool = False) -> TextTable:
        """With `exact`, each number has a column of its own, and all its digits."""
        fields = {key: self._fields(cases, exact) for key, cases in self.column_cases.items()}
        deep = not self.columns or any(len(each) > 1 for each in fields.values())
        headings = [
            [*map(functools.partial(_heading, symbols=symbols), self.columns, key), *[field] * deep]
            for key, each in fields.items()
            for field in each
        ]
        stub = [[""] * (len(headings[0]) - 1) + [greek(name) if symbols else name] for name in self.rows]
        absent, body = "" if exact else ABSENT, []
        texts = [level_texts(column) for column in zip(*self.row_cases, strict=True)]
        for key, cases in self.row_cases.items():
            found = {self._key(case, self.columns): case for case in cases}
            assert len(found) == len(cases), "the factors must tell all cases apart"
            entries = (
                self._entry(found[column], field, exact) if column in found else absent
                for column, each in fields.items()
                for field in each
            )
            names = (
                absent if level is None else level_text(level) if exact else text[level]
                for level, text in zip(key, texts, strict=True)
            )
            body.append([*names, *entries])
        header = [list(level) for level in zip(*stub, *headings, strict=True)]
        return TextTable(header, body, title=self._title(symbols), notes=self._notes(symbols), stub=len(stub))

    def _fields(self, cases: Sequence[Case], exact: bool) -> list[str]:
        lost = [name for name in ("undefined", "failed") if any(getattr(case, name) for case in cases)]
        return [*_EXACT, *lost, "verdict"] if exact else ["rate", *lost]

    def _entry(self, case: Case, field: str, exact: bool) -> str:
        value = getattr(case, field)
        if exact:
            return "" if value is None else str(value)
        if field != "rate":
            return f"{value:,}"
        if value is None:
            return "n/a"
        marks = "*" * (self.starred and case.cell.valid) + ARROWS.get(case.verdict or "", "")
        return f"{value:.{self.digits}f} ({case.mcse:.{self.digits}f}){marks}"

    def _title(self, symbols: bool) -> str:
        first, shown = self.cases[0], (*self.rows, *self.columns)
        title = f"{self.selection.study.name}: {estimand_text(self.cases)}"
        title += f" of {self.labels[first.method.id]}" * ("method" not in shown)
        title += f" on {first.cell.scenario}" * ("scenario" not in shown)
        return title + f" at {setting('alpha', first.alpha, symbols=symbols)}" * ("alpha" not in shown)

    def _notes(self, symbols: bool) -> list[str]:
        notes = [f"In brackets: the Monte Carlo standard error, from {replications_text(self.cases)}."]
        notes += ["* The model is valid, so this is a type I error. The rest are powers."] * self.starred
        notes += arrow_notes(self.cases, symbols=symbols)
        if any(case.undefined or case.failed for case in self.cases):
            notes.append("A rate leaves out the undefined and failed replicates.")
        notes += ["n/a: no replicate has a p-value."] * any(case.rate is None for case in self.cases)
        if len(self.cases) < len(self.row_cases) * len(self.column_cases):
            notes.append(f"{ABSENT} Not in the design, or the method does not apply.")
        fixed = self.selection.fixed(symbols=symbols)
        return notes + [f"Fixed in {fixed}"] * bool(fixed)


class RateTable(TextTable):
    """Factors keep their names in text and CSV, and are Greek letters in LaTeX and HTML."""

    def __init__(self, layout: Layout) -> None:
        plain, self._layout = layout.table(), layout
        super().__init__(plain.header, plain.rows, title=plain.title, notes=plain.notes, stub=plain.stub)

    def latex(self) -> str:
        return self._with_symbols().latex()

    def html(self) -> str:
        return self._with_symbols().html()

    def csv(self) -> str:
        """Each number in a column of its own, unrounded."""
        return self._layout.table(exact=True).csv()

    def _with_symbols(self) -> TextTable:
        table, plain = self._layout.table(symbols=True), self._layout.table()
        table.title = table.title if self.title == plain.title else self.title
        table.notes = table.notes if self.notes == plain.notes else self.notes
        return table


def _heading(name: str, level: Any, *, symbols: bool) -> str:
    if level is None:
        return ""
    speaks = isinstance(level, str) and name in ("method", "scenario", "estimand", "statistic")
    return level if speaks else setting(name, level, symbols=symbols)


def decimals(cases: Sequence[Case]) -> int:
    """Three, or as many as it takes to show the standard error of a rate near alpha."""
    alpha, trials = min(case.alpha for case in cases), max(1, *(case.trials for case in cases))
    return max(3, math.ceil(-math.log10(math.sqrt(alpha * (1 - alpha) / trials))))


def arrow_notes(cases: Sequence[Case], *, symbols: bool = False) -> list[str]:
    verdicts, alpha = {case.verdict for case in cases}, "α" if symbols else "alpha"
    return [
        f"{ARROWS[verdict]} {verdict.title()}: the type I error is {side} {bound:g} {alpha}, "
        "beyond Monte Carlo error."
        for verdict, side, bound in (("liberal", "above", 1 + MARGIN), ("conservative", "below", 1 - MARGIN))
        if verdict in verdicts
    ]

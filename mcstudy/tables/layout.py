"""Which factors label a table's rows and columns."""

from collections.abc import Sequence
from typing import Any

from mcstudy.display.cases import Case, by_levels, cell_factors, grouped, varies
from mcstudy.display.selection import Selection
from mcstudy.errors import InputError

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
        mixed = not self.cases[0].measure and "estimand" not in placed and varies(self.cases, "estimand")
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

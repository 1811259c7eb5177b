"""Kleijnen, Cheng and Bettonvil (2000): six bootstrap tests on the M/M/1 queue."""

from collections.abc import Mapping
from typing import Any

from mcstudy.display.text_table import TextTable
from mcstudy.published.agreement import Compared, compare_rate
from mcstudy.published.layout import Entry, marked, rate_table
from mcstudy.published.paper import Findings, Runner, printed_rows, rows_by

TITLE = "Kleijnen, Cheng and Bettonvil (2000)"

_Printed = Mapping[str, str]
_Rows = Mapping[tuple[Any, ...], Mapping[str, Any]]

_TABLES = {
    "2": ("Table 2. Type I error, b = 1,000", ("k", "s")),
    "3": ("Table 3. Power, b = 1,000", ("s", "k", "rho_model")),
    "4": ("Table 4. Type I error, b = 19", ("k", "s")),
}
_SETTING = "M/M/1 with rho = 1, n = 10 and alpha = 0.10. At s = 1, T1 is Kleijnen's F test on logarithms."
_MISPRINT = "The entries printed for s = 2, k = 10 are those of s = 10, k = 10, digit for digit."


def reproduce(run: Runner) -> Findings:
    printed = printed_rows("kleijnen-cheng-bettonvil")
    ours, others = _rows(run, "size", "power"), _rows(run, "readings", "four-replicates")
    compared, tables = [], {}
    for table, (title, down) in _TABLES.items():
        entries = [
            Entry(tuple(row[name] for name in down), (row["statistic"],), row["printed"], _compare(row, ours))
            for row in printed
            if row["table"] == table
        ]
        compared += [entry.compared for entry in entries]
        tables[f"table-{table}"] = rate_table(title, down, entries, [_SETTING] + [_MISPRINT] * (table == "3"))
    tables["other-readings"] = _other_readings(printed, ours, others)
    return Findings(compared, tables)


def _rows(run: Runner, *designs: str) -> _Rows:
    rows: dict[tuple[Any, ...], dict[str, Any]] = {}
    for design in designs:
        rows |= rows_by(run(f"kleijnen-cheng-bettonvil-{design}"), "k", "s", "rho_model", "statistic", "b")
    return rows


def _is_f_test(row: _Printed) -> bool:
    return (row["s"], row["statistic"]) == ("1", "T1")


def _compare(row: _Printed, ours: _Rows) -> Compared:
    method = (None, None) if _is_f_test(row) else (row["statistic"], int(row["b"]))
    found = ours[int(row["k"]), int(row["s"]), float(row["rho_model"]), *method]
    cell = f"k = {row['k']}, s = {row['s']}, rho_model = {float(row['rho_model']):g}, {row['statistic']}"
    return compare_rate(row["table"], cell, row["printed"], int(row["replications"]), found)


def _other_readings(printed: list[dict[str, str]], ours: _Rows, others: _Rows) -> TextTable:
    """Each reading on all the type I errors that it bears on, whether or not it helps there."""
    rows = []
    for row in printed:
        if row["table"] == "3":
            continue
        if _is_f_test(row):
            reading, reread = 'transform = "none"', row
        elif (row["table"], row["s"]) == ("4", "2"):
            reading, reread = 'combine = "last"', row
        elif row["s"] == "5":
            reading, reread = "s = 4", row | {"s": "4"}
        else:
            continue
        labels = [reading, *(row[name] for name in ("table", "k", "s", "statistic"))]
        both = _compare(row, ours), _compare(reread, others)
        rows.append([*labels, row["printed"], *(marked(each, row["printed"]) for each in both)])
    return TextTable(
        ["other reading", "table", "k", "s", "statistic", "printed", "ours", "other"],
        sorted(rows, key=lambda row: row[0]),
        title="Other readings of Tables 2 and 4, which do not count towards agreement",
        notes=["A * marks each rate that does not agree with the printed one."],
        stub=5,
    )

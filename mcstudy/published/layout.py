"""Printed rates in their paper's layout, each with ours beneath it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mcstudy.display.text_table import TextTable
from mcstudy.published.agreement import MOST_ERRORS, Compared


class Entry(NamedTuple):
    """A compared rate and its place in a table."""

    row: tuple[str, ...]
    column: tuple[str, ...]  # its headings, from the top down
    printed: str
    compared: Compared


def rate_table(
    title: str, stub: Sequence[str], entries: Sequence[Entry], notes: Iterable[str] = ()
) -> TextTable:
    """Rows come in the entries' order, and columns in that of their headings."""
    columns = sorted({entry.column for entry in entries})
    by_row: dict[tuple[str, ...], dict[tuple[str, ...], Entry]] = {}
    for entry in entries:
        by_row.setdefault(entry.row, {})[entry.column] = entry
    rows = []
    for labels, found in by_row.items():
        rows.append([*labels, "printed", *(found[c].printed if c in found else "" for c in columns)])
        ours = (marked(found[c].compared, found[c].printed) if c in found else "" for c in columns)
        rows.append([*[""] * len(labels), "ours", *ours])
    *upper, lowest = zip(*columns, strict=True)
    header = [[*[""] * (len(stub) + 1), *level] for level in upper] + [[*stub, "", *lowest]]
    agreeing = sum(entry.compared.agrees for entry in entries)
    tally = f"{agreeing} of {len(entries)} rates agree."
    if agreeing < len(entries):
        tally += f" A * marks each that lies over {MOST_ERRORS:g} standard errors from the printed one."
    return TextTable(header, rows, title=title, notes=[tally, *notes], stub=len(stub) + 1)


def marked(compared: Compared, printed: str) -> str:
    """Our number to as many decimals as the printed one, with a * if they do not agree."""
    decimals = len(printed.partition(".")[2])
    return f"{compared.regenerated:.{decimals}f}" + "*" * (not compared.agrees)

"""Printed rates in their paper's layout, each with ours beneath it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mcstudy.display.text_table import TextTable
from mcstudy.published.agreement import MOST_ERRORS, Compared


class PlacedRate(NamedTuple):
    """A compared rate and its place in a table."""

    row: tuple[str, ...]
    column: tuple[str, ...]  # its headings, from the top down
    printed: str
    compared: Compared


def rate_table(
    title: str, stub: Sequence[str], entries: Sequence[PlacedRate], notes: Iterable[str] = ()
) -> TextTable:
    """Rows come in the entries' order, and columns in that of their headings."""
    columns = sorted({entry.column for entry in entries})
    by_row: dict[tuple[str, ...], dict[tuple[str, ...], PlacedRate]] = {}
    for entry in entries:
        by_row.setdefault(entry.row, {})[entry.column] = entry
    rows = []
    for labels, found in by_row.items():
        rows.append([*labels, "printed", *(found[c].printed if c in found else "" for c in columns)])
        ours = (marked(found[c].compared, found[c].printed) if c in found else "" for c in columns)
        rows.append([*[""] * len(labels), "ours", *ours])
    *upper, lowest = zip(*columns, strict=True)
    header = [[*[""] * (len(stub) + 1), *level] for level in upper] + [[*stub, "", *lowest]]
    notes = [tally([entry.compared for entry in entries], "rates"), *notes]
    return TextTable(header, rows, title=title, notes=notes, stub=len(stub) + 1)


def tally(compared: Sequence[Compared], what: str) -> str:
    agreeing = sum(each.agrees for each in compared)
    said = f"{agreeing} of {len(compared)} {what} agree."
    if agreeing < len(compared):
        said += f" A * marks each that lies over {MOST_ERRORS:g} standard errors from the printed one."
    return said


def marked(compared: Compared, printed: str) -> str:
    """Our number to as many decimals as the printed one, with a * if they do not agree."""
    decimals = len(printed.partition(".")[2])
    return f"{compared.regenerated:.{decimals}f}" + ("" if compared.agrees else "*")

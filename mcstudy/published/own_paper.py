"""Any paper: a user's design, beside a file of the numbers that the paper prints.

Printed numbers against regenerated ones.
"""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from mcstudy.datafiles import Dialect
from mcstudy.design.definition import Design
from mcstudy.design.grid import expand
from mcstudy.display.text_table import TextTable
from mcstudy.engine.records import manifest_of
from mcstudy.errors import InputError, StudyWarning
from mcstudy.figures import style
from mcstudy.published.agreement import MOST_ERRORS, Compared, Matcher, Regenerated, Unmatched, marked, tally
from mcstudy.published.paper import Findings, Runner
from mcstudy.published.printed_file import RATE, PrintedNumber, read_printed, rows_text

_Pair = tuple[PrintedNumber, Compared]
_AGREES: dict[str, Any] = {"color": style.COLOURS[0], "marker": "o", "markersize": 3.5, "label": "agrees"}
_DIFFERS: dict[str, Any] = {
    "color": style.COLOURS[4],
    "marker": "X",
    "markersize": 6.5,
    "label": "does not agree",
}


def reproduce(run: Runner, design: Design, name: str, file: str | Path, dialect: Dialect) -> Findings:
    numbers, notes = read_printed(file, dialect)
    columns = list(numbers[0].levels)
    factors = _check_before_running(design, numbers, file, run.folder / name)
    if ignored := [
        column for column in columns if column not in factors and column.lower() not in ("table", "measure")
    ]:
        notes.append(f"These columns name no factor of the design, and were not used: {', '.join(ignored)}.")
    regenerated = Regenerated(run.study(design, name), columns)
    pairs: list[_Pair] = []
    unmatched: dict[str, list[int]] = defaultdict(list)
    for number in numbers:
        try:
            pairs.append((number, regenerated.compare(number)))
        except Unmatched as reason:
            unmatched[str(reason)].append(number.row)
    for message in _unmatched_notes(unmatched, file):
        warnings.warn(message, StudyWarning, stacklevel=3)
        notes.append(message)
    if not pairs:
        raise InputError(f"{file}: no printed number has a counterpart in the study.")
    by_table: dict[str, list[_Pair]] = defaultdict(list)
    for pair in pairs:
        by_table[pair[0].table].append(pair)
    tables = {
        _stem(table, place, len(by_table)): _table(table, own, factors)
        for place, (table, own) in enumerate(by_table.items(), 1)
    }
    compared = [each for _, each in pairs]
    return Findings(compared, tables, {"agreement": agreement_figure(compared, design.name)}, notes)


def _check_before_running(
    design: Design, numbers: list[PrintedNumber], file: str | Path, folder: Path
) -> list[str]:
    """Refuse a file that is ambiguous or fits nowhere. Returns its columns that name factors."""
    with warnings.catch_warnings(action="ignore", category=StudyWarning):
        matcher = Matcher(manifest_of(expand(design), folder), numbers[0].levels)
    unmatched: dict[str, list[int]] = defaultdict(list)
    for number in numbers:
        try:
            matcher.match(number)
        except Unmatched as reason:
            unmatched[str(reason)].append(number.row)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
    if sum(map(len, unmatched.values())) == len(numbers):
        raise InputError(
            " ".join(["no printed number fits the design.", *_unmatched_notes(unmatched, file)[:3]])
        )
    return list(matcher.factors)


def _unmatched_notes(unmatched: dict[str, list[int]], file: str | Path) -> list[str]:
    return [
        f"No cell matches {rows_text(rows)} of {Path(file).name}: {reason}."
        for reason, rows in unmatched.items()
    ]


def _stem(table: str, place: int, tables: int) -> str:
    """A table's own name is used only if it is a plain number, which is safe and distinct as a file's name."""
    if table.isascii() and table.isdigit():
        return f"table-{table}"
    return f"table-part-{place}" if tables > 1 else "table"


def _title(table: str) -> str:
    if not table:
        return "The printed numbers"
    return table if re.match(r"tab(le|\.)", table, re.IGNORECASE) else f"Table {table}"


def _table(name: str, pairs: Sequence[_Pair], factors: list[str]) -> TextTable:
    measured = any(number.measure != RATE for number, _ in pairs)
    stub = [*factors, "measure"] if measured else factors
    rows = []
    for number, compared in pairs:
        levels = number.levels | {"measure": number.measure}
        z = "" if compared.z is None else f"{compared.z:+.1f}"
        ours = marked(compared, number.printed)
        rows.append([*(levels[column] for column in stub), number.printed, ours, z, compared.verdict])
    return TextTable(
        [*stub, "printed", "ours", "z", "agrees"],
        rows,
        title=_title(name),
        notes=[tally([compared for _, compared in pairs], "numbers" if measured else "rates")],
        stub=len(stub),
    )


@style.own_settings()
def agreement_figure(compared: Sequence[Compared], name: str) -> Figure:
    """On the left the numbers themselves, and on the right their distances in standard errors."""
    figure = style.new_figure(7.6, 3.6)
    values, distances = figure.subplots(1, 2)
    distances.axhspan(-MOST_ERRORS, MOST_ERRORS, color=style.BAND, alpha=0.5, linewidth=0)
    for agrees, look in ((True, _AGREES), (False, _DIFFERS)):
        own = {place: each for place, each in enumerate(compared, 1) if each.agrees == agrees}
        if own:
            printed, ours = zip(*((each.printed, each.regenerated) for each in own.values()), strict=True)
            z = [math.nan if each.z is None else each.z for each in own.values()]
            values.plot(printed, ours, linestyle="", **look)
            distances.plot(list(own), z, linestyle="", **look)
    values.axline((compared[0].printed,) * 2, slope=1, color=style.MUTED, linewidth=0.8, zorder=1)
    style.dress(values, x="printed", y="ours")
    style.dress(distances, x="printed number, in the file's order", y="z: ours less printed")
    distances.xaxis.get_major_locator().set_params(integer=True)
    values.legend(frameon=False, fontsize=style.SMALL, loc="upper left")
    agreeing = sum(each.agrees for each in compared)
    figure.suptitle(
        style.literal(f"{name}: {agreeing:,} of {len(compared):,} printed numbers agree"), size=style.FONT
    )
    return figure

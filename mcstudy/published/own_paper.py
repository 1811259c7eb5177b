"""Reproduce any paper: run a user's design, and set its results beside a file of the printed numbers."""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from matplotlib.figure import Figure

from mcstudy.analysis.measures import MeasureName
from mcstudy.datafiles import Dialect
from mcstudy.design.definition import Design
from mcstudy.display.cases import grouped
from mcstudy.display.flags import wald_notes
from mcstudy.display.labels import method_labels
from mcstudy.display.text_table import TextTable
from mcstudy.engine.records import manifest_of
from mcstudy.errors import InputError, StudyWarning
from mcstudy.figures import style
from mcstudy.published.agreement import (
    MOST_ERRORS,
    Compared,
    Matcher,
    Regenerated,
    Unmatched,
    marked,
    name_of_measure,
    tally,
)
from mcstudy.published.paper import Findings, Runner
from mcstudy.published.printed_file import OWN_COLUMNS, RATE, PrintedNumber, read_printed, rows_text

_Found = TypeVar("_Found")
_Pair = tuple[PrintedNumber, Compared]
_AGREES: dict[str, Any] = {"color": style.COLOURS[0], "marker": "o", "markersize": 3.5, "label": "agrees"}
_DIFFERS: dict[str, Any] = {
    "color": style.COLOURS[4],
    "marker": "X",
    "markersize": 6.5,
    "label": "does not agree",
}


class PrintedTable(NamedTuple):
    """A user's file of printed numbers, and what they say about it."""

    file: str | Path
    dialect: Dialect
    replications: int | None  # the paper's
    measures: Sequence[MeasureName]
    average: Sequence[str]


def reproduce(run: Runner, design: Design, name: str, printed: PrintedTable) -> Findings:
    """The comparison of each printed number with the design's, as tables and a figure.

    A file that is ambiguous, or fits the design nowhere, is refused before the study runs.
    """
    file, dialect, replications, measures, average = printed
    grid = run.grid(design)
    manifest = manifest_of(grid, run.folder / name)
    only = name_of_measure(measures[0]) if len(measures) == 1 else RATE
    numbers, notes, unusable = read_printed(file, dialect, Matcher(manifest, measures=measures), only)
    if replications:
        numbers = [number._replace(replications=replications) for number in numbers]
    elif not all(number.replications for number in numbers):
        notes.append(
            f"The paper's replications are not given, and were taken to be ours: {grid.design.replications:,}. "
            "If they differ, give --printed-replications."
        )
    columns = list(dict.fromkeys(column for number in numbers for column in number.levels))
    matcher = Matcher(manifest, columns, measures, average)
    matches, unmatched = _look_up(numbers, matcher.match, file)
    if not matches:
        raise InputError(" ".join(["no printed number fits the design.", *unmatched[:3]]))
    factors = list(matcher.factors)
    if ignored := [name for name in columns if name not in factors and name.lower() not in OWN_COLUMNS]:
        notes.append(f"These columns name no factor of the design, and were not used: {', '.join(ignored)}.")

    # The numbers were matched before the run, to refuse a file early. A study can still lack a method's measure.
    study = run.study(grid, name)
    regenerated = Regenerated(study, columns, measures, average)
    labelled = [number._replace(levels=number.levels | match.levels) for number, match in matches]
    pairs, lacking = _look_up(labelled, regenerated.compare, file)
    for message in (*unmatched, *lacking, *_repeated(pairs)):
        warnings.warn(message, StudyWarning, stacklevel=3)
        notes.append(message)
    if not pairs:
        raise InputError(f"{file}: no printed number has a counterpart in the study. {lacking[0]}")
    labels = method_labels(study.manifest.methods)
    notes += wald_notes((labels[method], level) for method, level in regenerated.wald_levels.items())
    if unusable:
        notes.append(
            "An entry that is only a bound, such as <0.001, or that stands in brackets cannot be compared."
        )
    total, agreeing = len(numbers) + unusable, sum(each.agrees for _, each in pairs)
    notes.append(
        f"Of {total:,} printed numbers, {agreeing:,} agree, {len(pairs) - agreeing:,} do not, and "
        f"{total - len(pairs):,} could not be compared."
    )

    by_table = grouped(pairs, lambda pair: pair[0].table)
    tables = {
        _stem(table, place, len(by_table)): _table(table, own, factors)
        for place, (table, own) in enumerate(by_table.items(), 1)
    }
    compared = [each for _, each in pairs]
    return Findings(compared, tables, {"agreement": _agreement_figure(compared, design.name)}, notes)


def _look_up(
    numbers: list[PrintedNumber], find: Callable[[PrintedNumber], _Found], file: str | Path
) -> tuple[list[tuple[PrintedNumber, _Found]], list[str]]:
    """Each number with what `find` gives for it, and a note for each reason why others have no counterpart."""
    found = []
    unmatched: dict[str, list[int]] = defaultdict(list)
    for number in numbers:
        try:
            found.append((number, find(number)))
        except Unmatched as reason:
            unmatched[str(reason)].append(number.row)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
    notes = [
        f"No cell matches {rows_text(rows)} of {Path(file).name}: {reason}."
        for reason, rows in unmatched.items()
    ]
    return found, notes


def _repeated(pairs: list[_Pair]) -> list[str]:
    """A note if a table prints two numbers for one thing, which shows that a label was not understood."""
    rows = defaultdict(list)
    for number, compared in pairs:
        rows[compared.table, compared.cell, compared.quantity].append(number.row)
    twice = sorted(row for own in rows.values() if len(own) > 1 for row in own)
    advice = "If they differ in a factor, give it a column."
    return [f"The numbers in {rows_text(twice)} were compared with the same cells. {advice}"] if twice else []


def _stem(table: str, place: int, tables: int) -> str:
    """The name of a table's files. It holds the table's own name only if that is a number, which is safe there."""
    if table.isascii() and table.isdigit():
        return f"table-{table}"
    return f"table-part-{place}" if tables > 1 else "table"


def _table(name: str, pairs: Sequence[_Pair], factors: list[str]) -> TextTable:
    measured = any(number.measure != RATE for number, _ in pairs)
    stub = [*factors, "measure"] if measured else factors
    rows = []
    for number, compared in pairs:
        levels = number.levels | {"measure": number.measure}
        z = "" if compared.z is None else f"{compared.z:+.1f}"
        ours = marked(compared, number.printed)
        rows.append([*(levels.get(column, "") for column in stub), number.printed, ours, z, compared.verdict])
    return TextTable(
        [*stub, "printed", "ours", "z", "agrees"],
        rows,
        title=_title(name),
        notes=[tally([compared for _, compared in pairs], "numbers" if measured else "rates")],
        stub=len(stub),
    )


def _title(table: str) -> str:
    if not table:
        return "The printed numbers"
    return table if re.match(r"tab(le|\.)", table, re.IGNORECASE) else f"Table {table}"


@style.own_settings()
def _agreement_figure(compared: Sequence[Compared], name: str) -> Figure:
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

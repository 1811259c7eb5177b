"""A ranking of tests, as tables to read."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from mcstudy.analysis.comparison import Power, Ranking, Standing
from mcstudy.analysis.estimates import Interval
from mcstudy.analysis.sizes import Size
from mcstudy.display.cases import cells_of
from mcstudy.display.flags import BESIDE_THE_NULL, MISSING
from mcstudy.display.labels import cell_labels, counted, joined, setting
from mcstudy.display.selection import Selection
from mcstudy.display.text_table import TextTable
from mcstudy.parameters import level_text
from mcstudy.tables.ranking_notes import TIED, ranking_notes

KEY = (
    "Size is the type I error that decides the level. Adjusted power is calibrated on the least favourable "
    "matching valid cell. Ranks and differences are by the lesser of power and adjusted power, and a liberal "
    "method gets no rank. Intervals are at 95%, and those of differences are paired."
)


class Entry(NamedTuple):
    """A heading or a cell of a table, whose second part may go on a line of its own."""

    first: str
    second: str = ""


def entry_table(
    header: Sequence[Entry],
    rows: Sequence[Sequence[Entry]],
    *,
    stacked: bool,
    title: str,
    notes: Sequence[str] = (),
    stub: int = 1,
) -> TextTable:
    """If `stacked`, each interval is below its estimate and long headings take two lines, to fit a printed page."""
    if not stacked:
        flat = [[" ".join(filter(None, entry)) for entry in row] for row in (header, *rows)]
        return TextTable(flat[0], flat[1:], title=title, notes=notes, stub=stub)
    headings = [entry if entry.second else Entry("", entry.first) for entry in header]
    lines = [line for row in rows for line in zip(*row, strict=True)]
    return TextTable(list(zip(*headings, strict=True)), lines, title=title, notes=notes, stub=stub)


def group_label(shared: Mapping[str, Any]) -> str:
    words = [level if name == "scenario" else setting(name, level) for name, level in shared.items()]
    return ", ".join(words) or "all cells"


def ranking_label(ranking: Ranking, labels: Mapping[str, str]) -> str:
    if ranking.across_nulls:
        return joined(group_label(ranking.shared), "where every null hypothesis is false")
    if ranking.null_of:
        return joined(
            group_label(ranking.shared), f"under the null hypothesis of {labels[ranking.null_of.id]}"
        )
    return group_label(ranking.shared)


def rank_entry(rank: int | None, *, tied: bool) -> Entry:
    if rank is None:
        return Entry("-")
    return Entry(f"{rank}{TIED}" if tied else str(rank))


def _with_interval(found: Interval | Size | None, sign: str = "", *, mark: str = "") -> Entry:
    if found is None:
        return Entry("-")
    return Entry(f"{found[0]:{sign}.3f}", f"[{found[1]:{sign}.3f}, {found[2]:{sign}.3f}]{mark}")


def _power_entries(power: Power, *, null_holds: bool = False) -> list[Entry]:
    """Where nothing can be adjusted, the difference is that of raw power."""
    raw = "-" if power.raw is None else f"{power.raw.value:.3f}"
    if null_holds:
        raw += BESIDE_THE_NULL
    gain = _with_interval(power.usable_gain, "+")
    if power.adjusted is None and power.raw_gain:
        gain = _with_interval(power.raw_gain, "+", mark=" raw")
    return [Entry(raw + MISSING if power.bounds else raw), _with_interval(power.adjusted), gain]


def _row(standing: Standing, label: str, *, contested: bool) -> list[Entry]:
    return [
        Entry(label),
        rank_entry(standing.rank, tied=standing.tied and contested),
        Entry(standing.size.verdict if standing.size else "unknown"),
        _with_interval(standing.size, mark=MISSING if standing.size_bounds else ""),
        *_power_entries(standing.power, null_holds=standing.true_nulls is not None),
    ]


def ranking_tables(
    selection: Selection, rankings: Sequence[Ranking], *, each_cell: bool, stacked: bool
) -> list[TextTable]:
    labels, tables = selection.labels, []
    names = cell_labels(cells_of(selection.cases))
    for ranking in rankings:
        label, baseline = ranking_label(ranking, labels), labels[ranking.baseline.id]
        powers = [Entry("power"), Entry("adjusted", "power"), Entry("minus", baseline)]
        header = [*map(Entry, ("method", "rank", "level", "size")), *powers]
        rows = [_row(own, labels[own.method.id], contested=ranking.contested) for own in ranking.standings]
        title = (
            f"{label}: size over {counted(len(ranking.valid_cells), size_noun(ranking))}, mean power over "
            f"{counted(len(ranking.cells), 'cell')}, at alpha = {level_text(selection.cases[0].alpha)}"
        )
        notes = ranking_notes(ranking, labels)
        tables.append(entry_table(header, rows, stacked=stacked, title=title, notes=notes))
        if each_cell and ranking.powers:
            true_nulls = {
                (c.id, own.method.id)
                for own in ranking.standings
                if own.true_nulls
                for c in own.true_nulls.cells
            }
            header = [Entry("cell"), Entry("method"), *powers, Entry("raw minus", baseline)]
            rows = [
                [
                    Entry(names[cell]),
                    Entry(labels[method]),
                    *_power_entries(own, null_holds=(cell, method) in true_nulls),
                    _with_interval(own.raw_gain, "+"),
                ]
                for (cell, method), own in ranking.powers.items()
            ]
            bounds = [
                f"{MISSING} {labels[method]} lacks many replications at {names[cell]}. With them its power "
                f"could be anywhere from {own.bounds.low:.3f} to {own.bounds.high:.3f}."
                for (cell, method), own in ranking.powers.items()
                if own.bounds
            ]
            title = f"{label}: each cell"
            tables.append(entry_table(header, rows, stacked=stacked, title=title, notes=bounds, stub=2))
    return tables


def size_noun(ranking: Ranking) -> str:
    """For a test of equivalence, say, the cells that give the size are not those with a valid model."""
    return "valid cell" if all(cell.valid for cell in ranking.valid_cells) else "null cell"


def places(rankings: Sequence[Ranking], labels: Mapping[str, str], method_ids: Collection[str]) -> list[str]:
    """A line for each of these methods: its rank in each ranking."""
    found: dict[str, list[str]] = {}
    for ranking in rankings:
        for standing in ranking.standings:
            if standing.method.id in method_ids:
                place = f"{_place(standing, ranking)} in {ranking_label(ranking, labels)}{_asides(standing)}"
                found.setdefault(labels[standing.method.id], []).append(place)
    return [f"Your {label}: {'; '.join(ranks)}." for label, ranks in found.items()]


def _place(standing: Standing, ranking: Ranking) -> str:
    if standing.rank:
        return f"{standing.rank} of {len(ranking.ranked)}"
    return "liberal" if standing.size and standing.size.verdict == "liberal" else "no rank"


def _asides(standing: Standing) -> str:
    asides = []
    if standing.tied and standing.rank != 1:
        asides.append("within Monte Carlo error of the best")
    if standing.rank and standing.size and standing.size.verdict == "undecided":
        asides.append("level undecided")
    if standing.power.bounds or standing.size_bounds:
        asides.append("many replications missing")
    return f" ({', '.join(asides)})" if asides else ""

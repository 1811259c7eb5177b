"""Rankings as tables to read and as rows of data."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from mcstudy.analysis.estimates import Interval
from mcstudy.analysis.leads import Recheck
from mcstudy.analysis.measures import RATE, Value
from mcstudy.analysis.ranking import MeanMeasure, Power, RankedMethod, Ranking
from mcstudy.analysis.rates import Bounds
from mcstudy.analysis.sizes import Size
from mcstudy.display.cases import cells_of
from mcstudy.display.flags import BESIDE_THE_NULL, MISSING, interval_notes, is_error, truth_notes
from mcstudy.display.labels import cell_labels, joined, setting, size_noun
from mcstudy.display.selection import Selection
from mcstudy.display.text_table import TextTable
from mcstudy.errors import counted
from mcstudy.parameters import level_text
from mcstudy.tables.ranking_notes import (
    Labels,
    boundary_note,
    bounds_note,
    control_notes,
    fault_notes,
    fewer_cells_notes,
    in_a_sentence,
    interval_texts,
    lead_notes,
    lost_notes,
    missing_notes,
    narrower_note,
    null_notes,
    rounded,
)

_KEY_OF_TESTS = (
    "Size is the type I error that decides the level. Adjusted power is calibrated on the least favourable "
    "matching valid cell. Ranks and differences are by the lesser of power and adjusted power, and a liberal "
    "method gets no rank. Intervals are at 95%, and those of differences are paired. That of a size holds for "
    "all of the method's type I errors in the study at once, whether they are selected or not."
)
_COUNTS_ONLY = "This study keeps only counts, so the errors of means and differences are upper bounds."
_TIED = "="
_TIED_NOTE = f"Ranks with {_TIED} cannot be told apart: the lead is within {{}}."


class Entry(NamedTuple):
    """A heading or a cell of a table, whose second part may go on a line of its own."""

    first: str
    second: str = ""


class _Contents(NamedTuple):
    """A table without the columns that name its rows and give the ranks."""

    title: str
    header: list[Entry]
    rows: dict[tuple[str, ...], list[Entry]]  # by the method's id, or by the cell's and the method's
    notes: list[str]


def ranking_tables(
    selection: Selection, rankings: Sequence[Ranking], *, each_cell: bool, stacked: bool
) -> list[TextTable]:
    """A table for each of some rankings by one measure, with a key under the last.

    With `each_cell`, each is followed by a table of its cells. `stacked` is for a printed page.
    """
    labels, tables = selection.labels, []
    kinds = {own.measure.over_targets: own for own in rankings if each_cell or own.measure is not RATE}
    all_names = {kind: cell_names(selection, own) for kind, own in kinds.items()}
    for ranking in rankings:
        names = all_names.get(ranking.measure.over_targets, {})
        of_tests, label = ranking.measure is RATE, ranking_label(ranking, labels)
        means = _test_means(selection, ranking) if of_tests else _measure_means(selection, ranking, names)
        has_ranks = of_tests or len(ranking.ranked) > 1 or any(own.verdict for own in ranking.methods)
        header, rows = [Entry("method"), *([Entry("rank")] if has_ranks else []), *means.header], []
        for own in ranking.methods:
            name = Entry(
                labels[own.method.id] + (f" {MISSING}" if own.missing and own.missing.is_many else "")
            )
            rank = [_rank_entry(own.rank, tied=own.tied and ranking.contested)] if has_ranks else []
            rows.append([name, *rank, *means.rows[own.method.id,]])
        notes = means.notes
        if ranking.contested and ranking.ranked:
            doubt = " or what missing results leave open" if any(own.doubt for own in ranking.methods) else ""
            if any(own.unproven for own in ranking.methods):
                doubt += " or what results that never came up could change"
            notes.insert(0, _TIED_NOTE.format(f"Monte Carlo error{doubt}"))
        tables.append(
            _entry_table(header, rows, stacked=stacked, title=f"{label}: {means.title}", notes=notes)
        )
        if not each_cell:
            continue
        cells = _test_cells(ranking, labels, names) if of_tests else _measure_cells(selection, ranking)
        if cells.rows:
            header, title = [Entry("cell"), Entry("method"), *cells.header], f"{label}: {cells.title}"
            rows = [[Entry(names[cell]), Entry(labels[key]), *row] for (cell, key), row in cells.rows.items()]
            tables.append(_entry_table(header, rows, stacked=stacked, title=title, notes=cells.notes, stub=2))
    if rankings:
        tables[-1].notes += _key(selection, rankings)
    return tables


def _key(selection: Selection, rankings: Sequence[Ranking]) -> list[str]:
    if rankings[0].measure is RATE:
        return [_KEY_OF_TESTS, *lost_notes(selection)]
    sentences = ["Monte Carlo standard errors are in brackets."]
    for measure in dict.fromkeys(own.measure for own in rankings if own.ranked):
        start = "Over all targets, ranks" if measure.over_targets else "Ranks"
        what = (
            "nearest its ideal first"
            if measure.better == "nearer the ideal"
            else f"the {in_a_sentence(measure)}"
        )
        sentences.append(f"{start} are by {measure.name}, {what}.")
    if any(measure.name == "bias" for own in rankings for measure in own.measures):
        sentences.append("Biases of opposite sign cancel in a mean: see each cell for those.")
    shown = {measure for own in rankings for measure in own.measures}
    faulty = {measure for own in rankings for method in own.methods for measure in method.faults}
    return [" ".join(sentences), *interval_notes(selection, selection.cases, shown | faulty)]


def _power_header(baseline: str) -> list[Entry]:
    return [Entry("power"), Entry("adjusted", "power"), Entry("minus", baseline)]


def _test_means(selection: Selection, ranking: Ranking) -> _Contents:
    title = (
        f"size over {counted(len(ranking.valid_cells), size_noun(ranking.valid_cells))}, mean power over "
        f"{counted(len(ranking.cells), 'cell')}, at alpha = {level_text(selection.cases[0].alpha)}"
    )
    header = [Entry("level"), Entry("size"), *_power_header(selection.labels[ranking.baseline.id])]
    contents = _Contents(title, header, {}, _test_notes(ranking, selection.labels))
    for own in ranking.methods:
        contents.rows[own.method.id,] = [
            Entry(own.verdict or ("calibrated" if own.method.tail else "unknown")),
            _with_interval(own.size, mark=MISSING if own.size_bounds else ""),
            *_power_entries(own.power, null_holds=own.true_nulls is not None),
        ]
    return contents


def _test_cells(ranking: Ranking, labels: Labels, names: Labels) -> _Contents:
    baseline = labels[ranking.baseline.id]
    nulls = {(c.id, own.method.id) for own in ranking.methods if own.true_nulls for c in own.true_nulls.cells}
    contents = _Contents("each cell", [*_power_header(baseline), Entry("raw minus", baseline)], {}, [])
    for (cell, method), own in ranking.powers.items():
        powers = _power_entries(own, null_holds=(cell, method) in nulls)
        contents.rows[cell, method] = [*powers, _with_interval(own.raw_gain, "+")]
        if own.bounds:
            contents.notes.append(
                f"{MISSING} {labels[method]} lacks many replications at {names[cell]}. With them its power "
                f"could be anywhere from {own.bounds.low:.3f} to {own.bounds.high:.3f}."
            )
    return contents


def _measure_means(selection: Selection, ranking: Ranking, names: Labels) -> _Contents:
    labels, alpha, ids = selection.labels, selection.values.alpha, {cell.id for cell in ranking.cells}
    notes = [*fault_notes(ranking.methods, labels, names, alpha), *control_notes(ranking, labels, alpha)]
    notes += lead_notes(ranking, labels)
    many = {own.method.id for own in ranking.methods if own.has_many_missing}
    notes += [
        f"{MISSING} {own}" if key in many else own
        for key, own in missing_notes(ranking, labels, names).items()
    ]
    notes += fewer_cells_notes(ranking, labels)
    if truth := next((measure for measure in ranking.measures if measure.needs_truth), None):
        once = {case.cell.id: case for case in selection.cases if case.cell.id in ids}
        notes += truth_notes([case._replace(measure=truth, undefined=0) for case in once.values()])
    if not selection.study.has_p_values:
        notes.append(_COUNTS_ONLY)
    what = "over all targets" if ranking.measure.over_targets else "performance"
    title = f"{what}, as means over {counted(len(ranking.cells), 'cell')}"
    contents = _Contents(title, [Entry(measure.name) for measure in ranking.measures], {}, notes)
    has_gains = any(ranking.gain(own) for own in ranking.methods)
    if has_gains:
        contents.header.append(Entry(f"{ranking.measure.name} minus", labels[ranking.baseline.id]))
    for own in ranking.methods:
        means = [with_error(own.means.get(measure)) for measure in ranking.measures]
        contents.rows[own.method.id,] = [*means, _gain_entry(ranking.gain(own))] if has_gains else means
    return contents


def _measure_cells(selection: Selection, ranking: Ranking) -> _Contents:
    cases = [(cell.id, own.method.id) for cell in ranking.cells for own in ranking.methods]
    columns = [selection.values.of(measure, cases) for measure in ranking.measures]
    rows: dict[tuple[str, ...], list[Entry]] = {
        case: [with_error(own.get(case)) for own in columns] for case in cases
    }
    return _Contents("performance in each cell", [Entry(own.name) for own in ranking.measures], rows, [])


def cell_names(selection: Selection, ranking: Ranking, *, symbols: bool = False) -> dict[str, str]:
    """Labels by cell id. In a ranking over targets, a cell stands for its whole family."""
    cells = cells_of(selection.cases)
    if ranking.measure.over_targets:
        cells = list(map(selection.values.without_target, cells))
    return cell_labels(cells, symbols=symbols)


def _entry_table(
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


def _group_label(shared: Mapping[str, Any]) -> str:
    words = [level if name == "scenario" else setting(name, level) for name, level in shared.items()]
    return ", ".join(words) or "all cells"


def ranking_label(ranking: Ranking, labels: Mapping[str, str]) -> str:
    if ranking.across_nulls:
        return joined(_group_label(ranking.shared), "where every null hypothesis is false")
    if ranking.null_of:
        return joined(
            _group_label(ranking.shared), f"under the null hypothesis of {labels[ranking.null_of.id]}"
        )
    return _group_label(ranking.shared)


def _rank_entry(rank: int | None, *, tied: bool) -> Entry:
    if rank is None:
        return Entry("-")
    return Entry(f"{rank}{_TIED}" if tied else str(rank))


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


def places(rankings: Sequence[Ranking], labels: Mapping[str, str], method_ids: Collection[str]) -> list[str]:
    """A line for each of these methods: its rank in each ranking."""
    found: dict[str, list[str]] = {}
    for ranking in rankings:
        for own in ranking.methods:
            if own.method.id in method_ids:
                place = f"{_place(own, ranking)} in {ranking_label(ranking, labels)}{_asides(own)}"
                found.setdefault(labels[own.method.id], []).append(place)
    return [f"Your {label}: {'; '.join(ranks)}." for label, ranks in found.items()]


def _place(own: RankedMethod, ranking: Ranking) -> str:
    if own.rank:
        return f"{own.rank} of {len(ranking.ranked)}"
    return "liberal" if own.verdict == "liberal" else "no rank"


def _asides(own: RankedMethod) -> str:
    asides = []
    if own.tied and own.rank != 1:
        asides.append(
            "behind only through missing results" if own.doubt else "within Monte Carlo error of the best"
        )
    if own.rank and own.verdict == "undecided":
        asides.append("level undecided")
    if own.has_many_missing:
        asides.append("many replications missing")
    return f" ({', '.join(asides)})" if asides else ""


def with_error(found: MeanMeasure | Value | None) -> Entry:
    """A value rounded to the second digit of its Monte Carlo error, and that error in brackets."""
    if found is None or math.isnan(found.value):
        return Entry("-")
    mcse = found.mcse if is_error(found.mcse, found.value) else 0.0
    error = f"({rounded(mcse, mcse)})" if math.isfinite(found.mcse) else ""
    return Entry(rounded(found.value, mcse), error)


def _gain_entry(gain: Interval | None) -> Entry:
    if gain is None:
        return Entry("-")
    value, low, high = interval_texts(gain, "+")
    return Entry(value, f"[{low}, {high}]")


def measure_rows(labels: Mapping[str, str], rankings: Sequence[Ranking]) -> list[dict[str, Any]]:
    """A row for each ranking, method and measure. JSON has no infinity, so what is not finite is None."""
    rows = [
        {
            "cells": _group_label(ranking.shared),
            "method": labels[own.method.id],
            "measure": measure.name,
            "value": mean.value,
            "mcse": mean.mcse,
            "rank": own.rank if measure is ranking.measure else None,
            "among_best": own.tied if measure is ranking.measure and own.rank else None,
            **_interval_columns("difference", mean.gain),
            "baseline": labels[ranking.baseline.id],
            "many_missing": own.has_many_missing,
            "method_id": own.method.id,
            "cells_averaged": mean.cells,
            "verdict": own.control[measure].verdict if measure in own.control else None,
            **_missing_columns(own, own.recheck if measure is ranking.measure else None),
        }
        for ranking in rankings
        for own in ranking.methods
        for measure, mean in own.means.items()
    ]
    return [
        {key: None if isinstance(x, float) and not math.isfinite(x) else x for key, x in row.items()}
        for row in rows
    ]


def _test_notes(ranking: Ranking, labels: Labels) -> list[str]:
    notes = [*lead_notes(ranking, labels), *fewer_cells_notes(ranking, labels)]
    needed = [own.size.needed for own in ranking.methods if own.size and own.size.needed]
    if needed:
        notes.append(f"Undecided: too few replications to judge the level. {max(needed):,} would decide it.")
    low = [own.method for own in ranking.methods if own.verdict == "conservative"]
    if doubtful := [labels[method.id] for method in low if method.own_null]:
        notes.append(boundary_note(doubtful))
    for own in ranking.methods:
        if note := bounds_note(labels[own.method.id], own.size_bounds, own.power.bounds):
            notes.append(f"{MISSING} {note}")
    nulls = null_notes([(own.method, own.true_nulls) for own in ranking.methods], labels)
    return [*notes, *(f"{BESIDE_THE_NULL} {note}" for note in nulls), *narrower_note(ranking, labels)]


def _interval_columns(name: str, found: Interval | Size | None) -> dict[str, Any]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), found or [None] * 3, strict=False))


def bound_columns(name: str, found: Bounds | None) -> dict[str, Any]:
    return dict(zip((f"{name}_at_least", f"{name}_at_most"), found or [None] * 2, strict=True))


def _missing_columns(own: RankedMethod, recheck: Recheck | None) -> dict[str, Any]:
    return {
        "missing": own.lost,
        **_interval_columns("common_lead", recheck and recheck.common),
        "lead_at_least": recheck.least if recheck and math.isfinite(recheck.least) else None,
    }


def _power_columns(power: Power) -> dict[str, Any]:
    return {
        **_interval_columns("power", power.raw),
        **_interval_columns("adjusted_power", power.adjusted),
        **_interval_columns("difference", power.raw_gain),
        **_interval_columns("adjusted_difference", power.adjusted_gain),
    }


def _usable_columns(power: Power) -> dict[str, Any]:
    return {
        "usable_power": power.usable,
        **_interval_columns("usable_difference", power.usable_gain),
        **bound_columns("power", power.bounds),
    }


def ranking_rows(selection: Selection, rankings: Sequence[Ranking]) -> list[dict[str, Any]]:
    """A row of plain data for each ranking of tests and each test in it."""
    return [
        {
            "cells": ranking_label(ranking, selection.labels),
            "method": selection.labels[own.method.id],
            "rank": own.rank,
            "verdict": own.verdict,
            **_interval_columns("size", own.size),
            **_power_columns(own.power),
            "baseline": selection.labels[ranking.baseline.id],
            "method_id": own.method.id,
            **_usable_columns(own.power),
            **bound_columns("size", own.size_bounds),
            "among_best": own.tied if own.rank else None,
            "replications_needed": own.size and own.size.needed,
            **_missing_columns(own, own.recheck),
        }
        for ranking in rankings
        for own in ranking.methods
    ]


def power_rows(selection: Selection, rankings: Sequence[Ranking]) -> list[dict[str, Any]]:
    """A row of plain data for each test and each cell that gives its power."""
    names, cases = cell_labels(cells_of(selection.cases)), {case.ids: case for case in selection.cases}
    return [
        {
            "cell": names[cell],
            "method": selection.labels[method],
            **_power_columns(power),
            "baseline": selection.labels[ranking.baseline.id],
            "cell_id": cell,
            "method_id": method,
            **_usable_columns(power),
            "null_holds": cases[cell, method].null_holds,
        }
        for ranking in rankings
        for (cell, method), power in ranking.powers.items()
    ]

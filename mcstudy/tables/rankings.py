"""Rankings as tables to read and as rows of data, and the notes that a reader needs beside them.

The report's findings use the same notes.
"""

import json
import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from mcstudy.analysis.calibration import Calibration, TrueNulls, replications_to_calibrate
from mcstudy.analysis.comparison import MeanMeasure, Power, RankedMethod, Ranking
from mcstudy.analysis.estimates import Interval
from mcstudy.analysis.measures import RATE, Measure, Value
from mcstudy.analysis.rates import Bounds
from mcstudy.analysis.sizes import Size
from mcstudy.columns import POWER
from mcstudy.display.cases import cells_of
from mcstudy.display.flags import BESIDE_THE_NULL, MISSING, is_error, truth_notes
from mcstudy.display.labels import cell_labels, counted, joined, setting
from mcstudy.display.selection import Selection
from mcstudy.display.text_table import TextTable
from mcstudy.parameters import describe, level_text
from mcstudy.store.manifest import CellRecord, MethodRecord

_KEY_OF_TESTS = (
    "Size is the type I error that decides the level. Adjusted power is calibrated on the least favourable "
    "matching valid cell. Ranks and differences are by the lesser of power and adjusted power, and a liberal "
    "method gets no rank. Intervals are at 95%, and those of differences are paired."
)
_KEY_OF_MEASURES = (
    "Monte Carlo standard errors are in brackets. Ranks are by {name}, the {heading}. "
    "Biases of opposite sign cancel in a mean: see each cell for those."
)
_COUNTS_ONLY = "This study keeps only counts, so the errors of means and differences are upper bounds."
_TIED = "="
_TIED_NOTE = f"Ranks with {_TIED} cannot be told apart: the lead is within Monte Carlo error."
_MOST_CELLS = 8  # that a note asks the user to add; the rest are like them
_MOST_NAMES = 20  # in a sentence
Labels = Mapping[str, str]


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
    labels, names, tables = selection.labels, cell_labels(cells_of(selection.cases)), []
    for ranking in rankings:
        of_tests, label = ranking.measure is RATE, ranking_label(ranking, labels)
        means = _test_means(selection, ranking) if of_tests else _measure_means(selection, ranking, names)
        has_ranks = of_tests or len(ranking.ranked) > 1
        header, rows = [Entry("method"), *([Entry("rank")] if has_ranks else []), *means.header], []
        for own in ranking.methods:
            name = Entry(labels[own.method.id] + (f" {MISSING}" if own.missing else ""))
            rank = [_rank_entry(own.rank, tied=own.tied and ranking.contested)] if has_ranks else []
            rows.append([name, *rank, *means.rows[own.method.id,]])
        notes = [_TIED_NOTE, *means.notes] if ranking.contested else means.notes
        tables.append(
            _entry_table(header, rows, stacked=stacked, title=f"{label}: {means.title}", notes=notes)
        )
        if not each_cell:
            continue
        cells = _test_cells(ranking, labels, names) if of_tests else _measure_cells(ranking)
        if cells.rows:
            header, title = [Entry("cell"), Entry("method"), *cells.header], f"{label}: {cells.title}"
            rows = [[Entry(names[cell]), Entry(labels[key]), *row] for (cell, key), row in cells.rows.items()]
            tables.append(_entry_table(header, rows, stacked=stacked, title=title, notes=cells.notes, stub=2))
    if rankings:
        tables[-1].notes += _key(selection, rankings[0].measure)
    return tables


def _key(selection: Selection, measure: Measure) -> list[str]:
    if measure is RATE:
        return [_KEY_OF_TESTS, *_lost_replications(selection)]
    return [_KEY_OF_MEASURES.format(name=measure.name, heading=in_a_sentence(measure))]


def _power_header(baseline: str) -> list[Entry]:
    return [Entry("power"), Entry("adjusted", "power"), Entry("minus", baseline)]


def _test_means(selection: Selection, ranking: Ranking) -> _Contents:
    title = (
        f"size over {counted(len(ranking.valid_cells), _size_noun(ranking))}, mean power over "
        f"{counted(len(ranking.cells), 'cell')}, at alpha = {level_text(selection.cases[0].alpha)}"
    )
    header = [Entry("level"), Entry("size"), *_power_header(selection.labels[ranking.baseline.id])]
    contents = _Contents(title, header, {}, _test_notes(ranking, selection.labels))
    for own in ranking.methods:
        contents.rows[own.method.id,] = [
            Entry(own.verdict or "unknown"),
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
    labels, ids = selection.labels, {cell.id for cell in ranking.cells}
    notes = fault_notes(ranking, labels, names, selection.values.alpha)
    notes += [f"{MISSING} {note}" for note in missing_notes(ranking, labels, names)]
    if truths := [measure.name for measure in ranking.measures if measure.needs_truth]:
        notes += truth_notes(
            selection.only([c for c in selection.cases if c.cell.id in ids]).measured(truths).cases
        )
    if not selection.study.has_p_values:
        notes.append(_COUNTS_ONLY)
    title = f"performance, as means over {counted(len(ranking.cells), 'cell')}"
    contents = _Contents(title, [Entry(measure.name) for measure in ranking.measures], {}, notes)
    has_gains = len(ranking.ranked) > 1
    if has_gains:
        contents.header.append(Entry(f"{ranking.measure.name} minus", labels[ranking.baseline.id]))
    for own in ranking.methods:
        means = [with_error(own.means.get(measure)) for measure in ranking.measures]
        contents.rows[own.method.id,] = [*means, _gain_entry(ranking.gain(own))] if has_gains else means
    return contents


def _measure_cells(ranking: Ranking) -> _Contents:
    contents = _Contents("performance in each cell", [Entry(own.name) for own in ranking.measures], {}, [])
    for cell in ranking.cells:
        for own in ranking.methods:
            means = map(own.means.get, ranking.measures)
            contents.rows[cell.id, own.method.id] = [
                with_error(mean.cells.get(cell.id) if mean else None) for mean in means
            ]
    return contents


def in_a_sentence(measure: Measure) -> str:
    """The measure's heading without its capital."""
    return measure.heading[0].lower() + measure.heading[1:]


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


def _size_noun(ranking: Ranking) -> str:
    """For a test of equivalence, say, the cells that give the size are not those with a valid model."""
    return "valid cell" if all(cell.valid for cell in ranking.valid_cells) else "null cell"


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
        asides.append("within Monte Carlo error of the best")
    if own.rank and own.verdict == "undecided":
        asides.append("level undecided")
    if own.has_many_missing:
        asides.append("many replications missing")
    return f" ({', '.join(asides)})" if asides else ""


def _rounded(value: float, error: float, sign: str = "") -> str:
    """To the second digit of its error."""
    if not (math.isfinite(value) and is_error(error, value) and error < math.inf):
        return f"{value:{sign}.4g}"
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:{sign}.{digits}f}" if digits <= 8 and abs(value) < 1e9 else f"{value:{sign}.3e}"


def with_error(found: MeanMeasure | Value | None) -> Entry:
    """A value rounded to the second digit of its Monte Carlo error, and that error in brackets."""
    if found is None:
        return Entry("-")
    mcse = found.mcse if is_error(found.mcse, found.value) else 0.0
    error = f"({_rounded(mcse, mcse)})" if math.isfinite(found.mcse) else ""
    return Entry(_rounded(found.value, mcse), error)


def interval_texts(gain: Interval, sign: str = "") -> list[str]:
    return [_rounded(number, (gain.high - gain.low) / 4, sign) for number in gain]


def _gain_entry(gain: Interval | None) -> Entry:
    if gain is None:
        return Entry("-")
    value, low, high = interval_texts(gain, "+")
    return Entry(value, f"[{low}, {high}]")


def _at(names: Labels, cell_id: str) -> str:
    return f" at {names[cell_id]}" if len(names) > 1 else ""


def fault_notes(ranking: Ranking, labels: Labels, names: Labels, alpha: float) -> list[str]:
    """A sentence for each method and each measure whose ideal it misses, as by a bias."""
    notes = []
    for own in ranking.methods:
        for measure, fault in own.faults.items():
            assert measure.fault and measure.ideal
            ideal = measure.ideal(own.method, alpha)
            notes.append(
                measure.fault.found.format(
                    method=labels[own.method.id],
                    in_cells=in_cells(fault.cells, len(own.means[measure].cells)),
                    ideal=ideal,
                    percent=100 * ideal,
                    worst=f"{fault.worst.value:.3f}" if measure.is_share else with_error(fault.worst).first,
                    at_cell=_at(names, fault.worst_cell.id),
                )
            )
    return notes


def missing_notes(ranking: Ranking, labels: Labels, names: Labels) -> list[str]:
    notes = []
    for own in ranking.methods:
        if missing := own.missing:
            note = (
                f"Many replications of {labels[own.method.id]} are missing, {missing.share:.1%}"
                f"{_at(names, missing.cell.id)}, and its measures leave them out."
            )
            for measure, bounds in missing.bounds.items():
                note += f" With them its {measure.name} could be anywhere from {bounds.low:.3f} to {bounds.high:.3f}."
            notes.append(note)
    return notes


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
            "many_missing": own.missing is not None,
            "method_id": own.method.id,
        }
        for ranking in rankings
        for own in ranking.methods
        for measure, mean in own.means.items()
    ]
    return [
        {key: None if isinstance(x, float) and not math.isfinite(x) else x for key, x in row.items()}
        for row in rows
    ]


def listed(names: Sequence[str]) -> str:
    """As "a, b and c", cut short if there are many."""
    if len(names) > _MOST_NAMES + 1:
        names = [*names[:_MOST_NAMES], f"{len(names) - _MOST_NAMES:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def in_cells(some: int, total: int, noun: str = "cell") -> str:
    """As " in 2 of 4 cells", or nothing if there is only one."""
    return f" in {some:,} of {counted(total, noun)}" if total > 1 else ""


def boundary_note(labels: Sequence[str]) -> str:
    """For conservative methods with their own null hypothesis, whose cells may all lie deep inside it."""
    return (
        f"The type I error of {listed(labels)} is understated unless the null hypothesis only just holds in some "
        "cell, as it does at the tolerance of a test of equivalence."
    )


def _test_notes(ranking: Ranking, labels: Labels) -> list[str]:
    notes = []
    if len(ranking.ranked) > 1 and not ranking.contested:
        notes.append(f"The lead of {labels[ranking.ranked[0].method.id]} is beyond Monte Carlo error.")
    needed = [own.size.needed for own in ranking.methods if own.size and own.size.needed]
    if needed:
        notes.append(f"Undecided: too few replications to judge the level. {max(needed):,} would decide it.")
    low = [own.method for own in ranking.methods if own.verdict == "conservative"]
    if doubtful := [labels[method.id] for method in low if method.own_null]:
        notes.append(boundary_note(doubtful))
    for own in ranking.methods:
        if note := missing_note(labels[own.method.id], own.size_bounds, own.power.bounds):
            notes.append(f"{MISSING} {note}")
    nulls = null_notes([(own.method, own.true_nulls) for own in ranking.methods], labels)
    return [*notes, *(f"{BESIDE_THE_NULL} {note}" for note in nulls), *narrower_note(ranking, labels)]


def missing_note(label: str, size: Bounds | None, power: Bounds | None) -> str:
    """A sentence on what missing replications allow a test's size and power to be; empty without bounds."""
    ranges = [
        f"its {name} could be anywhere from {bounds.low:.3f} to {bounds.high:.3f}"
        for name, bounds in (("type I error", size), ("mean power", power))
        if bounds
    ]
    return f"Many replications of {label} are missing. With them {', and '.join(ranges)}." if ranges else ""


def null_notes(found: Sequence[tuple[MethodRecord, TrueNulls | None]], labels: Labels) -> list[str]:
    """On the methods whose null hypothesis is true in some cells although the model is wrong there."""
    alike: dict[tuple[str | None, int, bool], dict[str, TrueNulls]] = {}
    for method, nulls in found:
        if nulls:
            alike.setdefault((method.tests, len(nulls.cells), nulls.liberal), {})[labels[method.id]] = nulls
    notes = []
    for (tests, cells, liberal), own in alike.items():
        highest, one = max(nulls.highest for nulls in own.values()), len(own) == 1
        names, place = listed(list(own)), f"{counted(cells, 'cell')} with a wrong model"
        if tests in ("means", "means and variances"):
            start = (
                f"{names} {'tests' if one else 'test'} only the {tests}, which are equal in {place}, "
                "so the null hypothesis holds there."
            )
        else:
            start = f"The null hypothesis of {names} holds in {place}."
        if liberal:
            end = f"Yet the rejection rate reaches {highest:.3f}. Those are false alarms, and not power."
        else:
            end = f"{'It is' if one else 'They are'} right not to reject (the rate is at most {highest:.3f})."
        notes.append(f"{start} {end}")
    return notes


def narrower_note(ranking: Ranking, labels: Labels) -> list[str]:
    """Who leads once no method is asked to detect what it does not test."""
    if ranking.narrower is None or not ranking.narrower.ranked:
        return []
    best, *rest = ranking.narrower.ranked
    tied = [labels[own.method.id] for own in rest if own.tied]
    end = f", but cannot be told from {listed(tied)}" if tied else ""
    return [
        f"In the {counted(len(ranking.narrower.cells), 'cell')} where no null hypothesis is known to hold, "
        f"{labels[best.method.id]} leads with {_power_text(best)}{end}."
    ]


def _power_text(own: RankedMethod) -> str:
    power = own.power
    missing = ", though many of its replications are missing" if power.bounds else ""
    return f"{usable_name(power)} {power.usable:.3f}{missing}"


def usable_name(power: Power) -> str:
    """Which of the two the usable power is, so that readers can find it in the tables."""
    return "power" if power.raw is None or power.usable == power.raw.value else "adjusted power"


def _lost_replications(selection: Selection) -> list[str]:
    lost: dict[str, list[int]] = {}
    for case in selection.cases:
        if case.method.gives_rate and (case.undefined or case.failed):
            counts = lost.setdefault(selection.labels[case.method.id], [0, 0])
            counts[:] = counts[0] + case.undefined, counts[1] + case.failed
    return [
        f"{label} has {undefined:,} undefined and {failed:,} failed replications, which its rates leave out."
        for label, (undefined, failed) in lost.items()
    ]


def cautions(selection: Selection, calibration: Calibration) -> list[str]:
    """What keeps power from being adjusted, or from being adjusted well."""
    return [
        *_missing_cells(selection, calibration),
        *too_few_to_calibrate(selection, calibration),
        *unknown_nulls(selection),
    ]


def too_few_to_calibrate(selection: Selection, calibration: Calibration) -> list[str]:
    fewest, alpha = calibration.too_few((c.cell, c.method) for c in selection.cases), calibration.alpha
    if fewest is None:
        return []
    return [
        f"Adjusted power is unreliable here: a valid cell has only {counted(fewest, 'p-value')}, and calibrating "
        f"at alpha = {level_text(alpha)} takes {replications_to_calibrate(alpha):,} or more. Raise the replications."
    ]


def unknown_nulls(selection: Selection) -> list[str]:
    unknown = [case for case in selection.cases if case.method.gives_rate and case.estimand is None]
    by_count: dict[int, list[str]] = {}
    for label, cells in Counter(selection.labels[case.method.id] for case in unknown).items():
        by_count.setdefault(cells, []).append(label)
    notes = [
        f"Whether the null hypothesis of {listed(labels)} holds is not known in {counted(cells, 'cell')}. "
        "The rates there count neither as type I error nor as power."
        for cells, labels in by_count.items()
    ]
    if any(not case.method.own_null for case in unknown):
        notes[-1] += (
            " To tell them apart, let the scenario give `valid`, or give the method an attribute `null`."
        )
    return notes


def _missing_cells(selection: Selection, calibration: Calibration) -> list[str]:
    """Which cells to add, so that all power can be adjusted."""
    manifest = selection.study.manifest
    lacking = [
        case
        for case in selection.cases
        if case.method.gives_rate and case.estimand == POWER
        if not calibration.matches(case.cell, case.method)
    ]
    if not lacking:
        return []
    written = {key for block in manifest.design["scenarios"] for key in block}
    advice = (
        f"Add a cell like {describe(case.cell.scenario, case.cell.parameters)} in which the null hypothesis of "
        f"{selection.labels[case.method.id]} just holds."
        if case.method.own_null
        else _valid_cell_to_add(case.cell, written)
        for case in lacking
    )
    wanted = list(dict.fromkeys(advice))
    if len(wanted) > _MOST_CELLS:
        wanted[_MOST_CELLS:] = [f"And {len(wanted) - _MOST_CELLS:,} more like these."]
    cells = counted(len({case.cell.id for case in lacking}), "cell")
    return [f"No matching valid cell for {cells}, so their power is not adjusted or ranked.", *wanted]


def _valid_cell_to_add(cell: CellRecord, written: set[str]) -> str:
    if cell.reference is None:
        return f"Add a cell like {describe(cell.scenario, cell.parameters)} in which the model is valid."
    levels = {
        key: level
        for key, level in (cell.parameters | cell.reference).items()
        if key in written | set(cell.reference)
    }
    keys = ", ".join(
        f"{key} = {json.dumps(level, ensure_ascii=False)}"
        for key, level in {"use": cell.scenario, **levels}.items()
    )
    return f"Add the cell {{ {keys} }} and run the design again."


def _interval_columns(name: str, found: Interval | Size | None) -> dict[str, Any]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), found or [None] * 3, strict=False))


def bound_columns(name: str, found: Bounds | None) -> dict[str, Any]:
    return dict(zip((f"{name}_at_least", f"{name}_at_most"), found or [None] * 2, strict=True))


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
        }
        for ranking in rankings
        for own in ranking.methods
    ]


def power_rows(selection: Selection, rankings: Sequence[Ranking]) -> list[dict[str, Any]]:
    """A row of plain data for each test and each cell that gives its power."""
    names, cases = (
        cell_labels(cells_of(selection.cases)),
        {(c.cell.id, c.method.id): c for c in selection.cases},
    )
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

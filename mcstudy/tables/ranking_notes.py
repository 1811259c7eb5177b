"""The sentences that go with a ranking: its lead, the methods' faults, and what is missing.

`compare` prints them under its tables, and the report among its findings.
"""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence

from mcstudy.analysis.calibration import Calibration, TrueNulls
from mcstudy.analysis.estimates import Interval
from mcstudy.analysis.measures import RATE, Measure
from mcstudy.analysis.ranking import Power, RankedMethod, Ranking
from mcstudy.analysis.rates import Bounds
from mcstudy.analysis.regions import regions
from mcstudy.columns import POWER
from mcstudy.display.cases import grouped
from mcstudy.display.flags import is_error
from mcstudy.display.labels import listing
from mcstudy.display.selection import Selection
from mcstudy.errors import counted
from mcstudy.parameters import describe, level_text
from mcstudy.store.manifest import CellRecord, MethodRecord
from mcstudy.tables.regions import regions_text

_MOST_CELLS = 8  # that a note asks the user to add; the rest are like them
Labels = Mapping[str, str]


def lead_notes(ranking: Ranking, labels: Labels) -> list[str]:
    """That the best method's lead is real, if it is, and what missing results leave of it."""
    best = ranking.methods[0]
    clear = best.tied and not ranking.contested and ranking.rivals
    lead = "lead in raw power" if ranking.unadjusted else "lead"
    notes = [f"The {lead} of {labels[best.method.id]} is beyond Monte Carlo error."] if clear else []
    return notes + recheck_notes(ranking, labels)


def recheck_notes(ranking: Ranking, labels: Labels) -> list[str]:
    """On each lead that unseen or missing results put in doubt, or else on that over the runner-up, which survives."""
    best, notes = labels[ranking.methods[0].method.id], []
    if unproven := [labels[own.method.id] for own in ranking.rivals if own.unproven]:
        notes.append(
            f"The lead of {best} over {listing(unproven)} rests on an error that never varied. That is real only if "
            f"{best} is truly constant there, and not if a rare event has yet to come up."
        )
    for own in [own for own in ranking.rivals if own.doubt] or ranking.rivals[:1]:
        if own.recheck is None or (own.tied and not own.doubt):
            continue
        common, least, _ = own.recheck
        outcome = "may be due to" if own.doubt else "survives"
        parts = []
        if common:
            parts.append(f"on the replications that both have it is {gap_text(ranking, common)}")
        if math.isfinite(least):
            parts.append(
                f"with the missing ones at their worst it is {least:z.3{'f' if ranking.measure.is_share else 'g'}}"
            )
        reasons = f": {', and '.join(parts)}" if parts else ""
        notes.append(
            f"The lead of {best} over {labels[own.method.id]} {outcome} the missing results{reasons}."
        )
    return notes


def gap_text(ranking: Ranking, gap: Interval) -> str:
    """A difference in the ranking's measure, with its interval."""
    value, low, high = (f"{end:z.3f}" for end in gap) if ranking.measure is RATE else interval_texts(gap)
    return f"{value} (95% interval {low} to {high})"


def fault_notes(
    methods: Sequence[RankedMethod], labels: Labels, names: Labels, alpha: float, *, symbols: bool = False
) -> list[str]:
    """A sentence for each method and each measure whose ideal it misses, as by a bias. `names` are of cells."""
    notes = []
    for own in methods:
        for measure, (cells, judged, (value, mcse, _), is_constant, is_built) in own.faults.items():
            ideal = measure.ideal(own.method, alpha)
            assert measure.fault and ideal is not None
            worst = f"{value:.3f}" if measure.is_share else rounded(value, mcse)
            note = measure.fault.found.format(
                method=labels[own.method.id],
                whose=("that mcstudy built from the se of " if is_built else "of ") + labels[own.method.id],
                in_cells=in_cells(len(cells), len(judged)),
                ideal=ideal,
                percent=100 * ideal,
                worst="both infinities" if math.isnan(value) else worst,
                at_cell=_at(names, cells[0].id),
            )
            if is_constant:
                note = (
                    f"The error of {labels[own.method.id]} never varies{in_cells(len(cells), len(judged))}, and "
                    f"gives a {measure.name} of {worst}{_at(names, cells[0].id)}. That is real, unless results "
                    "too rare to have come up would offset it."
                )
            where = regions_text(regions(judged, {cell.id for cell in cells}), symbols=symbols)
            notes.append(f"{note} That is so {where}." if where else note)
    return notes


def control_notes(ranking: Ranking, labels: Labels, alpha: float) -> list[str]:
    """Who controls each error rate over targets, and for whom that is undecided. The rest have a fault."""
    notes = []
    for measure in dict.fromkeys(measure for own in ranking.methods for measure in own.control):
        sizes = {
            labels[own.method.id]: own.control[measure] for own in ranking.methods if measure in own.control
        }
        start = f"{in_a_sentence(measure)} is controlled at {level_text(alpha)} by"
        if held := {label: own.rate for label, own in sizes.items() if own.verdict == "holds"}:
            notes.append(f"The {start} {listing(list(held))}: it is at most {max(held.values()):.3f}.")
        if unclear := {label: own.needed or 0 for label, own in sizes.items() if own.verdict == "undecided"}:
            notes.append(
                f"Whether the {start} {listing(list(unclear))} is undecided. "
                f"{max(unclear.values()):,} replications would decide it."
            )
    return notes


def missing_notes(ranking: Ranking, labels: Labels, names: Labels) -> dict[str, str]:
    """By method id: how many results it lacks in a ranking by a measure, if any."""
    notes = {}
    for own in ranking.methods:
        if missing := own.missing:
            note = (
                f"Of the {missing.replications:,} results of {labels[own.method.id]}, {missing.results:,} "
                f"{'is' if missing.results == 1 else 'are'} missing ({'up to ' if len(names) > 1 else ''}"
                f"{100 * missing.share:.3g}%{_at(names, missing.cell.id)}), and its measures leave them out."
            )
            for measure, bounds in missing.bounds.items():
                note += (
                    f" With them its {measure.name}{' there' * (len(names) > 1)} could be anywhere from "
                    f"{bounds.low:.3f} to {bounds.high:.3f}."
                )
            notes[own.method.id] = note
    return notes


def fewer_cells_notes(ranking: Ranking, labels: Labels) -> list[str]:
    """On the means that are not over the ranking's cells, and the ranks that are withheld for that."""
    notes, total, what = [], len(ranking.cells), in_a_sentence(ranking.measure)
    if ranking.measure is RATE:
        what = "power" if ranking.unadjusted else "adjusted power"
    alike: dict[tuple[str, int], list[str]] = {}
    for own in ranking.methods:
        label = labels[own.method.id]
        if own.scored < total and (own.scored or ranking.measure is RATE):
            notes.append(f"{label} has no {what}{in_cells(total - own.scored, total)}, and so gets no rank.")
        if 0 < own.power_cells < total:
            alike.setdefault(("power", own.power_cells), []).append(label)
        for cells in dict.fromkeys(mean.cells for mean in own.means.values() if mean.cells != total):
            names = listing([measure.name for measure, mean in own.means.items() if mean.cells == cells])
            alike.setdefault((names, cells), []).append(label)
    return notes + [
        f"For {listing(own)}, the mean of {names} is over {counted(cells, 'cell')}."
        for (names, cells), own in alike.items()
    ]


def lost_notes(selection: Selection) -> list[str]:
    """For each test that lacks any p-value, how many."""
    notes = []
    for key, own in grouped(selection.with_rates().cases, lambda case: case.method.id).items():
        undefined, failed = sum(case.undefined for case in own), sum(case.failed for case in own)
        if undefined or failed:
            notes.append(
                f"{selection.labels[key]} has {undefined:,} undefined and {failed:,} failed replications of "
                f"{sum(case.replications for case in own):,}. Its rates leave these missing results out."
            )
    return notes


def bounds_note(label: str, size: Bounds | None, power: Bounds | None) -> str:
    """A sentence on what missing replications allow a test's size and power to be; empty without bounds."""
    ranges = [
        f"its {name} could be anywhere from {bounds.low:.3f} to {bounds.high:.3f}"
        for name, bounds in (("type I error", size), ("mean power", power))
        if bounds
    ]
    return f"Many replications of {label} are missing. With them {', and '.join(ranges)}." if ranges else ""


def boundary_note(labels: Sequence[str]) -> str:
    """For conservative methods with their own null hypothesis, whose cells may all lie deep inside it."""
    return (
        f"The type I error of {listing(labels)} is understated unless the null hypothesis only just holds in some "
        "cell, as it does at the tolerance of a test of equivalence."
    )


def null_notes(found: Sequence[tuple[MethodRecord, TrueNulls | None]], labels: Labels) -> list[str]:
    """On the methods whose null hypothesis is true in some cells although the model is wrong there."""
    alike: dict[tuple[str | None, int, bool], dict[str, TrueNulls]] = {}
    for method, nulls in found:
        if nulls:
            alike.setdefault((method.tests, len(nulls.cells), nulls.liberal), {})[labels[method.id]] = nulls
    notes = []
    for (tests, cells, liberal), own in alike.items():
        highest, one = max(nulls.highest for nulls in own.values()), len(own) == 1
        names, place = listing(list(own)), f"{counted(cells, 'cell')} with a wrong model"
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
    end = f", but cannot be told from {listing(tied)}" if tied else ""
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


def cautions(selection: Selection, calibration: Calibration) -> list[str]:
    """What keeps power from being adjusted, or from being adjusted well."""
    return [
        *_missing_cells(selection, calibration),
        *calibration_notes(selection, calibration),
        *unknown_nulls(selection),
    ]


def calibration_notes(selection: Selection, calibration: Calibration) -> list[str]:
    """On adjusted power that rests on a coin toss, or on too few replications. Empty without p-values."""
    cases = [(case.cell, case.method) for case in selection.cases if case.method.gives_rate]
    return calibration.cautions(cases, selection.labels)


def unknown_nulls(selection: Selection) -> list[str]:
    unknown = [case for case in selection.cases if case.method.gives_rate and case.estimand is None]
    counts = Counter(selection.labels[case.method.id] for case in unknown)
    notes = [
        f"Whether the null hypothesis of {listing(labels)} holds is not known in {counted(cells, 'cell')}. "
        "The rates there count neither as type I error nor as power."
        for cells, labels in grouped(counts, counts.__getitem__).items()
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


def in_a_sentence(measure: Measure) -> str:
    """The measure's heading without its capital."""
    return measure.heading[0].lower() + measure.heading[1:]


def rounded(value: float, error: float, sign: str = "") -> str:
    """To the second digit of its error."""
    if not (math.isfinite(value) and is_error(error, value) and error < math.inf):
        return f"{value:{sign}.4g}"
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:{sign}.{digits}f}" if digits <= 8 and abs(value) < 1e9 else f"{value:{sign}.3e}"


def interval_texts(gain: Interval, sign: str = "") -> list[str]:
    return [rounded(number, (gain.high - gain.low) / 4, sign) for number in gain]


def _at(names: Labels, cell_id: str) -> str:
    return f" at {names[cell_id]}" if len(names) > 1 else ""


def in_cells(some: int, total: int, noun: str = "cell") -> str:
    """As " in 2 of 4 cells", or nothing if there is only one."""
    return f" in {some:,} of {counted(total, noun)}" if total > 1 else ""

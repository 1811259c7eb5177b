"""What a reader must know beside a ranking of tests. The report's findings use the same sentences."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence

from mcstudy.analysis.calibration import Calibration, TrueNulls, replications_to_calibrate
from mcstudy.analysis.comparison import Power, Ranking, Standing
from mcstudy.analysis.rates import Bounds
from mcstudy.columns import POWER
from mcstudy.display.flags import BESIDE_THE_NULL, MISSING
from mcstudy.display.labels import counted
from mcstudy.display.selection import Selection
from mcstudy.parameters import describe, level_text
from mcstudy.store.manifest import CellRecord, MethodRecord

TIED = "="
TIED_NOTE = f"Ranks with {TIED} cannot be told apart: the lead is within Monte Carlo error."
_MOST_CELLS = 8
_MOST_NAMES = 20  # in a sentence

Labels = Mapping[str, str]


def listed(names: Sequence[str]) -> str:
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


def ranking_notes(ranking: Ranking, labels: Labels) -> list[str]:
    notes = []
    if ranking.contested:
        notes.append(TIED_NOTE)
    elif len(ranking.ranked) > 1:
        notes.append(f"The lead of {labels[ranking.ranked[0].method.id]} is beyond Monte Carlo error.")
    needed = [own.size.needed for own in ranking.standings if own.size and own.size.needed]
    if needed:
        notes.append(f"Undecided: too few replications to judge the level. {max(needed):,} would decide it.")
    low = [own.method for own in ranking.standings if own.size and own.size.verdict == "conservative"]
    if doubtful := [labels[method.id] for method in low if method.own_null]:
        notes.append(boundary_note(doubtful))
    for own in ranking.standings:
        if note := missing_note(labels[own.method.id], own.size_bounds, own.power.bounds):
            notes.append(f"{MISSING} {note}")
    nulls = null_notes([(own.method, own.true_nulls) for own in ranking.standings], labels)
    return [*notes, *(f"{BESIDE_THE_NULL} {note}" for note in nulls), *narrower_note(ranking, labels)]


def missing_note(label: str, size: Bounds | None, power: Bounds | None) -> str:
    """Empty unless there are bounds."""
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
        f"{labels[best.method.id]} leads with {power_text(best)}{end}."
    ]


def power_text(standing: Standing) -> str:
    power = standing.power
    missing = ", though many of its replications are missing" if power.bounds else ""
    return f"{usable_name(power)} {power.usable:.3f}{missing}"


def usable_name(power: Power) -> str:
    """Which of the two the usable power is, so that readers can find it in the tables."""
    return "power" if power.raw is None or power.usable == power.raw.value else "adjusted power"


def lost_replications(selection: Selection) -> list[str]:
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

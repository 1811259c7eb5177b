"""Which test is most powerful where, in sentences."""

from collections import Counter
from collections.abc import Sequence

from mcstudy.analysis.calibration import Calibration
from mcstudy.analysis.comparison import Ranking, Standing, rankings
from mcstudy.analysis.estimates import Interval
from mcstudy.analysis.rates import clear_leader
from mcstudy.columns import POWER
from mcstudy.display.cases import Case, by_levels, cell_factors, cells_of, effects, grouped, methods_of
from mcstudy.display.labels import cell_labels
from mcstudy.display.selection import Selection
from mcstudy.reports.wording import Sentences, span, where
from mcstudy.tables.ranking_notes import (
    Labels,
    in_cells,
    listed,
    missing_note,
    narrower_note,
    null_notes,
    too_few_to_calibrate,
    usable_name,
)

_NAMED = 6


def sentences(selection: Selection, calibration: Calibration) -> Sentences:
    manifest, labels, cases = selection.study.manifest, selection.labels, selection.cases
    wrong = [c for c in cases if c.estimand == POWER and c.rate is not None]
    if not wrong:
        return Sentences([], [])
    methods = sorted(methods_of(cases), key=manifest.methods.index)
    cells = {key: cells_of(own) for key, own in grouped(wrong, lambda case: case.method.id).items()}
    conclusions, details = [], []
    if selection.study.has_p_values and len(cells) > 1:
        details += too_few_to_calibrate(selection, calibration)
        for ranking in rankings(calibration, cells_of(cases), methods, by=_telling(cases)):
            if ranking.shared and ranking.cells:
                conclusions += _conclusion(selection, ranking, wrong)
                details += [where(ranking.shared) + note for note in narrower_note(ranking, labels)]
                conclusions += _exceptions(selection, ranking)
    else:
        for own in grouped(wrong, lambda case: case.method.tests == "tolerance").values():
            conclusions.append(_raw_leaders(selection, own))
    powered = [method for method in methods if method.id in cells]
    nulls = null_notes(
        [(method, calibration.true_nulls(cells[method.id], method)) for method in powered], labels
    )
    missing = [missing_note(labels[m.id], None, calibration.mean_bounds(cells[m.id], m)) for m in powered]
    return Sentences(conclusions, [*nulls, *details, *filter(None, missing)])


def _telling(cases: Sequence[Case]) -> list[str]:
    """The factor, if there is one with few levels, at whose levels different methods exceed alpha."""

    def patterns(name: str) -> int:
        groups = by_levels(cases, [name]).values()
        if len(groups) > _NAMED or not all(any(case.size for case in own) for own in groups):
            return 0
        return len({frozenset(c.method.id for c in own if c.verdict == "liberal") for own in groups})

    names = [name for name in cell_factors(cases) if name not in effects(cases) and patterns(name) > 1]
    return sorted(names, key=patterns, reverse=True)[:1]


def _conclusion(selection: Selection, ranking: Ranking, wrong: Sequence[Case]) -> list[str]:
    start = where(ranking.shared)
    if ranking.across_nulls:
        start += "Where every null hypothesis is false: "
    elif len(ranking.standings) > 1 and all(own.method.tests == "tolerance" for own in ranking.standings):
        start += "To show equivalence: "
    cells, methods = {cell.id for cell in ranking.cells}, {own.method.id for own in ranking.standings}
    own = [case for case in wrong if case.cell.id in cells and case.method.id in methods]
    if len(methods) > 1 and any(standing.power.adjusted for standing in ranking.standings):
        return [start + _winner(ranking, selection.labels)]
    return [start + _raw_leaders(selection, own)] if own else []


def _winner(ranking: Ranking, labels: Labels) -> str:
    def name(standing: Standing) -> str:
        return labels[standing.method.id]

    liberal = [own for own in ranking.standings if own.size and own.size.verdict == "liberal"]
    if not ranking.ranked:
        if len(liberal) < len(ranking.standings):
            return "No test can be recommended: none both keeps to its level and tests what is wrong here."
        best = next(own for own in ranking.standings if own.power.adjusted)
        return (
            f"No method keeps to its level. Once calibrated, {name(best)} does best. {_power(best, ranking)}"
        )
    best, *rest = ranking.ranked
    among = " among the methods that are not shown to exceed their level" if liberal else ""
    if not rest:
        what = "does not exceed its level"
        if len(liberal) < len(ranking.standings) - 1:
            what = "can be ranked"
        elif best.size and best.size.verdict == "undecided":
            what = "is not shown to exceed its level"
        return f"{name(best)} is the only method that {what}. {_power(best, ranking)}"
    if tied := [name(own) for own in rest if own.tied]:
        return f"{name(best)} leads{among}, but cannot be told from {listed(tied)}. {_power(best, ranking)}"
    gap = rest[0].power.usable_gain
    behind = f" {name(rest[0])} is next, lower by {_interval(gap)}." if gap else ""
    return f"{name(best)} is the most powerful{among}. {_power(best, ranking)}{behind}"


def _power(standing: Standing, ranking: Ranking) -> str:
    text = f"Its {usable_name(standing.power)} is {standing.power.usable:.3f}"
    text += f", averaged over {len(ranking.cells):,} cells." if len(ranking.cells) > 1 else "."
    if standing.size and standing.size.verdict == "undecided":
        text += " Its level is undecided."
    if standing.power.bounds or standing.size_bounds:
        text += " Many of its replications are missing, so take this with care."
    return text


def _exceptions(selection: Selection, ranking: Ranking) -> list[str]:
    """The cells in which another ranked method clearly beats the best overall."""
    names, found = cell_labels(cells_of(selection.cases), symbols=True), []
    for standing in ranking.ranked:
        if ahead := ranking.ahead.get(standing.method.id):
            cell = max(ahead, key=lambda cell: ahead[cell].value)
            place = f"most at {names[cell]}" if len(ahead) > 1 else f"at {names[cell]}"
            found.append(
                f"{selection.labels[standing.method.id]} is ahead of {selection.labels[ranking.baseline.id]} in "
                f"{len(ahead):,} of these cells, {place}, by {_interval(ahead[cell], 1)}."
            )
    if len(found) > _NAMED:
        found[_NAMED:] = [f"Further methods that are ahead in some cells: {len(found) - _NAMED:,}."]
    return found


def _raw_leaders(selection: Selection, wrong: Sequence[Case]) -> str:
    """For want of a rival, of p-values or of valid cells to calibrate with."""
    labels = selection.labels
    wrong = [case for case in wrong if not case.null_holds]
    if not wrong:
        return "There is no power to report: the null hypothesis holds wherever the model is wrong."
    cells = grouped(wrong, lambda case: case.cell.id)
    if len(methods_of(wrong)) == 1:
        rates = span(case.rate or 0 for case in wrong)
        over = f" over {len(cells):,} cells" if len(cells) > 1 else ""
        return f"The power of {labels[wrong[0].method.id]} is {rates}{over}."
    wins: Counter[str] = Counter()
    for own in cells.values():
        if (
            best := clear_leader([case.rejections for case in own], [case.trials for case in own])
        ) is not None:
            wins[labels[own[best].method.id]] += 1
    start = "No method clearly rejects most often"
    if wins:
        (leader, count), *rest = wins.most_common()
        first = f"{leader} clearly rejects most often{in_cells(count, len(cells))}"
        start = listed([first, *(f"{label} in {count:,}" for label, count in rest)])
    return f"{start}. This is not adjusted for size, so it favours a method that exceeds its level."


def _interval(gain: Interval, sign: int = -1) -> str:
    low, high = sorted((sign * gain.low, sign * gain.high))
    return f"{sign * gain.value:.3f} (95% interval {low:.3f} to {high:.3f})"

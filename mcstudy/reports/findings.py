"""What a study found, in sentences. The conclusion comes first, and then what it rests on.

They say which method wins and by how much, which tests hold their level, and where a measure misses its ideal.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from mcstudy.analysis.calibration import Calibration
from mcstudy.analysis.comparison import RankedMethod, Ranking, measure_rankings, rankings
from mcstudy.analysis.estimates import Interval
from mcstudy.analysis.measures import RATE
from mcstudy.analysis.rates import clear_leader
from mcstudy.analysis.sizes import worst
from mcstudy.columns import POWER
from mcstudy.display.cases import Case, by_levels, cell_factors, cells_of, effects, grouped, methods_of
from mcstudy.display.flags import decimals
from mcstudy.display.labels import cell_labels, greek, setting
from mcstudy.display.selection import Selection
from mcstudy.parameters import level_text
from mcstudy.tables.rankings import (
    Labels,
    boundary_note,
    fault_notes,
    in_a_sentence,
    in_cells,
    interval_texts,
    listed,
    missing_note,
    missing_notes,
    narrower_note,
    null_notes,
    too_few_to_calibrate,
    unknown_nulls,
    usable_name,
    with_error,
)

_NAMED = 6  # the most levels, or rivals, that get a sentence each


class _Sentences(NamedTuple):
    conclusions: list[str]
    details: list[str]


def findings(selection: Selection) -> list[str]:
    """The sentences on the cases of one alpha and scenario, the most important first."""
    measures = _measure_findings(selection)
    tests = selection.with_rates()
    if not tests.cases:
        return measures.conclusions + measures.details
    calibration = Calibration(selection.study, selection.cases[0].alpha)
    powers = _power_findings(tests, calibration)
    sizes = _size_findings(tests, calibration)
    # A ranking already rests on the sizes. The power of a lone test means little until its level is known.
    if len(methods_of(tests.cases)) > 1:
        conclusions = [*powers.conclusions, *measures.conclusions, *sizes]
    else:
        conclusions = [*measures.conclusions, *sizes, *powers.conclusions]
    return [*conclusions, *powers.details, *unknown_nulls(tests), *measures.details]


def _size_findings(selection: Selection, calibration: Calibration) -> list[str]:
    judged = [case for case in selection.cases if case.size]
    if not judged:
        return [
            "Whether a test holds its level is not known: no cell with a true null hypothesis has p-values."
        ]
    digits, names = decimals(selection.cases), cell_labels(cells_of(judged), symbols=True)
    by_method = grouped(judged, lambda case: case.method.id)
    rates: dict[str, dict[str, list[float]]] = {"holds": {}, "undecided": {}}
    misses, doubtful, missing, needed = [], [], [], 0
    for method in (method for method in selection.study.manifest.methods if method.id in by_method):
        label, cells = selection.labels[method.id], cells_of(by_method[method.id])
        deciding = {cell.id for cell in calibration.deciding(cells, method)}
        own = [case for case in by_method[method.id] if case.cell.id in deciding]
        size = calibration.size(cells, method)
        assert size is not None
        if size.verdict in rates:
            rates[size.verdict][label] = [case.rate or 0 for case in own if case.verdict in rates]
            needed = max(needed, size.needed or 0)
        # A test may be shown conservative in some cells while others are undecided.
        miss = worst(case.size for case in own if case.size and case.verdict not in rates)
        if miss:
            missed = [case for case in own if case.verdict == miss.verdict]
            place = next(names[case.cell.id] for case in missed if case.size == miss)
            figure = f"{miss.rate:.{digits}f} at {place}" if len(names) > 1 else f"{miss.rate:.{digits}f}"
            misses.append(_miss(label, missed, own, figure))
        if size.verdict == "conservative" and method.own_null:
            doubtful.append(label)
        missing.append(missing_note(label, calibration.highest_bounds(cells, method), None))

    def errors(verdict: str) -> str:
        return f"type I error {_span((rate for own in rates[verdict].values() for rate in own), digits)}"

    found = []
    if holding := list(rates["holds"]):
        verb = "holds its" if len(holding) == 1 else "hold their"
        found.append(f"{listed(holding)} {verb} level ({errors('holds')}).")
    found += misses
    if doubtful:
        found.append(boundary_note(doubtful))
    if undecided := list(rates["undecided"]):
        levels = "level" if len(undecided) == 1 else "levels"
        verb = "is" if len(undecided) == 1 else "are"
        found.append(
            f"The {levels} of {listed(undecided)} {verb} undecided ({errors('undecided')}). "
            f"{needed:,} replications would decide it."
        )
    return found + [note for note in missing if note]


def _miss(label: str, missed: list[Case], cases: list[Case], figure: str) -> str:
    noun = "valid cell" if all(case.cell.valid for case in cases) else "null cell"
    cells = in_cells(len(missed), len(cases), noun)
    if missed[0].verdict == "liberal":
        return f"{label} exceeds its level{cells}: its type I error reaches {figure}."
    return f"{label} is conservative{cells}: its type I error falls to {figure}."


def _power_findings(selection: Selection, calibration: Calibration) -> _Sentences:
    manifest, labels, cases = selection.study.manifest, selection.labels, selection.cases
    wrong = [c for c in cases if c.estimand == POWER and c.rate is not None]
    if not wrong:
        return _Sentences([], [])
    methods = sorted(methods_of(cases), key=manifest.methods.index)
    cells = {key: cells_of(own) for key, own in grouped(wrong, lambda case: case.method.id).items()}
    conclusions, details = [], []
    if selection.study.has_p_values and len(cells) > 1:
        details += too_few_to_calibrate(selection, calibration)
        for ranking in rankings(calibration, cells_of(cases), methods, by=_telling(cases)):
            if ranking.shared and ranking.cells:
                conclusions += _conclusion(selection, ranking, wrong)
                details += [_where(ranking.shared) + note for note in narrower_note(ranking, labels)]
                conclusions += _exceptions(selection, ranking)
    else:
        for own in grouped(wrong, lambda case: case.method.tests == "tolerance").values():
            conclusions.append(_raw_leaders(selection, own))
    powered = [method for method in methods if method.id in cells]
    nulls = null_notes(
        [(method, calibration.true_nulls(cells[method.id], method)) for method in powered], labels
    )
    missing = [missing_note(labels[m.id], None, calibration.mean_bounds(cells[m.id], m)) for m in powered]
    return _Sentences(conclusions, [*nulls, *details, *filter(None, missing)])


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
    start = _where(ranking.shared)
    if ranking.across_nulls:
        start += "Where every null hypothesis is false: "
    elif len(ranking.methods) > 1 and all(own.method.tests == "tolerance" for own in ranking.methods):
        start += "To show equivalence: "
    cells, methods = {cell.id for cell in ranking.cells}, {own.method.id for own in ranking.methods}
    own = [case for case in wrong if case.cell.id in cells and case.method.id in methods]
    if len(methods) > 1 and any(each.power.adjusted for each in ranking.methods):
        return [start + _winner(ranking, selection.labels)]
    return [start + _raw_leaders(selection, own)] if own else []


def _winner(ranking: Ranking, labels: Labels) -> str:
    """Who leads a ranking, whether that is beyond Monte Carlo error, and by how much."""
    liberal = sum(own.verdict == "liberal" for own in ranking.methods)
    if not ranking.ranked:
        if liberal < len(ranking.methods):
            return "No test can be recommended: none both keeps to its level and tests what is wrong here."
        best = next(own for own in ranking.methods if own.power.adjusted)
        start = f"No method keeps to its level. Once calibrated, {labels[best.method.id]} does best."
        return f"{start} Its {_score(ranking, best)}"
    best, *rest = ranking.ranked
    name, praise = labels[best.method.id], ranking.measure.praise
    if not rest and ranking.measure is not RATE:
        return f"The {_score(ranking, best, f' of {name}')}"
    score = f"Its {_score(ranking, best)}"
    if not rest:
        what = "does not exceed its level"
        if liberal < len(ranking.methods) - 1:
            what = "can be ranked"
        elif best.verdict == "undecided":
            what = "is not shown to exceed its level"
        return f"{name} is the only method that {what}. {score}"
    among = " among the methods that are not shown to exceed their level" if liberal else ""
    if tied := [labels[own.method.id] for own in rest if own.tied]:
        leads = "leads" if ranking.measure is RATE else praise
        return f"{name} {leads}{among}, but cannot be told from {listed(tied)}. {score}"
    if gap := ranking.gain(rest[0]):
        side = "lower" if gap.value < 0 else "higher"
        score += f" {labels[rest[0].method.id]} is next, {side} by {_gap(ranking, gap)}."
    return f"{name} {praise}{among}. {score}"


def _score(ranking: Ranking, own: RankedMethod, whose: str = "") -> str:
    """As "power is 0.812, averaged over 4 cells.", followed by any reason for doubt."""
    if ranking.measure is RATE:
        noun, figure, cells = usable_name(own.power), f"{own.power.usable:.3f}", len(ranking.cells)
    else:
        mean = own.means[ranking.measure]
        noun, figure, cells = in_a_sentence(ranking.measure), with_error(mean).first, len(mean.cells)
    text = f"{noun}{whose} is {figure}" + (f", averaged over {cells:,} cells." if cells > 1 else ".")
    if own.verdict == "undecided":
        text += " Its level is undecided."
    if own.has_many_missing:
        text += " Many of its replications are missing, so take this with care."
    return text


def _gap(ranking: Ranking, gain: Interval) -> str:
    """The size of a difference, without its sign, and its interval."""
    if gain.value < 0:
        gain = Interval(-gain.value, -gain.high, -gain.low)
    value, low, high = (f"{end:.3f}" for end in gain) if ranking.measure is RATE else interval_texts(gain)
    return f"{value} (95% interval {low} to {high})"


def _exceptions(selection: Selection, ranking: Ranking) -> list[str]:
    """The cells in which another ranked method clearly beats the best overall."""
    names, found = cell_labels(cells_of(selection.cases), symbols=True), []
    for own in ranking.ranked:
        if ahead := ranking.ahead.get(own.method.id):
            cell = max(ahead, key=lambda cell: ahead[cell].value)
            place = f"most at {names[cell]}" if len(ahead) > 1 else f"at {names[cell]}"
            found.append(
                f"{selection.labels[own.method.id]} is ahead of {selection.labels[ranking.baseline.id]} in "
                f"{len(ahead):,} of these cells, {place}, by {_gap(ranking, ahead[cell])}."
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
        rates = _span(case.rate or 0 for case in wrong)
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


def _measure_findings(selection: Selection) -> _Sentences:
    study, cells = selection.study, cells_of(selection.cases)
    methods = sorted(methods_of(selection.cases), key=study.manifest.methods.index)
    names, found = cell_labels(cells, symbols=True), _Sentences([], [])
    for ranking in measure_rankings(selection.values, cells, methods):
        start = _where(ranking.shared)
        if ranking.ranked:
            found.conclusions.append(start + _winner(ranking, selection.labels))
        details = _measure_details(ranking, selection.labels, names, selection.values.alpha)
        found.details.extend(start + sentence for sentence in details)
    return found


def _measure_details(ranking: Ranking, labels: Labels, names: Labels, alpha: float) -> list[str]:
    """Who misses each measure's ideal and who does not, the means of the other measures, and what is missing."""
    found = fault_notes(ranking, labels, names, alpha)
    for measure in ranking.measures:
        sound = [own for own in ranking.methods if measure in own.means and measure not in own.faults]
        if measure.fault and sound:
            values = _span(each.value for own in sound for each in own.means[measure].cells.values())
            methods = listed([labels[own.method.id] for own in sound])
            found.append(measure.fault.absent.format(methods=methods, span=values))
    for measure in ranking.measures:
        if measure.states_mean:
            means = [
                f"{with_error(own.means[measure]).first} for {labels[own.method.id]}"
                for own in ranking.methods
                if measure in own.means
            ]
            found.append(f"The mean of {measure.name} is {listed(means)}.")
    return found + missing_notes(ranking, labels, names)


def _where(shared: Mapping[str, Any]) -> str:
    """The start of a sentence about some of a scenario's cells; empty if it is about all."""
    settings = [
        f"{greek(name)} is one of {level_text(level)}"
        if isinstance(level, list)
        else setting(name, level, symbols=True)
        for name, level in shared.items()
        if name != "scenario"
    ]
    return f"Where {', '.join(settings)}: " if settings else ""


def _span(rates: Iterable[float], digits: int = 3) -> str:
    """As "0.048 to 0.052", or one number if the ends are alike."""
    ordered = sorted(rates)
    return " to ".join(dict.fromkeys(f"{rate:.{digits}f}" for rate in (ordered[0], ordered[-1])))

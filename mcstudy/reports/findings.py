"""What a study found, in sentences. The conclusion comes first, and then what it rests on.

They say which method wins and by how much, which tests hold their level, and where a measure misses its ideal.
The rankings behind them are those of `compare`, from the same call.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

from mcstudy.analysis.calibration import Calibration
from mcstudy.analysis.comparison import compare_methods
from mcstudy.analysis.estimates import Interval
from mcstudy.analysis.measures import RATE, Measure
from mcstudy.analysis.ranking import RankedMethod, Ranking
from mcstudy.analysis.regions import regions
from mcstudy.analysis.sizes import Size, simultaneous_z, worst
from mcstudy.columns import POWER, Z95
from mcstudy.display.cases import Case, by_levels, cell_factors, cells_of, effects, grouped, methods_of
from mcstudy.display.flags import decimals, range_text
from mcstudy.display.labels import cell_labels, greek, listing, setting, size_noun
from mcstudy.display.selection import Selection
from mcstudy.errors import counted
from mcstudy.parameters import level_text
from mcstudy.tables.ranking_notes import (
    Labels,
    boundary_note,
    bounds_note,
    calibration_notes,
    control_notes,
    fault_notes,
    fewer_cells_notes,
    gap_text,
    in_a_sentence,
    in_cells,
    lost_notes,
    missing_notes,
    narrower_note,
    null_notes,
    recheck_notes,
    unknown_nulls,
    usable_name,
)
from mcstudy.tables.rankings import cell_names, with_error
from mcstudy.tables.regions import breach_note, regions_text

_LARGE = 100  # cells, from which on regions tell more than a ranking at each level of one factor
_NAMED = 6  # the most levels, or rivals, that get a sentence each


class _Sentences(NamedTuple):
    conclusions: list[str]
    details: list[str]


def findings(
    selection: Selection,
    measures: Sequence[Measure] = (),
    progress: Callable[[float], None] = lambda fraction: None,
) -> list[str]:
    """The sentences on the cases of one alpha and scenario, the most important first.

    `measures` are as in `compare`. `progress` is told the fraction that is done.
    """
    cells, methods, tests = cells_of(selection.cases), selection.chosen_methods, selection.with_rates()
    compared = compare_methods(selection.values, cells, methods, measures=measures, progress=progress)
    of_measures = _measure_findings(selection, compared.measures)
    if not compared.tests:
        return of_measures.conclusions + of_measures.details
    calibration = selection.study.calibration(selection.values.alpha)
    powers, sizes = _power_findings(tests, calibration, compared.tests), _size_findings(tests, calibration)
    # A ranking already rests on the sizes. The power of a lone test means little until its level is known.
    if len(methods_of(tests.cases)) > 1:
        conclusions = [*powers.conclusions, *of_measures.conclusions, *sizes]
    else:
        conclusions = [*of_measures.conclusions, *sizes, *powers.conclusions]
    return [*conclusions, *powers.details, *lost_notes(tests), *unknown_nulls(tests), *of_measures.details]


def _size_findings(selection: Selection, calibration: Calibration) -> list[str]:
    judged = [case for case in selection.cases if case.size]
    if all(case.method.tail for case in selection.cases):
        return ["Each statistic has its level by construction, as its critical value is simulated."]
    if not judged:
        return [
            "Whether a test holds its level is not known: no cell with a true null hypothesis has p-values."
        ]
    digits = decimals(selection.cases)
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
        if miss and miss.verdict == "liberal":
            misses.append(breach_note(label, own, digits=digits, symbols=True))
        elif miss:
            misses.append(_conservative(label, own, miss, digits))
        if size.verdict == "conservative" and method.own_null:
            doubtful.append(label)
        missing.append(bounds_note(label, calibration.highest_bounds(cells, method), None))

    def errors(verdict: str) -> str:
        return f"type I error {range_text([rate for own in rates[verdict].values() for rate in own], digits)}"

    found = []
    if holding := list(rates["holds"]):
        verb = "holds its" if len(holding) == 1 else "hold their"
        found.append(f"{listing(holding)} {verb} level ({errors('holds')}).")
    found += misses
    if doubtful:
        found.append(boundary_note(doubtful))
    if undecided := list(rates["undecided"]):
        levels = "level" if len(undecided) == 1 else "levels"
        verb = "is" if len(undecided) == 1 else "are"
        found.append(
            f"The {levels} of {listing(undecided)} {verb} undecided ({errors('undecided')}). "
            f"{needed:,} replications would decide it."
        )
    return found + [note for note in missing if note]


def _conservative(label: str, cases: list[Case], lowest: Size, digits: int) -> str:
    cells, low = cells_of(cases), [case for case in cases if case.verdict == "conservative"]
    noun, place = size_noun(cells), ""
    if len(cells) > 1:
        place = f" at {cell_labels(cells, symbols=True)[next(c.cell.id for c in low if c.size == lowest)]}"
    where = regions_text(regions(cells, {case.cell.id for case in low}), symbols=True)
    return (
        f"{label} is conservative{in_cells(len(low), len(cells), noun)}: its type I error falls to "
        f"{lowest.rate:.{digits}f}{place}.{f' It is so {where}.' if where else ''}"
    )


def _power_findings(
    selection: Selection, calibration: Calibration, compared: Sequence[Ranking]
) -> _Sentences:
    labels, cases = selection.labels, selection.cases
    wrong = [c for c in cases if c.estimand == POWER and c.rate is not None]
    if not wrong:
        return _Sentences([], [])
    methods, all_cells = selection.chosen_methods, cells_of(cases)
    cells = {key: cells_of(own) for key, own in grouped(wrong, lambda case: case.method.id).items()}
    conclusions, details = [], []
    if len(cells) > 1:
        shown = [own for own in compared if own.shared and own.cells]
        if len(shown) == 1 and len(all_cells) < _LARGE and (by := _telling(cases)):
            split = compare_methods(selection.values, all_cells, methods, by=by, measures=[RATE]).tests
            shown += [own for own in split if own.shared and own.cells]
        for ranking in shown[: 2 * _NAMED]:
            conclusions += _conclusion(selection, ranking, wrong)
            notes = [*narrower_note(ranking, labels), *fewer_cells_notes(ranking, labels)]
            details += [_where(ranking.shared) + note for note in notes]
        conclusions += _further(shown[2 * _NAMED :], labels)
    else:
        conclusions.append(_lone_power(labels, wrong))
    if len(cells) > 1 or any(method.tail for method in methods):
        details += calibration_notes(selection, calibration)
    powered = [method for method in methods if method.id in cells]
    nulls = null_notes(
        [(method, calibration.true_nulls(cells[method.id], method)) for method in powered], labels
    )
    missing = [bounds_note(labels[m.id], None, calibration.mean_bounds(cells[m.id], m)) for m in powered]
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
    if len(ranking.methods) == 1:
        cells = {cell.id for cell in ranking.cells}
        own = [case for case in wrong if case.method == ranking.baseline and case.cell.id in cells]
        return [start + _lone_power(selection.labels, own)] if own else []
    first = _raw_leader if ranking.unadjusted else _winner
    sentences = [first(ranking, selection.labels), *recheck_notes(ranking, selection.labels)]
    return [start + own for own in (*sentences, *_exceptions(selection, ranking))]


def _winner(ranking: Ranking, labels: Labels) -> str:
    """Who leads a ranking, whether that is beyond Monte Carlo error, and by how much."""
    liberal = sum(own.verdict == "liberal" for own in ranking.methods)
    if not ranking.ranked:
        if liberal < len(ranking.methods):
            return "No test can be recommended: none both keeps to its level and tests what is wrong here."
        return f"No method keeps to its level. {_calibrated_leader(ranking, labels)}"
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
        if any(own.doubt for own in rest):
            return f"{name} cannot be told from {listing(tied)}{among}, as results are missing. {score}"
        leads = "leads" if ranking.measure is RATE else praise
        return f"{name} {leads}{among}, but cannot be told from {listing(tied)}. {score}"
    return f"{name} {praise}{among}. {score}{_next(ranking, labels)}"


def _calibrated_leader(ranking: Ranking, labels: Labels) -> str:
    """Who leads among liberal tests. They have no ranks, but a lead must still be clear among all the rivals."""
    best, *rest = (own for own in ranking.methods if own.power.usable is not None)
    widening = simultaneous_z(len(rest)) / Z95
    tied = [
        labels[own.method.id]
        for own in rest
        if not (gap := ranking.gain(own)) or gap.value + widening * (gap.high - gap.value) >= 0
    ]
    verdict = f"leads, but cannot be told from {listing(tied)}" if tied else "does best"
    return f"Once calibrated, {labels[best.method.id]} {verdict}. Its {_score(ranking, best)}"


def _next(ranking: Ranking, labels: Labels) -> str:
    """A sentence on the runner-up, after a space; empty if its difference is not known."""
    if not ranking.rivals or not (gap := ranking.gain(ranking.rivals[0])):
        return ""
    side = "lower" if gap.value < 0 else "higher"
    gap = Interval(-gap.value, -gap.high, -gap.low) if gap.value < 0 else gap
    return f" {labels[ranking.rivals[0].method.id]} is next, {side} by {gap_text(ranking, gap)}."


def _score(ranking: Ranking, own: RankedMethod, whose: str = "") -> str:
    """As "power is 0.812, averaged over 4 cells.", followed by any reason for doubt."""
    if ranking.measure is RATE:
        noun, figure, cells = usable_name(own.power), f"{own.power.usable:.3f}", len(ranking.cells)
    else:
        mean = own.means[ranking.measure]
        noun, figure, cells = in_a_sentence(ranking.measure), with_error(mean).first, mean.cells
    text = f"{noun}{whose} is {figure}" + (f", averaged over {cells:,} cells." if cells > 1 else ".")
    if own.verdict == "undecided":
        text += " Its level is undecided."
    if own.has_many_missing:
        text += " Many of its replications are missing, so take this with care."
    return text


def _raw_leader(ranking: Ranking, labels: Labels) -> str:
    """For want of p-values, or of valid cells to calibrate with."""
    tied = [labels[own.method.id] for own in ranking.methods if own.tied]
    liberal = any(own.verdict == "liberal" for own in ranking.methods)
    among = " among the methods that are not shown to exceed their level" if liberal else ""
    start = "No test can be recommended."
    if len(tied) > 1:
        start = (
            f"No method clearly rejects most often{among}: {tied[0]} cannot be told from {listing(tied[1:])}."
        )
    elif tied and (power := ranking.methods[0].power.raw):
        over = f", averaged over {len(ranking.cells):,} cells" if len(ranking.cells) > 1 else ""
        start = f"{tied[0]} rejects most often{among}. Its power is {power.value:.3f}{over}.{_next(ranking, labels)}"
    return f"{start} This is not adjusted for size, so it favours a method that exceeds its level."


def _lone_power(labels: Labels, wrong: Sequence[Case]) -> str:
    """Of a test without a rival."""
    if not (wrong := [case for case in wrong if not case.null_holds]):
        return "There is no power to report: the null hypothesis holds wherever the model is wrong."
    powers = range_text([case.rate or 0 for case in wrong], 3)
    over = f" over {len(wrong):,} cells" if len(wrong) > 1 else ""
    return f"The power of {labels[wrong[0].method.id]} is {powers}{over}."


def _exceptions(selection: Selection, ranking: Ranking) -> list[str]:
    """The cells in which another method clearly beats the best overall, and in a large design where each wins."""
    labels, cells, found = selection.labels, ranking.cells, []

    def where(flagged: Collection[str]) -> str:
        text = regions_text(regions(cells, set(flagged)), symbols=True)
        return f" It is so {text}." if text else ""

    names = cell_names(selection, ranking, symbols=True) if ranking.ahead else {}
    for key, ahead in sorted(ranking.ahead.items(), key=lambda item: -len(item[1])):
        cell = max(ahead, key=lambda cell: ahead[cell].low)
        place = f"most at {names[cell]}" if len(ahead) > 1 else f"at {names[cell]}"
        found.append(
            f"{labels[key]} is ahead of {labels[ranking.baseline.id]} in {len(ahead):,} of these cells, {place}, "
            f"by {gap_text(ranking, ahead[cell])}.{where(ahead)}"
        )
    if len(found) > _NAMED:
        found[_NAMED:] = [f"Further methods that are ahead in some cells: {len(found) - _NAMED:,}."]
    if len(cells) < _LARGE or len(ranking.methods) < 2:
        return found
    wins = sorted(ranking.wins.items(), key=lambda item: -len(item[1]))
    rivals = "every rival that keeps to its level there" if ranking.measure is RATE else "every rival"
    found += [
        f"{labels[key]} is clearly better than {rivals}{in_cells(len(own), len(cells))}.{where(own)}"
        for key, own in wins[:_NAMED]
    ]
    if unclear := len(cells) - sum(map(len, ranking.wins.values())):
        found.append(
            f"In {counted(unclear, 'cell')} no method clearly wins, allowing for the number of cells."
        )
    return found


def _further(rankings: Sequence[Ranking], labels: Labels) -> list[str]:
    """One sentence for rankings that are too many to describe, as those of a thousand targets are."""
    if not rankings:
        return []
    leaders = Counter(
        labels[own.ranked[0].method.id] for own in rankings if own.ranked and own.rivals and not own.contested
    )
    leads = listing([f"{label} in {count:,}" for label, count in leaders.most_common()])
    end = f"A clear lead has {leads}" if leads else "None has a clear leader"
    return [f"`mcstudy compare` shows {counted(len(rankings), 'further ranking')}. {end}."]


def _measure_findings(selection: Selection, compared: Sequence[Ranking]) -> _Sentences:
    """A leader's faults, such as a bias, come before its praise. So does the verdict on each error over targets."""
    labels, alpha, found = selection.labels, selection.values.alpha, _Sentences([], [])
    of_cells = [own for own in compared if not own.measure.over_targets]
    for ranking in [*(own for own in compared if own.measure.over_targets), *of_cells[: 2 * _NAMED]]:
        start, names = _where(ranking.shared), cell_names(selection, ranking, symbols=True)
        early = [own for own in ranking.methods if own.tied or own.control]
        late = [own for own in ranking.methods if own not in early]
        conclusions = [
            *fault_notes(early, labels, names, alpha, symbols=True),
            *control_notes(ranking, labels, alpha),
        ]
        if ranking.ranked:
            conclusions += [
                _winner(ranking, labels),
                *recheck_notes(ranking, labels),
                *_exceptions(selection, ranking),
            ]
        details = [
            *fault_notes(late, labels, names, alpha, symbols=True),
            *_measure_details(selection, ranking),
        ]
        details += [*missing_notes(ranking, labels, names).values(), *fewer_cells_notes(ranking, labels)]
        found.conclusions.extend(start + sentence for sentence in conclusions)
        found.details.extend(start + sentence for sentence in details)
    found.conclusions.extend(_further(of_cells[2 * _NAMED :], labels))
    return found


def _measure_details(selection: Selection, ranking: Ranking) -> list[str]:
    """Who does not miss each measure's ideal, and the means of the other measures."""
    labels, found = selection.labels, []
    for measure in ranking.measures:
        sound = [
            own.method.id
            for own in ranking.methods
            if measure in own.means and measure not in {*own.faults, *own.control}
            if measure.ideal(own.method, selection.values.alpha) is not None
        ]
        if measure.fault and sound:
            values = selection.values.of(measure, [(cell.id, key) for cell in ranking.cells for key in sound])
            span = range_text([own.value for own in values.values() if not math.isnan(own.value)], 3)
            found.append(
                measure.fault.absent.format(methods=listing([labels[key] for key in sound]), span=span)
            )
    for measure in ranking.measures:
        if not ranking.ranked if measure is ranking.measure else measure.states_mean:
            means = [
                f"{with_error(own.means[measure]).first} for {labels[own.method.id]}"
                for own in ranking.methods
                if measure in own.means
            ]
            found.append(f"The mean of {measure.name} is {listing(means)}.")
    return found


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

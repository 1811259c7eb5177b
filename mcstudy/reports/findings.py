"""What a study found, in sentences: which methods hold their level, and which is most powerful where."""

from collections import Counter
from collections.abc import Sequence

from mcstudy.analysis.comparison import Interval, Ranking, Standing, rankings
from mcstudy.analysis.rates import Z95
from mcstudy.analysis.sizes import simultaneous_z, worst
from mcstudy.display.labels import cell_labels, counted, greek, setting
from mcstudy.display.selection import (
    Case,
    Selection,
    by_levels,
    cell_factors,
    cells_of,
    effects,
    grouped,
    methods_of,
)
from mcstudy.parameters import level_text
from mcstudy.tables.rankings import too_few_to_calibrate
from mcstudy.tables.rate_table import decimals

_NAMED = 6
_LISTED = 20  # names in a sentence


def size_findings(selection: Selection) -> list[str]:
    """For the cases of one alpha and scenario."""
    cases, digits = selection.cases, decimals(selection.cases)
    names = cell_labels([cell for cell in cells_of(cases) if cell.valid], symbols=True)
    judged = grouped((case for case in cases if case.size), lambda case: selection.labels[case.method.id])
    if not judged:
        return ["No cell with a valid model has p-values, so whether a method holds its level is not known."]
    holding, sentences = [], []
    for label, own in sorted(judged.items(), key=lambda item: list(selection.labels.values()).index(item[0])):
        size = worst(case.size for case in own if case.size)
        if size is None or size.verdict in ("holds", "undecided"):
            holding.append(label)
            continue
        missed = [case for case in own if case.verdict == size.verdict]
        place = next(names[case.cell.id] for case in missed if case.size == size)
        what, verb = (
            ("exceeds its level", "reaches") if size.verdict == "liberal" else ("is conservative", "falls to")
        )
        sentences.append(
            f"{label} {what} in {len(missed):,} of {counted(len(own), 'valid cell')}: its type I error "
            f"{verb} {size.rate:.{digits}f}{f' at {place}' * (len(names) > 1)}."
        )
    if holding:
        rates = [case.rate or 0 for label in holding for case in judged[label]]
        reach = " to ".join(dict.fromkeys(f"{pick(rates):.{digits}f}" for pick in (min, max)))
        verb = "holds its" if len(holding) == 1 else "hold their"
        sentences.insert(
            0, f"{_listed(holding)} {verb} level within Monte Carlo error (type I error {reach})."
        )
    return sentences


def power_findings(selection: Selection) -> list[str]:
    """For the cases of one alpha and scenario."""
    wrong = [case for case in selection.cases if not case.cell.valid and case.rate is not None]
    if not wrong:
        return []
    if not selection.study.has_p_values or len(methods_of(wrong)) == 1:
        return [_raw_leaders(selection, wrong)]
    cases, sentences = selection.cases, []
    order = selection.study.manifest.methods
    methods = sorted(methods_of(cases), key=order.index)
    for ranking in rankings(
        selection.study, cases[0].alpha, cells=cells_of(cases), methods=methods, by=_telling(cases)
    ):
        if not (ranking.shared and ranking.cells):
            continue
        shared = [_any_of(name, level) for name, level in ranking.shared.items() if name != "scenario"]
        start = f"Where {', '.join(shared)}: " * bool(shared)
        if any(standing.power.adjusted for standing in ranking.standings):
            sentences.append(start + _verdict(selection, ranking))
            sentences += _exceptions(selection, ranking)
        elif own := [case for case in wrong if case.cell.id in {cell.id for cell in ranking.cells}]:
            sentences.append(start + _raw_leaders(selection, own))
    return too_few_to_calibrate(selection) + sentences


def _telling(cases: Sequence[Case]) -> list[str]:
    """The factor, if there is one with few levels, at whose levels different methods exceed alpha."""

    def patterns(name: str) -> int:
        groups = by_levels(cases, [name]).values()
        liberal = {frozenset(c.method.id for c in own if c.verdict == "liberal") for own in groups}
        return len(liberal) * (len(groups) <= _NAMED)

    names = [name for name in cell_factors(cases) if name not in effects(cases) and patterns(name) > 1]
    return sorted(names, key=patterns, reverse=True)[:1]


def _verdict(selection: Selection, ranking: Ranking) -> str:
    def named(standing: Standing) -> str:
        return selection.labels[standing.method.id]

    eligible = [standing for standing in ranking.standings if standing.rank]
    best, *rest = eligible or [standing for standing in ranking.standings if standing.power.adjusted]
    assert best.power.adjusted is not None
    power = (
        f"mean size-adjusted power {best.power.adjusted.value:.3f} over {counted(len(ranking.cells), 'cell')}"
    )
    if not eligible:
        return f"No method keeps to its level. Once calibrated, {named(best)} does best, with {power}."
    if not rest:
        return f"{named(best)} is the only method that keeps to its level, with {power}."
    tied = [s for s in rest if s.power.adjusted_gain and s.power.adjusted_gain.high >= 0]
    among = " among the methods that keep to their level" * (len(eligible) < len(ranking.standings))
    if tied:
        others = _listed(list(map(named, tied)))
        return f"{named(best)} leads{among}, with {power}, but cannot be told from {others}."
    gap = rest[0].power.adjusted_gain
    behind = f" {named(rest[0])} is next, lower by {_interval(gap)}." if gap else ""
    return f"{named(best)} is the most powerful{among}, with {power}.{behind}"


def _exceptions(selection: Selection, ranking: Ranking) -> list[str]:
    """The cells in which another method that keeps to its level clearly beats the best overall.

    Among many cells some would seem to by chance, so the lead must clear a Bonferroni allowance for all.
    """
    stretch = simultaneous_z(len(ranking.cells)) / Z95
    names, sentences = cell_labels(cells_of(selection.cases), symbols=True), []
    for standing in [standing for standing in ranking.standings if standing.rank][1:]:
        gains = {cell.id: ranking.powers[cell.id, standing.method.id].adjusted_gain for cell in ranking.cells}
        if ahead := {cell: g for cell, g in gains.items() if g and g.value > stretch * (g.value - g.low)}:
            cell = max(ahead, key=lambda cell: ahead[cell].value)
            sentences.append(
                f"{selection.labels[standing.method.id]} is ahead of {selection.labels[ranking.baseline.id]} in "
                f"{len(ahead):,} of these cells, {'most ' * (len(ahead) > 1)}at {names[cell]}, "
                f"by {_interval(ahead[cell], 1)}."
            )
    if len(sentences) > _NAMED:
        sentences[_NAMED:] = [f"Further methods that are ahead in some cells: {len(sentences) - _NAMED:,}."]
    return sentences


def _raw_leaders(selection: Selection, wrong: Sequence[Case]) -> str:
    """For want of a rival, of p-values or of valid cells to calibrate with."""
    rates, labels = [case.rate or 0 for case in wrong], selection.labels
    cells = grouped(wrong, lambda case: case.cell.id)
    if len(methods_of(wrong)) == 1:
        reach = " to ".join(dict.fromkeys(f"{pick(rates):.3f}" for pick in (min, max)))
        return f"The power of {labels[wrong[0].method.id]} is {reach} over {counted(len(cells), 'cell')}."
    wins: Counter[str] = Counter()
    for own in cells.values():
        first, *others = sorted(own, key=lambda case: case.rate or 0, reverse=True)
        if others and all((first.ci_low or 0) > (other.ci_high or 0) for other in others):
            wins[labels[first.method.id]] += 1
    leaders = _listed([f"{label} in {count:,}" for label, count in wins.most_common()]) or "no method in any"
    return (
        f"Rejecting clearly most often: {leaders} of {counted(len(cells), 'cell')} with a wrong model. "
        "This is not adjusted for size, so it favours a method that exceeds its level."
    )


def _interval(gain: Interval, sign: int = -1) -> str:
    low, high = sorted((sign * gain.low, sign * gain.high))
    return f"{sign * gain.value:.3f} (95% interval {low:.3f} to {high:.3f})"


def _any_of(name: str, level: object) -> str:
    if isinstance(level, list):
        return f"{greek(name)} is one of {level_text(level)}"
    return setting(name, level, symbols=True)


def _listed(names: list[str]) -> str:
    if len(names) > _LISTED + 1:
        names = [*names[:_LISTED], f"{len(names) - _LISTED:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))

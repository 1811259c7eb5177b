"""Each method's worst cells. They are ordered by what is proven, so that the worst is not just the unluckiest."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from mcstudy.analysis.leads import is_constant
from mcstudy.analysis.measures import Value
from mcstudy.analysis.regions import regions
from mcstudy.analysis.scores import MeasureReader
from mcstudy.analysis.sizes import simultaneous_z
from mcstudy.display import flags
from mcstudy.display.cases import Case, cell_factors, grouped, measure_text, quantity_text, varies
from mcstudy.display.labels import factor_text, level_label, listing
from mcstudy.display.selection import Selection
from mcstudy.display.text_table import TextTable
from mcstudy.errors import InputError, counted
from mcstudy.tables.regions import regions_text


class _Judged(NamedTuple):
    badness: float  # the least that the interval allows
    misses: bool | None  # whether it misses the ideal beyond luck; None if there is no ideal
    interval: tuple[float, float]
    case: Case


def worst_table(
    selection: Selection, count: int, digits: int | None = None, *, mcse: bool = True
) -> TextTable:
    """So many cells of each method and measure. Of rates, they are the type I errors, or without any the powers."""
    cases = [case for case in selection.cases if case.value is not None]
    cases = [case for case in cases if case.is_size and not case.is_calibrating] or [
        case for case in cases if not (case.is_size or case.is_beside_the_null)
    ]
    lacking = dict.fromkeys(selection.labels[case.method.id] for case in cases if _lacks_ideal(case))
    left_out = (
        [f"Left out, for want of one confidence between 0 and 1: {listing([*lacking])}."] if lacking else []
    )
    cases = [case for case in cases if not _lacks_ideal(case)]
    if not cases:
        why = " ".join(left_out) or "Widen the filter."
        raise InputError(f"worst: none of the selected cells has a value to judge. {why}")
    names = [name for name in (selection.measure_factor, "alpha") if varies(cases, name)]
    names += ["method", *(["scenario"] * varies(cases, "scenario")), *cell_factors(cases)]
    judges = any(_has_ideal(case) for case in cases)
    rows, notes, shown = [], [], []
    decimals = {
        key: flags.decimals(own, digits) for key, own in grouped(cases, lambda case: case.measure).items()
    }
    for own in grouped(cases, lambda case: (case.measure, case.alpha, case.method.id)).values():
        measure, z = own[0].measure, simultaneous_z(len(own))
        judged = _allowing_for_tails(selection, [_judged(case, z) for case in own], z)
        judged.sort(key=lambda each: (-each.badness, each.case.cell.id))
        places = decimals[measure]
        for _, misses, interval, case in judged[:count]:
            row = [_level(selection, case, name) for name in names]
            row += [flags.entry(case, places, mcse=mcse), flags.range_text(interval, places, measure)]
            rows.append(row + [{True: "yes", False: "no", None: flags.ABSENT}[misses]] * judges)
            shown.append(case)
        if _has_ideal(own[0]):
            notes.append(_summary(", ".join(rows[-1][: names.index("method") + 1]), judged))
    notes.append(
        "The intervals hold at 95% for all of a method's cells at once, and their better ends give the order."
    )
    if not mcse:
        notes.append(flags.error_note(shown))
    notes += [*flags.mark_notes(shown), *flags.missing_notes(selection, shown)]
    notes += [
        *flags.interval_notes(selection, shown),
        *left_out,
        *flags.statistic_notes(selection, shown),
        *selection.remarks,
    ]
    what = "value" if selection.measure_factor in names else quantity_text(cases)
    header = [*map(factor_text, names), what, "interval", *["beyond luck"] * judges]
    title = f"{selection.study.name}: the worst cells of each method"
    return TextTable(header, rows, title=title, notes=notes, stub=len(names))


def _lacks_ideal(case: Case) -> bool:
    return case.measure.better == "nearer the ideal" and case.ideal is None


def _has_ideal(case: Case) -> bool:
    return case.is_size if case.is_rate else case.ideal is not None


def _judged(case: Case, z: float) -> _Judged:
    measure, ideal = case.measure, case.ideal or 0.0
    assert case.value is not None
    size = None if case.members else case.size
    if size:
        low, high = size.ci_low, size.ci_high
    else:
        low, high = measure.interval(Value(case.value, case.mcse or 0.0, case.trials), z)
    if not _has_ideal(case):
        if measure.better not in ("lower", "higher"):
            raise InputError(
                f"worst: no value of {measure.name} is worse than another. Choose another --measure."
            )
        return _Judged(low if measure.better == "lower" else -high, None, (low, high), case)
    side = "above" if case.is_rate else measure.fault.side if measure.fault else "either"
    miss = max(low - ideal if side != "below" else -math.inf, ideal - high if side != "above" else -math.inf)
    return _Judged(miss, size.verdict == "liberal" if size else miss > 0, (low, high), case)


def _allowing_for_tails(selection: Selection, judged: list[_Judged], z: float) -> list[_Judged]:
    """As in `compare`, a miss is not beyond luck if results that are too rare to have come up could explain it."""
    first = judged[0].case
    missed = [each.case for each in judged if each.misses]
    if not missed or first.is_rate or first.measure.is_share or first.members:
        return judged
    varied = [case.cell for case in missed if not is_constant(case.value, case.mcse or 0.0)]
    reader = MeasureReader(selection.only([first]).values)
    shown = {c.id for c in reader.beyond_tails(varied, first.method, first.measure, first.ideal or 0.0, z)}
    return [each._replace(misses=each.case.cell.id in shown) for each in judged]


def _level(selection: Selection, case: Case, name: str) -> str:
    if name == "method":
        return selection.labels[case.method.id]
    if name == selection.measure_factor:
        return measure_text(case.measure)
    return flags.ABSENT if case.level(name) is None else level_label(name, case.level(name))


def _summary(label: str, judged: Sequence[_Judged]) -> str:
    """How many cells miss, and the levels that they share."""
    missing = {each.case.cell.id for each in judged if each.misses}
    if not missing:
        return f"{label}: no miss is shown. Among {counted(len(judged), 'cell')}, its worst could be luck."
    where = regions_text(regions([each.case.cell for each in judged], missing))
    return f"{label} misses in {len(missing):,} of {counted(len(judged), 'cell')}{where and ': '}{where}."

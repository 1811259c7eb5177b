"""The answers of a search, as rows of data and as a table to read."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from mcstudy.analysis.measures import RATE, measure_named
from mcstudy.contract import TARGET
from mcstudy.design.definition import label
from mcstudy.display.flags import MISSING, wald_notes
from mcstudy.display.labels import listing
from mcstudy.display.text_table import TextTable
from mcstudy.parameters import level_text
from mcstudy.tables.ranking_notes import boundary_note
from mcstudy.tables.rankings import bound_columns
from mcstudy.workflows.crossings import Goal
from mcstudy.workflows.search import Solved, is_power


def solution_rows(answers: Sequence[Solved], goal: Goal) -> list[dict[str, Any]]:
    """A row of plain data for each answer, with the columns of `Solution.answers`."""
    rows, value = [], "power" if goal.measure == RATE.name else "value"
    for answer in answers:
        power = [None if math.isnan(x) else float(x) for x in answer.power]
        low, high = _ends(answer)
        rows.append(
            {
                "cell": _cell(answer, goal),
                "method": label(answer.method, goal.factor),
                "smallest": answer.crossing.reached,
                "smallest_low": low,
                "smallest_high": high,
                "at": answer.at,
                value: power[0],
                f"{value}_low": power[2],
                f"{value}_high": power[3],
                "size": answer.size and answer.size.rate,
                "verdict": answer.size and answer.size.verdict,
                "without_p_value": answer.missing,
                "direction": answer.crossing.direction,
                "replications_needed": answer.size and answer.size.needed,
                **bound_columns("power", answer.bounds),
                **bound_columns("size", answer.size_bounds),
            }
        )
    return rows


def solution_table(answers: Sequence[Solved], goal: Goal) -> TextTable:
    """A line for each answer, above notes on what limits the answers."""
    name, directions = goal.factor, {answer.crossing.direction for answer in answers}
    lines = [_line(answer, goal, mixed=len(directions) > 1) for answer in answers]
    what = "values of" if len(directions) > 1 else "smallest" if "rising" in directions else "largest"
    steps = "" if goal.step == 1 else f"in steps of {goal.step:g} "
    title = (
        f"The {what} {name} from {level_text(goal.first)} to {level_text(goal.last)} "
        f"{steps}with {_wanted(goal)}"
    )
    header = ["cell", "method", name, "interval", _quantity(goal), "size there"]
    if not any(answer.size for answer in answers) and goal.measure != RATE.name:
        header, lines = header[:-1], [line[:-1] for line in lines]
    return TextTable(header, lines, title=title, notes=_notes(answers, goal), stub=2)


def _cell(answer: Solved, goal: Goal) -> str:
    """For a measure over targets, the cell stands for its whole family."""
    return label(answer.cell, goal.factor, *[TARGET] * measure_named(str(goal.measure)).over_targets)


def _quantity(goal: Goal) -> str:
    return (
        "power" if goal.measure == RATE.name else f"|{goal.measure}|" if goal.absolute else str(goal.measure)
    )


def _wanted(goal: Goal) -> str:
    side = "" if goal.measure == RATE.name else "at least " if goal.unit > 0 else "at most "
    level = f" at alpha = {goal.alpha:g}" if RATE.name in measure_named(str(goal.measure)).needs else ""
    return f"{_quantity(goal)} {side}{goal.reach:g}{level}"


def _line(answer: Solved, goal: Goal, *, mixed: bool) -> list[str]:
    direction, reached, possibly, _ = answer.crossing
    value = "none" if reached is None else level_text(reached)
    if mixed and reached is not None:
        value = f"from {value}" if direction == "rising" else f"up to {value}"
    interval, (low, high) = "-", _ends(answer)
    if possibly is not None:
        start = f"under {level_text(goal.first)}" if low is None else level_text(low)
        interval = f"{start} to {f'over {level_text(goal.last)}' if high is None else level_text(high)}"
    power = size = "-"
    if not math.isnan(answer.power.rate):
        power = f"{answer.power.rate:{'.3f' if is_power(goal) else '.4g'}} at {goal.factor} = {level_text(answer.at)}"
    if answer.size:
        size = f"{answer.size.rate:.3f} {answer.size.verdict}"
    return [
        _cell(answer, goal),
        label(answer.method, goal.factor),
        value,
        interval,
        power + MISSING if answer.bounds else power,
        size + MISSING if answer.size_bounds else size,
    ]


def _ends(answer: Solved) -> tuple[float | None, float | None]:
    """The ends of the answer's interval, the smaller first."""
    direction, _, possibly, surely = answer.crossing
    return (possibly, surely) if direction == "rising" else (surely, possibly)


def _notes(answers: Sequence[Solved], goal: Goal) -> list[str]:
    name, crossings = goal.factor, [answer.crossing for answer in answers]
    notes = [
        f"The interval runs over the values of {name} at which the {_quantity(goal)}'s own 95% interval holds "
        f"{goal.reach:g}."
    ]
    if is_power(goal) and goal.whole and any(own.direction == "rising" for own in crossings):
        notes.append(f"A test with few possible p-values can fall short again at a larger {name}.")
    if any(own.reached is None for own in crossings):
        notes.append(
            f"None: the range holds no {name} that reaches this {_quantity(goal)}. The best one found is shown."
        )
    if any(own[:2] == ("rising", goal.first) for own in crossings) and not (goal.whole and goal.first == 1):
        notes.append(
            f"{name} = {level_text(goal.first)} is the start of the range, so a smaller {name} may do too."
        )
    if any(own[:2] == ("falling", goal.last) for own in crossings):
        notes.append(
            f"{name} = {level_text(goal.last)} is the end of the range, so a larger {name} may do too."
        )
    notes += dict.fromkeys(note for answer in answers for note in answer.cautions)
    notes += wald_notes((label(own.method, name), own.wald_level) for own in answers if own.wald_level)
    if not is_power(goal):
        return notes
    return (
        notes + _hypothesis_notes(answers, name) + _size_notes(answers, name) + _missing_notes(answers, name)
    )


def _methods(answers: Iterable[Solved], factor: str) -> list[str]:
    return list(dict.fromkeys(label(answer.method, factor) for answer in answers))


def _hypothesis_notes(answers: Sequence[Solved], name: str) -> list[str]:
    """On the rates that are no power, or may be none."""
    notes = []
    for answer in answers:
        if answer.crossing.reached is None and answer.method.null_holds(answer.cell):
            notes.append(
                f"The null hypothesis of {label(answer.method, name)} holds in {label(answer.cell, name)}, "
                "so it is right not to reject."
            )
    if unknown := _methods((own for own in answers if _is_unknown(own)), name):
        notes.append(
            f"Whether the null hypothesis of {listing(unknown)} holds is not known, so the rejection rate is "
            "taken for a power."
        )
    return notes


def _is_unknown(answer: Solved) -> bool:
    if answer.method.has_own_null:
        return answer.method.null_holds(answer.cell) is None
    return answer.cell.valid is None


def _size_notes(answers: Sequence[Solved], name: str) -> list[str]:
    notes = []
    sizes = [answer.size for answer in answers if answer.size]
    if any(size.verdict == "liberal" for size in sizes):
        notes.append("A liberal method owes some of its power to rejecting a true null hypothesis too often.")
    if needed := [size.needed for size in sizes if size.needed]:
        notes.append(f"Undecided: too few replications to judge the level. {max(needed):,} would decide it.")
    if any(answer.size is None and answer.method.has_own_null for answer in answers):
        notes.append("To see a missing size, add a cell in which the method's null hypothesis just holds.")
    low = (answer for answer in answers if answer.size and answer.size.verdict == "conservative")
    if doubtful := _methods((answer for answer in low if answer.method.has_own_null), name):
        notes.append(boundary_note(doubtful))
    return notes


def _missing_notes(answers: Sequence[Solved], name: str) -> list[str]:
    notes = []
    if lost := sum(answer.missing for answer in answers if not math.isnan(answer.power.rate)):
        notes.append(f"These powers leave out {lost:,} undefined or failed replications.")
    for answer in answers:
        for what, bounds in (("power", answer.bounds), ("size", answer.size_bounds)):
            if bounds:
                notes.append(
                    f"{MISSING} {label(answer.method, name)} lacks many replications in {label(answer.cell, name)}. "
                    f"With them its {what} could be anywhere from {bounds.low:.3f} to {bounds.high:.3f}."
                )
    return notes

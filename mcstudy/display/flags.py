"""How a value is written: its digits, the marks beside it, and the notes that explain those."""

import math
from collections.abc import Collection, Iterable, Sequence
from statistics import NormalDist

from mcstudy.analysis.measures import DEFINITIONS, Measure, nominal_coverage
from mcstudy.analysis.sizes import MARGIN, WIDE_MARGIN, exact_test_error
from mcstudy.columns import TYPE_I_ERROR
from mcstudy.display.cases import (
    Case,
    cells_of,
    grouped,
    measure_text,
    methods_of,
    replications_text,
    scale,
    unaveraged,
)
from mcstudy.display.labels import cell_labels, factor_text, listing
from mcstudy.display.selection import Selection

ABSENT, SIZE, MISSING, BESIDE_THE_NULL, CALIBRATING = "–", "*", "†", "‡", "="
VERDICTS = {"liberal": "↑", "conservative": "↓", "undecided": "?"}
_NAMED_METHODS = 4  # in a note, so that it stays short
_MOST_DECIMALS = 10  # with more, an exponent is easier to read


def entry(case: Case, digits: int, *, starred: bool = False, mcse: bool = True) -> str:
    """A value as a table has it, with its error in brackets and its marks."""
    if case.value is None:
        return "n/a"
    error = f" ({shown_text(case.measure, case.mcse, digits)})" if mcse else ""
    return shown_text(case.measure, case.value, digits) + error + marks(case, starred=starred)


def marks(case: Case, *, starred: bool) -> str:
    """With `starred`, a type I error is told from the powers around it."""
    if case.value is None:
        return ""
    found = [
        SIZE if starred and case.is_size else "",
        VERDICTS.get(case.verdict or "", ""),
        CALIBRATING if case.is_calibrating else "",
        BESIDE_THE_NULL if case.is_beside_the_null else "",
        MISSING if case.has_many_missing else "",
    ]
    return "".join(found)


def mark_notes(cases: Sequence[Case], *, starred: bool = False, symbols: bool = False) -> list[str]:
    """On every mark among these cases but that for missing replications."""
    verdicts, alpha, notes = {case.verdict for case in cases}, "α" if symbols else "alpha", []
    judged = _judged(cases)
    if starred and any(case.is_size for case in cases):
        rest = " The rest are powers." if all(case.estimand for case in cases) else ""
        notes.append(f"{SIZE} A type I error.{rest}")
    for verdict, side, bound in (("liberal", "above", 1 + MARGIN), ("conservative", "below", 1 - MARGIN)):
        if verdict in verdicts:
            name = verdict.title() if judged == TYPE_I_ERROR or side == "below" else "Not controlled"
            notes.append(
                f"{VERDICTS[verdict]} {name}: the {judged} is {side} {bound:g} {alpha}, "
                "beyond Monte Carlo error."
            )
    if "undecided" in verdicts:
        notes.append(f"{VERDICTS['undecided']} {undecided_note(cases, alpha)}")
    if any(case.verdict == "holds" and not case.is_rate for case in cases):
        notes.append(f"Without {VERDICTS['liberal']} or {VERDICTS['undecided']}, the {judged} is controlled.")
    if any(case.is_calibrating for case in cases):
        notes.append(
            f"{CALIBRATING} It is {alpha} by construction: this cell gives the statistic's critical value."
        )
    if any(case.is_beside_the_null for case in cases):
        notes.append(
            f"{BESIDE_THE_NULL} The method's own null hypothesis holds here, so a rate near {alpha} is right."
        )
    if unknown := dict.fromkeys(c.method.method for c in cases if c.is_rate and c.estimand is None):
        notes.append(
            f"Where it is not known whether the null hypothesis holds, a rate of {' or '.join(unknown)} is "
            "called neither a type I error nor a power."
        )
    return notes


def statistic_notes(selection: Selection, cases: Sequence[Case]) -> list[str]:
    """On the rates among these cases whose simulated critical value is rough or tied."""
    rates = [case for case in unaveraged(cases) if case.method.tail and case.is_rate]
    records = (selection.study.case(case.cell.id, case.method.id) for case in rates)
    labels = selection.member_labels or selection.labels
    return selection.study.statistic_notes(records, sorted({case.alpha for case in rates}), labels)


def undecided_note(cases: Sequence[Case], alpha: str = "α") -> str:
    needed = max(case.size.needed or 0 for case in cases if case.size)
    span = f"within {1 - WIDE_MARGIN:g} to" if _judged(cases) == TYPE_I_ERROR else "below"
    return (
        f"Undecided: there are too few replications to tell whether the {_judged(cases)} is {span} "
        f"{1 + WIDE_MARGIN:g} {alpha}. {needed:,} would decide it."
    )


def _judged(cases: Sequence[Case]) -> str:
    """What the verdicts are on."""
    return "error rate" if any(case.size and not case.is_rate for case in cases) else TYPE_I_ERROR


def missing_notes(selection: Selection, cases: Sequence[Case], *, symbols: bool = False) -> list[str]:
    """For where the bounds of each flagged value have no room: the worst case of each method."""
    flagged = [case for case in cases if case.has_many_missing]
    if not flagged:
        return []
    names = cell_labels(cells_of(cases), symbols=symbols)
    by_method = grouped(flagged, lambda case: case.method.id).values()
    worst = sorted(
        (max(own, key=lambda case: (_missing_share(case), bool(case.bounds))) for own in by_method),
        key=_missing_share,
        reverse=True,
    )
    notes = [f"{MISSING} Many replications are missing from {len(flagged):,} of {len(cases):,} values."]
    for case in worst[:_NAMED_METHODS]:
        place = f", at {names[case.cell.id]}" if len(names) > 1 else ""
        note = f"{selection.labels[case.method.id]} lacks up to {100 * _missing_share(case):.3g}%{place}"
        if bounds := case.bounds:
            note += f": with them its {case.measure.name} could be anywhere from {range_text(bounds, 3, case.measure)}"
        notes.append(f"{note}.")
    return [" ".join(notes)]


def _missing_share(case: Case) -> float:
    return case.missing / case.replications


def truth_notes(cases: Sequence[Case], *, symbols: bool = False) -> list[str]:
    """A note on the true value, if one of the cases' measures needs it."""
    cells = {case.cell.id: case for case in unaveraged(cases) if case.measure.needs_truth and case.trials}
    truths = [case.cell.truth for case in cells.values()]
    known = [truth for truth in truths if truth is not None]
    if not truths:
        return []
    if len(known) < len(truths):
        return ["The true value is each replication's own."]
    if len(set(known)) == 1:
        return [f"The true value is {known[0]:zg}."]
    for name in next(iter(cells.values())).parameters:
        if all(case.parameters.get(name) == case.cell.truth for case in cells.values()):
            return [f"The true value is the parameter {factor_text(name, symbols=symbols)}."]
    return [f"The true value depends on the cell, and runs from {min(known):zg} to {max(known):zg}."]


def interval_notes(
    selection: Selection, cases: Sequence[Case], measures: Collection[Measure] = ()
) -> list[str]:
    """On the intervals that were built, or whose level is not known, if the cases' measures, or else these, use any."""
    measures, cases = measures or {case.measure for case in cases}, unaveraged(cases)
    levels = selection.values.wald_levels(measures, (case.ids for case in cases))
    labels = selection.member_labels or selection.labels
    built = [case.ids for case in cases if case.method.id in levels]
    outputs = (
        [own.name for own in selection.values.measures(built) if own not in DEFINITIONS] if built else []
    )
    notes = wald_notes(((labels[method], level) for method, level in levels.items()), outputs)
    unknown = [labels[method.id] for method in methods_of(cases) if nominal_coverage(method) is None]
    if unknown and any(measure.rests_on_intervals and measure.is_share for measure in measures):
        notes.append(
            f"The coverage of {listing(unknown)} gets no verdict or rank: give confidence between 0 and 1, "
            "such as 0.8 for 80%."
        )
    return notes


def wald_notes(levels: Iterable[tuple[str, float]], outputs: Sequence[str] = ()) -> list[str]:
    """One note for all methods that have no intervals of their own, from each one's label and level.

    `outputs` are their further ones, among which the ends may stand under other names.
    """
    sentences = [
        f"Intervals of {listing([label for label, _ in own])} are estimate ± "
        f"{NormalDist().inv_cdf((1 + level) / 2):.2f} se ({100 * level:g}%)."
        for level, own in grouped(dict.fromkeys(levels), lambda pair: pair[1]).items()
    ]
    advice = [
        "mcstudy builds these for a method that returns no low and high. "
        "A parameter confidence between 0 and 1 sets their level."
    ]
    if len(outputs) > 1:
        advice.append(
            f"If two of the outputs {listing(outputs)} are an interval's ends, call them low and high."
        )
    return [" ".join([*sentences, *advice])] if sentences else []


def why_unknown(cases: Iterable[Case]) -> str:
    """Why these cases lack a value or its error, as a clause."""
    reasons = set()
    for case in cases:
        if not case.trials:
            reasons.add(f"no replication has {'a p-value' if case.is_rate else 'what the measure needs'}")
        elif case.measure.depends_on_alpha and case.value is None:
            reasons.add("no matching valid cell gives a usable critical value")
        elif case.measure.name == "relative_bias" and case.cell.truth == 0:
            reasons.add("the true value is 0")
        elif case.trials == 1:
            reasons.add("only one replication has a result")
        else:
            reasons.add("the results leave it undefined, such as when some are infinite")
    return ", or ".join(sorted(reasons))


def decimals(cases: Sequence[Case], asked: int | None = None) -> int:
    """For rates, or for one measure: enough to show the Monte Carlo error, and usually three or more.

    It is negative if that error is in the millions. A number that is `asked` for is of the value as it is shown.
    """
    if asked is not None:
        return asked + 2 * (scale(cases[0].measure) > 1)
    if cases[0].is_rate:
        alpha, trials = min(c.alpha for c in cases), max(1, *(c.trials for c in unaveraged(cases)))
        return max(3, math.ceil(-math.log10(exact_test_error(alpha, trials))))
    finite = [(abs(c.value), c.mcse or 0) for c in cases if c.value is not None and math.isfinite(c.value)]
    errors = [mcse for value, mcse in finite if is_error(mcse, value)]
    exact = [value for value, mcse in finite if value and not is_error(mcse, value)]
    # A value without an error must not look like 0, unless it is only rounding beside the others' errors.
    seen = [value for value in exact if errors and is_error(value, max(errors))]
    smallest = min([*errors, *seen] or [value / 100 for value in exact], default=0.01)
    needed = math.ceil(-math.log10(smallest / 2))
    if smallest < 0.5:
        return max(3, needed)
    return max(0, needed) if smallest < 1e6 else needed


def is_error(mcse: float, value: float) -> bool:
    """Whether a standard error is more than the rounding in the mean of a constant."""
    return mcse > 1e-9 * abs(value)


def shown_text(measure: Measure, value: float | None, digits: int) -> str:
    """A value with these decimals, or if it is shown as a percentage, with two fewer."""
    if value is None or scale(measure) == 1:
        return number_text(value, digits)
    return number_text(100 * value, max(0, digits - 2))


def error_note(cases: Sequence[Case]) -> str:
    """For a table or figure that does not show each value's error. The largest is rounded up."""
    largest = {}
    for measure, own in grouped(cases, lambda case: case.measure).items():
        errors = (c.mcse for c in own if c.mcse and math.isfinite(c.mcse) and is_error(c.mcse, c.value or 0))
        error = scale(measure) * max(errors, default=0)
        step = 10 ** (math.floor(math.log10(error)) - 1) if error else 1
        largest[measure] = f"{math.ceil(error / step - 1e-9) * step:.2g}"
    if len(largest) == 1:
        words = [error + " percentage points" * (scale(measure) > 1) for measure, error in largest.items()]
    else:
        words = [f"{error} for {measure_text(measure, capital=False)}" for measure, error in largest.items()]
    return f"Monte Carlo standard errors are at most {listing(words)}, from {replications_text(cases)}."


def number_text(value: float | None, digits: int) -> str:
    """With an exponent if the decimals would be too many to read, or if `digits` is negative."""
    if value is None:
        return "n/a"
    return f"{value:z.{digits}f}" if 0 <= digits <= _MOST_DECIMALS else f"{value:.3e}"


def range_text(values: Sequence[float], digits: int, measure: Measure | None = None) -> str:
    """From the least to the greatest. Values of a `measure` may be shown as percentages."""
    ends = (
        shown_text(measure, end, digits) if measure else number_text(end, digits)
        for end in (min(values, default=None), max(values, default=None))
    )
    return " to ".join(dict.fromkeys(ends))

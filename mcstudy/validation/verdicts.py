"""The answer of a validation as text or HTML: one verdict, the means and the pairing, and on request the rest."""

import html
import math
import textwrap

from mcstudy.display.escaping import one_line
from mcstudy.display.labels import listing
from mcstudy.display.text_table import TextTable
from mcstudy.errors import counted
from mcstudy.parameters import describe
from mcstudy.validation.answer import Answer, Estimate, Finding, all_inside, number
from mcstudy.validation.assumptions import period_covered
from mcstudy.validation.estimates import CHANCE

_WIDTH = 100
_VERDICTS = {True: "rejected", False: "not rejected", None: "no verdict"}
_FOUND = {
    True: "found within the tolerance",
    False: "found beyond the tolerance",
    None: "found neither within the tolerance nor beyond it",
}
_LEAST_P = 1e-6  # a smaller p-value says no more than this one


def as_text(answer: Answer, *, details: bool) -> str:
    return "\n\n".join(
        str(part.text(width=_WIDTH))
        if isinstance(part, TextTable)
        else textwrap.fill(one_line(part), _WIDTH, break_on_hyphens=False)
        for part in _parts(answer, details)
    )


def as_html(answer: Answer, *, details: bool) -> str:
    parts = (
        part.html() if isinstance(part, TextTable) else f"<p>{html.escape(one_line(part))}</p>"
        for part in _parts(answer, details)
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _parts(answer: Answer, details: bool) -> list[str | TextTable]:
    unused = [f"Warning: {each}" for each in answer.given.pairing.unused_keys]
    parts: list[str | TextTable] = [*unused, _conclusion(answer, details), _differences(answer, details)]
    parts.append(_data(answer, details))
    if details:
        parts += [
            _method(answer),
            _other_verdicts(answer),
            _tests(answer),
            _mimicry(answer),
            _normality(answer),
        ]
    elif answer.why is None and len(answer.tests) > 1:  # the user asked for each of them
        parts.append(_tests(answer))
    return [part for part in parts if part]


def _conclusion(answer: Answer, details: bool) -> str:
    """The verdict, the size of the error, the period that they speak for, and what could change them."""
    said = [headline(answer), *_errors(answer)]
    if answer.responses[0].tolerance is None:
        said += _scope_of_verdict(answer)
    elif answer.close_enough is None:
        said += [
            _to_settle(answer, each) for each in answer.responses if each.against_tolerance == "undecided"
        ]
    said += period_covered(answer.given, paired=answer.basis == "pairs")
    if not answer.dependence and _changes_if_independent(answer):
        said.append(
            "If the rows are known to be independent, give `--rows independent`: the verdict would change."
        )
    cautions = answer.cautions if details else answer.weighty_cautions
    if topics := dict.fromkeys(
        each.topic for each in cautions if each.message not in answer.given.pairing.unused_keys
    ):
        said.append(f"Before you rely on this, read the warnings about {listing(list(topics))}.")
    return " ".join(said)


def _to_settle(answer: Answer, each: Estimate) -> str:
    """What it would take to put an interval inside its tolerance, or outside."""
    it = each.name if len(answer.responses) > 1 else "it"
    if each.ci_low is None:
        return f"Without an interval{_of(answer, each)}, its tolerance cannot be judged."
    if answer.basis == "ranks":
        return "To settle it, collect more real values."
    if not each.more_rows:
        return f"No practical number of rows would settle {it}, if the error is the one seen here."
    rows = counted(each.more_rows, "more row")
    if answer.basis != "pairs":
        rows += " of real data, and simulated ones in proportion,"
    return f"If the error is the one seen here, about {rows} would settle {it} {CHANCE}."


def _of(answer: Answer, estimate: Estimate) -> str:
    return f" of {estimate.name}" if len(answer.responses) > 1 else ""


def _errors(answer: Answer) -> list[str]:
    """How far off the means are whose intervals leave out 0."""
    return [
        f"The model's mean{_of(answer, each)} is too {'low' if each.difference > 0 else 'high'}, "
        f"by about {number(abs(each.difference), 3)}."
        for each in answer.responses
        if each.differs
    ]


def _scope_of_verdict(answer: Answer) -> list[str]:
    """Where test and intervals seem at odds, why. Without a rejection, how large an error could have shown."""
    rejected, off = answer.tests[0].rejected, any(each.differs for each in answer.responses)
    if off:
        return [] if rejected else ["The interval that shows this rests on other assumptions than the test."]
    if rejected is None or any(each.ci_low is None for each in answer.responses):
        return []
    if rejected and len(answer.responses) > 1:
        return ["No single response is clearly off: the test rejects on a combination of them."]
    if rejected:
        return ["The interval includes 0, so the model may be off in something other than its mean."]
    sizes = [
        f"{number(each.detectable_error, 3)} in the mean{_of(answer, each)}"
        for each in answer.responses
        if each.detectable_error is not None
    ]
    # The figure is the interval's. Another test may need a far larger error.
    own_interval = answer.interval_method == answer.tests[0].method
    subject = "these data" if own_interval else "the interval, though perhaps not this test,"
    seen = f": {subject} could have detected an error of about {', or '.join(sizes)} ({CHANCE})"
    return [f"That is no proof that it is right{seen if sizes else ''}."]


def _rejection(answer: Answer, opening: str = "The model") -> str:
    test, level = answer.tests[0], f"at alpha = {number(answer.alpha, 6)}"
    if test.rejected is None:
        return f"No verdict: this test could not reject any model {level} ({_p_text(test.p_value)})."
    basis = f"by {test.method}" if test.p_value is None else f"{level} ({_p_text(test.p_value)})"
    return f"{opening} is {_VERDICTS[test.rejected]} {basis}."


def _p_text(p_value: float | None) -> str:
    return (
        f"p < {number(_LEAST_P)}"
        if p_value is not None and p_value < _LEAST_P
        else f"p = {number(p_value, 3)}"
    )


def _other_verdicts(answer: Answer) -> str:
    """The answers to questions other than the headline's. The tests beside a default assume independent rows."""
    said = []
    if answer.responses[0].tolerance is not None and not answer.tests_equivalence:
        said += [_rejection(answer, "As an exact match, the model"), *_scope_of_verdict(answer)]
    if change := _changes_if_independent(answer):
        said.append(f"With `--rows independent` the model would be {change}.")
        if answer.dependence:
            said.append(
                f"But {answer.dependence}, so that test would mislead, unless the rows are merely sorted."
            )
    for test, facts in list(zip(answer.tests, answer.facts, strict=True))[1:]:
        if answer.why and facts.tests == "distributions" and test.rejected and not answer.tests[0].rejected:
            said.append(
                f"A separate question is whether real and simulated values have one distribution. The {test.method} "
                f"test rejects that ({_p_text(test.p_value)}). It can do so for a model with the right mean, if the "
                "model has too little noise or the rows depend on each other."
            )
            break
    return " ".join(said)


def _changes_if_independent(answer: Answer) -> str | None:
    """The headline's verdict by the default's test for independent rows, which stands last, if it differs."""
    last, facts = answer.tests[-1], answer.facts[-1]
    if (
        not answer.why
        or answer.facts[0].independent_rows
        or not (facts.independent_rows and facts.tests == "means")
    ):
        return None
    if answer.against_if_independent:
        close_enough = all_inside(answer.against_if_independent)
        return None if close_enough == answer.close_enough else _FOUND[close_enough]
    if last.rejected == answer.tests[0].rejected:
        return None
    return f"{_VERDICTS[last.rejected]} ({_p_text(last.p_value)})"


def headline(answer: Answer) -> str:
    """With a tolerance, whether the model is close enough. Otherwise the first test's verdict."""
    test, several = answer.tests[0], len(answer.responses) > 1
    if answer.tests_equivalence:
        if answer.close_enough is None:
            return f"There are too few data to tell whether the model is within the tolerance ({_level(answer)})."
        if answer.close_enough:
            return f"The model is close enough: {test.method} shows it to be within the tolerance ({_level(answer)})."
    elif answer.responses[0].tolerance is None:
        return _rejection(answer)
    limit = "its tolerance" if several else f"±{number(answer.responses[0].tolerance)}"
    if answer.close_enough:
        return f"The model is close enough: {'each' if several else 'its'} mean is within {limit} of the real one."
    if answer.close_enough is False:
        off = ", and of ".join(each.name for each in answer.responses if each.against_tolerance == "outside")
        subject = f"the mean of {off}" if several else "its mean"
        return f"The model is not close enough: {subject} is off by more than {limit}."
    subject = "each of the model's means" if several else "the model's mean"
    return f"There are too few data to tell whether {subject} is within {limit} of the real one."


def _level(answer: Answer) -> str:
    return f"alpha = {number(answer.alpha, 6)}, {_p_text(answer.tests[0].p_value)}"


def _differences(answer: Answer, details: bool) -> TextTable:
    rows = [
        [
            each.name,
            *(_shown(x, each) for x in (each.real_mean, each.simulated_mean, each.difference)),
            _span(each),
        ]
        for each in answer.responses
    ]
    note = "The interval comes from the order of the replicates, and is for a shift of the real response."
    if answer.interval_method:
        subject = (
            "The intervals hold for all responses at once. They are those"
            if len(rows) > 1
            else "The interval is that"
        )
        note = f"{subject} of {answer.interval_method}{', on the batch means' if answer.batching else ''}."
    if all(each.ci_low is None for each in answer.responses):
        note = "The data are too few, or vary too little, for an interval."
    elif answer.batching and any(answer.batching.left_over):
        note += " The rows that are left over count in no mean."
    header = ["response", "real mean", "simulated mean", "real - simulated", f"{confidence(answer)} interval"]
    return TextTable(header, rows, notes=[note] if details or rows[0][-1] == "none" else [])


def _shown(value: float | None, estimate: Estimate) -> str:
    return number(value, _digits(value or 0.0, estimate))


def _digits(value: float, estimate: Estimate) -> int:
    """Enough to show the difference, or its uncertainty, in `value`."""
    low, high = estimate.ci_low, estimate.ci_high
    unit = abs(estimate.difference) if low is None or high is None else high - low
    return min(15, max(4, 3 + math.ceil(math.log10(abs(value)) - math.log10(unit)))) if value and unit else 4


def _span(estimate: Estimate) -> str:
    if estimate.ci_low is None:
        return "none"
    return f"{_shown(estimate.ci_low, estimate)} to {_shown(estimate.ci_high, estimate)}"


def _data(answer: Answer, details: bool) -> str:
    n, s, _, n_simulated = answer.given.shape
    said = f"Data: {counted(n, 'real row')} and {counted(s, 'replicate')} of the model"
    said += f" with {counted(n_simulated, 'row')}." if n_simulated else "."
    pairing = answer.given.pairing
    if details and pairing.sentences:
        said = " ".join([said, *pairing.sentences])
    elif answer.basis != "ranks":
        said += f" {pairing.line(paired=answer.basis == 'pairs')}"
    if batching := answer.batching:
        real, simulated = (
            f"{count:,} batches of {counted(size, 'row')}"
            + (f", with {left:,} left over at the end" if left else "")
            for size, count, left in zip(batching.size, batching.batches, batching.left_over, strict=True)
        )
        said += f" They form {real}." if real == simulated else f" Real: {real}. Simulated: {simulated}."
        if details and batching.autocorrelation is not None:
            said += f" The batch means have a lag-1 autocorrelation of {batching.autocorrelation:.2f}."
    return said


def _method(answer: Answer) -> str:
    test = answer.tests[0]
    said = f"Method: {test.method}" + (f", because {answer.why}." if answer.why else ", as asked.")
    if answer.why and answer.given.shape.s > 1 and answer.basis != "ranks" and not answer.facts[0].first_only:
        said += " It gets the mean of the replicates."
    if test.hypothesis:
        comma = "," if test.hypothesis.startswith("given") else ""
        said += f" It tests whether{comma} {test.hypothesis}."
    if answer.dependence and not answer.facts[0].independent_rows:
        said += f" Here {answer.dependence}, which it allows for."
    return said


def _tests(answer: Answer) -> TextTable:
    header = ["test", "statistic", "df", "p-value", "verdict"]
    rows = [
        [
            _name(test, answer.tests),
            _statistic(test),
            ", ".join(number(df, 7 if df == int(df) else 4) for df in test.df) or "-",
            _p_cell(test.p_value),
            "close enough" if facts.tests == "tolerance" and test.rejected else _VERDICTS[test.rejected],
        ]
        for test, facts in zip(answer.tests, answer.facts, strict=True)
    ]
    notes = []
    if len(rows) > 1:
        notes.append("The first test decides. Picking among them afterwards would raise the type I error.")
    if len(rows) > 1 and answer.why:
        header[1:1] = ["compares", "rows must be"]
        for row, facts in zip(rows, answer.facts, strict=True):
            row[1:1] = [facts.tests or "-", "independent" if facts.independent_rows else "in order"]
    if answer.why is None:
        described = [describe(test.method, test.parameters) for test in answer.tests if test.parameters]
        notes += [f"Parameters: {'; '.join(described)}."] if described else []
    if any("b" in test.parameters for test in answer.tests):
        notes.append(f"Seed: {answer.seed}.")
    return TextTable(header, rows, notes=notes)


def _name(test: Finding, tests: list[Finding]) -> str:
    """With the parameters that tell it from other tests of the same method."""
    others = [other.parameters for other in tests if other.method == test.method]
    own = {
        key: level for key, level in test.parameters.items() if any(each.get(key) != level for each in others)
    }
    return describe(test.method, own)


def _statistic(test: Finding) -> str:
    return "-" if test.value is None else f"{test.statistic} = {number(test.value, 6)}"


def _p_cell(p_value: float | None) -> str:
    return "-" if p_value is None else _p_text(p_value).removeprefix("p ").removeprefix("= ")


def _mimicry(answer: Answer) -> TextTable | str:
    rows = [
        [
            each.name,
            *map(number, m[:4]),
            f"{number(m.ci_low, 3)} to {number(m.ci_high, 3)}" if math.isfinite(m.ci_high) else "-",
        ]
        for each in answer.responses
        if (m := each.m)
    ]
    if not rows:
        return "There is no measure M: it needs paired rows, and real values that vary."
    note = "M is 0 for a model that matches every row, and 1 for one that always gives the real mean."
    if answer.used.shape.s > 1:
        note += " It is the mean over the replicates."
    header = [
        "response",
        "M",
        "from means",
        "from spreads",
        "from correlation",
        f"{confidence(answer)} interval",
    ]
    width = -1 if all(row[-1] == "-" for row in rows) else None
    return TextTable(header[:width], [row[:width] for row in rows], notes=[note])


def _normality(answer: Answer) -> TextTable | str:
    rows = [
        [
            "all" if test.response is None else answer.given.names[test.response],
            test.method,
            number(test.value),
            _p_cell(test.p_value),
            ", ".join(number(value, 3) for value in test.exponents) or "-",
            ", ".join(map(number, test.shift)) or "-",
        ]
        for test in answer.normality
    ]
    notes = dict.fromkeys(f"{test.method}: {test.note}." for test in answer.normality if test.note)
    header = ["response", "test", "statistic", "p-value", "exponent", "shift"]
    title = "Normality of the differences. A small p-value speaks against it."
    return TextTable(header, rows, title=title, notes=notes, stub=2) if rows else ""


def confidence(answer: Answer) -> str:
    return f"{100 * (1 - answer.alpha):.12g}%"

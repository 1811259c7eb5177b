"""The answer of a validation as text or HTML: its conclusion, and then the tables behind it."""

import html
import math
import textwrap

from mcstudy.display.escaping import one_line
from mcstudy.display.labels import counted
from mcstudy.display.text_table import TextTable
from mcstudy.parameters import describe
from mcstudy.validation.answer import Answer, Estimate, Finding, all_inside
from mcstudy.validation.estimates import POWER

_WIDTH = 100
_VERDICTS = {True: "rejected", False: "not rejected", None: "no verdict"}
_AGAINST = {
    "inside": "lies inside the tolerance of ±{:.4g}",
    "outside": "lies wholly outside the tolerance of ±{:.4g}",
    "undecided": "lies neither inside the tolerance of ±{:.4g} nor wholly outside it",
}
_FOUND = {
    True: "found within the tolerance",
    False: "found beyond the tolerance",
    None: "found neither within the tolerance nor beyond it",
}
_CHANCE = f"{10 * POWER:g} times in 10"


def as_text(answer: Answer) -> str:
    return "\n\n".join(
        str(part.text(width=_WIDTH))
        if isinstance(part, TextTable)
        else textwrap.fill(one_line(part), _WIDTH, break_on_hyphens=False)
        for part in _parts(answer)
    )


def as_html(answer: Answer) -> str:
    parts = (
        part.html() if isinstance(part, TextTable) else f"<p>{html.escape(one_line(part))}</p>"
        for part in _parts(answer)
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _parts(answer: Answer) -> list[str | TextTable]:
    parts: list[str | TextTable] = [*_conclusion(answer), _differences(answer), _data(answer)]
    parts += [_method(answer), _tests(answer), _mimicry(answer), _normality(answer)]
    return [part for part in parts if part]


def _conclusion(answer: Answer) -> list[str]:
    """The opening paragraphs: the verdict, the size of the error, and what other tests say."""
    first, second = [headline(answer)], []
    if answer.tests_equivalence:
        first += _against_tolerances(answer) + _errors(answer)
    elif answer.responses[0].tolerance is not None:
        first += _against_tolerances(answer)
        second = [_rejection(answer, "As an exact match, the model"), *_errors(answer)]
    else:
        if answer.tests[0].rejected is False:
            first.append("That is no proof that it is right.")
        first += _errors(answer)
    if topics := dict.fromkeys(caution.topic for caution in answer.cautions):
        first.append(f"Read the warnings on: {', '.join(topics)}.")
    return [" ".join(sentences) for sentences in (first, second, _other_tests(answer)) if sentences]


def _against_tolerances(answer: Answer) -> list[str]:
    """Of several responses, only those that stand in the way of a verdict."""
    if answer.close_enough is not None and (answer.tests_equivalence or len(answer.responses) > 1):
        return []
    return [sentence for each in answer.responses for sentence in _against_tolerance(answer, each)]


def _against_tolerance(answer: Answer, each: Estimate) -> list[str]:
    of = _of(answer, each)
    if each.against_tolerance is None:
        return []
    if each.ci_low is None:
        return [f"Without an interval{of}, its tolerance cannot be judged."]
    said = [
        f"The {confidence(answer)} interval{of} {_AGAINST[each.against_tolerance].format(each.tolerance)}."
    ]
    if each.more_rows:
        rows = counted(each.more_rows, "more row")
        if answer.basis != "pairs":
            rows += " of real data, and simulated ones in proportion,"
        said.append(
            f"If the true error is the {abs(each.difference):.3g} seen here, about {rows} would settle it {_CHANCE}."
        )
    elif each.against_tolerance == "undecided" and answer.basis == "ranks":
        said.append("To settle it, collect more real values.")
    elif each.against_tolerance == "undecided":
        said.append("No practical number of rows would settle it, if the error is the one seen here.")
    return said


def _of(answer: Answer, estimate: Estimate) -> str:
    return f" of {estimate.name}" if len(answer.responses) > 1 else ""


def _errors(answer: Answer) -> list[str]:
    """How far off the means are, or how far they could be without it showing."""
    said = []
    off = [each for each in answer.responses if each.differs]
    for each in off:
        side = "low" if each.difference > 0 else "high"
        said.append(
            f"The model's mean{_of(answer, each)} is too {side}, by about {abs(each.difference):.3g}."
        )
    if answer.tests_equivalence:
        return said
    if answer.tests[0].rejected:
        if off or any(each.ci_low is None for each in answer.responses):
            return said
        if len(answer.responses) > 1:
            return ["No single response is clearly off: the test rejects on a combination of them."]
        return ["The interval includes 0, so the model may be off in something other than its mean."]
    if off:
        return [*said, "The interval that shows this rests on other assumptions than the test."]
    sizes = [
        f"{each.detectable_error:.3g} in the mean{_of(answer, each)}"
        for each in answer.responses
        if each.detectable_error is not None
    ]
    if not sizes:
        return []
    return [
        f"These data could have detected an error of about {', or '.join(sizes)} ({_CHANCE}).",
        "A smaller one could go unseen.",
    ]


def _rejection(answer: Answer, opening: str = "The model") -> str:
    test, level = answer.tests[0], f"at alpha = {answer.alpha:g}"
    if test.rejected is None:
        return f"No verdict: this test could not reject any model {level} ({_p_text(test.p_value)})."
    basis = f"by {test.method}" if test.p_value is None else f"{level} ({_p_text(test.p_value)})"
    return f"{opening} is {_VERDICTS[test.rejected]} {basis}."


def _p_text(p_value: float | None) -> str:
    return "p < 1e-300" if p_value is not None and p_value < 1e-300 else f"p = {p_value:.4g}"


def _other_tests(answer: Answer) -> list[str]:
    """What the tests beside a default say. They all assume independent rows."""
    if answer.why is None:
        return []
    beside = list(zip(answer.tests, answer.facts, strict=True))[1:]
    said = []
    if not answer.facts[0].independent_rows and answer.rows is None:
        exact = next(
            (test for test, facts in beside if facts.tests == "means" and facts.independent_rows), None
        )
        said += _if_independent(answer, exact) if exact else []
    for test, facts in beside:
        if facts.tests == "distributions" and test.rejected and not answer.tests[0].rejected:
            said.append(
                f"A separate question is whether real and simulated values have one distribution. The {test.method} "
                f"test rejects that ({_p_text(test.p_value)}). It can do so for a model with the right mean, if the "
                "model has too little noise or the rows depend on each other."
            )
            break
    return said


def _if_independent(answer: Answer, exact: Finding) -> list[str]:
    changes = []
    if exact.rejected != answer.tests[0].rejected:
        question = " as an exact match" if answer.against_if_independent else ""
        changes.append(f"{_VERDICTS[exact.rejected]}{question} ({_p_text(exact.p_value)})")
    close_enough = all_inside(answer.against_if_independent)
    if answer.against_if_independent and close_enough != answer.close_enough:
        changes.append(_FOUND[close_enough])
    if not changes:
        return []
    said = f"With `--rows independent` the verdict would change: the model would be {' and '.join(changes)}."
    if answer.dependence:
        return [
            said,
            f"But {answer.dependence}, so that test would mislead, unless the rows are merely sorted.",
        ]
    return [said, "Use it only if you know that the rows do not depend on each other, as with separate runs."]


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
    limit = "its tolerance" if several else f"±{answer.responses[0].tolerance:.4g}"
    if answer.close_enough:
        return f"The model is close enough: {'each' if several else 'its'} mean is within {limit} of the real one."
    if answer.close_enough is False:
        off = ", and of ".join(each.name for each in answer.responses if each.against_tolerance == "outside")
        subject = f"the mean of {off}" if several else "its mean"
        return f"The model is not close enough: {subject} is off by more than {limit}."
    subject = "each of the model's means" if several else "the model's mean"
    return f"There are too few data to tell whether {subject} is within {limit} of the real one."


def _level(answer: Answer) -> str:
    return f"alpha = {answer.alpha:g}, {_p_text(answer.tests[0].p_value)}"


def _differences(answer: Answer) -> TextTable:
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
    return TextTable(header, rows, notes=[note])


def _shown(value: float | None, estimate: Estimate) -> str:
    return _number(value, _digits(value or 0.0, estimate))


def _number(value: float | None, digits: int = 4) -> str:
    return "-" if value is None or not math.isfinite(value) else f"{value:.{digits}g}"


def _digits(value: float, estimate: Estimate) -> int:
    """Enough to show the difference, or its uncertainty, in `value`."""
    low, high = estimate.ci_low, estimate.ci_high
    unit = abs(estimate.difference) if low is None or high is None else high - low
    return min(15, max(4, 3 + math.ceil(math.log10(abs(value)) - math.log10(unit)))) if value and unit else 4


def _span(estimate: Estimate) -> str:
    if estimate.ci_low is None:
        return "none"
    return f"{_shown(estimate.ci_low, estimate)} to {_shown(estimate.ci_high, estimate)}"


def _data(answer: Answer) -> str:
    n, s, responses, n_simulated = answer.given.shape
    said = f"Data: {counted(n, 'real row')} and {counted(s, 'replicate')} of the model"
    said += f" with {counted(n_simulated, 'row')}" if n_simulated else ""
    said += f", for {responses} responses" if responses > 1 else ""
    sentences = answer.given.pairing.sentences
    said += ", paired by their order." if answer.basis == "pairs" and not sentences else "."
    said = " ".join([said, *sentences])
    if batching := answer.batching:
        real, simulated = (
            f"{count:,} batches of {counted(size, 'row')}, with {left:,} left over at the end and not used"
            for size, count, left in zip(batching.size, batching.batches, batching.left_over, strict=True)
        )
        said += f" They form {real}." if real == simulated else f" Real: {real}. Simulated: {simulated}."
        if batching.autocorrelation is not None:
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
            ", ".join(_number(df, 7 if df == int(df) else 4) for df in test.df) or "-",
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
    return "-" if test.value is None else f"{test.statistic} = {test.value:.6g}"


def _p_cell(p_value: float | None) -> str:
    return "-" if p_value is None else _p_text(p_value).removeprefix("p ").removeprefix("= ")


def _mimicry(answer: Answer) -> TextTable | str:
    rows = [
        [
            each.name,
            *map(_number, m[:4]),
            f"{m.ci_low:.3g} to {m.ci_high:.3g}" if math.isfinite(m.ci_high) else "-",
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
            _number(test.value),
            _p_cell(test.p_value),
            ", ".join(_number(value, 3) for value in test.exponents) or "-",
            ", ".join(map(_number, test.shift)) or "-",
        ]
        for test in answer.normality
    ]
    notes = dict.fromkeys(f"{test.method}: {test.note}." for test in answer.normality if test.note)
    header = ["response", "test", "statistic", "p-value", "exponent", "shift"]
    title = "Normality of the differences. A small p-value speaks against it."
    return TextTable(header, rows, title=title, notes=notes, stub=2) if rows else ""


def confidence(answer: Answer) -> str:
    return f"{100 * (1 - answer.alpha):.12g}%"

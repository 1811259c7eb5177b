"""A validation in plain words."""

import html
import math
import textwrap

from mcstudy.display.escaping import one_line
from mcstudy.display.labels import counted
from mcstudy.display.text_table import TextTable
from mcstudy.parameters import describe
from mcstudy.validation.answer import Answer, Estimate, Finding

_WIDTH = 100
_BASES = {
    "pairs": "Student's t, for independent pairs",
    "samples": "Welch's, for independent samples",
    "series": "Welch's, for independent series",
    "ranks": "from the order of the replicates, for a shift of the real response",
}
_AGAINST = {
    "inside": "lies inside the tolerance of ±{:g}",
    "outside": "lies wholly outside the tolerance of ±{:g}",
    "undecided": "does not lie inside the tolerance of ±{:g}, nor wholly outside it, so more data are needed",
}
_VERDICTS = {True: "rejected", False: "not rejected", None: "no verdict"}


def as_text(answer: Answer) -> str:
    return "\n\n".join(
        part.text(width=_WIDTH)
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


def headline(answer: Answer) -> str:
    test, level = answer.tests[0], f"at alpha = {answer.alpha:g}"
    if test.rejected is None:
        return f"No verdict: this test could not reject any model {level} ({_p(test.p_value)})."
    basis = f"by {test.method}" if test.p_value is None else f"{level} ({_p(test.p_value)})"
    return f"The model is {_VERDICTS[test.rejected]} {basis}."


def _parts(answer: Answer) -> list[str | TextTable]:
    parts: list[str | TextTable | None] = [_verdict(answer), _data(answer), _method(answer), _tests(answer)]
    parts += [_differences(answer), _meaning(answer), _mimicry(answer), _normality(answer)]
    return [part for part in parts if part]


def _verdict(answer: Answer) -> str:
    said = [headline(answer)]
    if answer.tests[0].rejected is False:
        said.append("That is no proof that it is right: the data may be too few to show its error.")
    if topics := dict.fromkeys(caution.topic for caution in answer.cautions):
        said.append(f"Read the warnings on: {', '.join(topics)}.")
    return " ".join(said)


def _data(answer: Answer) -> str:
    n, s, responses, n_simulated = answer.given.shape
    said = f"Data: {counted(n, 'real row')} and {counted(s, 'replicate')} of the model"
    said += f" with {counted(n_simulated, 'row')}" if n_simulated else ""
    said += f", for {responses} responses" * (responses > 1)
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
    if answer.why and answer.given.shape.s > 1 and test.method not in ("permutation", "rank"):
        said += " It gets the mean of the replicates."
    if test.hypothesis:
        said += f" It tests whether{',' * test.hypothesis.startswith('given')} {test.hypothesis}."
    return said


def _p(p_value: float | None) -> str:
    return "p < 1e-300" if p_value is not None and p_value < 1e-300 else f"p = {p_value:.4g}"


def _p_cell(p_value: float | None) -> str:
    return "-" if p_value is None else _p(p_value).removeprefix("p ").removeprefix("= ")


def _number(value: float | None, digits: int = 4) -> str:
    return "-" if value is None or not math.isfinite(value) else f"{value:.{digits}g}"


def _statistic(test: Finding) -> str:
    return "-" if test.value is None else f"{test.statistic} = {test.value:.6g}"


def _tests(answer: Answer) -> TextTable:
    rows = [
        [
            describe(
                test.method, {key: level for key, level in test.parameters.items() if key != "statistic"}
            ),
            _statistic(test),
            ", ".join(_number(df, 7 if df == int(df) else 4) for df in test.df) or "-",
            _p_cell(test.p_value),
            _VERDICTS[test.rejected],
        ]
        for test in answer.tests
    ]
    notes = ["The first test decides. Picking among them afterwards would raise the type I error."] * (
        len(rows) > 1
    )
    if any("b" in test.parameters for test in answer.tests):
        notes.append(f"Seed: {answer.seed}.")
    return TextTable(["test", "statistic", "df", "p-value", "verdict"], rows, notes=notes)


def _digits(value: float, estimate: Estimate) -> int:
    """Enough to show the difference, or its uncertainty, in `value`."""
    low, high = estimate.ci_low, estimate.ci_high
    unit = abs(estimate.difference) if low is None or high is None else high - low
    return min(15, max(4, 3 + math.ceil(math.log10(abs(value)) - math.log10(unit)))) if value and unit else 4


def _shown(value: float | None, estimate: Estimate) -> str:
    return _number(value, _digits(value or 0.0, estimate))


def _span(estimate: Estimate) -> str:
    if estimate.ci_low is None:
        return "none"
    return f"{_shown(estimate.ci_low, estimate)} to {_shown(estimate.ci_high, estimate)}"


def confidence(answer: Answer) -> str:
    return f"{100 * (1 - answer.alpha):.12g}%"


def _differences(answer: Answer) -> TextTable:
    rows = [
        [
            each.name,
            *(_shown(x, each) for x in (each.real_mean, each.simulated_mean, each.difference)),
            _span(each),
        ]
        for each in answer.responses
    ]
    note = (
        "The intervals hold for all responses at once."
        if len(rows) > 1
        else f"Interval{' from the batch means' * bool(answer.batching)}: {_BASES[answer.basis]}."
    )
    if all(each.ci_low is None for each in answer.responses):
        note = "The data are too few, or vary too little, for an interval."
    elif answer.batching:
        note += " The rows that are left over count in no mean." * any(answer.batching.left_over)
    header = ["response", "real mean", "simulated mean", "real - simulated", f"{confidence(answer)} interval"]
    return TextTable(header, rows, notes=[note])


def _meaning(answer: Answer) -> str:
    said, several, rejected = [], len(answer.responses) > 1, answer.tests[0].rejected
    off = [each for each in answer.responses if each.differs]
    for each in off:
        side = "low" if each.difference > 0 else "high"
        of = f" of {each.name}" * several
        said.append(
            f"By the interval, the model's mean{of} is too {side}, by about {abs(each.difference):.3g}."
        )
    if off and not rejected:
        said.append("The interval rests on other assumptions than the test, so the two can disagree.")
    if not off and all(each.ci_low is not None for each in answer.responses):
        if not rejected:
            said.append(f"The data are consistent with any difference in the interval{'s' * several}.")
        elif several:
            said.append("No single response is clearly off: the test rejects on a combination of them.")
        else:
            said.append("The interval includes 0, so the model may be off in something other than its mean.")
    for each in answer.responses:
        of = f" of {each.name}" * several
        if each.against_tolerance and each.ci_low is None:
            said.append(f"Without an interval{of}, its tolerance cannot be judged.")
        elif each.against_tolerance:
            said.append(f"The interval{of} {_AGAINST[each.against_tolerance].format(each.tolerance)}.")
    return " ".join(said)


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
    note += " It is the mean over the replicates." * (answer.used.shape.s > 1)
    header = [
        "response",
        "M",
        "from means",
        "from spreads",
        "from correlation",
        f"{confidence(answer)} interval",
    ]
    width = len(header) - all(row[-1] == "-" for row in rows)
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

"""The answer of a validation as text or HTML: its conclusion, and then the tables behind it."""

import html
import math
import textwrap

from mcstudy.display.escaping import one_line
from mcstudy.display.labels import counted
from mcstudy.display.text_table import TextTable
from mcstudy.parameters import describe
from mcstudy.validation.answer import Answer, Estimate, Finding
from mcstudy.validation.conclusion import VERDICTS, confidence, p_text, paragraphs

_WIDTH = 100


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
    parts: list[str | TextTable] = [*paragraphs(answer), _differences(answer), _data(answer)]
    parts += [_method(answer), _tests(answer), _mimicry(answer), _normality(answer)]
    return [part for part in parts if part]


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


def _p_cell(p_value: float | None) -> str:
    return "-" if p_value is None else p_text(p_value).removeprefix("p ").removeprefix("= ")


def _number(value: float | None, digits: int = 4) -> str:
    return "-" if value is None or not math.isfinite(value) else f"{value:.{digits}g}"


def _statistic(test: Finding) -> str:
    return "-" if test.value is None else f"{test.statistic} = {test.value:.6g}"


def _tests(answer: Answer) -> TextTable:
    header = ["test", "statistic", "df", "p-value", "verdict"]
    rows = [
        [
            _name(test, answer.tests),
            _statistic(test),
            ", ".join(_number(df, 7 if df == int(df) else 4) for df in test.df) or "-",
            _p_cell(test.p_value),
            "close enough" if facts.tests == "tolerance" and test.rejected else VERDICTS[test.rejected],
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

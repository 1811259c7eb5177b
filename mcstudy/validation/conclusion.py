"""The sentences that open the answer of a validation: the verdict, the size of the error, and other tests."""

from mcstudy.display.labels import counted
from mcstudy.validation.answer import Answer, Estimate, Finding, all_inside
from mcstudy.validation.precision import POWER

VERDICTS = {True: "rejected", False: "not rejected", None: "no verdict"}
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


def paragraphs(answer: Answer) -> list[str]:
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


def p_text(p_value: float | None) -> str:
    return "p < 1e-300" if p_value is not None and p_value < 1e-300 else f"p = {p_value:.4g}"


def confidence(answer: Answer) -> str:
    return f"{100 * (1 - answer.alpha):.12g}%"


def _level(answer: Answer) -> str:
    return f"alpha = {answer.alpha:g}, {p_text(answer.tests[0].p_value)}"


def _rejection(answer: Answer, opening: str = "The model") -> str:
    test, level = answer.tests[0], f"at alpha = {answer.alpha:g}"
    if test.rejected is None:
        return f"No verdict: this test could not reject any model {level} ({p_text(test.p_value)})."
    basis = f"by {test.method}" if test.p_value is None else f"{level} ({p_text(test.p_value)})"
    return f"{opening} is {VERDICTS[test.rejected]} {basis}."


def _of(answer: Answer, estimate: Estimate) -> str:
    return f" of {estimate.name}" if len(answer.responses) > 1 else ""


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
                f"test rejects that ({p_text(test.p_value)}). It can do so for a model with the right mean, if the "
                "model has too little noise or the rows depend on each other."
            )
            break
    return said


def _if_independent(answer: Answer, exact: Finding) -> list[str]:
    changes = []
    if exact.rejected != answer.tests[0].rejected:
        question = " as an exact match" if answer.against_if_independent else ""
        changes.append(f"{VERDICTS[exact.rejected]}{question} ({p_text(exact.p_value)})")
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

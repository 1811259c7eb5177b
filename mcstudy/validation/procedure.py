"""A validation from start to end: choose the tests, batch the rows, test, estimate and check.

It also chooses the tests that a pilot compares. No other module here knows a method by name.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from mcstudy.contract import Basis, Method, Shape
from mcstudy.errors import InputError
from mcstudy.methods.hotelling import Hotelling
from mcstudy.methods.paired_t import PairedT
from mcstudy.methods.series_t import SeriesT
from mcstudy.methods.welch import Welch, WelchOnEach
from mcstudy.validation import assumptions
from mcstudy.validation.answer import Answer, Batching, Caution, Finding, against
from mcstudy.validation.applying import Tolerance, apply, build, check_one_each, in_units, tolerances_of
from mcstudy.validation.assumptions import FEWEST_BATCHES, autocorrelation, batch_count, dependence
from mcstudy.validation.estimates import IntervalSource, estimates
from mcstudy.validation.normality import NormalityTest, normality_tests
from mcstudy.validation.observations import Observations, Rows, means_of

BatchSize = int | Literal["auto"] | None
_FOR_SEVERAL_RESPONSES = "hotelling"
_LONG = 100  # rows from which dependent data are taken for one long series
_MANY_ROWS = 10_000  # up to here, ten times the usual resamples take no time
_TOO_MANY_ROWS = 200_000  # beyond, resampling would take more time and memory than all the rest
_MOST_TO_PERMUTE = 2000  # values; beyond, a power curve of the permutation test takes minutes


@dataclass(frozen=True, kw_only=True)
class Question:
    """What the user asks of a validation, apart from the data."""

    methods: Sequence[Method]  # none: choose some, and give them `parameters`
    parameters: dict[str, Any]
    batch: BatchSize
    alpha: float
    tolerances: Sequence[Tolerance]  # none, or one for each response
    shift: Sequence[float]
    seed: int
    rows: Rows = None  # what the user knows of them


class _View(NamedTuple):
    """The data as the deciding method sees them."""

    basis: Basis
    rows: Observations  # with the replicates that it uses
    used: Observations  # their batch means, if there are batches
    sizes: tuple[int, int]  # of a real and of a simulated batch
    batching: Batching | None


def examine(given: Observations, question: Question, cautions: Sequence[Caution] = ()) -> Answer:
    """Test the data, estimate each response's error, and check the assumptions.

    The answer's warnings start with the `cautions`, which arose while the data were read.
    """
    responses = len(given.names)
    if question.tolerances:
        check_one_each(question.tolerances, responses)
    unpaired = question.methods and question.methods[0].facts.basis in ("samples", "series")
    if given.shape[:3] == (1, 1, 1) and not unpaired:
        given = given.as_replicates()
    given = given.without_rounding()
    choice = _choice(given, question)
    lead = choice.methods[0]
    view = _view(given, choice)

    tested = given.averaged() if choice.averaged else given
    tested = tested.batched((choice.size, choice.size)) if choice.size > 1 else tested
    tests = dict(_tests(choice.methods, tested, question))
    methods = [choice.methods[index] for index in tests]
    normality = _normality(methods, tested, question.shift)

    series = {} if view.basis == "ranks" else view.rows.series(view.basis == "pairs")
    dependent = next(
        (f"{name} are autocorrelated ({why})" for name in series if (why := dependence(series[name]))), None
    )
    found = [*cautions, *_cautions_on_rows(view, choice, question, dependent)]
    if normality and _assumes_joint_normality(lead):
        found += assumptions.not_normal(normality, tested)
    for method, test in zip(methods, tests.values(), strict=True):
        if method is lead or question.methods or question.parameters:
            found += assumptions.limits_of(method, test, tested, question.alpha)
    lines = dict.fromkeys(line for method in methods for line in method.caveats())
    found += [Caution("the statistic", line) for line in lines]

    source = _interval_source(lead, tested, view, question)
    tolerances = in_units(tolerances_of(lead) or question.tolerances, given)
    if_independent = []
    if tolerances and choice.why and not lead.facts.independent_rows and methods[-1].facts.independent_rows:
        intervals = IntervalSource(methods[-1], tested).intervals(question.alpha)
        if_independent = list(map(against, intervals, tolerances))
    estimated = estimates(
        view.used.pooled() if view.basis == "series" and not choice.averaged else view.used,
        view.rows,
        view.basis,
        source,
        alpha=question.alpha,
        tolerances=tolerances or [None] * responses,
        independent=view.batching is None and not dependent and question.rows != "series",
    )
    return Answer(
        alpha=question.alpha,
        seed=question.seed,
        rows=question.rows,
        given=given,
        used=view.used,
        basis=view.basis,
        why=choice.why,
        batching=view.batching,
        dependence=dependent,
        tests=list(tests.values()),
        facts=[method.facts for method in methods],
        interval_method=source.method.use if source.method else None,
        responses=estimated,
        against_if_independent=if_independent,
        normality=normality,
        cautions=found,
    )


class Choice(NamedTuple):
    """The tests to apply, and the form in which they get the data."""

    methods: list[Method]  # the first decides
    why: str | None = None  # None for methods that the user named
    size: int = 1  # of the batches whose means they get
    averaged: bool = False  # whether they get the mean of the replicates as the only one


def _choice(given: Observations, question: Question) -> Choice:
    if not question.methods:
        return choose(given, question.batch, question.rows, question.parameters)
    paired = _basis(question.methods[0], given) == "pairs"
    return Choice(list(question.methods), size=_batch_size(given, question.batch, paired))


def _basis(method: Method, data: Observations) -> Basis:
    return method.facts.basis or ("pairs" if data.equal_lengths else "samples")


def _view(given: Observations, choice: Choice) -> _View:
    lead = choice.methods[0]
    basis = _basis(lead, given)
    rows = given.first() if lead.facts.first_only else given
    sizes, count = (choice.size, choice.size), None
    if basis == "series":
        if choice.size > 1:
            raise InputError(
                f"batch: {lead.use} takes whole series. Leave it out, and use the method's parameters."
            )
        count = lead.parameters().get("batches", FEWEST_BATCHES)
        sizes = max(1, len(given.real) // count), max(1, given.simulated.shape[1] // count)
    elif choice.size == 1:
        return _View(basis, rows, rows, sizes, None)
    used = rows.batched(sizes, count)
    counts = len(used.real), used.simulated.shape[1]
    left_over = len(given.real) - counts[0] * sizes[0], given.simulated.shape[1] - counts[1] * sizes[1]
    series = {} if basis == "ranks" else rows.series(basis == "pairs")
    means = map(means_of, series.values(), _size_of_each(series, sizes))
    batching = Batching(sizes, counts, left_over, max(map(autocorrelation, means), default=None))
    return _View(basis, rows, used, sizes, batching)


def _size_of_each(series: assumptions.Series, sizes: tuple[int, int]) -> list[int]:
    return [sizes[1] if name.startswith("the simulated") else sizes[0] for name in series]


def _tests(
    methods: Sequence[Method], data: Observations, question: Question
) -> Iterator[tuple[int, Finding]]:
    """Each method's index and result. A further test that nobody asked for is left out if it does not apply."""
    for index, method in enumerate(methods):
        try:
            yield index, apply(method, data, question.alpha, question.seed)
        except InputError:
            if index == 0 or question.methods or question.parameters:
                raise


def _assumes_joint_normality(method: Method) -> bool:
    facts = method.facts
    return method.multivariate and method.paired and facts.normality and facts.independent_rows


def _normality(methods: Sequence[Method], data: Observations, shift: Sequence[float]) -> list[NormalityTest]:
    for method in filter(_assumes_joint_normality, methods):
        compared = data.first() if method.facts.first_only else data.averaged()
        return normality_tests(compared.real, compared.simulated[0], shift=shift or None)
    if shift:
        raise InputError(
            f"shift: it serves the normality tests of {_FOR_SEVERAL_RESPONSES}, not {methods[0].use}. Leave it out."
        )
    return []


def _cautions_on_rows(
    view: _View, choice: Choice, question: Question, dependent: str | None
) -> Iterator[Caution]:
    lead, paired = choice.methods[0], view.basis == "pairs"
    yield from assumptions.degenerate(view.rows, paired=paired)
    if view.basis == "ranks":
        return
    if view.basis != "series" and not lead.facts.independent_rows:
        yield from assumptions.drifting(view.used.series(paired))
    elif view.batching:
        series = view.rows.series(paired)
        remedy = (
            "Use fewer with `--set batches=10`."
            if view.basis == "series"
            else "Give a larger `--batch SIZE`."
        )
        sizes = _size_of_each(series, view.sizes)
        yield from assumptions.short_batches(series, sizes, remedy, chosen=question.batch == "auto")
    elif dependent or question.rows == "series":
        evidence = dependent or "the rows are a series"
        flag = "--method" if question.methods else "--rows independent" if choice.why else "--set statistic"
        yield assumptions.not_independent(evidence, lead, len(view.rows.real), flag)
    if not paired:
        averaged = choice.averaged or lead.parameters().get("replicates") == "mean"
        yield from assumptions.paired_after_all(view.rows.averaged() if averaged else view.rows, lead)
    yield from assumptions.skewed(
        view.used.series(paired), test_minds=lead.facts.normality, batched=view.batching is not None
    )


def _interval_source(lead: Method, tested: Observations, view: _View, question: Question) -> IntervalSource:
    """The deciding method if it gives intervals, and otherwise a t method with the same assumptions."""
    if view.basis == "ranks":
        return IntervalSource(None, view.used)
    own = IntervalSource(lead, tested, question.seed)
    if own.bounds(question.alpha) is not None:
        return own
    responses = len(tested.names)
    if view.basis == "series":
        return IntervalSource(_interval_method(False, responses, None), view.used.pooled())
    rows = question.rows if lead.facts.independent_rows else "series"
    return IntervalSource(_interval_method(view.basis == "pairs", responses, rows), view.used)


def choose(data: Observations, batch: BatchSize, rows: Rows, parameters: Mapping[str, Any]) -> Choice:
    """The tests for data of this shape, where the user names none.

    The deciding one does not depend on a test for dependence, which short series would pass. Beside it stand
    the test for independent rows and, for one paired response, the permutation test. That is left out on a long
    series that is visibly dependent, and on very many rows, unless the user sets one of its parameters.
    """
    n, s, responses, n_simulated = data.shape
    if n == responses == 1:
        if s == 1 or n_simulated:
            raise InputError("one real value needs many replicates of the model, each of one value.")
        why = "one real value stands against many replicates of the model"
        return Choice(build([{"use": "rank"}], parameters), why, _batch_size(data, batch, True))
    paired = data.equal_lengths and parameters.get("paired") is not False
    parameters = {key: value for key, value in parameters.items() if (key, value) != ("paired", paired)}
    apart = "" if paired else ", and they are not paired"
    if not paired and responses == 1 and rows != "series" and (batch == "auto" or "batches" in parameters):
        block = {"use": "batch_means", "batches": batch_count(data.series(False).values())}
        return Choice(build([block], parameters), f"batches were asked for{apart}", averaged=True)

    size = _batch_size(data, batch, paired)
    exchangeable = paired and size == 1 and rows != "series"
    permutation = {"use": "permutation"} | ({"b": 9999} if n <= _MANY_ROWS else {})
    if exchangeable and "statistic" in parameters:  # whoever names a statistic wants its verdict
        return Choice(build([permutation], parameters))

    for_series = {"use": "series_t", "paired": paired, **_for_series(_is_timed(data, rows))}
    exact = {
        "use": "welch" if not paired else "paired_t" if responses == 1 else _FOR_SEVERAL_RESPONSES,
        "replicates": "mean",
    }
    blocks: list[dict[str, Any]]
    if rows == "series":
        blocks, why = [for_series], "the rows are a series, as you said"
    elif size > 1:
        blocks, why = [exact], "batches were asked for"
    elif rows == "independent":
        blocks, why = [exact], "the rows are independent, as you said"
    else:
        blocks, why = [for_series, exact], "the rows may depend on each other"
    if exchangeable and responses == 1 and (parameters or _worth_permuting(data, rows)):
        blocks.insert(1, permutation)
    methods = build(blocks, parameters)
    if responses > 1:
        methods = [WelchOnEach(**each.parameters()) if isinstance(each, Welch) else each for each in methods]
    return Choice(methods, why + apart, size)


def _is_timed(data: Observations, rows: Rows) -> bool:
    return rows == "series" or data.dates is not None


def _for_series(timed: bool) -> dict[str, Any]:
    """The parameters of series_t where the user names no test.

    Rows without a time seem negatively correlated only by chance, which must not narrow the interval.
    """
    return {"skewness": "corrected"} | ({} if timed else {"autocorrelation": "positive"})


def _worth_permuting(data: Observations, rows: Rows) -> bool:
    n = len(data.real)
    if n > _TOO_MANY_ROWS:
        return False
    return rows == "independent" or n < _LONG or not any(map(dependence, data.series(True).values()))


def _interval_method(paired: bool, responses: int, rows: Rows) -> Method:
    """What gives the intervals beside a method that has none of its own."""
    if rows == "series":
        return SeriesT(paired=paired, **_for_series(timed=True))
    if not paired:
        return WelchOnEach(replicates="mean")
    return PairedT(replicates="mean") if responses == 1 else Hotelling(replicates="mean")


def _batch_size(data: Observations, batch: BatchSize, paired: bool) -> int:
    """The rows in a batch. For "auto" they give the most batches whose means are nearly independent."""
    if batch is None or batch == 1:
        return 1
    n, _, responses, n_simulated = data.shape
    rows = min(n, n_simulated or n)
    if batch != "auto":
        if rows < 2 * batch:
            raise InputError(
                f"batch: {rows:,} rows do not fill two batches of {batch:,}. Give a smaller size."
            )
        return batch
    fewest = max(FEWEST_BATCHES, 2 * responses + 2)
    if rows < 2 * fewest:
        raise InputError(
            f"batch: choosing a size takes at least {2 * fewest} rows, not {rows}. Give a size, or more data."
        )
    return max(1, rows // max(fewest, batch_count(data.series(paired).values())))


def candidates(shape: Shape, *, paired: bool, timed: bool, tolerance: float | None) -> list[dict[str, Any]]:
    """Blocks of a design: the test for dependent rows first, then those that take rows for independent."""
    pairing = {} if paired else {"paired": False}
    mean = {"replicates": "mean"} if shape.s > 1 else {}
    blocks: list[dict[str, Any]] = [{"use": "series_t", **pairing, **_for_series(timed)}]
    if shape.responses > 1:
        return [*blocks, {"use": "hotelling", **mean}] if paired else blocks
    blocks.append({"use": "paired_t" if paired else "welch", **mean})
    if paired and shape.s > 1:
        blocks.append({"use": "anova"})
    if paired and shape.values <= _MOST_TO_PERMUTE:
        blocks.append({"use": "permutation"})
    if tolerance is not None:
        blocks.append({"use": "tost", "tolerance": float(f"{tolerance:.6g}"), **pairing})
    return blocks

"""A validation from start to end: choose, batch, test, estimate and check."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mcstudy.contract import Basis, Method
from mcstudy.errors import InputError
from mcstudy.validation import assumptions
from mcstudy.validation.answer import Answer, Batching, Caution
from mcstudy.validation.applying import apply, build
from mcstudy.validation.choosing import BatchSize, choose, size_of
from mcstudy.validation.dependence import FEWEST_BATCHES, autocorrelation, dependence
from mcstudy.validation.estimates import estimates
from mcstudy.validation.normality import normality_tests
from mcstudy.validation.observations import Observations, means_of
from mcstudy.validation.tolerances import Tolerance, in_units


@dataclass(frozen=True, kw_only=True)
class Request:
    methods: Sequence[Method]  # none: choose one, and give it `parameters`
    parameters: dict[str, Any]
    batch: BatchSize
    alpha: float
    tolerances: Sequence[Tolerance | float]  # none, or one for each response
    shift: Sequence[float]
    seed: int
    rows: Literal["independent", "series"] | None = None  # what the user knows of them


def examine(given: Observations, request: Request, cautions: Sequence[Caution] = ()) -> Answer:
    methods, alpha, responses = request.methods, request.alpha, len(given.names)
    if len(request.tolerances) not in (0, responses):
        hint = " The decimal mark is a point." if responses == 1 else ""
        raise InputError(f"tolerance: give one number for each response, {responses} in all.{hint}")
    if given.shape[:3] == (1, 1, 1) and not (methods and methods[0].facts.basis in ("samples", "series")):
        given = given.as_replicates()
    if methods:
        why, averaged, size = None, False, size_of(given, request.batch, _basis(methods[0], given) == "pairs")
    else:
        block, why, size, averaged = choose(given, request.batch)
        methods = build([block], request.parameters)
    lead, basis = methods[0], _basis(methods[0], given)
    if size > 1 and basis == "series":
        raise InputError(
            f"batch: {lead.use} takes whole series. Leave it out, and use the method's parameters."
        )

    tested = given.averaged() if averaged else given
    tested = tested.batched((size, size)) if size > 1 else tested
    tests = [apply(method, tested, alpha, request.seed) for method in methods]

    rows = given.first() if lead.facts.first_only and not averaged else given
    sizes = _sizes(lead, given) if basis == "series" else (size, size)
    used = rows.batched(sizes, _count(lead) if basis == "series" else None)
    series = {} if basis == "ranks" else rows.series(basis == "pairs")
    found = [*cautions, *assumptions.degenerate(rows, paired=basis == "pairs")]
    batching = None
    if size == 1 and basis != "series":
        found += assumptions.autocorrelated(series, batched_unasked=False)
    else:
        each = [sizes[name.startswith("the simulated")] for name in series]
        batching = _batching(given, used, sizes, [*map(means_of, series.values(), each)])
        if why and request.batch is None:
            found += assumptions.autocorrelated(series, batched_unasked=True)
        remedy = (
            "Use fewer with `--set batches=10`." if basis == "series" else "Give a larger `--batch SIZE`."
        )
        found += assumptions.short_batches(series, each, remedy)
    if basis in ("samples", "series"):
        found += assumptions.paired_after_all(rows.averaged() if averaged else rows, lead)
    if basis != "ranks":
        exact = lead.use in ("permutation", "ks", "homogeneity", "stuart", "bowker", "inspection")
        found += assumptions.skewed(
            used.series(basis == "pairs"), exact_test=exact, batched=batching is not None
        )

    normality = []
    if lead.use == "hotelling":
        normality = normality_tests(tested.real, tested.simulated[0], shift=request.shift or None)
        found += assumptions.not_normal(normality, tested)
    elif request.shift:
        raise InputError(f"shift: it serves the normality tests of hotelling, not {lead.use}. Leave it out.")
    for method, test in zip(methods, tests, strict=True):
        found += assumptions.limits_of(method, test, tested, alpha)
    lines = dict.fromkeys(line for method in methods for line in method.caveats())
    found += [Caution("statistic", line) for line in lines]

    estimated = estimates(
        used.pooled() if basis == "series" and not averaged else used,
        rows,
        basis,
        alpha=alpha,
        tolerances=in_units(request.tolerances, given) or [None] * responses,
        independent=batching is None and not any(map(dependence, series.values())),
    )
    return Answer(alpha, request.seed, given, used, basis, why, batching, tests, estimated, normality, found)


def _basis(method: Method, data: Observations) -> Basis:
    return method.facts.basis or ("pairs" if data.equal_lengths else "samples")


def _count(method: Method) -> int:
    """Decimation's own interval is too narrow, so batch means stand in for it."""
    return method.parameters().get("batches", FEWEST_BATCHES)


def _sizes(method: Method, data: Observations) -> tuple[int, int]:
    real, simulated = (max(1, rows // _count(method)) for rows in (len(data.real), data.simulated.shape[1]))
    return real, simulated


def _batching(
    given: Observations, used: Observations, sizes: tuple[int, int], means: list[np.ndarray]
) -> Batching:
    counts = len(used.real), used.simulated.shape[1]
    left_over = len(given.real) - counts[0] * sizes[0], given.simulated.shape[1] - counts[1] * sizes[1]
    return Batching(sizes, counts, left_over, max(map(autocorrelation, means), default=None))

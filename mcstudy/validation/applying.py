"""Build methods as a design does, and apply them as a study does."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcstudy import limits
from mcstudy.contract import Method, Replications
from mcstudy.design.blocks import Block
from mcstudy.design.grid import build_method, label
from mcstudy.errors import InputError, unknown
from mcstudy.methods._function import FunctionMethod
from mcstudy.parameters import Context
from mcstudy.validation.answer import Finding, finite
from mcstudy.validation.observations import Observations


def build(blocks: Sequence[Mapping[str, Any]], parameters: Mapping[str, Any]) -> list[Method]:
    """Each parameter goes to the methods that have it. A list of levels gives a test for each."""
    context, methods, known = Context(), [], dict[str, None]()
    for block in blocks:
        keys = Block("method", 0, block, context).keys
        if "statistic" in keys and "statistic" in parameters:  # a user's statistic brings keys of its own
            keys = Block("method", 0, {**block, "statistic": parameters["statistic"]}, context).keys
        known |= dict.fromkeys(keys)
        methods += build_method(
            {**block, **{key: parameters[key] for key in parameters if key in keys}}, context
        )
    for key in parameters:
        if key not in known:
            names = " and ".join(dict.fromkeys(method.use for method in methods))
            raise InputError(f"{names}: {unknown('parameter', key, known)}")
    return methods


def apply(method: Method, data: Observations, alpha: float, seed: int) -> Finding:
    shape, about = data.shape, method.facts
    if reason := method.misfit(shape):
        raise InputError(f"{label(method)} cannot be applied: {reason}. {_size_and_mend(method, data)}")
    with np.errstate(all="ignore"):
        outcome = method.test(data.batch(), Replications(seed, 0, 1))
    for error in outcome.failures.values():
        raise InputError(f"{label(method)} failed on these data: {type(error).__name__}: {error}") from error
    p_value = float(outcome.p_value[0])
    if np.isnan(p_value):
        raise InputError(f"{label(method)} is undefined on these data: {_cause(method, data)}")
    df = (finite(np.ravel(each)[0]) for each in outcome.df)
    parameters = method.parameters()
    return Finding(
        method.use,
        parameters,
        about.claim,
        about.symbol,
        finite(outcome.value[0]),
        p_value if method.gives_p_value else None,
        tuple(int(each) if each.is_integer() else each for each in df if each is not None),
        None if method.smallest_p(shape) > alpha else p_value <= alpha,
    )


def _size_and_mend(method: Method, data: Observations) -> str:
    n, s, responses, n_simulated = data.shape
    if responses > 1 and not method.multivariate:
        together = ", or together with `--method hotelling`" * (n > responses and not n_simulated)
        return f"Test the {responses} responses one at a time{together}."
    if n_simulated and method.paired:
        return (
            f"There are {n:,} real and {n_simulated:,} simulated ones. If they are not paired, use a method "
            "such as welch, batch_means or ks."
        )
    if responses > 1:
        return f"{responses} responses take more rows or batches than the {n} given. Collect more, or test fewer."
    return f"Here n = {min(n, n_simulated or n):,} (rows or batches) and s = {s:,} (replicates of the model)."


def _cause(method: Method, data: Observations) -> str:
    """Why the p-value is undefined, and what to do."""
    parameters = method.parameters()
    if isinstance(method, FunctionMethod) or not method.compiled:
        return "your function returned NaN."
    data = data.first() if method.facts.first_only else data
    if parameters.get("statistic") == "T5" and (zero := _first_place(data, np.equal)):
        return f"T5 divides by the values, and {zero}. Use `--set statistic=T4`."
    if parameters.get("transform") == "log" and (low := _first_place(data, np.less_equal)):
        return f"a logarithm needs positive values, and {low}. Leave the transform out."
    if method.use == "inspection":
        return "the real mean is 0, so a share of it means nothing. Use `--tolerance` with another method."
    if method.use == "decimation" and np.ptp(data.real):
        return "the real series varies too fast to be thinned (m < 2). Use `--method batch_means`."
    if method.use == "decimation":
        return f"the real values are all {data.real[0, 0]:g}. Check that this is the right column."
    if parameters.get("edges") == "categories":
        return f"they have over {limits.CLASSES:,} distinct values. Use `--set edges=pooled`."
    if data.equal_lengths:
        for j in np.flatnonzero(data.constant_differences()).tolist():
            other = "`--set statistic=T4`" if "statistic" in parameters else "`--method permutation`"
            mend = "Leave that response out." if len(data.names) > 1 else f"Use {other}."
            return f"the differences{data.of(j)} are all {data.differences()[0, j]:g}, so they have no variance. {mend}"
    if len(data.names) > 1:
        return "the differences of one response follow from those of the others. Leave one of them out."
    if not (np.ptp(data.real) or np.ptp(data.simulated)):
        return "neither the real nor the simulated values vary."
    return (
        "its statistic has no variance to compare with, as when a column is constant or follows exactly from "
        "the other. Use `--method permutation` with the statistic T4."
    )


def _first_place(data: Observations, compare: np.ufunc) -> str | None:
    """Names the first value that compares so with 0."""
    for j, values in enumerate([data.real[:, 0], *data.simulated[..., 0]]):
        for i in np.flatnonzero(compare(values, 0)):
            side = "the real data" if j == 0 else f"simulated replicate {j}"
            return f"value {i + 1:,} of {side} is {values[i]:g}"
    return None

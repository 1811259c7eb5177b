"""Build methods as a design does, give them the user's tolerances, and apply them as a study does."""

import contextlib
from collections.abc import Mapping, Sequence, Sized
from typing import Any, NamedTuple

import numpy as np

from mcstudy.contract import Method, Replications
from mcstudy.design.definition import label
from mcstudy.design.grid import Block, build_method
from mcstudy.errors import InputError, unknown
from mcstudy.parameters import Context, is_number, shown_parameters
from mcstudy.validation.answer import Finding, finite
from mcstudy.validation.observations import Observations

_TOLERANCES = ("tolerance", "relative_tolerance")


class Tolerance(NamedTuple):
    """The largest acceptable error of a mean: in its own unit, or as a share of the real mean."""

    amount: float  # 0.05 for "5%"
    relative: bool = False


def build(
    blocks: Sequence[Mapping[str, Any]], parameters: Mapping[str, Any], tolerances: Sequence[Tolerance] = ()
) -> list[Method]:
    """The methods that a design's `blocks` name. Each parameter goes to those that have it.

    A list of levels gives a test for each. A method that takes a tolerance in either form gets that of
    the validation, unless it is given its own.
    """
    context, methods, known = Context(), [], dict[str, None]()
    for block in blocks:
        keys = Block("method", 0, block, context).keys
        if "statistic" in keys and "statistic" in parameters:  # a user's statistic brings keys of its own
            keys = Block("method", 0, {**block, "statistic": parameters["statistic"]}, context).keys
        known |= dict.fromkeys(keys)
        levels = {key: parameters[key] for key in parameters if key in keys}
        if tolerances and set(_TOLERANCES) <= set(keys) - set(levels):
            amount, relative = tolerances[0]
            levels[_TOLERANCES[relative]] = amount
        methods += build_method({**block, **levels}, context)
    for key in parameters:
        if key not in known:
            names = " and ".join(dict.fromkeys(method.use for method in methods))
            raise InputError(f"{names}: {unknown('parameter', key, known)}")
    return methods


def apply(method: Method, data: Observations, alpha: float, seed: int) -> Finding:
    """One test's result on the data. Raises InputError, with the cause, if it gives none."""
    shape, about = data.shape, method.facts
    if reason := method.misfit(shape):
        raise InputError(f"{label(method)} cannot be applied: {reason}. {_size_and_remedy(method, data)}")
    batch = data.batch()
    with np.errstate(all="ignore"):
        method = method.tried_on(batch)
        outcome = method.test(batch, Replications(seed, 0, 1))
    for error in outcome.failures.values():
        raise InputError(f"{label(method)} failed on these data: {type(error).__name__}: {error}") from error
    if not method.gives_rate:
        raise InputError(
            f"{label(method)} gives no verdict. Return a p-value, or a dict with p_value or reject."
        )
    p_value = float(outcome.p_value[0])
    if np.isnan(p_value):
        raise InputError(f"{label(method)} is undefined on these data: {_cause(method, data)}")
    df = (finite(np.ravel(each)[0]) for each in outcome.df)
    (parameters,) = shown_parameters([method])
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


def _size_and_remedy(method: Method, data: Observations) -> str:
    n, s, responses, n_simulated = data.shape
    if responses > 1 and not method.multivariate and "energy" in getattr(method, "built_ins", ()):
        return "Use `--set statistic=energy`, or test the responses one at a time."
    if responses > 1 and not method.multivariate:
        return f"Test the {responses} responses one at a time, or leave out `--method` to test them together."
    if n_simulated and method.paired:
        mend = "use `--set paired=false`" if "paired" in method.parameters() else "leave out `--method`"
        return f"There are {n:,} real and {n_simulated:,} simulated ones. If they are not paired, {mend}."
    if responses > 1:
        return f"{responses} responses take more rows or batches than the {n} given. Collect more, or test fewer."
    return f"Here n = {min(n, n_simulated or n):,} (rows or batches) and s = {s:,} (replicates of the model)."


def _cause(method: Method, data: Observations) -> str:
    """Why the p-value is undefined, and what to do."""
    data = data.first() if method.facts.first_only else data
    if cause := method.why_undefined(data.batch()):
        return cause
    if not method.compiled:
        return "your function returned NaN."
    if data.equal_lengths:
        for j in np.flatnonzero(data.constant_differences()).tolist():
            mend = (
                "Leave that response out."
                if len(data.names) > 1
                else "Check that these are the right columns."
            )
            return f"the differences{data.of(j)} are all {data.differences()[0, j]:g}, so they have no variance. {mend}"
    for j in range(len(data.names)):
        if not (np.ptp(data.real[:, j]) or np.ptp(data.simulated[..., j])):
            return f"neither the real nor the simulated values{data.of(j)} vary."
    if len(data.names) > 1:
        return "the differences of one response follow from those of the others. Leave one of them out."
    return (
        "its statistic has no variance to compare with, as when a column is constant or follows exactly from "
        "the other. Leave out `--method`."
    )


def read_tolerances(given: Any) -> list[Tolerance]:
    """The tolerances in None, a number, text such as "0.5", "5%" or "5%,0.1", or a list of those."""
    items = [] if given is None else np.ravel(np.asarray(given, object)).tolist()
    parts = [part for item in items for part in (item.split(",") if isinstance(item, str) else [item])]
    return [_read(part, given) for part in parts]


def _read(part: Any, given: Any) -> Tolerance:
    relative = isinstance(part, str) and part.strip().endswith("%")
    amount = np.nan
    if isinstance(part, str) or is_number(part):
        with contextlib.suppress(ValueError, OverflowError):
            amount = float(part.strip().removesuffix("%") if isinstance(part, str) else part)
    if not abs(amount) <= 1e300:
        raise InputError(
            "tolerance: give a finite number for each response, without units, or a share of the real mean "
            f"such as 5%, not {given!r}."
        )
    if amount <= 0:
        raise InputError("tolerance: it must be positive.")
    return Tolerance(amount / 100 if relative else amount, relative)


def check_one_each(tolerances: Sized, responses: int) -> None:
    """Refuse tolerances that are not as many as the responses."""
    if len(tolerances) != responses:
        hint = "The decimal mark is a point." if responses == 1 else "Put commas between them."
        raise InputError(f"tolerance: give one number for each response, {responses} in all. {hint}")


def tolerances_of(method: Method) -> list[Tolerance]:
    """The tolerance that a test of equivalence was given, as a list. It is empty for other tests."""
    parameters = method.parameters() if method.facts.tests == "tolerance" else {}
    return [Tolerance(parameters[key], key == _TOLERANCES[1]) for key in _TOLERANCES if key in parameters]


def in_units(tolerances: Sequence[Tolerance], data: Observations) -> list[float]:
    """Each response's tolerance in its own unit. A share is one of the mean of the real rows."""
    found = []
    for j, (amount, relative) in enumerate(tolerances):
        if relative:
            amount *= abs(float(data.real[:, j].mean()))
            if not amount:
                raise InputError(
                    f"tolerance: the real mean{data.of(j)} is 0, so a share of it means nothing. "
                    "Give the tolerance in the response's own unit."
                )
        found.append(amount)
    return found

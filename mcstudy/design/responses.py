"""Which cells a user's function can take, in a design whose cells differ in their number of responses.

Nothing in a function says whether it was written for (n,) or for (n, responses) arrays, so it is tried on
both. If it works with one number of responses and always raises with another, it is left out of those cells.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence

from mcstudy.contract import DataShape, Method, Replications, Scenario, Shape
from mcstudy.functions.batches import outcomes_on
from mcstudy.functions.isolation import isolated

Refusals = dict[tuple[int, Shape], str]  # why the method with this index cannot take cells of this shape

_TRIALS = 20  # replications that must all raise, so that a function that only fails often is not left out


def refusals_by_trial(
    methods: Sequence[Method], cells: Sequence[Scenario], seed: int, timeout: float | None
) -> Refusals:
    """The reasons to leave users' functions out of some cells. This calls them, in a worker."""
    samples = [cell for cell in cells if not isinstance(cell.shape, DataShape)]
    if len({cell.shape.responses for cell in samples}) < 2:
        return {}
    groups: dict[int, dict[int, list[Scenario]]] = defaultdict(lambda: defaultdict(list))
    for (index, method), cell in itertools.product(enumerate(methods), samples):
        if not (method.compiled or method.misfit(cell.shape)):
            groups[index][cell.shape.responses].append(cell)
    mixed = {index: list(own.values()) for index, own in groups.items() if len(own) > 1}
    tasks = [(methods[index], [group[:_TRIALS] for group in own]) for index, own in mixed.items()]
    found = isolated(_errors, tasks, seed, timeout=timeout) if tasks else []
    return {
        (index, cell.shape): f"with {_responses(cell.shape)} it raises {error}"
        for (index, own), errors in zip(mixed.items(), found, strict=True)
        if not all(errors)
        for group, error in zip(own, errors, strict=True)
        if error
        for cell in group
    }


def _errors(tasks: list[tuple[Method, list[list[Scenario]]]], seed: int) -> list[list[str | None]]:
    return [[_error(method, cells, seed) for cells in groups] for method, groups in tasks]


def _error(method: Method, cells: list[Scenario], seed: int) -> str | None:
    """The first exception, in words, if the method raises one on every trial replication of these cells."""
    errors = []
    for number, cell in zip(range(_TRIALS), itertools.cycle(cells)):
        replications = Replications(seed, number, number + 1)
        batch = next(type(cell).draw([cell], replications))._replace(plain=True)
        if batch.failures:
            continue
        if (error := outcomes_on(cell, [method], batch, replications)[0].failures.get(0)) is None:
            return None
        errors.append(error)
    return (
        f"{type(errors[0]).__name__}: {str(errors[0]).partition(chr(10))[0][:200].rstrip('.')}"
        if errors
        else None
    )


def _responses(shape: Shape) -> str:
    return "one response" if shape.responses == 1 else f"{shape.responses} responses"

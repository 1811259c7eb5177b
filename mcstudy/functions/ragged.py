"""Apply methods to any batch, also to one whose replications differ in length."""

import itertools
from collections.abc import Sequence

import numpy as np

from mcstudy.contract import Batch, Method, Outcome, Replications, Scenario, Shape


class Misfit(ValueError):
    """A method does not apply to one replication's data."""


def outcomes_on(
    cell: Scenario, methods: Sequence[Method], batch: Batch, replications: Replications
) -> list[Outcome]:
    """The outcomes of methods of one class. A built-in meets only rectangular arrays, and pays nothing."""
    kind = type(methods[0])
    if kind.takes_rows:
        return kind.test_together(methods, batch._replace(cell=cell), replications)
    if batch.rows is None:
        return kind.test_together(methods, batch, replications)
    return _by_shape(methods, batch.rows, batch, replications)


def shape_of(real: np.ndarray, simulated: np.ndarray) -> Shape:
    """The shape of one replication's data."""
    n, (s, n_simulated) = len(real), simulated.shape[:2]
    return Shape(n, s, real.shape[1] if real.ndim > 1 else 1, None if n_simulated == n else n_simulated)


def _by_shape(
    methods: Sequence[Method],
    rows: Sequence[tuple[np.ndarray, ...]],
    batch: Batch,
    replications: Replications,
) -> list[Outcome]:
    """Neighbours of one shape are a batch. Others cannot join them, since a range numbers the random streams."""
    size = len(replications)
    p_values, values = np.full((2, len(methods), size), np.nan)
    failures: list[dict[int, BaseException]] = [{} for _ in methods]
    warned: list[dict[int, str]] = [{} for _ in methods]
    outputs: list[dict[str, np.ndarray]] = [{} for _ in methods]
    shapes = (None if row in batch.failures else shape_of(*rows[row]) for row in range(size))
    stop = 0
    for shape, run in itertools.groupby(shapes):
        start, stop = stop, stop + len(list(run))
        if shape is None:
            continue
        fitting = []
        for index, method in enumerate(methods):
            if reason := method.misfit(shape):
                failures[index].update(dict.fromkeys(range(start, stop), Misfit(reason)))
            else:
                fitting.append(index)
        if not fitting:
            continue
        real, simulated = (np.array(arrays) for arrays in zip(*rows[start:stop], strict=True))
        span = Replications(replications.seed, replications.start + start, replications.start + stop)
        found = methods[0].test_together(
            [methods[index] for index in fitting], Batch(real, simulated, plain=batch.plain), span
        )
        for index, outcome in zip(fitting, found, strict=True):
            p_values[index, start:stop], values[index, start:stop] = outcome.p_value, outcome.value
            failures[index].update({start + row: error for row, error in outcome.failures.items()})
            warned[index].update({start + row: message for row, message in outcome.warned.items()})
            for name, numbers in outcome.outputs.items():
                if name not in outputs[index]:
                    outputs[index][name] = np.full(size, np.nan)
                outputs[index][name][start:stop] = numbers
    return [
        Outcome(p_values[index], values[index], (), failures[index], warned[index], outputs[index])
        for index in range(len(methods))
    ]

"""What `stop_after` saves in time and costs in power, on the same data and the same resamples."""

import math
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Figure
from mcstudy.contract import Batch, Replications
from mcstudy.methods.permutation import Permutation
from mcstudy.scenarios.queue import Queue

_ALPHA, _REPLICATIONS = 0.05, Replications(1, 0, 20_000)


def _rate_and_seconds(b: int, stop_after: int, batch: Batch) -> tuple[float, float]:
    method, began = Permutation(b=b, stop_after=stop_after), time.thread_time()
    p_values = method.test(batch, _REPLICATIONS).p_value
    return float(np.mean(p_values <= _ALPHA)), time.thread_time() - began


def figures() -> Iterator[Figure]:
    valid, wrong = Queue.draw([Queue(k=10, s=5, rho_model=load) for load in (1.0, 1.35)], _REPLICATIONS)
    _rate_and_seconds(1, 0, valid)  # it may compile
    sizes = []
    for b in (1000, 10_000):
        (_, valid_seconds), (full_power, wrong_seconds) = (_rate_and_seconds(b, 0, x) for x in (valid, wrong))
        for stop_after in (5, 10, 25):
            size, seconds = _rate_and_seconds(b, stop_after, valid)
            power, seconds_if_wrong = _rate_and_seconds(b, stop_after, wrong)
            sizes.append(size)
            yield Figure(
                f"stop_after = {stop_after} at b = {b:,}, speed over the full test's",
                valid_seconds / seconds,
                f"for a valid model, with size {size:.4f}; {wrong_seconds / seconds_if_wrong:.1f} for a wrong "
                f"one, with power {power:.3f} against {full_power:.3f}",
            )
    bound = _ALPHA + 4 * math.sqrt(_ALPHA * (1 - _ALPHA) / len(_REPLICATIONS))
    yield Figure(
        "Largest size with stop_after", max(sizes), "the target is alpha and 4 standard errors", at_most=bound
    )

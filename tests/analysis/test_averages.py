"""Averages over cases, and whether their errors allow for shared random numbers."""

import numpy as np
import pytest
from scipy import special

from mcstudy.analysis import averages as module
from mcstudy.analysis.averages import averages
from mcstudy.analysis.measures import RATE, measure_named
from mcstudy.analysis.values import Values
from tests.analysis.made_up import MadeUp, cell, method, z_power, z_test

SHIFTS, R = (0.5, 1.0, 1.5, 2.0), 400
TRUTHS = {
    "rate": np.mean([z_power(shift) for shift in SHIFTS]),
    "bias": np.mean(SHIFTS),
    "empirical_se": 1.0,
    "coverage": np.mean([special.ndtr(1.959964 - s) - special.ndtr(-1.959964 - s) for s in SHIFTS]),
    "estimate:median": np.mean(SHIFTS),
}


def repeated(times, correlation, **options):
    """A study in which each method is an independent repetition, and the groups to average."""
    rng = np.random.default_rng(0)
    common, own = rng.normal(size=(times, 1, R)), rng.normal(size=(times, len(SHIFTS), R))
    noise = correlation**0.5 * common + (1 - correlation) ** 0.5 * own
    cells = [
        cell(str(n), {"shift": 0}, shift=shift)._replace(replications=R) for n, shift in enumerate(SHIFTS)
    ]

    def outputs(at, test):
        estimate = noise[int(test.id), int(at.id)] + at.parameters["shift"]
        return {"estimate": estimate, "se": np.ones(R), "truth": np.zeros(R)}

    def p_values(at, test):
        return z_test(at.parameters["shift"], noise[int(test.id), int(at.id)])

    study = MadeUp(cells, [method(str(n)) for n in range(times)], p_values, outputs, **options)
    study.require_replications = lambda purpose: None
    return Values(study), [[(own.id, test.id) for own in cells] for test in study.methods]


def coverages(times, correlation):
    values, groups = repeated(times, correlation)
    for name, truth in TRUTHS.items():
        measure = measure_named(name)
        low, high = np.transpose([own.interval(measure) for own in averages(values, measure, groups)])
        yield name, np.mean((low <= truth) & (truth <= high))


def test_intervals_cover_although_cells_share_random_numbers():
    """Errors taken as independent would cover about 70% of the time."""
    for name, covered in coverages(150, 0.9):
        assert covered > 0.95 - 3 * (0.95 * 0.05 / 150) ** 0.5, name


def test_the_error_is_that_of_each_replications_mean():
    values, groups = repeated(2, 0.5)
    groups.append(groups[0] + groups[1])
    for group, found in zip(groups, averages(values, RATE, groups), strict=True):
        means = np.mean([values.study.p_values(*case) <= 0.05 for case in group], axis=0)
        assert found[:2] == pytest.approx((means.mean(), means.std() / R**0.5))


def test_batches_of_replications_give_nearly_the_same_error(monkeypatch):
    values, groups = repeated(20, 0.5)
    whole = [own.mcse for own in averages(values, RATE, groups)]
    monkeypatch.setattr(module, "_HELD_BYTES", 8 * 20 * 100)
    monkeypatch.setattr(module, "_FEWEST_BATCHES", 200)
    batched = [own.mcse for own in averages(values, RATE, groups)]
    assert batched != whole
    assert np.mean(batched) == pytest.approx(np.mean(whole), rel=3 * 0.05 / 20**0.5)


def test_without_replications_the_error_is_an_upper_bound():
    (exact,), (bound,) = (
        averages(v, RATE, g) for v, g in (repeated(1, 1.0, has_p_values=h) for h in (True, False))
    )
    assert (exact.is_bound, bound.is_bound, bound.value) == (False, True, exact.value)
    assert bound.mcse > exact.mcse

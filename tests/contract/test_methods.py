"""What every method must do."""

import pickle

import numpy as np
import pytest

from mcstudy.contract import Batch, Replications, Shape
from tests.contract.parts import METHODS, variants

pytestmark = pytest.mark.parametrize("use", METHODS)
COUNT = 11  # no multiple of a kernel's lanes


def shape_for(method, **changes):
    fitting = (Shape(n, 3)._replace(**changes) for n in (24, 300))
    return next(shape for shape in fitting if not method.misfit(shape))


def data(shape, seed=0):
    rng, last = np.random.default_rng(seed), (shape.responses,) if shape.responses > 1 else ()
    real = 10 + rng.gamma(2.0, size=(COUNT, shape.n, *last))
    return Batch(real, 10 + rng.gamma(2.0, size=(COUNT, shape.s, shape.n_simulated or shape.n, *last)))


def p_values(method, batch, start=0):
    with np.errstate(all="ignore"):
        return method.test(batch, Replications(7, start, start + len(batch.real))).p_value


def test_a_replication_does_not_depend_on_its_batch(use):
    for method in variants("method", use):
        batch = data(shape_for(method))
        pieces = [
            p_values(method, Batch(batch.real[a:b], batch.simulated[a:b]), a) for a, b in ((0, 1), (1, COUNT))
        ]
        np.testing.assert_array_equal(np.concatenate(pieces), p_values(method, batch))


def test_it_does_not_depend_on_neighbouring_methods_or_cells(use):
    methods = variants("method", use)
    shape = shape_for(methods[0])
    methods = [method for method in methods if not method.misfit(shape)]
    first = data(shape)
    batches = [first, Batch(first.real, first.simulated + 0.3), *(data(shape, seed) for seed in range(1, 9))]
    with np.errstate(all="ignore"):
        together = methods[0].test_cells(methods, batches, Replications(7, 0, COUNT))
    for batch, outcomes in zip(batches, together, strict=True):
        for method, outcome in zip(methods, outcomes, strict=True):
            np.testing.assert_array_equal(outcome.p_value, p_values(method, batch))


def test_it_leaves_its_input_as_it_was_and_survives_the_trip_to_a_worker(use):
    for method in variants("method", use):
        batch, copy = data(shape_for(method)), data(shape_for(method))
        found = p_values(method, batch)
        assert (batch.real == copy.real).all()
        assert (batch.simulated == copy.simulated).all()
        np.testing.assert_array_equal(p_values(pickle.loads(pickle.dumps(method)), batch), found)


def test_degenerate_data_give_a_p_value_or_nan_and_leave_the_other_rows_alone(use):
    for method in variants("method", use):
        batch = data(shape_for(method))
        usual = p_values(method, batch)
        real, simulated = batch.real, batch.simulated
        real[0], simulated[0] = 0, 0
        real[1], simulated[1] = 3, 5
        simulated[2] = real[2]
        simulated[3] = real[3] + 1
        real[4], simulated[4] = real[4].round(), simulated[4].round()
        for row, scale in ((5, 1e140), (6, 1e-140), (7, -1)):
            real[row], simulated[row] = scale * real[row], scale * simulated[row]
        found = p_values(method, batch)
        assert not ((found < 0) | (found > 1)).any()
        np.testing.assert_array_equal(found[8:], usual[8:])


def test_it_reads_only_the_first_replicate_just_if_it_says_so(use):
    for method in variants("method", use):
        batch = data(shape_for(method))
        other = Batch(batch.real, batch.simulated.copy())
        other.simulated[:, 1:] = 3 * other.simulated[:, 1:, ::-1]
        before, after = p_values(method, batch), p_values(method, other)
        if not np.isnan(before).all():
            assert np.array_equal(before, after, equal_nan=True) == method.facts.first_only, method


def test_its_p_values_keep_to_its_declared_least_and_kind(use):
    for method in variants("method", use):
        shape = shape_for(method)
        batch = data(shape)
        found = np.concatenate(
            [p_values(method, Batch(batch.real + x, batch.simulated)) for x in (0, 50, -9)]
        )
        assert not (found < min(1, method.smallest_p(shape))).any(), method
        assert method.gives_p_value or set(found) == {0, 1}


def test_it_takes_the_shapes_that_it_declares_and_refuses_the_others(use):
    method = variants("method", use)[0]
    for changes, declared in (
        ({"responses": 2}, method.multivariate),
        ({"n_simulated": 290}, not method.paired),
    ):
        if declared:
            found = p_values(method, data(shape_for(method, **changes)))
            assert ((found >= 0) & (found <= 1)).all()
        else:
            assert method.misfit(Shape(300, 3)._replace(**changes))


def test_it_states_its_hypothesis_and_describes_its_parameters(use):
    method = variants("method", use)[0]
    assert method.facts.claim
    assert method.facts.tests or not method.gives_p_value
    assert all(field.description for field in type(method).model_fields.values())
    assert set(method.optional) <= set(type(method).model_fields)

"""What every scenario must do."""

import pickle
from collections import defaultdict

import numpy as np
import pytest

from mcstudy.contract import Replications
from mcstudy.parameters import SAME
from tests.contract.parts import SCENARIOS, build, variants

pytestmark = pytest.mark.parametrize("use", SCENARIOS)
COUNT = 11  # no multiple of a kernel's lanes
# A wrong model for each scenario that has the parameter.
WRONG = {"mu_y": 0.5, "q": 3, "bias": [0.5], "mean_model": 11, "error": 0.5}


def draw(cell, start=0, stop=COUNT):
    return next(type(cell).draw([cell], Replications(7, start, stop)))


def cells_of(use):
    """The variants, and wrong models: those above, and one for each twin that is a positive real number."""
    cells = variants("scenario", use)
    usual = cells[0].parameters()
    twins = [name for name, default in cells[0].defaults().items() if default is SAME]
    wrong = {
        name: 1.25 * usual[name] for name in twins if isinstance(usual.get(name), float) and "_cv" not in name
    }
    wrong |= {name: level for name, level in WRONG.items() if name in usual}
    return cells + [build("scenario", use, **{name: level}) for name, level in wrong.items() if level]


def assert_same(one, other):
    np.testing.assert_array_equal(one.real, other.real)
    np.testing.assert_array_equal(one.simulated, other.simulated)


def test_its_data_are_finite_and_have_its_declared_shape(use):
    for cell in cells_of(use):
        (n, s, responses, n_simulated), batch = cell.shape, draw(cell)
        last = (responses,) if responses > 1 else ()
        assert (batch.real.shape, batch.simulated.shape) == (
            (COUNT, n, *last),
            (COUNT, s, n_simulated or n, *last),
        )
        assert all(x.dtype == float and np.isfinite(x).all() for x in (batch.real, batch.simulated))
        assert cell.cost() > 0


def test_a_replication_does_not_depend_on_its_batch_or_its_process(use):
    for cell in cells_of(use):
        whole = draw(cell)
        for start, stop in ((0, 1), (1, COUNT)):
            part = whole._replace(real=whole.real[start:stop], simulated=whole.simulated[start:stop])
            assert_same(draw(pickle.loads(pickle.dumps(cell)), start, stop), part)


def test_a_cell_does_not_depend_on_its_neighbours_nor_is_overwritten_by_them(use):
    families = defaultdict(list)
    for cell in cells_of(use):
        families[cell.family].append(cell)
    for cells in families.values():
        for order in (cells, cells[::-1]):
            batches = list(type(cells[0]).draw(order, Replications(7, 0, COUNT)))
            for cell, batch in zip(order, batches, strict=True):
                assert_same(batch, draw(cell))


def test_each_cell_has_a_valid_reference_whose_means_are_equal(use):
    for cell in cells_of(use):
        match = cell.reference()
        assert match.valid
        assert (match.holds("means"), match.truth) == (True, 0)
        assert match.holds("distributions") is not False


def test_what_it_says_of_its_means_is_true_within_five_standard_errors(use):
    def errors_away(values, mean):
        return np.abs(values.mean(axis=0) - mean) / (
            values.std(axis=0, ddof=1) / np.sqrt(len(values)) + 1e-12
        )

    for cell in cells_of(use):
        batch = draw(cell, 0, 400)
        real = batch.real.mean(axis=1)
        truth = 0 if cell.holds("means") else cell.truth
        if truth is not None:
            assert np.all(errors_away(real - batch.simulated.mean(axis=(1, 2)), truth) < 5), cell
        if cell.real_mean is not None:
            assert np.all(errors_away(real, cell.real_mean) < 5), cell

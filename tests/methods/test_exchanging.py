"""The permutation test on whole rows, `energy` and `neyman`."""

import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import mcstudy
from mcstudy.errors import StudyWarning
from tests import twins
from tests.support import apply, errors_away

# n, s, b, stop_after: all arrangements, several turns, and early stops
PLANS = [(4, 1, 99, 0), (3, 3, 99, 5), (9, 1, 150, 0), (7, 4, 99, 0), (12, 2, 99, 7), (11, 1, 1100, 0)]


def data(n, s, *responses, tied=False):
    values = np.random.default_rng([n, s]).gamma(3, size=(3, s + 1, n, *responses))
    values[1, 0] *= 1.6
    values = 0.1 * np.round(values / 2) if tied else values
    return values[:, 0], values[:, 1:]


def energy(real, simulated):
    return 2 * cdist(real, simulated).mean() - cdist(real, real).mean() - cdist(simulated, simulated).mean()


def least_tail(values):
    """The method's five steps, for values[source, subrun]."""
    g = stats.norm.ppf((stats.rankdata(values).reshape(values.shape) - 0.5) / values.size)
    scores = np.stack([g, g**2, g**3], axis=-1)
    scores = (scores - scores.mean(axis=0)).round(14)
    t, c = scores[0].sum(axis=0), np.einsum("jia,jib->ab", scores, scores) / len(values)
    single = max(t[k] ** 2 / c[k, k] if c[k, k] else 0 for k in (0, 1))
    return stats.chi2.sf([single, t @ np.linalg.pinv(c, 1e-12) @ t], [1, 3]).min()


def twin(use, statistic, x, y, replication, b, stop_after):
    """The p-value and the statistic, which speaks against the model where it is large."""
    values = np.concatenate([x[None], y])
    shifts, stop_after = twins.shifts(
        twins.words(twins.key(5, use), replication), *y.shape[:2], b, stop_after
    )
    null, seen = np.array([statistic(twins.rotated(values, each)) for each in shifts]), statistic(values)
    return twins.one_tail(null >= seen - 1e-11, stop_after), seen


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize(("n", "s", "b", "stop_after"), PLANS[:-1])
def test_neyman_matches_its_naive_twin(n, s, b, stop_after, tied):
    x, y = data(n, s, tied=tied)
    found = apply("neyman", x, y, seed=5, b=b, stop_after=stop_after)
    for r in range(3):
        p_value, seen = twin("neyman", lambda values: -least_tail(values), x[r], y[r], r, b, stop_after)
        assert (found.p_value[r], found.value[r]) == pytest.approx((p_value, -seen), rel=1e-9)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize(("n", "s", "b", "stop_after"), PLANS)
def test_energy_matches_its_naive_twin_on_standardised_responses(n, s, b, stop_after, tied):
    x, y = data(n, s, 3, tied=tied)
    units = np.array([1e-6, 1, 1e6])
    found = apply("permutation", x * units, y * units, seed=5, statistic="energy", b=b, stop_after=stop_after)

    def mean_energy(values):
        values = values / values.std(axis=(0, 1))
        return np.mean([energy(values[0], replicate) for replicate in values[1:]])

    for r in range(2):
        expected = twin("permutation", mean_energy, x[r], y[r], r, b, stop_after)
        assert (found.p_value[r], found.value[r]) == pytest.approx(expected, rel=1e-9)


def test_the_energy_of_one_response_is_the_square_of_scipys_distance():
    x, y = data(15, 2)
    expected = [np.mean([stats.energy_distance(x[r], row) ** 2 for row in y[r]]) for r in range(3)]
    assert apply("permutation", x, y, statistic="energy", b=9).value == pytest.approx(expected)


@pytest.mark.parametrize("levels", [{"use": "neyman"}, {"use": "permutation", "statistic": "energy"}])
def test_the_level_is_exact_on_skewed_responses_that_share_a_trace(levels):
    rng, responses = np.random.default_rng(3), (2,) * ("statistic" in levels)
    values = rng.lognormal(size=(20_000, 1, 8, *responses)) * rng.exponential(size=(20_000, 4, 8, *responses))
    p_values = apply(real=values[:, 0], simulated=values[:, 1:], b=39, **levels).p_value
    assert errors_away(np.mean(p_values <= 0.05), 0.05, 20_000) < 3.5


def test_neyman_rejects_where_the_chi_square_tails_underflow():
    x = np.random.default_rng(0).normal(size=(1, 4, 3000))
    assert apply("neyman", x[:, 0] + 9, x[:, 1:], b=99).p_value == [0.01]


def product_gap(real, simulated):
    return np.mean(real[:, 0] * real[:, 1] - simulated[:, 0] * simulated[:, 1])


product_gap.tail = "upper"


@pytest.mark.parametrize(("n", "s", "b", "stop_after"), PLANS[1:5])
def test_a_users_statistic_gets_whole_rows(n, s, b, stop_after):
    x, y = data(n, s, 2)
    found = apply("permutation", x, y, seed=5, statistic=product_gap, b=b, stop_after=stop_after)

    def averaged(values):
        return np.mean([product_gap(values[0], replicate) for replicate in values[1:]])

    for r in range(3):
        expected = twin("permutation", averaged, x[r], y[r], r, b, stop_after)
        assert (found.p_value[r], found.value[r]) == pytest.approx(expected, rel=1e-9)


def single_t(real, simulated):
    return stats.ttest_rel(real, simulated[0]).pvalue


def test_a_function_is_left_out_of_the_cells_whose_responses_it_cannot_take(tmp_path):
    design = mcstudy.Design(
        scenarios=[{"use": "binormal", "n": 9}, {"use": "multinormal", "n": 9}],
        methods=[{"use": "permutation", "statistic": [product_gap, "energy"], "b": 39}, {"use": single_t}],
        replications=8,
    )
    with warnings.catch_warnings(record=True, action="always", category=StudyWarning) as notes:
        rows = mcstudy.run(design, out=tmp_path, workers=1, progress=False).summary.to_pylist()
    assert {(row["scenario"], row["statistic"], row["failed"]) for row in rows} == {
        ("binormal", "energy", 0),
        ("binormal", None, 0),
        ("multinormal", "energy", 0),
        ("multinormal", "product_gap", 0),
    }
    said = [str(note.message) for note in notes if note.category is StudyWarning]
    assert [("one response" in note, "2 responses" in note) for note in said] == [(1, 0), (0, 1)]

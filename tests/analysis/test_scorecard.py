import numpy as np
import pytest
from scipy import special

from mcstudy.analysis.leads import Scores
from mcstudy.analysis.power import adjusted_powers, raw_powers
from mcstudy.analysis.scorecard import gap_to_best


def powers(rng, effects, replications=500):
    """Of correlated one-sided z tests, whose true powers are Phi(effect - 1.645)."""
    z = (rng.normal(size=(2, 1, replications)) + rng.normal(size=(2, len(effects), replications))) / 2**0.5
    null, wrong = special.ndtr(-z[0]), special.ndtr(-z[1] - np.array(effects)[:, None])
    values, shares = map(
        np.stack, zip(raw_powers(wrong, 0.05), adjusted_powers(null, wrong, 0.05), strict=True)
    )
    none = np.zeros(len(effects))
    every = Scores(values, shares, np.ones_like(values), none, none + replications, none, True, True)
    return [every.at(np.array([test])) for test in range(len(effects))]


@pytest.mark.parametrize("effects", [[1.6] * 9, [1.6, 1.6, 1.0], [1.2, 1.7, 1.6, 1.6]])
def test_the_gap_to_the_best_rival_is_covered_however_many_rivals_tie(effects):
    rng, (own, *rivals) = np.random.default_rng(0), special.ndtr(np.array(effects) + special.ndtri(0.05))
    gaps = np.array([gap_to_best(each[0], each[1:]) for each in (powers(rng, effects) for _ in range(200))])
    truth = own - max(rivals)
    assert np.mean((gaps[:, 1] > truth) | (gaps[:, 2] < truth)) <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / 200)


def test_a_real_lead_and_a_real_lag_are_found():
    strong, *weak = powers(np.random.default_rng(0), [2.5, 1.5, 1.5, 1.0])
    assert gap_to_best(strong, weak).low > 0
    assert gap_to_best(weak[0], [*weak[1:], strong]).high < 0

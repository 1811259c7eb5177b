from collections import Counter

import numpy as np
import pytest
from scipy import stats

from mcstudy.published import moors_strijbosch
from mcstudy.published.paper import Runner

REPLICATIONS = 2000


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return moors_strijbosch.reproduce(Runner(tmp_path_factory.mktemp("studies"), REPLICATIONS, 1, False))


def test_every_printed_rate_is_compared_once(found):
    tables = Counter(table for table, _ in {(each.table, each.cell) for each in found.compared})
    assert tables == {"1": 96, "2": 72, "appendix, normal": 280, "appendix, gamma": 312}
    assert len(found.compared) == 760


def test_at_least_99_percent_of_the_rates_lie_within_three_errors(found):
    assert sum(each.agrees for each in found.compared) >= 0.99 * 760


def test_a_row_reads_as_in_the_paper(found):
    assert found.tables["table-1"].rows[0] == [
        *("0.05", "0", "0", "printed"),
        *("0.24", "0.05", "0.20", "0.63"),
        *("0.10", "0.05", "0.09", "0.22"),
    ]


def test_figure_2_has_each_bar_within_four_errors_of_its_law(found):
    for ax, law in zip(found.figures["figure-2"].axes, [stats.f(2, 198), stats.chi2(9)], strict=True):
        heights, edges, _ = ax.patches[0].get_data()
        counts, expected = REPLICATIONS * heights * np.diff(edges), REPLICATIONS * np.diff(law.cdf(edges))
        assert (abs(counts - expected) / np.sqrt(expected))[expected > 10].max() < 4


def test_figure_3_shows_standardised_densities_with_the_gammas_skewness(found):
    for line, skewness in zip(found.figures["figure-3"].axes[0].lines, [2**0.5, 0.4**0.5, 0], strict=True):
        x, density = line.get_data()
        moments = [np.trapezoid(x**power * density, x) for power in range(4)]
        assert moments[:3] == pytest.approx([1, 0, 1], abs=0.04)  # the axis cuts the tail at 5
        assert moments[3] == pytest.approx(skewness, rel=0.2, abs=0.01)

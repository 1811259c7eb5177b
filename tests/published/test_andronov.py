import pytest

from mcstudy.published import andronov
from mcstudy.published.paper import Runner
from tests.support import errors_away

REPLICATIONS = 300


@pytest.fixture(scope="module")
def findings(tmp_path_factory):
    return andronov.reproduce(Runner(tmp_path_factory.mktemp("studies"), REPLICATIONS, 1, progress=False))


@pytest.mark.parametrize(("s", "alpha", "size"), [(39, 0.06, 0.05), (18, 0.05, 0), (99, 0.29, 0.29)])
def test_the_exact_size_rounds_down(s, alpha, size):
    assert andronov.exact_size(s, alpha) == size


def test_the_size_is_the_exact_one_on_every_trace(findings):
    rows = findings.tables["size"].rows
    assert len(rows) == 2 * 4 * 3
    assert all(errors_away(float(row[4]), float(row[3]), REPLICATIONS) < 4 for row in rows)


@pytest.mark.parametrize("stem", ["power-semi-markov", "power-queue"])
def test_the_figure_shows_the_tables_rising_power_functions(findings, stem):
    _, *columns = zip(*findings.tables[stem].rows, strict=True)
    curves = findings.figures[stem].axes[0].lines[:-1]
    for column, curve in zip(columns, curves, strict=True):
        power = list(map(float, column))
        assert list(curve.get_ydata()) == pytest.approx(power, abs=0.00051)
        assert power[0] < power[2] < power[4] < power[-1]

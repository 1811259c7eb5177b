import numpy as np
import pytest
from scipy import stats

from mcstudy.analysis.study import Study
from mcstudy.published import anagnostopoulos
from mcstudy.published.anagnostopoulos import cells_of, compare_draw, draw_degrees
from mcstudy.published.paper import Runner, printed_rows, rows_by

REPLICATIONS = 100


@pytest.fixture(scope="module")
def runner(tmp_path_factory):
    return Runner(tmp_path_factory.mktemp("studies"), REPLICATIONS, workers=1, progress=False)


@pytest.fixture(scope="module")
def findings(runner):
    return anagnostopoulos.reproduce(runner)


@pytest.fixture(scope="module")
def studies(runner, findings):
    return {name: Study(runner.folder / f"decimation-{name}") for name in ("verdicts", "degrees", "size")}


@pytest.mark.parametrize(("name", "table"), [("verdicts", 1), ("degrees", 2)])
def test_the_designs_list_the_printed_rows_in_order(studies, name, table):
    printed = printed_rows(f"anagnostopoulos-table-{table}")
    for row, cell in zip(printed, cells_of(studies[name], 3000), strict=True):
        assert cell.distribution == row["distribution"]
        for key in row.keys() & {"mean", "sd", "mean_model", "sd_model"}:
            assert getattr(cell, key) == pytest.approx(float(row[key]), abs=0.00501)


def test_m_is_below_two_in_just_the_replicates_that_the_engine_found_undefined(studies):
    study = studies["verdicts"]
    cell = cells_of(study, 3000)[3]
    m = draw_degrees(study, [cell], [0.05])[0, 0]
    row = rows_by(study, "distribution", "mean", "sd", "n", "method", "mean_model")[
        "lognormal", 6, 2, 3000, "decimation", 7
    ]
    assert 0 < row["undefined"] < REPLICATIONS
    assert np.array_equal(m < 2, np.isnan(study.p_values(row["cell_id"], row["method_id"])))


def test_table_2_agrees_at_the_larger_loss_but_for_the_uniform_rows(findings):
    cells = [each for each in findings.compared if each.cell.endswith("l = 0.05")]
    assert len(cells) == 24
    assert [each.agrees for each in cells] == [not each.cell.startswith("uniform") for each in cells]


def test_decimation_is_too_liberal_where_batch_means_is_not(studies):
    rows = rows_by(studies["size"], "distribution", "phi", "method")
    error = (0.1 * 0.9 / REPLICATIONS) ** 0.5
    assert rows["normal", 0.5, "decimation"]["rate"] > 0.1 + 4 * error
    assert abs(rows["normal", 0.5, "batch_means"]["rate"] - 0.1) < 4 * error


@pytest.mark.parametrize(
    ("printed", "tail", "agrees"), [(1, 0.001, False), (2, 0.5, True), (3, 0.99, True), (4, 0.9995, False)]
)
def test_a_single_draw_is_judged_by_its_tail(printed, tail, agrees):
    compared = compare_draw("1", "", "m", printed, np.repeat([1.0, 2, 3], [1, 989, 10]))
    assert (compared.z, compared.agrees) == (pytest.approx(stats.norm.isf(tail)), agrees)


@pytest.mark.parametrize("value", [2.0, np.nan])
def test_a_value_beyond_all_draws_never_agrees_however_few_they_are(value):
    assert not compare_draw("1", "", "m", 3, np.full(5, value)).agrees

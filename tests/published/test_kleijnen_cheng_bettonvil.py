from collections import Counter

import pytest

from mcstudy.design.definition import Design
from mcstudy.design.grid import expand
from mcstudy.published import kleijnen_cheng_bettonvil
from mcstudy.published.paper import Runner, printed_rows

pytestmark = pytest.mark.filterwarnings("ignore::mcstudy.errors.StudyWarning")


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return kleijnen_cheng_bettonvil.reproduce(Runner(tmp_path_factory.mktemp("studies"), 1000, 1, False))


def grid(name):
    return expand(Design.read(f"kleijnen-cheng-bettonvil-{name}"))


def test_every_printed_rate_is_compared_once(found):
    tables = Counter(table for table, _ in {(each.table, each.cell) for each in found.compared})
    assert tables == {"2": 41, "3": 80, "4": 41}
    assert len(found.compared) == 162


def test_at_least_60_of_the_74_rates_for_long_subruns_lie_within_three_errors(found):
    verdicts = [each.agrees for each in found.compared if each.cell.startswith("k = 1000,")]
    assert len(verdicts) == 74
    assert sum(verdicts) >= 60


@pytest.mark.parametrize(
    "labels",
    [
        ['transform = "none"', "2", "10", "1", "T1"],
        ['combine = "last"', "4", "10", "2", "T4"],
        ['combine = "last"', "4", "1000", "2", "T5"],
    ],
)
def test_another_reading_meets_a_rate_that_the_default_misses(found, labels):
    ((ours, other),) = [row[-2:] for row in found.tables["other-readings"].rows if row[:5] == labels]
    assert ours.endswith("*")
    assert not other.endswith("*")


def test_four_replicates_come_nearer_than_five_to_the_printed_t2_and_t3(found):
    rows = found.tables["other-readings"].rows
    rates = [
        [float(cell.rstrip("*")) for cell in row[5:]]
        for row in rows
        if (row[0], row[2]) == ("s = 4", "1000") and row[4] in ("T2", "T3")
    ]
    assert [abs(four - printed) < abs(five - printed) for printed, five, four in rates] == [True] * 4


def test_table_3_prints_the_rates_of_ten_replicates_again_for_two():
    printed = {
        (row["s"], row["rho_model"], row["statistic"]): row["printed"]
        for row in printed_rows("kleijnen-cheng-bettonvil")
        if (row["table"], row["k"]) == ("3", "10")
    }
    repeated = [printed["10", *key[1:]] == rate for key, rate in printed.items() if key[0] == "2"]
    assert repeated == [True] * 8


def test_the_factorial_has_a_valid_model_and_four_wrong_ones_in_each_corner():
    cells = grid("factorial").cells
    corners = Counter((cell.rho, cell.k, cell.n, cell.s) for cell in cells)
    assert set(corners.values()) == {5}
    assert len(corners) == sum(cell.valid for cell in cells) == 2 * 2 * 2 * 4


def test_a_gamma_model_is_valid_only_where_it_is_exponential():
    assert {(cell.service_cv_model, cell.rho_model) for cell in grid("gamma").cells if cell.valid} == {(1, 1)}


def test_the_model_has_the_discipline_of_the_real_system():
    pairs = {(cell.discipline, cell.discipline_model) for cell in grid("disciplines").cells}
    assert pairs == {("spt", "spt"), ("lpt", "lpt")}


def test_conditional_resampling_has_more_power_by_over_three_errors(run):
    design = Design.read("kleijnen-cheng-bettonvil-conditioning")
    cell = {**design.scenarios[1], "rho_model": 0.96, "s": 5}
    method = {**design.methods[0], "statistic": "T4"}
    rows = run(cell, method, seed=design.seed, replications=300, alpha=0.1).summary.to_pylist()
    conditional, unconditional = sorted(rows, key=lambda row: row["resampling"])
    assert conditional["rate"] - unconditional["rate"] > 3 * (conditional["mcse"] + unconditional["mcse"])


def test_waiting_times_and_a_majority_vote_meet_nearly_all_short_subruns_but_those_of_t5(found):
    table = found.tables["short-subruns"]
    columns = [place for place, name in enumerate(table.header[-1]) if name.startswith("T") and name != "T5"]
    ours = [row[place] for row in table.rows if "ours" in row for place in columns if row[place]]
    assert len(ours) == 62
    assert sum(rate.endswith("*") for rate in ours) <= 3

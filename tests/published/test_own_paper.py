import math
import re

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy import stats
from statsmodels.stats.oneway import anova_oneway

import mcstudy
from designs import equal_means

DESIGN = """
name = "mine"
replications = 2000
alpha = [0.05, 0.1]
[[scenarios]]
use = "binormal"
n = 20
mu_y = [0, 0.5]
[[methods]]
use = "paired_t"
[[methods]]
use = "stuart"
classes = [2, 3]
"""
HEAD = "mu_y,method,classes,alpha,printed,replications\n"


@pytest.fixture
def reproduce(tmp_path):
    def with_file(text, design=DESIGN, **options):
        (tmp_path / "mine.toml").write_text(design)
        (tmp_path / "printed.csv").write_text(text, "utf-8")
        return mcstudy.reproduce(
            tmp_path / "mine.toml",
            printed=tmp_path / "printed.csv",
            out=tmp_path / "out",
            workers=1,
            progress=False,
            **options,
        )

    return with_file


def exact_power(alpha):
    critical, shift = stats.t.isf(alpha / 2, 19), 0.5 * math.sqrt(20 / 2)
    return stats.nct.sf(critical, 19, shift) + stats.nct.cdf(-critical, 19, shift)


def test_exact_rates_agree_a_wrong_one_does_not_and_all_is_written(reproduce, tmp_path):
    rows = [f"0.5,paired_t,,{alpha},{exact_power(alpha):.3f},5000\n" for alpha in (0.05, 0.1)]
    found = reproduce(HEAD + "".join(rows) + "0,Paired_T,,0.05,0.091,5000\n")
    table = found.comparison.to_pylist()
    assert [row["agrees"] for row in table] == [True, True, False]
    ours = table[2]["regenerated"]
    pooled = (0.091 * 5000 + ours * 2000) / 7000
    error = math.sqrt(pooled * (1 - pooled) * (1 / 5000 + 1 / 2000) + 0.001**2 / 12)
    assert table[2]["z"] == pytest.approx((ours - 0.091) / error)
    assert pq.read_table(tmp_path / "out" / "comparison.parquet") == found.comparison
    assert {path.name for path in (tmp_path / "out" / "mine").iterdir()} == {
        "table.md",
        "table.tex",
        "agreement.png",
    }
    assert "2 of 3 rates agree" in str(found)


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "0,paired_t,,0.05,5.2%,1000\n0.5,paired_t,,5%,32.0 %,1000\n",
        HEAD + "0,paired_t,,0.05,5.2,1000\n0.5,paired_t,,0.05,32,1000\n",
        HEAD.replace("printed", "Printed (%)") + "0,paired_t,,0.05,5.2,1000\n0.5,paired_t,,0.05,32.0,1000\n",
        "Mu_Y;test;alpha;rate;replications\n0,0;paired_t;0,05;0,052;1000\n0,5;paired_t;0,05;0,32;1000\n",
    ],
)
def test_percentages_and_other_spellings_give_the_same_comparison(reproduce, text):
    plain = reproduce(HEAD + "0,paired_t,,0.05,0.052,1000\n0.5,paired_t,,0.05,0.320,1000\n").comparison
    assert reproduce(text).comparison.drop_columns("cell") == plain.drop_columns("cell")


def test_a_zero_that_a_spreadsheet_dropped_does_not_make_a_rate_agree(reproduce):
    found = reproduce(HEAD + "0,paired_t,,0.05,0.1,9000\n0,paired_t,,0.1,0.101,9000\n")
    assert found.comparison["agrees"].to_pylist() == [False, True]


def test_rows_without_a_cell_or_a_number_and_unused_columns_are_named(reproduce):
    rows = ["0,stuart,2,0.05,0.04", "0.7,stuart,2,0.05,0.5", "0,stuart,9,0.05,0.04", "0,stuart,3,0.05,-"]
    with pytest.warns(mcstudy.StudyWarning) as caught:
        found = reproduce(HEAD.replace("\n", ",page\n") + "".join(f"{row},1000,7\n" for row in rows))
    assert [str(each.message) for each in caught] == [
        "No cell matches row 3 of printed.csv: the design has no mu_y = 0.7.",
        "No cell matches row 4 of printed.csv: the design has no classes = 9.",
    ]
    assert found.comparison.num_rows == 1
    assert "printed in row 5" in str(found)
    assert "not used: page" in str(found)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "mu_y,method,alpha,printed,replications\n0,stuart,0.05,0.04,100\n",
            "row 2 fits 2 .* differ in classes",
        ),
        ("mu_y,method,printed,replications\n0,paired_t,0.04,100\n", "gives no alpha"),
        (HEAD + "9,paired_t,,0.05,0.04,100\n", "no printed number fits"),
        (HEAD + "0,paired_t,,0.05,small,100\n", "row 2: .*'small'.* not a number"),
        (HEAD + "0,paired_t,,0.05,140,100\n", "no rate"),
        (HEAD + "0,paired_t,,0.05,0.04,0\n", "replications must be"),
        (HEAD + "0,paired_t,,0.05,0.04,100\n" * 12 + "0,paired_t,,0.05,40,100\n", "row 14: 40 is above 1"),
        ("shift,result\n0,0.04\n", "needs the columns"),
    ],
)
def test_a_faulty_file_is_refused_before_anything_runs(reproduce, tmp_path, text, message):
    with pytest.raises(mcstudy.InputError, match=message):
        reproduce(text)
    assert not (tmp_path / "out").exists()


def test_a_list_matches_with_any_separators(reproduce):
    design = '[[scenarios]]\nuse = "multinormal"\nbias = [[0, 0], [0.5, 9]]\n[[methods]]\nuse = "hotelling"\n'
    found = reproduce(
        'bias,printed,replications\n0 0,0.05,500\n"[0.5, 9.0]",1.00,500\n"0,5; 9",1.00,500\n', design
    )
    assert found.comparison["agrees"].to_pylist() == [True] * 3


def test_the_command_asks_for_the_missing_half(cli):
    assert "--printed FILE" in cli("reproduce", "mine.toml")[2]
    assert "name the design" in cli("reproduce", "--printed", "printed.csv")[2]


def test_the_bundled_study_of_equal_means_gives_scipys_p_values_and_meets_printed_rates(tmp_path):
    values = [np.random.default_rng(n).normal(0, n, n) for n in (4, 8, 10)]
    n, m, v = np.array([(len(x), x.mean(), x.var(ddof=1)) for x in values]).T[:, None]
    assert equal_means.anova_f(n, m, v)[0] == pytest.approx(stats.f_oneway(*values).pvalue)
    for method, name in ((equal_means.welch, "unequal"), (equal_means.brown_forsythe, "bf")):
        theirs = anova_oneway(values, use_var=name)
        assert method(n, m, v)[0] == pytest.approx(theirs.pvalue2 if name == "bf" else theirs.pvalue)
    # From Table 1 of Brown and Forsythe (1974).
    (tmp_path / "printed.csv").write_text(
        "group_sizes,sds,means,test,alpha,printed,replications\n"
        "4 8 10 12,3 2 2 1,0 0 0 0,anova_f,0.1,21.9,10000\n4 8 10 12,3 2 2 1,0 0 0 0,james,0.05,7.7,10000\n"
    )
    found = mcstudy.reproduce(
        "brown-forsythe", printed=tmp_path / "printed.csv", out=tmp_path, progress=False
    )
    assert found.comparison["agrees"].to_pylist() == [True, True]


def test_bias_and_coverage_are_compared_with_errors_of_their_own(reproduce):
    design = (
        '[[scenarios]]\nuse = "binormal"\nn = 8\nmu_y = 1\n[[methods]]\nuse = "paired_t"\nconfidence = 0.95\n'
    )
    rows = (
        "bias,0.002,1000\nbias,0.200,1000\ncoverage,95.1,1000\ncoverage,88.0,1000\nempirical_se,0.50,1000\n"
    )
    table = reproduce("measure,printed,replications\n" + rows, design).comparison.to_pylist()
    assert [row["agrees"] for row in table] == [True, False, True, False, True]
    assert (table[1]["regenerated"] - 0.2) / table[1]["z"] == pytest.approx(
        0.5 * math.sqrt(2 / 1000), rel=0.1
    )


ESTIMATOR = """
name = "mine"
replications = 200
[[scenarios]]
use = "estimator.py:draw"
[[methods]]
use = "estimator.py:mean"
label = "Student's t"
"""


@pytest.fixture
def reproduce_measures(reproduce, tmp_path):
    (tmp_path / "estimator.py").write_text(
        "import mcstudy\n"
        "def draw(rng): return mcstudy.Data(rng.normal(size=4), truth=0)\n"
        "def mean(x): return {'estimate': x.mean(), 'se': 0.5}\n"
    )
    return lambda rows: reproduce("table,method,measure,printed,replications\n" + rows, ESTIMATOR)


def test_names_may_be_written_as_a_paper_prints_them(reproduce_measures):
    found = reproduce_measures(
        "Table 2,Student’s t,Coverage,95.0,1000\nTable 2,Student’s t,Empirical SE,0.50,1000\n"
    )
    assert found.comparison["agrees"].to_pylist() == [True, True]
    assert "Table 2" in str(found)
    assert "Table Table" not in str(found)


def test_an_unknown_measure_is_answered_with_the_known_ones(reproduce_measures):
    with pytest.warns(mcstudy.StudyWarning, match="measure power.* needs a p-value.* bias, "):
        reproduce_measures("2,Student's t,power,0.5,1000\n2,Student's t,bias,0.01,1000\n")


def test_binary_rounding_error_is_not_taken_for_printed_digits(reproduce):
    plain = reproduce(HEAD + "0,paired_t,,0.05,0.009,1000\n").comparison
    assert reproduce(HEAD + f"0,paired_t,,0.05,{0.9 / 100},1000\n").comparison == plain


def test_replications_with_a_point_for_thousands_are_not_read_as_a_few(reproduce):
    with pytest.raises(mcstudy.InputError, match=r"row 2: 10\.000 replications .* 10000"):
        reproduce(HEAD + "0,paired_t,,0.05,0.15,10.000\n")


WIDE = """
name = "mine"
replications = 2000
[[scenarios]]
use = "binormal"
n = [10, 20]
rho = [0, 0.5]
mu_y = [0, 0.5]
[[methods]]
use = "paired_t"
confidence = 0.95
[[methods]]
use = "kleijnen"
"""
LONG = "rho,mu_y,method,n,printed,replications\n" + "".join(
    f"0.5,{mu},{method},{n},{rate},2000\n"
    for mu, rates in (
        (0, iter(["0.051", "0.049", "0.047", "0.055"])),
        (0.5, iter(["0.290", "0.560", "0.2", "0.4"])),
    )
    for method in ("paired_t", "kleijnen")
    for n, rate in zip((10, 20), rates, strict=False)
)


@pytest.mark.parametrize(
    "text",
    [
        "rho,mu_y,method,10,20\n0.5,0,paired_t,0.051,0.049\n,,kleijnen,.047,.055\n"
        ",0.5,paired_t,0.290,0.560\n,,kleijnen,0.200,0.400\n",
        "Table 3. Rates\n;;paired_t;;kleijnen;\nrho;mu_y;n = 10;n = 20;n = 10;n = 20\n"
        "0,5;0;0,051 (0,005);0,049*;0,047†;0,055 ± 0,005\n;0,5;0,290ᵃ;**0,560**;0,200 [0,01];0,400\n* A footnote\n",
        "rho\tmu_y\tTest\tn\t\n\t\t\t10\t20\n0.5\t0\tPaired t\t5.1\t4.9\n\t\t\t(0.5)\t(0.5)\n\t\tKleijnen\t4.7\t5.5\n"
        "\t0.5\tPaired t\t29.0\t56.0\n\t\tKleijnen\t20.0\t40.0\n",
    ],
)
def test_a_table_as_it_is_printed_gives_what_a_row_for_each_number_gives(reproduce, text):
    plain = reproduce(LONG, WIDE).comparison.drop_columns("cell")
    found = reproduce(text, WIDE)
    assert found.comparison.drop_columns("cell") == plain
    assert "--printed-replications" in str(found)


def test_the_last_line_counts_what_could_not_be_compared(reproduce):
    with pytest.warns(mcstudy.StudyWarning, match="n = 400"):
        found = reproduce("rho,mu_y,method,10,20,400\n0,0,paired_t,0.050,<0.001,0.050\n", WIDE)
    assert re.findall(r"\d+", str(found).splitlines()[-1]) == ["3", "1", "0", "2"]


def test_headings_that_fit_two_factors_are_refused(reproduce):
    with pytest.raises(mcstudy.InputError, match=r"mu_y or of rho.*mu_y = 0"):
        reproduce("n,method,0,0.5\n10,paired_t,0.05,0.3\n", WIDE)


def test_averages_keep_sizes_and_powers_apart_and_have_the_error_of_table(reproduce, tmp_path):
    options = {"average": ["rho", "mu_y"], "printed_replications": 2000}
    with pytest.raises(mcstudy.InputError, match=r"never averaged.*estimand"):
        reproduce("n,paired_t\n10,0.1\n", WIDE, **options)
    (row,) = reproduce("estimand,n,paired_t\npower,20,0.44000\n", WIDE, **options).comparison.to_pylist()
    results = mcstudy.load(tmp_path / "out" / "studies" / "mine")
    p_values = results.p_values(where={"n": 20, "mu_y": 0.5, "method": "paired_t"})["p_value"].to_numpy()
    by_replication = (p_values <= 0.05).reshape(2, -1).mean(axis=0)
    assert row["regenerated"] == pytest.approx(by_replication.mean())
    error = by_replication.std() * math.sqrt(2 / 2000)
    assert (row["regenerated"] - 0.44) / row["z"] == pytest.approx(error, rel=0.01)


def test_any_measure_may_head_a_column_and_only_an_argument_brings_code(reproduce, tmp_path):
    def positive(outputs):
        return np.mean(outputs["estimate"] > 0)

    (tmp_path / "own.py").write_text("raise SystemExit('it ran')")
    text = "rho,mu_y,n,method,MSE,estimate:median,Relative bias (%),positive,own.py:f\n"
    with pytest.warns(mcstudy.StudyWarning, match="no measure own.py:f"):
        found = reproduce(
            text + "0,0.5,20,paired_t,0.100,-0.50,0.0,0.057,1\n", WIDE, measure=[positive, "bias"]
        )
    assert found.comparison["quantity"].to_pylist() == ["mse", "estimate:median", "relative_bias", "positive"]
    assert found.comparison["agrees"].to_pylist() == [True] * 4


def test_a_row_with_only_a_label_heads_the_rows_below(reproduce):
    text = "n,rho,mu_y,paired_t (%)\nn = 10,,,\n,0.5,0,5.1\n,,0.5,29.0\n20,,,\n,,0,49E-1\n,,0.5,56.0\n"
    found = reproduce(text, WIDE).comparison
    assert found["printed"].to_pylist() == [0.051, 0.29, 0.049, 0.56]
    assert ["n = 20" in cell for cell in found["cell"].to_pylist()] == [False, False, True, True]


def test_two_numbers_for_one_cell_and_a_row_in_brackets_are_pointed_out(reproduce):
    text = "n,rho,mu_y,method,Power,Bias\n10,0,0.5,paired_t,0.17,–0.01\nSkewed data,,,,,\n10,,,,0.12,\n20,,,,(0.3),\n"
    with pytest.warns(mcstudy.StudyWarning, match="rows 2, 4 .* same cells"):
        found = reproduce(text, WIDE)
    assert found.comparison["printed"].to_pylist() == [0.17, -0.01, 0.12]
    assert re.findall(r"\d+", str(found).splitlines()[-1])[::3] == ["4", "1"]


def test_a_column_of_the_papers_own_among_the_labels_is_named_and_left_out(reproduce):
    found = reproduce("Case,rho,mu_y,method,10,20\nA,0,0,paired_t,0.051,0.049\n", WIDE)
    assert (found.comparison["printed"].to_pylist(), "not used: Case" in str(found)) == ([0.051, 0.049], True)

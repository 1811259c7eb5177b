import re

import numpy as np
import pytest
from scipy import special

import mcstudy
from mcstudy.analysis.study import Study
from mcstudy.display.selection import Selection
from mcstudy.reports.findings import findings
from tests.studies import row


def found(results, **where):
    return findings(Selection(Study(results.folder), where))


def starts(sentences, *expected):
    return [sentence[: len(start)] for sentence, start in zip(sentences, expected, strict=True)] == list(
        expected
    )


def test_the_conclusion_comes_first(study):
    normal, skewed = (found(study("two"), scenario=name) for name in ("binormal", "gamma_pair"))
    size = row(study("two"), method="kleijnen", q=2)["rate"]
    assert starts(normal, "kleijnen is the most powerful", "kleijnen and stuart hold their level")
    assert starts(
        skewed,
        "stuart is the only method that does not exceed its level",
        "stuart holds its level",
        f"kleijnen exceeds its level: its type I error reaches {size:.3f}",
        "kleijnen tests only the means and variances, which are equal in 1 cell with a wrong model",
    )


def test_a_test_of_means_is_right_to_ignore_a_wrong_variance(run):
    pair = {"use": "binormal", "n": 50, "rho": 0.0, "mu_y": [0.0, 0.4], "sigma_y": [1.0, 2.0]}
    results = run(pair, [{"use": "kleijnen"}, {"use": "paired_t"}], replications=2000)
    text = " ".join(found(results))
    assert "paired_t is ahead of kleijnen in 1 of these cells, at μᵧ = 0.4, σᵧ = 1, by" in text
    assert "paired_t tests only the means, which are equal in 1 cell with a wrong model" in text
    assert "It is right not to reject" in text
    assert found(results, method="paired_t", mu_y=0)[1].startswith("There is no power to report")


def test_equivalence_has_its_own_sizes_and_powers(run):
    scenario = {"use": "binormal", "n": 50, "rho": 0.7, "mu_y": [0.0, 0.4, 0.8]}
    results = run(scenario, {"use": "tost", "tolerance": 0.4, "paired": [True, False]}, replications=2500)
    assert starts(
        found(results),
        "To show equivalence: tost paired=true is the most powerful",
        "tost paired=true holds its level",
        "tost paired=false is conservative: its type I error falls to",
        "The type I error of tost paired=false is understated unless",
    )


def test_equal_methods_few_replications_and_missing_ones_are_declared(study):
    first, *rest = found(study("awkward"))
    assert all(words in first for words in ("cannot be told from", "level is undecided", "are missing"))
    assert all(
        words in " ".join(rest) for words in ("replications would decide it", "could be anywhere from")
    )


@pytest.mark.parametrize("name", ["counts", "classes"])
def test_power_that_cannot_be_adjusted_is_called_so(study, name):
    assert "not adjusted for size" in found(study(name), alpha=0.05)[0]


def test_measures_are_reported(run):
    methods = [{"use": name, "confidence": 0.95} for name in ("welch", "paired_t")]
    text = " ".join(found(run({"use": "binormal", "n": [5, 20], "rho": -0.8}, methods, replications=1000)))
    assert "cannot be told from" in text
    assert "The intervals of welch cover the truth less than 95% of the time in 2 of 2 cells" in text
    assert "No bias beyond Monte Carlo error is seen for" in text


def test_a_conservative_cell_is_named_although_another_is_undecided(run):
    results = run({"use": "binormal", "n": 20, "rho": [0.0, 0.9]}, {"use": "welch"}, replications=150)
    assert starts(
        found(results), "welch is conservative in 1 of 2 valid cells", "The level of welch is undecided"
    )


def test_distributions_that_differ_are_never_called_equal(run):
    scenario = {"use": "binormal", "sigma_y": [1.0, 1.3]}
    text = " ".join(found(run(scenario, {"use": "bootstrap", "statistic": "T4"}, replications=50)))
    assert "The null hypothesis of bootstrap holds in 1 cell with a wrong model." in text.replace(" T4", "")


@mcstudy.vectorized
def normal(rng, size, *, mu=0.0, a=0, b=0):
    return mcstudy.Data(np.c_[rng.normal(mu, 1, size), np.full(size, a)], valid=mu == 0, truth=mu)


@mcstudy.vectorized
def plain(x):
    return {"estimate": x[:, 0], "p_value": special.ndtr(-x[:, 0])}


@mcstudy.vectorized
def shrunk(x):
    return {"estimate": 0.7 * x[:, 0], "p_value": special.ndtr(0.05 - x[:, 0])}


@mcstudy.vectorized
def wild(x):
    return {"estimate": np.where(x[:, 0] > 3, np.inf, np.where(x[:, 0] < -1.5, np.nan, x[:, 0]))}


def test_a_bias_comes_before_praise_and_the_leaders_are_those_of_compare(run):
    results = run({"use": normal, "mu": 1.0}, [{"use": f} for f in (plain, shrunk, wild)], replications=2000)
    text, compared = " ".join(found(results)), mcstudy.compare(results)
    assert text.index("shrunk is biased") < text.index("shrunk estimates most closely")
    assert "wild is biased: its bias reaches inf" in text
    (lost,) = {row["missing"] for row in compared.performance.to_pylist() if row["method"] == "wild"}
    assert f"{lost} are missing" in text
    gap = compared.ranking.to_pylist()[1]
    assert "plain rejects most often" in text
    assert f"{-gap['difference']:.3f} (95% interval {-gap['difference_high']:.3f} to" in text
    assert "lead in raw power of plain" in repr(compared)


@mcstudy.vectorized
def patchy(x):
    return special.ndtr(np.select([x[:, 1] < 2, x[:, 1] > 7], [-1.0, 2.0]) - x[:, 0])


def test_a_large_design_says_where_a_test_breaks_its_level_and_where_one_wins(run):
    scenario = {"use": normal, "mu": [0.0, 2.0], "a": list(range(10)), "b": list(range(10))}
    text = " ".join(found(run(scenario, [{"use": plain}, {"use": patchy}], replications=300)))
    assert re.search(r"patchy exceeds its level in 20 of 100 .* all 20 cells where a is at most 1\.", text)
    assert re.search(r"plain is clearly better .* in 20 of 100 cells.* where a is at least 8\.", text)


@mcstudy.vectorized
def family(rng, size):
    names = {"x": 2.0, "y": 0.0, "z": 0.0}
    valid = {name: not truth for name, truth in names.items()}
    return mcstudy.Data(rng.normal([2, 0, 0], 1, (size, 3)), truth=names, valid=valid)


@mcstudy.vectorized
def each(x, *, tests=1):
    p_values = np.minimum(1, tests * special.ndtr(-x))
    return {name: {"estimate": x[:, i], "p_value": p_values[:, i]} for i, name in enumerate("xyz")}


def test_targets_are_kept_apart_and_their_error_rates_get_a_verdict(run):
    results = run({"use": family}, {"use": each, "tests": [1, 3]}, replications=4000)
    text = " ".join(found(results))
    assert "each tests=1 does not control the family-wise error rate" in text
    assert "family-wise error rate is controlled at 0.05 by each tests=3" in text
    rows = mcstudy.compare(results, measure="fwer").performance.to_pylist()
    assert [(row["verdict"], row["value"]) for row in rows] == [
        (verdict, pytest.approx(1 - (1 - 0.05 / tests) ** 2, abs=4 * row["mcse"]))
        for row, (verdict, tests) in zip(rows, [("holds", 3), ("liberal", 1)], strict=True)
    ]
    for average, cells in (((), [1] * 6), ("target", [3] * 2)):
        table = mcstudy.compare(results, measure="bias", average=average).performance
        assert table["cells_averaged"].to_pylist() == cells


@mcstudy.vectorized
def bare(x):
    return x[:, 0]


bare.tail = "upper"


def test_a_statistic_ranks_beside_tests_without_a_verdict(run):
    results = run(
        {"use": normal, "mu": [0.0, 2.0], "a": 9}, [{"use": patchy}, {"use": bare}], replications=500
    )
    first = mcstudy.compare(results).ranking.to_pylist()[0]
    assert (first["method"], first["rank"], first["verdict"]) == ("bare", 1, None)
    assert found(results)[0].startswith("bare is the most powerful")


@pytest.mark.filterwarnings("ignore:few has a type I error")
def test_a_lead_among_liberal_tests_must_be_clear_too(run):
    """At rho = 0 the two t tests are all but one test. A test of a tenth of the data is far behind."""

    def few(x, y):
        return 2 * special.ndtr(-abs(np.mean((x - y)[0, :6])) * np.sqrt(3))

    scenario = {"use": "binormal", "n": 60, "rho": 0.0, "phi": 0.5, "mu_y": [0.0, 0.8]}
    results = run(scenario, [{"use": "paired_t"}, {"use": "welch"}, {"use": few}], replications=1000)
    assert re.search(r"No method keeps.*cannot be told from (welch|paired_t)\.", found(results)[0])
    assert "welch does best" in found(results, method=["welch", "few"])[0]

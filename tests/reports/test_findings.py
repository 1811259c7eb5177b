import pytest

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

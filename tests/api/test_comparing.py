import json

import numpy as np
import pytest
from scipy import special, stats

import mcstudy
from tests.support import errors_away


def shifted(rng, *, n=10, shift=0.0):
    return mcstudy.Sample(rng.normal(size=n), rng.normal(shift, size=n), valid=shift == 0)


def at_most_zero(rng, *, d=0.0):
    return mcstudy.Sample(rng.normal(d, size=10), np.zeros(10), valid=d <= 0)


def upper_z(real, simulated):
    return special.ndtr(-real.mean() * len(real) ** 0.5)


def rows(found):
    return {row["method"]: row for row in found.ranking.to_pylist()}


def t_power(n, shift, alpha=0.05):
    """Of the paired t test, where each difference has variance 2."""
    return stats.ncf.sf(stats.f.isf(alpha, 1, n - 1), 1, n - 1, n * shift**2 / 2)


def z_test(real, simulated):
    """Liberal at small n, yet the t test in all but its critical value."""
    d = real - simulated[0]
    return 2 * (1 - stats.norm._cdf(abs(d.mean()) / d.std(ddof=1) * len(d) ** 0.5))


def test_a_liberal_test_has_the_t_tests_adjusted_power_and_no_rank(run):
    methods = [{"use": z_test}, {"use": "paired_t"}, {"use": "kleijnen"}]
    results = run({"use": "binormal", "n": 6, "mu_y": [0, 1.5]}, methods, replications=5000)
    best, second, liberal = mcstudy.compare(results).ranking.to_pylist()
    assert [(row["method"], row["rank"], row["verdict"]) for row in (best, second, liberal)] == [
        ("paired_t", 1, "holds"),
        ("kleijnen", 2, "holds"),
        ("z_test", None, "liberal"),
    ]
    assert liberal["power"] > best["power"]
    assert liberal["adjusted_power"] == pytest.approx(best["adjusted_power"], abs=1e-12)
    assert (
        abs(best["adjusted_power"] - t_power(6, 1.5))
        < 4 * (best["adjusted_power_high"] - best["adjusted_power"]) / 1.96
    )
    assert second["adjusted_difference_high"] < 0


def test_a_missing_valid_cell_is_named_and_another_size_does_not_stand_in(run):
    for use, effect in (("binormal", "mu_y"), (shifted, "shift")):
        blocks = [{"use": use, "n": 10, effect: [0, 1]}, {"use": use, "n": 25, effect: 1}]
        found = mcstudy.compare(run(blocks, {"use": "paired_t"}, replications=200))
        assert [row["adjusted_power"] is None for row in found.powers.to_pylist()] == [False, True]
        assert f"n = 25, {effect} = 0.0 }}" in found.notes[1]
        assert found.notes[1] in " ".join(repr(found).split())


def test_too_few_replications_to_calibrate_are_named(run):
    methods = [{"use": "paired_t"}, {"use": "kleijnen"}]
    results = run({"use": "binormal", "n": 30, "mu_y": [0, 0.9]}, methods, replications=1000)
    assert mcstudy.compare(results, alpha=0.01).notes == []
    found = mcstudy.compare(results, alpha=0.001, where={"mu_y": 0.9})
    assert "only 1,000 p-values, and calibrating at alpha = 0.001 takes 10,000" in found.notes[0]
    assert "unreliable" in repr(found)
    assert "unreliable" in mcstudy.report(results, alpha=0.001).read_text("utf-8")


def test_a_comparison_is_one_float_in_latex(run):
    methods = [{"use": "paired_t"}, {"use": "kleijnen"}, {"use": "permutation", "statistic": ["T4", "T6"]}]
    found = mcstudy.compare(run({"use": "binormal", "n": 8, "mu_y": [0, 1]}, methods, replications=200))
    assert found.latex().count("begin{table}") == 1
    assert all(f"{row['adjusted_power_low']:.3f}, " in found.latex() for row in found.ranking.to_pylist())


def test_a_test_without_power_is_last_whatever_calibration_would_give_it(run):
    methods = [{"use": "welch"}, {"use": "paired_t"}]
    results = run({"use": "binormal", "n": 50, "rho": 0.9, "mu_y": [0, 0.15]}, methods, replications=3000)
    found = mcstudy.compare(results)
    best, last = found.ranking.to_pylist()
    assert [(row["method"], row["rank"], row["among_best"]) for row in (best, last)] == [
        ("paired_t", 1, True),
        ("welch", 2, False),
    ]
    assert last["usable_power"] == last["power"] < 0.01 < 0.5 < last["adjusted_power"]
    assert "The lead of paired_t is beyond Monte Carlo error" in repr(found)


def test_the_order_of_levels_changes_nothing(run):
    found = [
        mcstudy.compare(run({"use": at_most_zero, "d": d}, {"use": upper_z}, replications=1000))
        for d in ([0, -0.5, 0.5], [-0.5, 0, 0.5])
    ]
    first, second = (rows(own)["upper_z"] for own in found)
    assert first == second
    assert (
        first["adjusted_power_low"]
        < stats.norm.sf(stats.norm.isf(0.05) - 0.5 * 10**0.5)
        < first["adjusted_power_high"]
    )
    assert errors_away(first["size"], 0.05, 1000) < 4


def test_a_test_of_equivalence_has_its_size_at_the_tolerance_and_its_power_inside(run):
    methods = [{"use": "tost", "tolerance": 0.5}, {"use": "paired_t"}]
    results = run({"use": "binormal", "n": 60, "mu_y": [0, 1.0, 0.5]}, methods, replications=3000)
    rate = {(row["method"], row["mu_y"]): row["rate"] for row in results.summary.to_pylist()}
    tost, paired = rows(mcstudy.compare(results)).values()
    assert (tost["size"], tost["power"], tost["verdict"]) == (rate["tost", 0.5], rate["tost", 0], "holds")
    assert paired["size"] == rate["paired_t", 0]
    assert paired["power"] == pytest.approx((rate["paired_t", 0.5] + rate["paired_t", 1]) / 2)
    assert (tost["cells"], paired["cells"]) == ("binormal, under the null hypothesis of tost", "binormal")


def test_undecided_sizes_ties_and_missing_replications_are_shown(run):
    def gappy(real, simulated):
        return np.nan if real[0] > 0.5 else special.ndtr(-3 * real[1:].mean())

    with pytest.warns(mcstudy.StudyWarning, match="undefined"):
        results = run(
            {"use": at_most_zero, "d": [0, 0.5]}, [{"use": upper_z}, {"use": gappy}], replications=100
        )
    wrong = results.summary.to_pylist()[-1]
    found = mcstudy.compare(results, each_cell=True)
    row, text = rows(found)["gappy"], " ".join(repr(found).split())
    low, high = wrong["rejections"] / 100, (wrong["rejections"] + wrong["undefined"]) / 100
    assert (row["power_at_least"], row["power_at_most"]) == pytest.approx((low, high))
    assert rows(found)["upper_z"]["power_at_least"] is None
    assert (row["verdict"], row["among_best"]) == ("undecided", True)
    for expected in (
        f"from {low:.3f} to {high:.3f}",
        f"{row['replications_needed']:,} would decide it",
        "1=",
    ):
        assert expected in text


@pytest.mark.parametrize("keep", ["p_values", "counts"])
def test_performance_measures_are_compared(run, cli, keep):
    methods = [{"use": name, "confidence": 0.95} for name in ("welch", "paired_t")]
    results = run({"use": "binormal", "n": [5, 20], "rho": -0.8}, methods, replications=1000, keep=keep)
    found = mcstudy.compare(results, each_cell=True)
    stored = [
        r["value"]
        for r in results.performance.to_pylist()
        if (r["method"], r["measure"]) == ("welch", "width")
    ]
    (row,) = [r for r in found.performance.to_pylist() if (r["method"], r["measure"]) == ("welch", "width")]
    assert row["value"] == pytest.approx(np.mean(stored))
    assert "intervals of welch cover the truth less than 95%" in repr(found)
    assert "intervals of paired_t" not in repr(found)
    assert "coverage" in found.latex()
    assert bool(found.ranking.num_rows) == (keep == "p_values")
    assert json.loads(cli("compare", results.folder, "--json")[1]) == found.to_dict()


def test_a_labelled_built_in_finds_its_valid_cell_under_another_label(run):
    blocks = [{"use": "gamma_pair", "n": 20, "p": 2, "q": 2, "label": "right"}]
    blocks.append(blocks[0] | {"q": 8, "label": "skewed"})
    found = mcstudy.compare(run(blocks, {"use": "paired_t"}, replications=200))
    assert (found.notes, found.powers["adjusted_power"].null_count) == ([], 0)


def values(rng, *, d=0.0, n=10):
    return mcstudy.Data(rng.normal(d, size=n), truth=d)


def one_sided(x, *, margin=0.0):
    return special.ndtr((margin - x.mean()) * len(x) ** 0.5)


one_sided.null = lambda d, margin: d <= margin


def average(x):
    return {"estimate": x.mean(), "se": len(x) ** -0.5}


def first(x):
    return {"estimate": x[0], "se": len(x) ** -0.5}


def test_a_users_null_hypothesis_and_methods_that_only_estimate(run):
    methods = [{"use": one_sided, "margin": 0.5}, {"use": first}, {"use": average}]
    results = run({"use": values, "d": [0.0, 0.5, 1.0]}, methods, replications=400)
    rate = {row["d"]: row["rate"] for row in results.summary.to_pylist() if row["method"] == "one_sided"}
    found = mcstudy.compare(results)
    (row,) = found.ranking.to_pylist()
    assert (row["rank"], row["size"], row["power"], found.notes) == (1, rate[0.5], rate[1.0], [])
    errors = [
        (row["method"], row["rank"]) for row in found.performance.to_pylist() if row["measure"] == "rmse"
    ]
    assert errors == [("average", 1), ("first", 2)]
    assert "undefined" not in repr(found)
    assert mcstudy.compare(results, where={"method": "first"}).ranking.num_rows == 0


def test_a_size_from_beyond_the_tolerance_is_called_understated(run):
    results = run(
        {"use": "binormal", "mu_y": [0.0, 2.0]}, {"use": "tost", "tolerance": 1.0}, replications=200
    )
    assert "The type I error of tost is understated" in repr(mcstudy.compare(results))


def test_a_constant_width_has_no_error_and_an_unknown_null_gets_advice(run):
    def unknown(rng):
        return mcstudy.Data(rng.normal(), truth=0.0)

    def fixed(x):
        return {"p_value": special.ndtr(x), "low": x - 0.4, "high": x + 0.4}

    found = mcstudy.compare(run({"use": unknown}, {"use": fixed}, replications=300))
    assert " 0.8 (0)" in repr(found)
    assert "let the scenario give `valid`" in found.notes[-1]

import json

import numpy as np
import pytest
from scipy import special, stats

import mcstudy
from tests.api.test_comparing import at_most_zero, average, one_sided, t_power, upper_z, values
from tests.support import errors_away

R = 4000


def answers(scenario, *methods, replications=R, **options):
    design = mcstudy.Design(scenarios=[scenario], methods=list(methods), replications=replications)
    return mcstudy.solve(design, workers=1, progress=False, **options).answers.to_pylist()


def tost_power(n, shift, tolerance):
    """Of paired differences with variance 2, by integrating over their standard error."""
    sigma = (2 / n) ** 0.5
    margin = (
        stats.t.isf(0.05, n - 1)
        * sigma
        * np.sqrt(stats.chi2.ppf((np.arange(2000) + 0.5) / 2000, n - 1) / (n - 1))
    )
    inside = special.ndtr((tolerance - margin - shift) / sigma) - special.ndtr(
        (margin - tolerance - shift) / sigma
    )
    return np.maximum(inside, 0).mean()


def test_solve_finds_the_t_tests_sample_size_or_says_that_there_is_none():
    design = mcstudy.Design(
        scenarios=[{"use": "binormal", "mu_y": [0, 0.1, 0.8, 2]}],
        methods=[{"use": "paired_t"}],
        replications=20_000,
    )
    solution = mcstudy.solve(design, between=(1, 60), progress=False)
    hopeless, *found = solution.answers.to_pylist()
    assert hopeless["smallest"] is None
    assert "the range holds no n" in repr(solution)
    for row, shift in zip(found, (0.8, 2), strict=True):
        error = 4 * (0.8 * 0.2 / 20_000) ** 0.5
        assert t_power(row["smallest"], shift) > 0.8 - error
        assert t_power(row["smallest"] - 1, shift) < 0.8 + error
        assert row["smallest_low"] <= row["smallest"] <= row["smallest_high"]
        assert row["verdict"] == "holds"


@pytest.mark.parametrize(("alpha", "last", "smallest"), [(0.05, 70, 39), (0.01, 400, 199)])
def test_solve_finds_the_first_peak_of_a_sawtooth(alpha, last, smallest):
    """The rank test first rejects at s = 2 / alpha - 1, and its level then falls until twice that."""
    scenarios, methods = [{"use": "multinormal", "n": 1, "bias": [2.2]}], [{"use": "rank"}]
    settings = {"methods": methods, "alpha": alpha, "replications": 20_000}
    z = np.linspace(-10, 15, 5001)  # the real response, in the model's units: it must beat all s
    peak = np.trapezoid(stats.norm.pdf(z, 2.2 * 2**0.5) * stats.norm.cdf(z) ** smallest, z)
    wanted = float(peak - 4 * (0.25 / 20_000) ** 0.5)
    solution = mcstudy.solve(
        mcstudy.Design(scenarios=scenarios, **settings),
        vary="s",
        power=wanted,
        between=(1, last),
        progress=False,
    )
    (row,) = solution.answers.to_pylist()
    assert row["smallest"] == smallest


def test_solve_varies_s_and_names_bad_input(cli, tmp_path):
    text = 'alpha = 0.1\n[[scenarios]]\nuse = "queue"\nk = 5\nrho_model = 1.5\ns = [1, 12]\n'
    text += '[[methods]]\nuse = "permutation"\n'
    (tmp_path / "d.toml").write_text(text)
    code, out, _ = cli("solve", "d.toml", "--vary", "s", "--power", 0.6, "--json")
    (row,) = json.loads(out)["answers"]
    (tmp_path / "e.toml").write_text(text.replace("[1, 12]", str([row["smallest"] - 1, row["smallest"]])))
    below, at = mcstudy.run("e.toml", progress=False).summary["rate"].to_pylist()
    assert (code, below < 0.6 <= at == row["power"]) == (0, True)
    for flags, message in (
        ([], "no range of n"),
        (["--vary", "m", "--between", 1, 5], "unknown key 'm'"),
        (["--vary", "discipline", "--between", 1, 5], "discipline"),
        (["--between", 1.5, 5], "whole number"),
        (["--between", 9, 5], "smaller number first"),
        (["--between", "nan", 5], "two finite numbers"),
        (["--between", "few", 5], "not a number"),
        (["--power", 80], "power must"),
    ):
        code, _, errors = cli("solve", "d.toml", *flags)
        assert (code, message in errors) == (2, True), errors


def test_the_smallest_error_is_found_on_both_sides_of_the_valid_model():
    found = answers({"use": "binormal", "n": 20}, {"use": "paired_t"}, vary="mu_y", between=(-3, 100))
    assert [(row["direction"], row["smallest"] > 0) for row in found] == [
        ("falling", False),
        ("rising", True),
    ]
    for row in found:
        assert errors_away(t_power(20, row["smallest"]), 0.8, R) < 4
        assert row["smallest_low"] < row["smallest"] < row["smallest_high"]
        assert (row["cell"], row["verdict"]) == ("binormal (n = 20)", "holds")


def test_a_twin_is_varied_while_the_real_system_stays(run):
    queue = {"use": "queue", "rho": 0.8, "k": 10, "n": 30}
    (row,) = answers(
        queue | {"rho_model": [0.3, 0.8]}, {"use": "paired_t"}, vary="rho_model", replications=500
    )
    again = run(queue | {"rho_model": [row["smallest"], 0.8]}, {"use": "paired_t"}, replications=500)
    assert (row["direction"], [row["power"], row["size"]]) == ("falling", again.summary["rate"].to_pylist())
    assert 0.8 <= row["power"] < 0.82


def test_the_sample_size_for_equivalence_and_its_size_at_the_tolerance():
    scenario = {"use": "binormal", "mu_y": [0.0, 0.1, 2.0, 0.5]}
    found = answers(scenario, {"use": "tost", "tolerance": 0.5}, between=(2, 300))
    for row, shift in zip(found, (0, 0.1), strict=True):
        assert errors_away(tost_power(row["smallest"], shift, 0.5), 0.8, R) < 4
        assert errors_away(row["size"], 0.05, R) < 4


def test_a_power_that_rises_and_falls_has_two_answers():
    up, down = answers(
        {"use": "binormal", "n": 100}, {"use": "tost", "tolerance": 0.5}, vary="mu_y", between=(-1, 9)
    )
    assert (up["direction"], down["direction"]) == ("rising", "falling")
    for row in (up, down):
        assert errors_away(tost_power(100, row["smallest"], 0.5), 0.8, R) < 4
        assert errors_away(row["size"], 0.05, R) < 4


def test_a_methods_parameter_is_varied_and_the_other_methods_are_left_out():
    methods = {"use": "tost", "tolerance": [0.1, 2.0]}, {"use": "paired_t"}
    (row,) = answers({"use": "binormal", "n": 50}, *methods, vary="tolerance")
    assert row["method"] == "tost"
    assert errors_away(tost_power(50, 0, row["smallest"]), 0.8, R) < 4


def test_a_users_scenario_has_its_size_from_the_least_favourable_cell():
    (row,) = answers({"use": at_most_zero}, {"use": upper_z}, vary="d", between=(-1, 2), replications=400)
    assert errors_away(special.ndtr(row["smallest"] * 10**0.5 - stats.norm.isf(0.05)), 0.8, 400) < 4
    assert errors_away(row["size"], 0.05, 400) < 3


def test_many_missing_replications_are_flagged():
    def gappy(real, simulated):
        return np.nan if real[0] > real[1] else upper_z(real, simulated)

    design = mcstudy.Design(scenarios=[{"use": at_most_zero}], methods=[{"use": gappy}], replications=100)
    found = mcstudy.solve(design, vary="d", between=(0, 2), workers=1, progress=False)
    (row,) = found.to_dict()["answers"]
    assert row["power_at_most"] - row["power_at_least"] == pytest.approx(row["without_p_value"] / 100)
    assert "lacks many replications" in repr(found)


def test_a_users_decision_its_parameter_and_its_null_hypothesis():
    def decides(x, *, margin=0.0):
        return {"reject": one_sided(x, margin=margin) <= 0.05}

    decides.null = one_sided.null
    methods = {"use": mcstudy.Levels(mine=decides)}, {"use": average}
    scenario = {"use": values, "d": 1.0}
    (row,) = answers(scenario, *methods, vary="margin", between=(0, 2), replications=300)
    assert (row["method"], row["direction"]) == ("mine", "falling")
    assert errors_away(special.ndtr((1 - row["smallest"]) * 10**0.5 - stats.norm.isf(0.05)), 0.8, 300) < 4
    (row,) = answers(scenario | {"d": [0.0, 1.0]}, *methods, between=(1, 20), replications=300)
    assert (type(row["smallest"]), 5 <= row["smallest"] <= 8) == (int, True)  # exactly 7
    assert errors_away(row["size"], 0.05, 300) < 3


def test_notes_say_where_a_rate_is_no_power_or_a_size_may_be_understated():
    def text(scenario, method):
        design = mcstudy.Design(scenarios=[scenario], methods=[method], replications=200)
        return " ".join(repr(mcstudy.solve(design, between=(30, 31), workers=1, progress=False)).split())

    def unknown(rng, *, n=10):
        return mcstudy.Data(rng.normal(size=n), np.zeros(n))

    assert "right not to reject" in text({"use": "binormal", "sigma_y": 2.0}, {"use": "paired_t"})
    assert "understated" in text({"use": "binormal", "mu_y": [0.0, 2.0]}, {"use": "tost", "tolerance": 1.0})
    assert "taken for a power" in text({"use": unknown}, {"use": upper_z})


def solved(scenario, method, replications=4000, **options):
    design = mcstudy.Design(scenarios=[scenario], methods=[method], replications=replications)
    return mcstudy.solve(design, workers=1, progress=False, **options)


def test_a_step_tries_only_its_multiples():
    def halves(rng, *, n=20, shift=0.8):
        assert n % 4 == 0
        return mcstudy.Data(*rng.normal([[shift], [0]], size=(2, n // 2)), valid=shift == 0)

    found = solved({"use": halves}, {"use": "scipy.stats:ttest_ind"}, 1500, between=(5, 99), step=4)
    (answer,) = found.answers.to_pylist()
    # 26 in each group are the fewest with a power of 0.8.
    assert (answer["smallest"] % 4, answer["smallest_low"] <= 52 <= answer["smallest_high"]) == (0, True)
    assert "from 8 to 96 in steps of 4" in str(found)


def test_a_range_in_steps_from_zero_has_no_negative_zero():
    found = solved({"use": "binormal"}, {"use": "paired_t"}, 50, vary="mu_y", between=(0, 1), step=0.5)
    assert "from 0 to 1" in str(found)


WITH_INTERVAL = {"use": "paired_t", "confidence": 0.95}


def test_the_width_of_an_interval_is_reached_from_above():
    def width(n):
        mean_sd = 2 * special.gamma(n / 2) / special.gamma((n - 1) / 2) / (n - 1) ** 0.5
        return 2 * stats.t.isf(0.025, n - 1) * mean_sd / n**0.5

    found = solved({"use": "binormal"}, WITH_INTERVAL, between=(3, 200), measure="width", reach=1.0)
    (answer,) = found.answers.to_pylist()
    assert (
        answer["smallest_low"] <= next(n for n in range(3, 200) if width(n) <= 1) <= answer["smallest_high"]
    )
    assert (answer["value"] <= 1, answer["smallest_high"] - answer["smallest_low"] <= 2) == (True, True)
    assert "width at most 1" in str(found)


def test_a_function_that_falls_is_reached_from_above():
    def spread(outputs):
        return outputs["estimate"].std()

    found = solved({"use": "binormal"}, WITH_INTERVAL, 1000, between=(3, 60), measure=spread, reach=0.3)
    assert abs(found.answers["smallest"][0].as_py() - 2 / 0.3**2) < 4 * 22.2 * (2 / 1000) ** 0.5
    found = solved({"use": "binormal"}, WITH_INTERVAL, 1000, between=(80, 90), measure=spread, reach=0.3)
    assert found.answers["smallest"].to_pylist() == [80]


def test_a_statistic_with_a_tail_is_calibrated_at_each_size():
    @mcstudy.vectorized
    def normal(rng, size, *, n=10, shift=0.0):
        return mcstudy.Data(rng.normal(shift, size=(size, n)), valid=shift == 0)

    total = mcstudy.vectorized(lambda x: x.sum(axis=1))
    total.tail = "upper"
    found = solved({"use": normal, "shift": 0.5}, {"use": total, "label": "sum"}, 20_000, between=(5, 60))
    (answer,) = found.answers.to_pylist()
    assert answer["smallest_low"] <= 25 <= answer["smallest_high"] < 29  # ((1.645 + 0.842) / 0.5)^2 = 24.7


@pytest.mark.parametrize(
    ("tail", "says_valid", "options", "note"),
    [
        ("upper", True, {}, "ties at the critical value of signs"),
        ("upper", False, {}, "no rate for signs"),
        (None, True, {"measure": "adjusted_power", "reach": 0.8}, "toss a coin"),
    ],
)
def test_the_answer_says_where_a_critical_value_is_tied_or_missing(tail, says_valid, options, note):
    """Three signs are all positive in 1 of 8 valid samples, so all of a size of 0.05 comes from ties."""

    @mcstudy.vectorized
    def normal(rng, size, *, n=10, shift=0.0):
        return mcstudy.Data(rng.normal(shift, size=(size, n)), valid=shift == 0 if says_valid else None)

    signs = mcstudy.vectorized(lambda x: np.mean(x > 0, axis=1) if tail else 0.5 - 0.49 * (x[:, 0] > 0))
    if tail:
        signs.tail = tail
    found = solved(
        {"use": normal, "shift": 1}, {"use": signs, "label": "signs"}, 400, between=(2, 3), **options
    )
    assert note in " ".join(repr(found).split())


@pytest.mark.parametrize("targets", [{"a": False, "b": False}, {"c": True, "a": False, "b": False}])
def test_the_power_over_a_family_has_one_answer(targets):
    @mcstudy.vectorized
    def means(rng, size, *, n=10):
        return mcstudy.Data(rng.normal(0.5 * n**0.5, size=(size, 2)), valid=targets)

    tests = mcstudy.vectorized(
        lambda z: {"c": stats.norm.cdf(z[:, 0]), "a": stats.norm.sf(z[:, 0]), "b": stats.norm.sf(z[:, 1])}
    )
    options = {"between": (16, 60), "measure": "all_power", "reach": 0.64}
    (answer,) = solved({"use": means}, {"use": tests, "label": "z"}, 10_000, **options).answers.to_pylist()
    assert answer["smallest_low"] <= 25 <= answer["smallest_high"] < 29
    assert "target" not in answer["cell"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"measure": "width"}, "--reach"),
        ({"measure": "widht", "reach": 1}, "Did you mean 'width'"),
        ({"step": 100}, "no multiple of 100"),
    ],
)
def test_a_measure_or_step_that_cannot_be_used_is_refused(options, cause):
    with pytest.raises(mcstudy.InputError, match=cause):
        solved({"use": "binormal", "mu_y": 1}, WITH_INTERVAL, 20, between=(5, 50), **options)

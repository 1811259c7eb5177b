import json
import re

import numpy as np
import pytest
from scipy import stats

import mcstudy
from mcstudy.analysis.power import adjusted_power, difference, raw_power
from tests.functions.test_functions import shifted
from tests.support import errors_away

Z = stats.norm.isf(0.05)


def t_power(n, shift, alpha=0.05):
    """Of the paired t test, where each difference has variance 2."""
    return stats.ncf.sf(stats.f.isf(alpha, 1, n - 1), 1, n - 1, n * shift**2 / 2)


def z_test(real, simulated):
    """Liberal at small n, yet the t test in all but its critical value."""
    d = real - simulated[0]
    return 2 * (1 - stats.norm._cdf(abs(d.mean()) / d.std(ddof=1) * len(d) ** 0.5))


def test_a_liberal_test_has_the_t_tests_adjusted_power_and_no_rank(run):
    methods = [{"use": z_test}, {"use": "paired_t"}, {"use": "kleijnen"}]
    results = run({"use": "binormal", "n": 6, "mu_y": [0, 1.5]}, methods, replications=10_000)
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


def test_adjusting_tied_p_values_randomises_at_the_critical_value():
    null, wrong = (
        np.repeat([0.01, 0.2, 1.0], [2, 10, 88]),
        np.repeat([0.01, 0.2, 1.0, np.nan], [30, 40, 30, 7]),
    )
    assert adjusted_power(null, wrong, 0.05).value == pytest.approx(0.3 + 0.3 * 0.4)
    assert adjusted_power(null, wrong, 0.02).value == pytest.approx(0.3)
    assert adjusted_power(np.ones(50), np.ones(50), 0.05).value == pytest.approx(0.05)
    assert adjusted_power(np.full(3, np.nan), wrong, 0.05) is None


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("shared", [False, True])
def test_intervals_cover_known_powers_and_differences(shared, discrete):
    """Two one-sided z tests on correlated data, one of them liberal, in cells that may share their draws."""
    rng, studies, shifts, covered = np.random.default_rng(0), 600, np.array([[1.5], [1.2]]), []

    def p_values(z):
        p = stats.norm.sf(z + np.array([[0], [0.4]]))
        return np.ceil(p * 50) / 50 if discrete else p

    edges = stats.norm.isf(np.arange(51) / 50) - np.array([[0], [0.4]])
    raw = stats.norm.sf((edges[:, 2] if discrete else Z - np.array([0, 0.4])) - shifts[:, 0])
    adjusted = stats.norm.sf(Z - shifts[:, 0])
    if discrete:
        adjusted = [
            np.interp(0.05, stats.norm.sf(e), stats.norm.sf(e - d))
            for e, d in zip(edges, shifts[:, 0], strict=True)
        ]
    for _ in range(studies):
        noise = np.linalg.cholesky([[1, 0.8], [0.8, 1]]) @ rng.normal(size=(2, 2, 2000))
        null, wrong = p_values(noise[0]), p_values(noise[0 if shared else 1] + shifts)
        first, second = (adjusted_power(null[i], wrong[i], 0.05) for i in (0, 1))
        intervals = [
            first.interval(),
            difference(first, second).interval(-1),
            difference(*(raw_power(p, 0.05) for p in wrong)).interval(-1),
        ]
        truths = [adjusted[0], adjusted[0] - adjusted[1], raw[0] - raw[1]]
        covered.append([low <= truth <= high for (low, high), truth in zip(intervals, truths, strict=True)])
    assert all(errors_away(rate, 0.95, studies) < 4 for rate in np.mean(covered, axis=0)), np.mean(
        covered, axis=0
    )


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
        (["--vary", "servers", "--between", 1, 5], "describes the system"),
        (["--power", 80], "power must"),
    ):
        code, _, errors = cli("solve", "d.toml", *flags)
        assert (code, message in errors) == (2, True), errors


def test_the_benchmark_ranks_a_users_function_among_the_built_in_tests(cli, tmp_path):
    (tmp_path / "mine.py").write_text("def gap(real, simulated):\n    return (real - simulated).mean()\n")
    code, out, _ = cli("benchmark", "--statistic", "mine.py:gap", "--replications", 30, "--workers", 1)
    rank = re.search(r"^permutation mine.py:gap +(\d+)", out, re.MULTILINE)[1]
    assert (code, f"Your permutation mine.py:gap: {rank} of" in out) == (0, True)
    code, out, _ = cli(
        "compare", "results/benchmark", "permutation", "--baseline", "permutation T4", "--json"
    )
    own = [row for row in json.loads(out)["ranking"] if "gap" in row["method"]]
    assert [(row["cells"], row["difference"]) for row in own] == [
        (name, 0) for name in ("queue", "binormal", "gamma_pair", "all cells")
    ]

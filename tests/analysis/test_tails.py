"""A statistic as a method, against exact critical values and powers."""

import warnings

import numpy as np
import pytest
from scipy import stats

import mcstudy
from mcstudy.analysis.sizes import study_sizes
from mcstudy.analysis.study import Study

N, R = 10, 20_000


@mcstudy.vectorized
def normal(rng, size, *, shift=0.0):
    return mcstudy.Data(rng.normal(shift, size=(size, N)), valid=shift == 0)


def with_tail(function, tail):
    def statistic(x):
        return function(x)

    statistic.tail = tail
    return {"use": mcstudy.vectorized(statistic), "label": tail}


def student(x):
    return x.mean(-1) / x.std(-1, ddof=1) * N**0.5


def kolmogorov(x):
    gaps = stats.norm.cdf(np.sort(x)) - np.arange(N) / N
    return np.maximum(gaps.max(-1), 1 / N - gaps.min(-1))


def positives(x):
    return (x > 0).sum(-1).astype(float)


def study(folder, methods, shifts=(0, 0.7), scenario=normal, shard=None, **keys):
    scenarios = [{"use": scenario, "shift": list(shifts)}]
    design = mcstudy.Design(scenarios=scenarios, methods=methods, **{"replications": R} | keys)
    return mcstudy.run(design, out=folder, workers=1, progress=False, shard=shard)


@pytest.fixture(scope="module")
def students(tmp_path_factory):
    methods = [with_tail(student, tail) for tail in ("upper", "lower", "both")]
    return study(tmp_path_factory.mktemp("students"), methods).folder


@pytest.mark.parametrize("alpha", [0.05, 0.01])
def test_students_critical_values_and_powers_in_each_tail(students, alpha):
    opened, law = Study(students, alpha), stats.nct(N - 1, 0.7 * N**0.5)
    one, two = stats.t.isf([alpha, alpha / 2], N - 1)
    exact = {
        "upper": (one, law.sf(one)),
        "lower": (-one, law.cdf(-one)),
        "both": (two, law.sf(two) + law.cdf(-two)),
    }
    for row in opened.summary.to_pylist():
        ids, (critical, power) = (row["cell_id"], row["method_id"]), exact[row["method"]]
        found, count = opened.calibration(alpha).critical_value(*ids)
        assert (abs(found.value - critical) < 4 * found.mcse, count, row["undefined"]) == (True, R, 0)
        assert opened.is_calibrating(*ids, alpha) == (row["shift"] == 0)
        assert np.sum(opened.p_values(*ids) <= alpha) == row["rejections"]
        if row["shift"]:
            assert abs(row["rate"] - power) < 2 * (row["ci_high"] - row["rate"])
            assert opened.rate(*ids, alpha).mcse == pytest.approx(row["mcse"])
            assert opened.calibration(alpha).adjusted_power(*ids)[0].value == row["rate"]
        else:
            assert [row[name] for name in ("rate", "mcse", "ci_low", "ci_high")] == [alpha, 0, alpha, alpha]
    assert study_sizes(opened) == {}


def test_kolmogorovs_critical_value_and_its_error(tmp_path):
    results = study(tmp_path, [with_tail(kolmogorov, "upper")], shifts=[0])
    (row,), law = results.summary.to_pylist(), stats.kstwo(N)
    found, _ = Study(tmp_path).calibration(0.05).critical_value(row["cell_id"], row["method_id"])
    assert abs(found.value - law.isf(0.05)) < 4 * found.mcse
    # The slope rests on about 120 spacings, so its relative error is 0.09.
    assert found.mcse == pytest.approx((0.05 * 0.95 / R) ** 0.5 / law.pdf(law.isf(0.05)), rel=0.36)


def test_ties_give_the_randomised_test_and_a_note(tmp_path):
    with pytest.warns(mcstudy.StudyWarning, match="ties"):
        row = study(tmp_path, [with_tail(positives, "upper")]).summary.to_pylist()[1]
    sizes, powers = (stats.binom.sf(np.arange(N, -1, -1), N, chance) for chance in (0.5, stats.norm.cdf(0.7)))
    assert abs(row["rate"] - np.interp(0.05, sizes, powers)) < 4 * row["mcse"]
    p_values = Study(tmp_path).p_values(row["cell_id"], row["method_id"])
    assert np.mean(p_values <= 0.05) == pytest.approx(row["rate"], abs=4 * (0.25 / R) ** 0.5)


def test_the_least_favourable_of_several_valid_cells_calibrates_them_all(tmp_path):
    @mcstudy.vectorized
    def one_sided(rng, size, *, shift=0.0):
        return mcstudy.Data(rng.normal(shift, size=(size, N)), valid=shift <= 0)

    results = study(tmp_path, [with_tail(student, "upper")], [-0.3, 0, 0.7], one_sided)
    deep, edge, wrong = results.summary.to_pylist()
    assert (edge["rate"], edge["mcse"]) == (0.05, 0)
    for row in (deep, wrong):
        exact = stats.nct.sf(stats.t.isf(0.05, N - 1), N - 1, row["shift"] * N**0.5)
        assert abs(row["rate"] - exact) < 4 * row["mcse"]


def test_only_a_missing_statistic_is_undefined(tmp_path):
    def patchy(x):
        return np.select([x[:, 0] > 1, x[:, 1] > 2.5], [np.nan, np.inf], student(x))

    with pytest.warns(mcstudy.StudyWarning, match="undefined"):
        results = study(tmp_path, [with_tail(patchy, "upper")], replications=400)
    undefined = results.summary["undefined"].to_pylist()
    assert (
        sum(undefined)
        == results.outputs()["statistic"].null_count
        == results.p_values()["p_value"].null_count
    )
    assert mcstudy.status(tmp_path)["undefined"] == sum(undefined) > 0


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"shifts": [0.7]}, r"no valid cell.*shift = 0"), ({"replications": 30}, "no critical value.*200")],
)
def test_without_a_critical_value_there_is_no_rate(tmp_path, keys, cause):
    with pytest.warns(mcstudy.StudyWarning, match=cause):
        results = study(tmp_path, [with_tail(student, "both")], **{"replications": 400} | keys)
    for name in ("rejections", "rate", "mcse", "ci_low"):
        assert results.summary[name].null_count == results.summary.num_rows
    assert "n/a" in repr(results)


def test_each_output_notes_a_rough_or_tied_critical_value_once(tmp_path):
    methods = [with_tail(positives, "upper"), with_tail(positives, "both")]
    with pytest.warns(mcstudy.StudyWarning, match="ties"):
        results = study(tmp_path, methods, replications=400)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for shown in (
            mcstudy.table(results, alpha=0.01),
            mcstudy.table(results, alpha=0.01, measure=["rate", "critical_value"]),
            mcstudy.table(results, alpha=0.01, average="shift", where={"shift": 0.7}),
            mcstudy.compare(results, alpha=0.01),
        ):
            text = " ".join(repr(shown).split())
            assert (text.count("unreliable"), text.count("ties at")) == (1, 1)


def test_an_alpha_too_small_for_the_replications_gets_a_note(students):
    with pytest.warns(mcstudy.StudyWarning, match="no critical value"):
        assert mcstudy.load(students, alpha=1e-5).summary["rate"].null_count == 6


def test_shards_are_calibrated_together_before_and_after_a_merge(tmp_path):
    methods = [with_tail(student, "both")]
    whole = study(tmp_path / "whole", methods, replications=300).summary
    with warnings.catch_warnings(action="error"):
        for number in (1, 2):
            study(tmp_path / "split", methods, replications=300, shard=(number, 2))
        assert mcstudy.load(tmp_path / "split").summary == whole
        assert mcstudy.merge(tmp_path / "split").summary == whole


def test_a_statistic_that_passes_for_a_p_value_is_suspected(tmp_path):
    with pytest.warns(mcstudy.StudyWarning, match="type I error.*tail"):
        study(tmp_path, [{"use": mcstudy.vectorized(lambda x: x.mean(-1) ** 2 / 10)}], replications=200)


@pytest.mark.parametrize(
    "method",
    [
        lambda x: 2 * stats.norm.sf(abs(x.sum(-1)) / N**0.5 * 2),  # its size is 0.33
        lambda x: {"reject": x.mean(-1) > -9},
        lambda x: {"p_value": stats.norm.sf(x.sum(-1) + 20), "estimate": x.mean(-1)},
    ],
)
def test_an_honest_liberal_test_is_not_suspected(tmp_path, method):
    with warnings.catch_warnings(action="error", category=mcstudy.StudyWarning):
        results = study(tmp_path, [{"use": mcstudy.vectorized(method)}], [0], replications=400)
    assert results.summary["ci_low"][0].as_py() > 0.2


def test_a_test_that_is_liberal_in_few_of_its_valid_cells_is_not_suspected(tmp_path):
    @mcstudy.vectorized
    def spread(rng, size, *, shift=0.0):
        return mcstudy.Data(rng.normal(0, 1 + shift, size=(size, N)), valid=True)

    z_test = mcstudy.vectorized(lambda x: stats.norm.sf(x.sum(-1) / N**0.5))
    with warnings.catch_warnings(action="error", category=mcstudy.StudyWarning):
        results = study(tmp_path, [{"use": z_test}], (0, 0.1, 9), spread, replications=200)
    assert max(results.summary["ci_low"].to_pylist()) > 0.25


def test_a_run_in_the_shell_notes_ties_once(cli, tmp_path):
    (tmp_path / "signs.py").write_text(
        "def signs(real, simulated):\n    return float((real > simulated).sum())\nsigns.tail = 'upper'\n"
    )
    (tmp_path / "ties.toml").write_text(
        'replications = 400\nscenarios = [{ use = "binormal", n = 2 }]\nmethods = [{ use = "signs.py:signs" }]'
    )
    code, printed, errors = cli("run", "ties.toml", "--workers", 1)
    assert (code, " ".join((printed + errors).split()).count("ties at")) == (0, 1)

"""The pilot scenario, and the command that runs it on a user's file."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import mcstudy
from mcstudy.contract import Replications
from mcstudy.kernels.dependence import fit
from mcstudy.parameters import Context
from mcstudy.scenarios.pilot import Pilot, PilotRows

pytestmark = pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")

QUIET = {"workers": 1, "progress": False}


@pytest.fixture
def rng():
    return np.random.default_rng(17)


def ar1(rng, phi, *shape):
    return lfilter([1], [1, -phi], rng.normal(size=(*shape[:-1], shape[-1] + 200)))[..., 200:]


def student_rate(differences):
    return (stats.ttest_1samp(differences, 0, axis=1).pvalue <= 0.05).mean()


@pytest.fixture
def cell(tmp_path, rng):
    level = rng.gamma(9, size=12)
    frame = pd.DataFrame(
        level[:, None] + rng.normal(size=(12, 3)) + [0, 2, 2], columns=["obs", "run1", "run2"]
    )
    frame.to_csv(tmp_path / "a.csv", index=False)

    def build(**levels):
        given = {"file": "a.csv", "real": "obs", "simulated": "run1, run2", "rows": "independent"}
        return Pilot.build(given | levels, Context(tmp_path))

    return frame, build


def test_independent_rows_are_resampled_whole_with_equal_means(cell):
    frame, build = cell
    (batch,) = Pilot.draw([build(n=400)], Replications(1, 0, 2))
    drawn = np.unique(np.vstack([batch.real[0], batch.simulated[0]]).T, axis=0)
    rows = frame.sort_values("obs").to_numpy()
    widened = (rows - rows.mean(axis=0)) * np.sqrt(12 / 11)  # so that they have the sample's variance
    assert drawn == pytest.approx(widened + frame.obs.mean())


def test_the_error_moves_the_model_and_is_known(cell):
    frame, build = cell
    cells = [build(), build(error=0.5), build(relative_error=-0.1)]
    valid, high, low = Pilot.draw(cells, Replications(1, 0, 3))
    assert high.simulated - valid.simulated == pytest.approx(0.5) and (high.real == valid.real).all()
    assert low.simulated - valid.simulated == pytest.approx(-0.1 * frame.obs.mean())
    assert [each.truth for each in cells] == pytest.approx([0, -0.5, 0.1 * frame.obs.mean()])
    assert [each.holds("means") for each in cells] == [True, False, False]
    assert (cells[0].holds("distributions"), cells[0].real_mean) == (None, pytest.approx(frame.obs.mean()))
    assert cells[1].reference().parameters() == cells[0].parameters()


@pytest.mark.parametrize(("phi", "n"), [(0, 60), (0.5, 100), (0.8, 300)])
def test_over_many_pilots_the_t_tests_size_is_the_true_one(rng, phi, n):
    rates = []
    for seed, series in enumerate(ar1(rng, phi, 40, n)):
        rows = PilotRows.of(
            series[:, None] + 3, np.zeros((1, n, 1)), paired=True, rows=None, dependence="series_t"
        )
        real, simulated = rows.resample(Replications(seed, 0, 100), n, n)
        rates.append(student_rate((real - simulated[:, 0])[..., 0]))
    true = student_rate(ar1(rng, phi, 5000, n))
    assert np.mean(rates) == pytest.approx(
        true, abs=3 * np.sqrt(stats.sem(rates) ** 2 + true * (1 - true) / 5000)
    )


@pytest.mark.parametrize(("phi", "n"), [(0.3, 200), (0.6, 500), (0.8, 1000)])
def test_the_long_run_variance_of_an_ar1_series_is_right_in_the_median(rng, phi, n):
    rows = ar1(rng, phi, 400, n)
    ratios = [
        (model.gain * (1 - phi)) ** 2 * model.innovations(series).var()
        for series, model in zip(rows, map(fit, rows), strict=True)
    ]
    error = 1.25 * np.std(ratios) / np.sqrt(len(ratios))  # of a median
    assert np.median(ratios) == pytest.approx(1, abs=4 * error)


def test_a_slow_drift_under_noise_is_found(rng):
    found = [fit(series).inflation for series in ar1(rng, 0.9, 20, 4000) + 2 * rng.normal(size=(20, 4000))]
    assert np.median(found) == pytest.approx(
        (100 + 4) / (1 / 0.19 + 4), rel=0.2
    )  # lag 1 alone would give 3.1


def test_the_command_gives_a_table_and_a_curve_that_show_the_dependence(cli, rng, tmp_path):
    days = pd.date_range("2024-01-01", periods=200)
    frame = pd.DataFrame({"date": days, "obs": 20 + ar1(rng, 0.7, 200), "model": 25.0})
    frame.sample(frac=1, random_state=0).to_csv("flow.csv", index=False)
    command = "pilot flow.csv --real obs --simulated model --replications 300 --workers 1 --method series_t"
    command += " --method paired_t --error 0:8%:4%"
    code, out, err = cli(*command.split(), "--json")
    rates = {(row["method"], row["relative_error"]): row["rate"] for row in json.loads(out)["summary"]}
    assert code == 0 and "depend on each other" in err
    assert rates["series_t", 0] < 0.05 + 3 * 0.013 < 0.25 < rates["paired_t", 0]
    assert rates["series_t", 0] < rates["series_t", 0.04] < rates["series_t", 0.08]
    text = " ".join(cli(*command.split())[1].split())
    assert "paired_t" in text and (tmp_path / "results/pilot-flow/overview.png").exists()
    assert text.endswith("8 times in 10.") and ".parquet" not in text


def test_separate_trials_that_alternate_by_chance_are_drawn_as_independent(rng):
    trials = rng.normal(size=20) + (-1) ** np.arange(20)
    assert fit(trials).inflation == 1 > fit(trials, negative=True).inflation


def test_validate_pilot_and_plan_agree_on_a_slow_drift(rng, tmp_path):
    real, model = 4 * ar1(rng, 0.6, 2000) + ar1(rng, 0.99, 2000), np.zeros(2000)
    error = mcstudy.validate(real, model, rows="series").responses[0].detectable_error
    errors = [error / 1.5, error * 1.5]
    piloted = mcstudy.pilot(
        real, model, error=errors, method="series_t", replications=200, out=tmp_path, **QUIET
    )
    planned = mcstudy.plan(
        real=real, simulated=model, rows="series", tolerance=[[each] for each in errors], n=2000
    )
    for low, high in piloted.summary["rate"].to_numpy()[1:], 1 - planned.schedule["risk"].to_numpy():
        assert low < 0.8 < high
    assert "too short to tell" in " ".join(str(piloted).split())


def test_the_default_tests_and_errors_suit_the_data(rng, tmp_path):
    def summary(*data, **options):
        out = tmp_path / str(len(list(tmp_path.iterdir())))
        return mcstudy.pilot(*data, replications=40, out=out, **QUIET, **options).to_pandas()

    found = summary(rng.normal(9, 1, 50), rng.normal(9, 1, 80), n=[25, 50], tolerance="5%")
    assert set(found.method) == {"series_t", "welch", "tost"} and set(found.n) == {25, 50}
    assert found.query("method == 'welch'").sort_values(["n", "error"]).rate.iloc[-1] == 1
    found = summary(rng.normal(9, 1, (50, 2)), rng.normal(9, 1, (3, 50, 2)))
    assert set(found.method) == {"series_t", "hotelling"} and found.relative_error.min() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error": [1, "5%"]}, "all as shares"),
        ({"error": "big"}, "give numbers"),
        ({"n": 2.5}, "whole numbers"),
        ({"rows": "serial"}, "Did you mean 'series'"),
        ({"real": [1, 2, 4], "simulated": [2, 2, 3]}, "at least 6 rows"),
        ({"simulated": np.arange(9) + 1}, "constant"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(mcstudy.InputError, match=message):
        mcstudy.pilot(**{"real": np.arange(9), "simulated": np.ones(9)} | options, out=tmp_path / "study")
    assert not (tmp_path / "study").exists()


def test_small_errors_are_printed_without_an_exponent(tmp_path):
    real, simulated = np.random.default_rng(1).normal(size=(2, 20)) * 1e-6
    options = {"error": 2.5e-7, "method": "paired_t", "replications": 20, "out": tmp_path / "study"}
    printed = str(mcstudy.pilot(real, simulated, **options, **QUIET))
    assert re.search(r"^0\.00000025 +power", printed, re.MULTILINE) and "e-07" not in printed

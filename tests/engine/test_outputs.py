"""Estimates, warnings and other outputs through every way of running a study."""

import json
import time

import numpy as np
import pytest

import mcstudy
from mcstudy.analysis.study import Study
from mcstudy.engine import backlog, jobs, progress
from mcstudy.store import parts
from tests.engine.own import estimating, everything, normal, steady

pytestmark = pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")
CELLS = {"use": normal, "shift": [0, 0.5]}
METHODS = [{"use": estimating}, {"use": "kleijnen"}]


def test_workers_cuts_and_shards_change_no_bit_and_counts_give_the_same_tables(run, tmp_path, monkeypatch):
    expected = everything(one := run(CELLS, METHODS, replications=400))
    assert (len(expected[0]), len(expected[1]) > 10, len(expected[2]) > 10) == (2, True, True)
    assert everything(run(CELLS, METHODS, replications=400, keep="counts"))[:3] == expected[:3]
    longer = run(CELLS, METHODS, replications=555)
    assert everything(run(CELLS, METHODS, replications=400, out=longer.folder))[:3] == expected[:3]
    monkeypatch.setattr(backlog, "_JOB_P_VALUES", 61)
    monkeypatch.setattr(parts, "_PART_VALUES", 500)
    assert everything(run(CELLS, METHODS, replications=400, workers=2)) == expected
    for keep, compared in (("p_values", 4), ("counts", 3)):
        for replications in (1, 130, 400):
            grown = run(CELLS, METHODS, replications=replications, keep=keep, out=tmp_path / keep)
        assert everything(grown)[:compared] == expected[:compared]
    design = mcstudy.Design(scenarios=[CELLS], methods=METHODS, replications=400)
    for number in (1, 2, 3):
        mcstudy.run(design, out=tmp_path / "split", shard=(number, 3), workers=1, progress=False)
    assert everything(mcstudy.merge(tmp_path / "split")) == expected
    stored = one.performance
    (one.folder / "performance.parquet").unlink()
    assert mcstudy.load(one.folder).performance == stored


def test_the_measures_and_counts_are_those_of_the_stored_replications(run, cli):
    with pytest.warns(mcstudy.StudyWarning) as caught:
        results = run({"use": normal, "shift": 0.5}, {"use": estimating}, replications=300)
    notes = "\n".join(str(each.message) for each in caught)
    assert ("undefined" in notes, "estimating warned in" in notes, "is small" in notes) == (False, True, True)
    (row,) = results.summary.to_pylist()
    outputs = Study(results.folder).outputs(row["cell_id"], row["method_id"])
    estimate, se = (outputs[name][~np.isnan(outputs["estimate"])] for name in ("estimate", "se"))
    found = {each["measure"]: each["value"] for each in results.performance.to_pylist()}
    assert len(estimate) == 300 - row["failed"] < 300
    assert found["bias"] == pytest.approx(estimate.mean() - 0.5)
    assert found["coverage"] == np.mean(np.abs(estimate - 0.5) <= 1.959964 * se)
    assert found["largest"] == pytest.approx(np.nanmean(outputs["largest"]))
    status = json.loads(cli("status", results.folder, "--json")[1])
    assert (status["undefined"], status["warned"]) == (0, row["warned"])
    assert sum(each["count"] for each in status["warnings"]) == row["warned"] > 0
    assert status["warnings"][0]["message"] in cli("status", results.folder)[1]


def test_a_precision_target_is_for_the_bias_and_coverage_of_a_method_that_only_estimates(run):
    settings = {"target_mcse": 0.015, "replications": 10**6}
    cells = {"use": normal, "n": [4, 200]}
    results = run(cells, {"use": estimating}, **settings)
    rows = [row for row in results.performance.to_pylist() if row["measure"] in ("bias", "coverage")]
    assert max(row["mcse"] for row in rows) <= 0.015
    noisy, precise = results.summary["replications"].to_pylist()
    assert precise < 700 < 0.9 * 0.5 / 0.015**2 < noisy < 4000  # an estimate's variance is 2 / n
    assert (
        everything(run(cells, {"use": estimating}, keep="counts", workers=2, **settings))[:3]
        == everything(results)[:3]
    )


def test_a_job_with_many_outputs_ends_before_it_holds_many_values(run, monkeypatch):
    @mcstudy.vectorized
    def many(real, simulated):
        return {f"x{number}": real[:, 0] + number for number in range(100)}

    sizes, enter = [], backlog.Backlog.enter

    def noting(self, result):
        sizes.append(sum(values.size for block in result.blocks for values in block.outputs.values()))
        enter(self, result)

    monkeypatch.setattr(backlog.Backlog, "enter", noting)
    monkeypatch.setattr(backlog.Backlog, "_seconds_each", lambda *_: 1e-9)
    run({"use": "binormal", "n": 3}, {"use": many}, replications=30_000)
    assert max(sizes) <= 2 * jobs._JOB_OUTPUT_VALUES < sum(sizes)


OWN = """
import mcstudy
def groups(rng, *, sizes=(2, 3)):
    return mcstudy.Data([rng.normal(size=n) for n in sizes], "text", truth=0.0)
def gap(values, text):
    return {"estimate": values[0].mean() - values[1].mean()}
"""


def test_replay_gives_data_and_outputs_and_finds_a_changed_function(cli, tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "d.toml").write_text(
        '[[scenarios]]\nuse = "own.py:groups"\n[[methods]]\nuse = "own.py:gap"\nlabel = "gap"\n'
    )
    results = mcstudy.run("d.toml", replications=9, seed=3, workers=1, progress=False)
    (row,) = results.summary.to_pylist()
    stored = Study(results.folder).outputs(row["cell_id"], row["method_id"])["estimate"][7]
    found = mcstudy.replay(results.folder, method="gap", replicate=7, design="d.toml")
    assert (found.outputs, found.real, found.values[1]) == ({"estimate": stored, "truth": 0}, None, "text")
    assert f"estimate   {stored}" in cli("replay", results.folder, "--replicate", 7)[1]
    (tmp_path / "own.py").write_text(OWN.replace("- values", "+ values"))
    with pytest.warns(mcstudy.StudyWarning, match="has changed since the run"):
        assert mcstudy.replay(results.folder, replicate=7).outputs["estimate"] != stored


def test_replay_tells_a_default_from_another_level_of_an_optional_parameter(run):
    results = run({"use": "binormal", "phi": [0.5, 0]}, {"use": "paired_t"}, replications=3)
    for row in results.p_values().to_pylist()[::3]:
        cell = results.summary.filter(np.array(results.summary["phi"]) == row["phi"])["cell_id"][0].as_py()
        assert mcstudy.replay(results.folder, cell=cell, replicate=0).p_value == row["p_value"]


def test_a_slow_plain_function_gets_one_line_of_advice(tmp_path, monkeypatch, capsys):
    def slow(real, simulated):
        time.sleep(0.02)
        return 0.5

    monkeypatch.setattr(progress, "_SAMPLE_SECONDS", 0)
    monkeypatch.setattr(progress, "_LONG_SECONDS", 0)
    design = mcstudy.Design(
        scenarios=[{"use": normal}], methods=[{"use": steady}, {"use": slow}], replications=30
    )
    mcstudy.run(design, out=tmp_path, workers=1)
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "vectorized" in line]
    assert line.startswith("note: slow takes")


def test_a_dry_run_calls_a_slow_function_only_a_few_times(tmp_path, capsys):
    def slow(real, simulated):
        with (tmp_path / "calls").open("a") as file:
            file.write("x")
        time.sleep(0.7)
        return 0.5

    cells = {"use": "binormal", "n": list(range(5, 35))}
    forecast = mcstudy.dry_run(mcstudy.Design(scenarios=[cells], methods=[{"use": slow}]), workers=1)
    assert len((tmp_path / "calls").read_text()) <= 8
    assert forecast.seconds >= 0.7 * 30 * 1000
    assert "timing binormal" in capsys.readouterr().err


def test_data_that_do_not_say_whether_they_are_valid_have_no_estimand(run):
    def unsure(rng):
        return mcstudy.Data(rng.random())

    def itself(value):
        return value

    assert run({"use": unsure}, {"use": itself}, replications=5).summary["estimand"].to_pylist() == [None]


def test_a_cell_that_is_computed_again_for_the_type_of_a_level_is_named(run):
    def filled(rng, *, level):
        real = np.full(5, level)
        real[:] = level + rng.normal(size=5)
        return mcstudy.Sample(real, level + rng.normal(size=5), valid=True)

    first = run({"use": filled, "level": 2}, {"use": steady}, replications=5)
    with pytest.warns(mcstudy.StudyWarning, match=r"filled \(level = 2.*\) is computed again"):
        run({"use": filled, "level": 2.0}, {"use": steady}, replications=5, out=first.folder)

"""An array job is repeated, edited and enlarged in one folder, and always ends as a single run would."""

import os
import warnings
from pathlib import Path

import numpy as np
import pytest

import mcstudy
from mcstudy.store.folder import part_paths
from mcstudy.store.parts import read_index
from tests.engine.test_runs import stored_rows, summary_bytes

pytestmark = pytest.mark.filterwarnings("ignore:scaled has a type I error")

PAIRS = {"use": "binormal", "n": 8, "mu_y": [0, 1]}
SCALE = "MCSTUDY_TEST_SCALE"


def built_in(**settings):
    return mcstudy.Design(scenarios=[PAIRS], methods=[{"use": "paired_t"}], **settings)


def run(design, out, **options):
    return mcstudy.run(design, out=out, workers=1, progress=False, **options)


def job(design, out, of, numbers=None, **options):
    for number in numbers or range(1, of + 1):
        run(design, out, shard=(number, of), **options)


def scaled(real, simulated, rng):
    """No fingerprint sees an edit to the file that it reads."""
    with Path(os.environ[SCALE]).open() as file:
        return rng.random() * float(file.read())


@pytest.fixture
def edit(tmp_path, monkeypatch):
    monkeypatch.setenv(SCALE, str(tmp_path / "scale"))
    (tmp_path / "scale").write_text("1")
    return lambda: (tmp_path / "scale").write_text("0.01")


def own(**settings):
    return mcstudy.Design(scenarios=[PAIRS], methods=[{"use": scaled}], **{"replications": 40} | settings)


def rates(results):
    return results.summary["rate"].to_pylist()


@pytest.mark.parametrize("keep", ["p_values", "counts"])
def test_a_job_grows_in_replications_and_changes_its_size(tmp_path, keep):
    design, out = built_in(keep=keep), tmp_path / "r"
    run(design, out, replications=50)
    for of, replications in [(3, 90), (3, 120), (2, 1000), (3, 1100)]:
        job(design, out, of, replications=replications)
        single = run(design, tmp_path / f"single-{replications}", replications=replications)
        assert mcstudy.load(out).summary == single.summary
        assert summary_bytes(mcstudy.merge(out)) == summary_bytes(single)
        assert (mcstudy.status(out)["state"], mcstudy.status(out)["shards_left"]) == ("complete", None)
    job(design, out, 3, [2], replications=1100)
    assert mcstudy.status(out)["state"] == "complete"


def test_status_and_load_see_a_job_that_has_begun_beside_a_pilot(tmp_path):
    run(built_in(), tmp_path, replications=100)
    job(built_in(), tmp_path, 2, [2])
    found = mcstudy.status(tmp_path)
    assert (found["state"], found["p_values_done"], found["shards_left"]) == ("incomplete", 1200, ["1/2"])
    with pytest.warns(mcstudy.StudyWarning, match="unfinished"):
        assert mcstudy.load(tmp_path).summary["replications"].to_pylist() == [600, 600]


def test_an_earlier_job_that_was_never_merged_is_named(tmp_path):
    job(built_in(), tmp_path, 3, replications=30)
    job(built_in(), tmp_path, 2, replications=60)
    with pytest.warns(mcstudy.StudyWarning, match="left out: shard-1-of-3"):
        assert mcstudy.merge(tmp_path).summary["replications"].to_pylist() == [60, 60]


def test_shards_from_before_and_after_an_unseen_edit_are_never_mixed(tmp_path, edit):
    out = tmp_path / "r"
    job(own(), out, 2, [1])
    edit()
    job(own(), out, 2, [2])
    assert mcstudy.status(out)["shards_left"] == ["1/2"]
    with pytest.raises(mcstudy.InputError, match=r"shard-1-of-2 \(what a function gives"):
        mcstudy.merge(out)
    job(own(), out, 2, [1], recompute=True)
    assert rates(mcstudy.merge(out)) == [1, 1]


@pytest.mark.parametrize("keep", ["p_values", "counts"])
def test_a_newer_job_replaces_a_study_of_other_code(tmp_path, edit, keep):
    out = tmp_path / "r"
    run(own(keep=keep, replications=20), out)
    edit()
    job(own(keep=keep), out, 2)
    assert rates(mcstudy.load(out)) == [1, 1]
    with pytest.warns(mcstudy.StudyWarning, match="moved to .*outdated"):
        assert rates(mcstudy.merge(out)) == [1, 1]


def test_older_shards_do_not_replace_a_study_that_was_computed_again(tmp_path, edit):
    out = tmp_path / "r"
    job(own(), out, 2)
    mcstudy.merge(out)
    edit()
    run(own(), out, recompute=True)
    with pytest.raises(mcstudy.InputError, match=r"run after these shards.*--recompute"):
        mcstudy.merge(out)
    assert rates(mcstudy.load(out)) == [1, 1]


def test_a_shard_notices_an_edit_though_its_range_has_moved(tmp_path, edit):
    job(own(), tmp_path / "r", 2, [2])
    edit()
    with pytest.raises(mcstudy.InputError, match=r"scaled.*--recompute"):
        job(own(replications=100), tmp_path / "r", 2, [2])


def untidy(real, simulated, rng):
    if real[0] > 1:
        raise ValueError(f"too large: {real[0]:.1f}")
    if real[0] < -1:
        warnings.warn("small", stacklevel=1)
    return {"p_value": rng.random(), "estimate": np.mean(real - simulated), "se": 1.0}


@pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")
@pytest.mark.parametrize("keep", ["p_values", "counts"])
def test_a_merge_lays_out_all_results_as_one_run_would(tmp_path, keep):
    design = mcstudy.Design(scenarios=[PAIRS], methods=[{"use": untidy}], replications=200, keep=keep)
    job(design, tmp_path / "r", 4)
    merged, single = mcstudy.merge(tmp_path / "r"), run(design, tmp_path / "single")
    assert (merged.summary, merged.performance) == (single.summary, single.performance)
    assert mcstudy.status(merged.folder) == mcstudy.status(single.folder)
    assert stored_rows(merged) == stored_rows(single)
    (part,) = part_paths(merged.folder)
    assert {(block["start"], block["stop"]) for block in read_index(part)["blocks"]} == {(0, 200)}


def normal(rng, *, mu=0.0):
    return mcstudy.Data(rng.normal(mu, size=5))


def mean(x):
    return {"estimate": x.mean()}


def test_a_new_label_computes_nothing_again(tmp_path):
    def labelled(*labels):
        scenarios = [{"use": normal, "mu": [0, 1]} | ({"label": label} if label else {}) for label in labels]
        design = mcstudy.Design(scenarios=scenarios, methods=[{"use": mean, "label": f"{labels[0]}'s"}])
        return run(design, tmp_path, replications=20)

    first = labelled(None)
    parts = part_paths(tmp_path)
    for label in ("Normal", "Gaussian", None, "Normal"):
        assert labelled(label).performance["value"] == first.performance["value"]
        assert part_paths(tmp_path) == parts
    assert len(set(labelled("Normal", "Gaussian", None).summary["cell_id"].to_pylist())) == 6

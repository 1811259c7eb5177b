import shutil
from pathlib import Path
from types import SimpleNamespace

import joblib
import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy import stats

import mcstudy
from mcstudy.design.grid import expand
from mcstudy.engine import backlog, jobs, pools, runner
from mcstudy.engine.records import manifest_of
from mcstudy.methods.stuart import Stuart
from mcstudy.store import parts
from mcstudy.store.folder import claim

QUEUE = {"use": "queue", "rho_model": [1.0, 1.3], "k": 20, "s": [1, 3]}
PAIRS = {"use": "gamma_pair", "n": 30, "q": [2, 6]}
METHODS = [
    {"use": "kleijnen"},
    {"use": "stuart", "classes": 3},
    {"use": "bootstrap", "b": 199},
    {"use": "permutation", "b": 99},
]


def summary_bytes(results):
    return (results.folder / "summary.parquet").read_bytes()


def stored_rows(results):
    table = pq.read_table(results.folder / "replicates")
    return table.sort_by([(name, "ascending") for name in ("cell_id", "method_id", "replicate")])


def test_workers_and_job_sizes_change_no_bit(run, monkeypatch):
    one = run([QUEUE, PAIRS], METHODS, replications=300)
    two = run([QUEUE, PAIRS], METHODS, replications=300, workers=2)
    monkeypatch.setattr(backlog, "_JOB_P_VALUES", 101)
    monkeypatch.setattr(backlog, "_GROUP_CELLS", 1)
    monkeypatch.setattr(jobs, "_CELL_VALUES", 200)
    monkeypatch.setattr(parts, "_PART_VALUES", 1000)
    monkeypatch.setattr(runner, "compiled_pool", lambda workers, _: pools.Processes(workers))
    shredded = run([QUEUE, PAIRS], METHODS, replications=300, workers=2)
    assert summary_bytes(one) == summary_bytes(two) == summary_bytes(shredded)
    assert stored_rows(one) == stored_rows(two) == stored_rows(shredded)


def test_a_cells_rows_do_not_change_when_other_cells_or_methods_are_added(run):
    (alone,) = run(
        {"use": "queue", "rho_model": 1.3, "k": 20, "s": 3}, METHODS[2], replications=200
    ).summary.to_pylist()
    others = [*METHODS, {"use": "bootstrap", "b": [99, 199], "statistic": ["T5", "T4"]}]
    with pytest.warns(mcstudy.StudyWarning, match="never reject"):
        among = run([PAIRS, QUEUE], others, replications=200).summary.to_pylist()
    assert sum(alone.items() <= row.items() for row in among) == 1


def test_the_summary_counts_the_stored_p_values(run):
    scenario = {"use": "queue", "k": 3, "rho": 2, "rho_model": [2, 4], "response": "waiting"}
    with pytest.warns(mcstudy.StudyWarning, match="p-values are undefined"):
        results = run(scenario, [{"use": "kleijnen", "transform": "log"}, METHODS[3]], alpha=[0.1, 0.02])
    rows = stored_rows(results).to_pandas()
    for row in results.summary.to_pylist():
        p = rows[(rows.cell_id == row["cell_id"]) & (rows.method_id == row["method_id"])].p_value
        assert (row["replications"], row["undefined"], row["failed"]) == (1000, p.isna().sum(), 0)
        assert (row["undefined"] > 0) == (row["method"] == "kleijnen")
        test = stats.binomtest(int((p <= row["alpha"]).sum()), int(p.notna().sum()))
        assert (row["rejections"], row["rate"]) == (test.k, test.statistic)
        assert row["mcse"] == pytest.approx(np.sqrt(row["rate"] * (1 - row["rate"]) / test.n))
        assert (row["ci_low"], row["ci_high"]) == pytest.approx(test.proportion_ci(method="wilson"))
        assert row["estimand"] == ("type I error" if row["rho_model"] == 2 else "power")


def test_parameters_are_typed_columns_with_defaults_and_nulls(run):
    summary = run([QUEUE, PAIRS], METHODS[:3], replications=2).summary
    types = {name: str(summary.schema.field(name).type) for name in ("rho", "n", "b", "service")}
    assert types == {"rho": "double", "n": "int64", "b": "int64", "service": "string"}
    last = summary.to_pylist()[-1]
    assert (last["p"], last["k"], last["statistic"], last["classes"]) == (2.0, None, "T4", None)


@pytest.mark.parametrize("keep", ["p_values", "counts"])
def test_extending_and_shrinking_give_a_fresh_runs_summary(run, tmp_path, keep):
    steps = [
        ([PAIRS], METHODS[:1], {"replications": 100}),
        ([PAIRS], METHODS[:1], {"replications": 250}),
        ([QUEUE, PAIRS], METHODS, {"replications": 250}),
        ([QUEUE, PAIRS], METHODS, {"replications": 250, "alpha": [0.05, 0.2]}),
        ([QUEUE], METHODS[1:], {"replications": 70, "alpha": 0.2}),
        ([QUEUE, PAIRS], METHODS, {"replications": 300}),
    ]
    parts = set()
    for scenarios, methods, settings in steps:
        extended = run(scenarios, methods, out=tmp_path / "grown", keep=keep, **settings)
        assert summary_bytes(extended) == summary_bytes(run(scenarios, methods, **settings))
        assert parts <= (parts := set((tmp_path / "grown/replicates").iterdir()))
    assert stored_rows(extended).num_rows == (6 * 4 * 300 if keep == "p_values" else 0)  # nothing twice


def test_any_alpha_is_read_from_stored_p_values_unless_only_counts_were_kept(run):
    stored, fresh = (run(PAIRS, METHODS, alpha=alpha) for alpha in ([0.05, 0.1], [0.1, 0.123]))
    assert mcstudy.load(stored.folder, alpha=[0.123, 0.1]).summary == fresh.summary
    assert mcstudy.load(stored.folder, alpha=0.1).summary == mcstudy.load(fresh.folder, alpha=0.1).summary
    with pytest.raises(mcstudy.InputError, match="keeps counts only"):
        mcstudy.load(run(PAIRS, METHODS[0], keep="counts").folder, alpha=0.2)


def test_an_alpha_with_rounding_error_is_read_as_the_design_reads_it(run):
    cell, method = {"use": "queue", "k": 5, "s": 9}, {"use": "rank", "tail": "upper"}
    exact, other = (run(cell, method, alpha=alpha, replications=200) for alpha in (0.1, 0.2))
    assert mcstudy.load(other.folder, alpha=1 - 0.9).summary == exact.summary
    assert exact.summary["rate"][0].as_py() > 0


def test_another_seed_is_refused_and_gives_other_numbers_elsewhere(run):
    first = run(PAIRS, METHODS[0], seed=1)
    with pytest.raises(mcstudy.InputError, match=r"seed 1, and this run has seed 2.*--out"):
        run(PAIRS, METHODS[0], seed=2, out=first.folder)
    assert not set(stored_rows(first)["p_value"].to_pylist()) & set(
        stored_rows(run(PAIRS, METHODS[0], seed=2))["p_value"].to_pylist()
    )


def test_a_new_revision_is_noticed_and_only_its_results_are_recomputed(run, monkeypatch):
    first = run(PAIRS, METHODS[:2], replications=50)
    monkeypatch.setattr(Stuart, "revision", 2)
    with pytest.raises(mcstudy.InputError, match=r"code for stuart.*--recompute"):
        run(PAIRS, METHODS[:2], replications=50, out=first.folder)
    assert (
        stored_rows(run(PAIRS, METHODS[:2], replications=50, out=first.folder, recompute=True)).num_rows
        == 300
    )


def test_a_changed_trace_is_noticed(run, tmp_path):
    scenario = {"use": "queue", "k": 3, "trace": tmp_path / "t.csv", "trace_kind": "gaps"}
    (tmp_path / "t.csv").write_text("gap\n1\n2\n3\n4\n")
    first = run(scenario, METHODS[0], replications=5)
    (tmp_path / "t.csv").write_text("gap\n1\n2\n3\n5\n")
    with pytest.raises(mcstudy.InputError, match=r"has changed: the trace .*t\.csv"):
        run(scenario, METHODS[0], replications=5, out=first.folder)


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-20], lambda b: b"", lambda b: b[:900] + bytes([b[900] ^ 1]) + b[901:]]
)
def test_a_damaged_part_is_named_and_recomputed(run, damage):
    first = run(PAIRS, METHODS[:2])
    expected, rows = summary_bytes(first), stored_rows(first)
    part = next((first.folder / "replicates").iterdir())
    part.write_bytes(damage(part.read_bytes()))
    status = mcstudy.status(first.folder)
    assert (status["state"], status["damaged"]) == ("incomplete", [part.name])
    with pytest.warns(mcstudy.StudyWarning, match=f"{part.name} is damaged"):
        again = run(PAIRS, METHODS[:2], out=first.folder)
    assert (summary_bytes(again), stored_rows(again)) == (expected, rows)


def test_a_damaged_summary_or_a_lost_manifest_loses_nothing(run):
    first = run(PAIRS, METHODS[:2])
    expected, parts = summary_bytes(first), set((first.folder / "replicates").iterdir())
    (first.folder / "summary.parquet").write_bytes(expected[:100])
    assert mcstudy.load(first.folder).summary == first.summary
    (first.folder / "manifest.json").write_text("{")
    with pytest.raises(mcstudy.InputError, match=r"manifest\.json is damaged"):
        run(PAIRS, METHODS[:2], out=first.folder)
    (first.folder / "manifest.json").unlink()
    assert summary_bytes(run(PAIRS, METHODS[:2], out=first.folder)) == expected
    assert set((first.folder / "replicates").iterdir()) == parts


def test_other_files_in_the_folder_are_left_alone(run, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "summary.parquet").write_text("mine too")
    with pytest.raises(mcstudy.InputError, match="is not a study's folder"):
        run(PAIRS, METHODS[0], out=tmp_path)
    shutil.move(tmp_path / "summary.parquet", tmp_path / "other.parquet")
    run(PAIRS, METHODS[0], out=tmp_path)
    assert [(tmp_path / name).read_text() for name in ("notes.txt", "other.parquet")] == ["mine", "mine too"]


def test_a_second_run_is_refused_while_the_first_holds_the_folder(run):
    folder = run(PAIRS, METHODS[0]).folder
    with claim(folder):
        assert mcstudy.status(folder)["state"] == "running"
        with pytest.raises(mcstudy.InputError, match="another run is writing"):
            run(PAIRS, METHODS[0], out=folder)
    assert mcstudy.status(folder)["state"] == "complete"


PRECISE = {"use": "binormal", "n": 20, "mu_y": [0, 0.7, 5]}


def test_a_precision_target_is_met_with_the_replications_that_each_cell_needs(run, tmp_path):
    settings = {"target_mcse": 0.01, "replications": 10**6}
    one = run(PRECISE, METHODS[:2], **settings)
    assert max(one.summary["mcse"].to_pylist()) <= 0.01
    valid, _, middling, _, hopeless, _ = one.summary["replications"].to_pylist()
    assert hopeless < valid < 1200 < middling < 3000
    assert summary_bytes(run(PRECISE, METHODS[:2], workers=2, **settings)) == summary_bytes(one)
    run(PRECISE, METHODS[:2], out=tmp_path / "begun", replications=777)
    assert summary_bytes(run(PRECISE, METHODS[:2], out=tmp_path / "begun", **settings)) == summary_bytes(one)


def test_no_rejections_at_first_do_not_stop_a_cell_and_the_cap_does(run):
    rare = run({"use": "binormal", "n": 5}, METHODS[0], alpha=0.0005, target_mcse=0.0002, replications=10**6)
    assert rare.summary["replications"][0].as_py() > 0.0005 / 0.0002**2
    with pytest.warns(mcstudy.StudyWarning, match="stopped at the cap of 500"):
        capped = run(PRECISE, METHODS[0], target_mcse=0.001, replications=500)
    assert set(capped.summary["replications"].to_pylist()) == {500}


def test_a_dry_run_counts_what_is_left_and_writes_nothing(run, tmp_path):
    design = mcstudy.Design(scenarios=[PAIRS], methods=METHODS[:2], replications=20_000)
    forecast = mcstudy.dry_run(design, out=tmp_path / "out")
    assert (forecast.cells, forecast.methods, forecast.p_values, (tmp_path / "out").exists()) == (
        2,
        2,
        80_000,
        False,
    )
    results = mcstudy.run(design, out=tmp_path / "out", progress=False)
    assert forecast.bytes == pytest.approx(
        sum(p.stat().st_size for p in results.folder.rglob("*.parquet")), rel=0.2
    )
    assert mcstudy.dry_run(design, out=tmp_path / "out", replications=30_000).p_values == 40_000


def test_a_forecast_has_no_more_jobs_than_replications(tmp_path, monkeypatch):
    monkeypatch.setattr("mcstudy.engine.backlog.job_seconds", lambda workers: 1e-12)
    design = mcstudy.Design(scenarios=[{"use": "binormal"}], methods=[{"use": "kleijnen"}], replications=7)
    assert mcstudy.dry_run(design, out=tmp_path, progress=False).jobs == 7


def shares_after_a_tenth(monkeypatch, seconds):
    """Each cell's share of its replications, once jobs for a tenth of a run of about so long have been handed out."""
    design = mcstudy.Design(scenarios=[{"use": "binormal", "n": list(range(10, 30))}], methods=[METHODS[0]])
    grid = expand(design)
    work = backlog.missing_work(grid, manifest_of(grid, Path("unused")), [[(0, 1000)]] * 20)
    for item in work:
        item.cost = seconds / 20_000
    monkeypatch.setattr(backlog, "job_seconds", lambda workers: seconds / 1000)
    done = dict.fromkeys((item.group for item in work), 0.0)
    for job in backlog.Backlog(work, design, lambda: 1).jobs(10_000):
        for segment in job.segments:
            done[segment.group] += (segment.stop - segment.start) / 1000
        if sum(done.values()) >= len(done) / 10:
            return list(done.values())


def test_a_long_run_fills_its_cells_evenly_and_a_short_one_in_order(monkeypatch):
    long, short = shares_after_a_tenth(monkeypatch, 600), shares_after_a_tenth(monkeypatch, 5)
    assert 1 / 16 <= min(long) <= max(long) <= 0.251
    assert (min(short), max(short)) == (0, pytest.approx(1))


def test_cheap_cells_are_not_cut_up_where_the_time_is_all_fixed_cost():
    design = mcstudy.Design(scenarios=[{"use": "binormal", "n": list(range(5, 205))}], methods=[METHODS[0]])
    grid = expand(design)
    work = backlog.missing_work(grid, manifest_of(grid, Path("unused")), [[(0, 500)]] * 200)
    waiting, segments = backlog.Backlog(work, design, lambda: 2), 0
    while waiting:
        job = next(waiting.jobs(1))
        blocks = [SimpleNamespace(start=s.start, stop=s.stop, sums={0: range(6)}) for s in job.segments]
        waiting.enter(jobs.JobResult(job.number, blocks, [0.2] * len(blocks), {}))
        segments += len(blocks)
    assert segments < 220


@pytest.mark.parametrize(("call_seconds", "in_rounds"), [(2e-5, False), (2e-2, True)])
def test_a_users_function_goes_in_rounds_only_if_its_measured_time_repays_them(call_seconds, in_rounds):
    cells = {"use": lambda rng, n: mcstudy.Data(rng.random(n)), "n": list(range(3, 103))}
    design = mcstudy.Design(scenarios=[cells], methods=[{"use": "scipy.stats:shapiro"}])
    grid = expand(design)
    work = backlog.missing_work(grid, manifest_of(grid, Path("unused")), [[(0, 1000)]] * 100)
    waiting, segments = backlog.Backlog(work, design, lambda: 1), []
    while waiting:
        job = next(waiting.jobs(1))
        ends = [min(s.stop, s.start + int(job.seconds / call_seconds)) for s in job.segments]
        pairs = zip(job.segments, ends, strict=True)
        blocks = [SimpleNamespace(start=s.start, stop=end, sums={}) for s, end in pairs]
        seconds = [0.005 + call_seconds * (block.stop - block.start) for block in blocks]
        waiting.enter(jobs.JobResult(job.number, blocks, seconds, {}))
        segments += blocks
    first_round = sum(block.stop == 63 for block in segments)
    assert first_round > 80 if in_rounds else first_round == 0


def test_rounds_change_no_bit(run, monkeypatch):
    plain = run([QUEUE, PAIRS], METHODS, replications=300)
    monkeypatch.setattr(backlog.Backlog, "_round_ends", lambda self: backlog._ROUND_ENDS)
    in_rounds = run([QUEUE, PAIRS], METHODS, replications=300, workers=2)
    assert (summary_bytes(plain), stored_rows(plain)) == (summary_bytes(in_rounds), stored_rows(in_rounds))


def test_workers_come_from_joblibs_configuration_unless_they_are_given():
    assert runner.worker_count(None) == joblib.cpu_count()
    with joblib.parallel_config(n_jobs=7):
        assert (runner.worker_count(None), runner.worker_count(3)) == (7, 3)
    with joblib.parallel_config(n_jobs=-2):
        assert runner.worker_count(None) == max(1, joblib.cpu_count() - 1)


def test_a_folders_name_may_hold_a_colon(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    design = mcstudy.Design(scenarios=[PAIRS], methods=METHODS[:1], replications=5)
    mcstudy.run(design, out="run-10:30", workers=1, progress=False)
    assert mcstudy.load("run-10:30", alpha=0.2).summary["replications"].to_pylist() == [5, 5]

"""Functions that crash the interpreter or hang."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import time
import traceback
import warnings

import numpy as np
import psutil
import pytest

import mcstudy
from mcstudy.design.grid import expand
from mcstudy.engine import supervision
from mcstudy.engine.jobs import Group, Job, Segment
from mcstudy.functions import call_tracker, isolation
from tests.engine.own import crashing, everything, hanging, normal, steady
from tests.engine.processes import is_gone, started, wait_until
from tests.support import draw

pytestmark = pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")
CELLS = {"use": "binormal", "n": [8, 9]}


def first_values(replications):
    return draw("binormal", replications, n=8).real[:, 0]


def p_values(results, method):
    return results.p_values(where={"method": method})["p_value"].to_numpy()


def test_a_crash_fails_its_replication_for_that_cell_and_method_alone_on_any_workers(run):
    def crashing(real, simulated):  # the cells are drawn together, and differ in where it crashes
        return os.abort() if simulated[0, 0] > 1.8 else steady(real, simulated)

    cells = {"use": "binormal", "n": 8, "mu_y": [0, 0.5]}
    methods = [{"use": steady}, {"use": crashing}, {"use": "kleijnen"}]
    with pytest.warns(
        mcstudy.StudyWarning, match=r"crashing failed in \d+ replications with Crashed.*SIGABRT"
    ):
        one = run(cells, methods, replications=80)
    fatal = np.concatenate([draw("binormal", 80, n=8, mu_y=mu).simulated[:, 0, 0] for mu in (0, 0.5)]) > 1.8
    assert (fatal[:80] != fatal[80:]).any()
    assert np.array_equal(
        p_values(one, "crashing"), np.where(fatal, np.nan, p_values(one, "steady")), equal_nan=True
    )
    assert one.summary["failed"].to_pylist() == [0, fatal[:80].sum(), 0, 0, fatal[80:].sum(), 0]
    assert everything(run(cells, methods, replications=80, workers=2)) == everything(one)


def test_a_hang_passes_the_timeout_and_both_can_be_replayed(tmp_path):
    design = mcstudy.Design(
        scenarios=[{"use": "binormal", "n": 8}],
        methods=[{"use": hanging}, {"use": crashing}],
        replications=60,
        timeout=1,
    )
    results = mcstudy.run(design, out=tmp_path, workers=1, progress=False)
    first = first_values(60)
    assert results.summary["failed"].to_pylist() == [(first > 2.1).sum(), (first > 1.8).sum()] != [0, 0]
    for method, limit, kind in [("hanging", 2.1, "TimedOut"), ("crashing", 1.8, "Crashed")]:
        found = mcstudy.replay(tmp_path, method=method, design=design)
        assert (found.replicate, found.real[0]) == (np.argmax(first > limit), first[first > limit][0])
        text = "".join(traceback.format_exception(found.error))
        assert (kind in text, f"in {method}" in text, found.p_value) == (True, True, None)


def test_a_scenarios_crash_fails_all_methods_even_in_the_first_replication(run):
    def brittle(rng):
        sample = normal(rng)
        if rng.random() < 0.5:
            os._exit(0)
        return sample

    def raising(rng):
        sample = normal(rng)
        assert rng.random() >= 0.5
        return sample

    raising.__name__ = "brittle"  # the same name has the same random numbers
    crashed, raised = (
        run({"use": f}, [{"use": steady}, {"use": "kleijnen"}], replications=12) for f in (brittle, raising)
    )
    assert len(set(crashed.summary["failed"].to_pylist()) - {0}) == 1
    assert np.array_equal(p_values(crashed, "kleijnen"), p_values(raised, "kleijnen"), equal_nan=True)


def test_a_statistic_and_a_vectorized_method_lose_only_the_fatal_replications(run):
    fatal = tuple(first_values(60)[[30, 45]])

    def statistic(real, simulated):
        if any(value in real or value in simulated for value in fatal):
            os.abort()
        return real.mean() - simulated.mean()

    @mcstudy.vectorized
    def at_once(real, simulated):
        if (real[:, 0] > 1.8).any():
            os.abort()
        return np.abs(real[:, 1]) % 1

    methods = [{"use": "permutation", "b": 19, "statistic": statistic}, {"use": at_once}]
    results = run({"use": "binormal", "n": 8}, methods, replications=60)
    assert results.summary["failed"].to_pylist() == [2, (first_values(60) > 1.8).sum()]
    assert np.flatnonzero(np.isnan(p_values(results, "permutation"))).tolist() == [30, 45]


def marked(action):
    """What becomes of three calls, of which the second is `action`."""
    found = []
    with call_tracker.calling("test") as mark:
        for replication in range(3):
            try:
                mark(replication)
                found.append(action() if replication == 1 else "done")
            except call_tracker.Fault as fault:
                found.append(f"{type(fault).__name__}: {fault}")
    return found


@pytest.fixture(scope="module")
def workers_without_studies():
    """A worker that holds a study's copy of these modules cannot import them."""
    idle = {}
    yield idle
    for process in idle:
        process.close()


@pytest.fixture
def never_here(monkeypatch, workers_without_studies):
    """A call that could not be sent to a worker would crash the tests themselves."""
    monkeypatch.setattr(isolation, "_idle", workers_without_studies)
    monkeypatch.setattr(isolation, "in_this_process", lambda: pytest.fail("it was not sent to a worker"))


@pytest.mark.parametrize(
    ("action", "text"),
    [
        (lambda: ctypes.string_at(0), "Crashed: it ended the interpreter (SIGSEGV)"),
        (lambda: os._exit(3), "Crashed: it ended the interpreter (exit code 3)"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "perhaps for lack of memory"),
        (lambda: sum(range(10**15)), "TimedOut: it took longer than timeout = 1 s"),  # it holds the GIL
    ],
)
def test_each_way_not_to_return_is_named(never_here, action, text):
    before, during, after = isolation.isolated(marked, action, timeout=1)
    assert (before, text in during, after) == ("done", True, "done")


def test_a_worker_that_cannot_fork_recovers_too(never_here, workers_without_studies):
    def crash():
        os.abort()

    class WithThread:
        def __reduce__(self):  # unpickling it starts a thread, as some imports do
            return eval, ("__import__('threading').Timer(60, int).start()", {})

    for process in workers_without_studies:
        process.close()
    assert "Crashed" in isolation.isolated(lambda _: marked(crash), WithThread())[1]


def test_a_timeout_ends_the_programs_that_the_call_started(never_here, tmp_path):
    def simulate():
        child = subprocess.Popen(["sleep", "600"])
        (tmp_path / "pid").write_text(str(child.pid))
        child.wait()

    assert "TimedOut" in isolation.isolated(marked, simulate, timeout=1)[1]
    child = int((tmp_path / "pid").read_text())
    wait_until(lambda: not psutil.pid_exists(child) or is_gone(psutil.Process(child)), 30)


def test_one_kill_is_no_fault_of_the_call_and_deaths_outside_calls_end_the_run(never_here, tmp_path):
    def killed_once():
        if not (tmp_path / "done").exists():
            (tmp_path / "done").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return "done"

    assert isolation.isolated(marked, killed_once) == ["done"] * 3
    with pytest.raises(mcstudy.RunError, match="a worker died 3 times"):
        isolation.isolated(os._exit, 1)


def test_imports_and_compiling_do_not_count_against_the_timeout(never_here, tmp_path, monkeypatch):
    for number in range(8):
        (tmp_path / f"slow{number}.py").write_text("import time\ntime.sleep(0.2)\n")
    monkeypatch.syspath_prepend(tmp_path)

    def prepare():
        for number in range(8):
            __import__(f"slow{number}")
        from numba.core.compiler_lock import global_compiler_lock

        with global_compiler_lock:
            time.sleep(1.5)
        return "done"

    assert isolation.isolated(marked, prepare, timeout=1) == ["done"] * 3


def test_without_a_timeout_the_run_says_which_replication_it_waits_for(run, tmp_path, monkeypatch):
    monkeypatch.setattr(isolation, "_FIRST_NOTE_SECONDS", 0.3)
    first, signal_file, notes = first_values(200), tmp_path / "go on", []
    largest = first.max()

    def waits(real, simulated):
        while real[0] == largest and not signal_file.exists():
            time.sleep(0.01)
        return 0.5

    def on_note(message, *_):
        notes.append(str(message))
        if f"replication {first.argmax()} of waits" in notes[-1]:
            signal_file.touch()

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = on_note
        results = run({"use": "binormal", "n": 8}, {"use": waits}, replications=200)
    assert results.summary["failed"].to_pylist() == [0]
    assert ("binormal" in notes[-1], "set the design's `timeout`" in notes[-1]) == (True, True)


@pytest.mark.parametrize("workers", [1, 2])
def test_what_cannot_be_pickled_runs_in_this_process_if_it_is_used(run, capsys, workers):
    pending = (value for value in [0.5])

    def holds_a_generator(real, simulated, used=True):
        print("testing")
        return 0.5 if not used or pending else 1.0

    with pytest.warns(
        mcstudy.StudyWarning, match="holds_a_generator.*generator cannot.*timeout cannot be kept"
    ):
        results = run(CELLS, {"use": holds_a_generator}, replications=5, timeout=5, workers=workers)
    assert (results.summary["rate"].to_pylist(), capsys.readouterr().out) == ([0, 0], "")
    with warnings.catch_warnings(action="error"):
        run(CELLS, {"use": holds_a_generator, "used": False}, replications=5, workers=workers)


def test_with_one_worker_a_function_still_changes_its_programs_variables(run, tmp_path):
    seen, sizes = [], set()

    def noting(real, simulated):
        seen.append(real[0])
        return 0.5

    def remembering(rng, *, n=8):  # all that it changes, it changes in the trials already
        sizes.add(n)
        return normal(rng, n=n)

    for replications in (30, 50):  # what it has changed is no edit
        run({"use": "binormal", "n": 8}, {"use": noting}, replications=replications, out=tmp_path / "a")
    run({"use": remembering, "n": [4, 5]}, {"use": steady}, replications=5)
    assert (sorted(seen), sizes) == (sorted(first_values(50)), {4, 5})


def test_with_a_timeout_such_a_function_stays_in_a_worker(run):
    seen = []

    def noting(real, simulated):
        seen.append(real[0])
        return crashing(real, simulated)

    results = run({"use": "binormal", "n": 8}, {"use": noting}, replications=60, timeout=600)
    assert results.summary["failed"].to_pylist() == [(first_values(60) > 1.8).sum()]
    assert seen == first_values(2).tolist()  # the direct calls that the workers are compared with


def test_a_job_that_is_tried_again_reaches_its_fatal_call_however_long_that_takes():
    grid = expand(mcstudy.Design(scenarios=[{"use": "binormal"}], methods=[{"use": steady}]))
    group = Group(tuple(grid.cells), (tuple(grid.methods),), (("cell", "method"),))
    job = Job(0, 0, (0.05,), True, 0.0, (Segment(group, 0, 100, 1e-6),))
    fatal = call_tracker.TrackedCall(0, 0, "steady", 40, 1)
    assert [supervision._run_up_to(job, call).blocks[0].stop for call in (None, fatal)] == [1, 41]


SCRIPT = """
import os
import mcstudy

print("started")

def noisy(real, simulated):
    import queue
    print("from Python")
    os.write(1, b"from C")
    return 0.5 if queue.Queue else 0

design = mcstudy.Design(scenarios=[{"use": "binormal"}], methods=[{"use": noisy}], replications=20)
print(mcstudy.run(design, out="out", workers=2).summary["failed"].to_pylist())
"""


def test_workers_neither_run_the_script_again_nor_print_to_standard_output_nor_import_from_the_folder(
    tmp_path,
):
    (tmp_path / "scripts").mkdir()
    (tmp_path / "scripts" / "study.py").write_text(SCRIPT)
    for name in ("queue", "pickle", "signal"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    found = subprocess.run([sys.executable, "scripts/study.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (found.stdout, "from C" in found.stderr) == ("started\n[0]\n", True), found.stderr


@pytest.mark.parametrize(("number", "code"), [(signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_a_signal_ends_a_run_that_hangs_and_its_workers(tmp_path, number, code):
    (tmp_path / "own.py").write_text(
        "import os, pathlib\n"
        "def test(real, simulated):\n"
        "    if real[0] > 2.5:\n"
        "        pathlib.Path('stuck').touch()\n"
        "        sum(range(10**15))\n"
        "    return 0.5\n"
    )
    (tmp_path / "d.toml").write_text('[[scenarios]]\nuse = "binormal"\n[[methods]]\nuse = "own.py:test"\n')
    with started("run", "d.toml", "--workers", 1, cwd=tmp_path) as process:
        wait_until((tmp_path / "stuck").exists)
        children = process.children(recursive=True)
        process.send_signal(number)
        assert (process.wait(60), "Traceback" in process.stderr.read()) == (code, False)
        wait_until(lambda: all(map(is_gone, children)), 30)


ORPHAN = """
import os, pathlib, time
from mcstudy.functions import isolation

class Late:
    def __reduce__(self):  # the worker unpickles this, and meanwhile its parent is killed
        code = "[p.Path('pid').write_text(str(o.getpid())), o.kill(o.getppid(), 9), t.sleep(1), range(10**15)][-1]"
        return eval, (code, {"p": pathlib, "o": os, "t": time})

isolation.isolated(sum, Late())
"""


def test_a_worker_whose_parent_is_killed_while_it_starts_begins_no_call(tmp_path):
    (tmp_path / "orphan.py").write_text(ORPHAN)
    with started(module="orphan", cwd=tmp_path) as process:
        assert process.wait(180) == -signal.SIGKILL
    with contextlib.suppress(psutil.NoSuchProcess):
        worker = psutil.Process(int((tmp_path / "pid").read_text()))
        try:
            wait_until(lambda: is_gone(worker), 30)
        finally:
            worker.kill()

import dataclasses
import functools
import subprocess
import sys
import traceback
import warnings

import numpy as np
import pytest
from scipy import stats

import mcstudy
from mcstudy.design.grid import build_method
from mcstudy.functions.fingerprint import Fingerprint
from tests.engine.test_runs import stored_rows, summary_bytes
from tests.support import apply, draw, errors_away

PAIRS = {"use": "binormal", "n": 8, "mu_y": [0, 1]}


def mean_gap(real, simulated):
    return np.mean(real - simulated)


def scipy_gap(real, simulated):
    return stats.gmean([1.0]) * np.mean(real - simulated)


def _total(values):
    return np.abs(values).sum()


def absolute_gap(real, simulated, *, scale=1.0):
    return scale * _total(real - simulated)


absolute_gap.tail = "upper"


def shifted(rng, *, n=20, shift=0.0):
    trace = rng.standard_t(3, n)
    return mcstudy.Sample(
        trace + rng.normal(size=n), trace + shift + rng.normal(size=(1, n)), valid=shift == 0
    )


def t_test(real, simulated):
    d = real - simulated[0]
    return 2 * stats.t.sf(abs(d.mean()) / d.std(ddof=1) * len(d) ** 0.5, len(d) - 1)


@pytest.mark.parametrize("use", ["bootstrap", "permutation"])
@pytest.mark.parametrize(("n", "s"), [(10, 1), (4, 2), (10, 5), (200, 3)])
def test_a_users_mean_difference_gives_the_p_values_of_t4(use, n, s):
    real, simulated = draw("queue", 20, k=5, n=n, s=s, rho_model=1.1)[:2]
    for x, y in ((real, simulated), (np.round(real, 1), np.round(simulated, 1))):
        assert np.array_equal(
            apply(use, x, y, statistic=mean_gap).p_value, apply(use, x, y, statistic="T4").p_value
        )


@pytest.mark.parametrize("use", ["bootstrap", "permutation"])
def test_a_statistic_can_state_its_tail_take_factors_and_call_helpers_while_compiled(run, use):
    with warnings.catch_warnings(action="error"):
        method = {"use": use, "statistic": ["T2", absolute_gap], "scale": [1, 1e-9], "b": 199}
        summary = run({"use": "queue", "k": 5, "s": 3, "rho_model": 1.5}, method, replications=200).summary
    assert summary["scale"].to_pylist() == [None, 1.0, 1e-9]
    assert len(set(summary["rejections"].to_pylist())) == 1


def test_a_statistic_that_numba_cannot_compile_runs_with_one_line_that_says_why(run):
    with pytest.warns(mcstudy.StudyWarning, match="scipy_gap runs in Python and is slower.*gmean") as caught:
        results = run(
            PAIRS, {"use": "permutation", "statistic": ["T4", scipy_gap], "b": [39, 40]}, replications=10
        )
    assert len(caught) == 1
    assert "\n" not in str(caught[0].message)
    p_values = results.p_values()["p_value"].to_numpy().reshape(2, 2, -1)
    assert np.array_equal(p_values[:, 0], p_values[:, 1])


def test_a_users_scenario_and_method_give_known_rates_and_the_same_bits_in_workers(run):
    blocks = {"use": shifted, "n": [5, 5.0], "shift": [0, 1]}, {"use": t_test}
    one, two = (run(*blocks, replications=3000, workers=workers) for workers in (1, 2))
    assert (summary_bytes(one), stored_rows(one)) == (summary_bytes(two), stored_rows(two))
    size, power = one.summary.to_pylist()
    assert (size["estimand"], power["estimand"], power["scenario"], power["shift"]) == (
        "type I error",
        "power",
        "shifted",
        1.0,
    )
    assert errors_away(size["rate"], 0.05, 3000) < 4
    assert errors_away(power["rate"], stats.ncf.sf(stats.f.isf(0.05, 1, 4), 1, 4, 5 / 2), 3000) < 4


def test_a_method_that_changes_its_data_does_not_change_anothers(run):
    def vandal(real, simulated):
        real[:] = 0
        return 1.0

    together = run(PAIRS, [{"use": vandal}, {"use": "kleijnen"}]).summary["rejections"].to_pylist()
    assert together[1::2] == run(PAIRS, {"use": "kleijnen"}).summary["rejections"].to_pylist()


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ({"use": lambda real, simulated: real}, r"one p-value, not an array of shape \(8,\)"),
        ({"use": lambda real, simulated: 1.5}, r"must lie in \[0, 1\], not 1.5"),
        ({"use": lambda real, simulated: None}, "one p-value, not NoneType"),
        ({"use": lambda real, simulated: real[0] > 0}, "one p-value, not bool"),
        ({"use": lambda real, simulated: 1 / 0}, "every trial replication raised.*ZeroDivisionError"),
        ({"use": lambda real, simulated: np.random.default_rng().random()}, "two results for the same data"),
        ({"use": lambda real: 0.5}, r"must start with the parameters \(real, simulated\)"),
        ({"use": lambda real, simulated, rate=1: 0.5}, "rate: .* clashes with a result column"),
        ({"use": lambda real, simulated, n=1: 0.5}, "n: a scenario has this parameter too"),
        ({"use": lambda real, simulated, trim: 0.5}, "trim: .* has no default"),
        ({"use": lambda real, simulated, trim=0: 0.5, "trin": 1}, "Did you mean 'trim'"),
        ({"use": functools.partial(t_test)}, "has no name"),
        ({"use": "permutation", "statistic": lambda real, simulated: real}, "one number, not an array"),
        (
            {"use": "permutation", "statistic": [lambda x, y: 1, lambda x, y: 2]},
            "two different functions are called",
        ),
    ],
)
def test_a_faulty_method_is_refused_before_any_work(run, tmp_path, method, message):
    with pytest.raises(mcstudy.InputError, match=message):
        run(PAIRS, method, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (lambda rng: (rng.random(5), rng.random(5)), "must return mcstudy.Sample"),
        (
            lambda rng: mcstudy.Sample(rng.random(5), rng.random((5, 2)), valid=True),
            r"simulated \(5, 2\), but they must be",
        ),
        (lambda rng: mcstudy.Sample(np.full(5, np.nan), rng.random(5), valid=True), "NaN or infinity"),
        (
            lambda rng: mcstudy.Sample(np.random.default_rng().random(5), rng.random(5), valid=True),
            "not reproducible",
        ),
    ],
)
def test_a_faulty_scenario_is_refused_before_any_work(run, scenario, message):
    with pytest.raises(mcstudy.InputError, match=message):
        run({"use": scenario}, {"use": "kleijnen"})


def fussy(real, simulated):
    if real[0] > 1.5:
        raise ValueError("too large")
    return np.nan if real[0] < -1.5 else 0.01


def test_later_exceptions_are_counted_shown_and_can_be_replayed(tmp_path):
    design = mcstudy.Design(
        scenarios=[{"use": "binormal", "n": 8}], methods=[{"use": fussy}, {"use": "kleijnen"}]
    )
    first = draw("binormal", 1000, n=8).real[:, 0]
    for replications in (1000, 400):  # the second cuts a stored range
        with pytest.warns(mcstudy.StudyWarning) as caught:
            own, other = mcstudy.run(
                design, out=tmp_path, replications=replications, progress=False
            ).summary.to_pylist()
        failed, undefined = (first[:replications] > 1.5).sum(), (first[:replications] < -1.5).sum()
        assert (own["failed"], own["undefined"], own["rate"], other["failed"]) == (failed, undefined, 1.0, 0)
        said = "\n".join(str(each.message) for each in caught)
        assert f"fussy failed in {failed} replications with ValueError: too large" in said
    found = mcstudy.replay(tmp_path, design=design)
    assert (found.replicate, found.real[0]) == (np.argmax(first > 1.5), first[first > 1.5][0])
    assert 'raise ValueError("too large")' in "".join(traceback.format_exception(found.error))
    stored = mcstudy.load(tmp_path).p_values(where={"method": "kleijnen"})["p_value"][7].as_py()
    assert mcstudy.replay(tmp_path, method="kleijnen", replicate=7, design=design).p_value == stored
    with pytest.raises(mcstudy.InputError, match="Replay it from Python"):
        mcstudy.replay(tmp_path)


@pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")
def test_an_exception_in_a_scenario_or_a_compiled_statistic_fails_just_its_replicate(run):
    def brittle(rng):
        values = rng.normal(size=(2, 6))
        assert values[0, 0] < 1
        return mcstudy.Sample(*values, valid=True)

    def overrun(real, simulated):
        return real[6 if max(real.max(), simulated.max()) > 2 else 0]

    methods = [{"use": "kleijnen"}, {"use": "permutation", "statistic": overrun}]
    plain, own = run({"use": brittle}, methods, replications=2000).summary.to_pylist()
    assert errors_away(plain["failed"] / 2000, stats.norm.sf(1), 2000) < 4
    assert errors_away(own["failed"] / 2000, 1 - stats.norm.cdf(1) * stats.norm.cdf(2) ** 11, 2000) < 4
    assert plain["undefined"] == own["undefined"] == 0


FILE = """
import dataclasses
from helper import cut
LEVEL = {level}
@dataclasses.dataclass
class Box:
    value: float
def test(real, simulated):
    {comment}
    return cut(Box(real[0]).value > LEVEL)
{more}
"""


def test_an_edit_to_a_function_its_constants_or_its_helpers_is_noticed_and_no_other_edit_is(tmp_path):
    def attempt(level=0, comment="", more="", low=0.01, **options):
        (tmp_path / "mine.py").write_text(FILE.format(level=level, comment=comment, more=more))
        (tmp_path / "helper.py").write_text(f"def cut(x):\n    return {low} if x else 1.0\n")
        (tmp_path / "d.toml").write_text(
            '[[scenarios]]\nuse = "binormal"\n[[methods]]\nuse = "mine.py:test"\n'
        )
        return (
            mcstudy.run(tmp_path / "d.toml", out=tmp_path / "out", progress=False, **options)
            .summary["rate"][0]
            .as_py()
        )

    rate = attempt(workers=2)
    assert attempt(comment='"""Explained."""  # more', more="def other(): pass") == rate
    for edit in ({"level": 1}, {"low": 0.02}, {"comment": "real = -real"}):
        with pytest.raises(mcstudy.InputError, match=r"has changed: the function mine\.py:test"):
            attempt(**edit)
    assert attempt(level=1, recompute=True, workers=2) < rate


def test_fingerprints_follow_closures_arrays_and_objects():
    @dataclasses.dataclass
    class Options:
        weight: float

    def closure(value):
        return Fingerprint.of(lambda: value).hash

    values = [
        1,
        2,
        np.zeros(5000),
        np.eye(1, 5000, 2500)[0],
        Options(1),
        Options(2),
        stats.t(3),
        stats.t(4),
        {"a": 1},
        {"a": 2},
    ]
    assert len(set(map(closure, values))) == len(values)
    assert closure(Options(1)) == closure(Options(1))


SCRIPT = """
import numpy as np, mcstudy
from scipy import stats
OFFSET, NAMES, NULL = 0.5, {"a", "b", "c"}, stats.norm(0, 1)
def mine(real, simulated, rng):
    return rng.random() * OFFSET * NULL.cdf(9) * ("a" in NAMES)
design = mcstudy.Design(scenarios=[{"use": "binormal"}], methods=[{"use": mine}], replications=2000)
print(mcstudy.run(design, workers=2).summary["rate"][0])
"""


def test_a_scripts_own_function_reaches_the_workers_and_a_second_run_resumes(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    first, second = (
        subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
        for _ in range(2)
    )
    assert errors_away(float(first.stdout), 0.1, 2000) < 4
    assert (second.stdout, "nothing to compute" in second.stderr) == (first.stdout, True), second.stderr


def test_a_distance_without_a_tail_gets_a_hint_and_other_statistics_do_not():
    def distance(real, simulated):
        return abs(real[0] - simulated[0])

    def signed(real, simulated):
        return real[0] - simulated[0]

    def caveats(statistic):
        return build_method({"use": "permutation", "statistic": statistic})[0].caveats()

    assert 'distance.tail = "upper"' in caveats(distance)[0]
    with pytest.warns(mcstudy.StudyWarning, match="looks like a distance"):
        data = np.random.default_rng(0).normal(size=(2, 12))
        mcstudy.validate(*data, method="bootstrap", parameters={"statistic": distance})
    distance.tail = "two-sided"
    assert caveats(distance) == caveats(signed) == []

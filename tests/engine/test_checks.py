"""A study gives what direct calls give, and never a stale number, even with a special case switched off."""

import contextlib
import decimal
import importlib
import itertools
import types
import warnings
from pathlib import Path

import distributed
import numpy as np
import pytest
from scipy import stats

import mcstudy
from mcstudy.contract import Replications
from mcstudy.engine import checks
from mcstudy.functions import fingerprint, isolation, shipping
from tests.functions.test_programs import plain_loop, script  # noqa: F401

pytestmark = pytest.mark.filterwarnings("error::mcstudy.StudyWarning")

REPLICATIONS = 12
START = """
import dataclasses, decimal, functools, time, types
import numpy as np
import mcstudy

def draw(rng):
    return mcstudy.Data(rng.normal(size=6))

def method(x):
    return {"estimate": x.mean()}
"""
HELPER = "SHIFT = 0.0\ndef simulate(rng):\n    return rng.normal(SHIFT, 1, 6)\n"


@pytest.fixture
def main(script):  # noqa: F811
    """Runs further cells of a script that has a scenario `draw` and a `method`, beside the file plant.py."""
    Path("plant.py").write_text(HELPER)
    script(START)
    return script


@pytest.fixture
def new_workers(monkeypatch):
    """The test's worker processes are its own, so that no other test meets what it has done to them."""
    idle = {}
    monkeypatch.setattr(isolation, "_idle", idle)
    yield
    for process in idle:
        process.close()


@pytest.fixture
def one_hash_seed(monkeypatch):
    """Each further seed starts a process, and can only explain a difference that comes from a set's order."""
    monkeypatch.setattr(checks, "_HASH_SEEDS", range(1, 2))


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "n_workers": 1,
        "threads_per_worker": 1,
    }
    with distributed.LocalCluster(**options) as local, distributed.Client(local) as found:
        yield found


@pytest.fixture(params=["two workers", "cluster"])
def where(request):
    return (
        {"workers": 2} if request.param == "two workers" else {"scheduler": request.getfixturevalue("client")}
    )


def study(
    program, out="results", *, methods=None, levels=None, keep=None, replications=REPLICATIONS, **options
):
    design = mcstudy.Design(
        scenarios=[{"use": program.draw, **(levels or {})}],
        methods=[each if isinstance(each, dict) else {"use": each} for each in methods or [program.method]],
        replications=replications,
        **({"keep": keep} if keep else {}),
    )
    return mcstudy.run(
        design, out=out, progress=False, **({} if "scheduler" in options else {"workers": 1}) | options
    )


def estimates(results):
    return results.outputs()["estimate"].to_pylist()


def right(program, **levels):
    found = plain_loop(program.draw, program.method, REPLICATIONS, **levels)
    return pytest.approx([each["estimate"] for each in found], rel=1e-12)


def slow_way():
    return pytest.warns(mcstudy.StudyWarning, match="in this process")


def single_calls():
    return pytest.warns(mcstudy.StudyWarning, match="one (call|row) at a time")


def any_note():
    return warnings.catch_warnings(action="ignore", category=mcstudy.StudyWarning)


def refused(cause="--recompute"):
    return pytest.raises(mcstudy.InputError, match=cause)


# Rule 1

SENTINEL = """
def draw(rng):
    return mcstudy.Data([LOST if u < 0.5 else u for u in rng.random(20)])
def method(values):
    return {"estimate": np.mean([value is LOST for value in values])}
"""
FAITHFUL = {
    "formula": """
import pandas as pd, statsmodels.formula.api as smf
def halved(x):
    return x / 2
def draw(rng):
    return mcstudy.Data(pd.DataFrame({"x": rng.lognormal(size=9), "y": rng.normal(size=9)}))
def method(table):
    return {"estimate": smf.ols("y ~ halved(np.log(x))", table).fit().params.iloc[1]}
""",
    "query in a try block": """
import pandas as pd
CUT = -0.5
def method(x):
    try:
        return {"estimate": len(pd.DataFrame({"x": x}).query("x > @CUT"))}
    except Exception:
        return {"estimate": 0}
""",
    "module's variable": """
import plant
def draw(rng):
    plant.SHIFT = 5 + rng.random()
    return mcstudy.Data(plant.simulate(rng))
""",
    "import in the body": """
__import__("plant").SHIFT = 7.0
def draw(rng):
    from plant import simulate
    return mcstudy.Data(simulate(rng))
""",
    "sentinel": "LOST = object()" + SENTINEL,
    "sentinel of an own class": "class Lost:\n    pass\nLOST = Lost()" + SENTINEL,
    "singledispatch": """
@functools.singledispatch
def centre(x):
    return 0.0
@centre.register
def _(x: np.ndarray):
    return np.median(x)
def method(x):
    return {"estimate": centre(x)}
""",
}
ROUNDING = """
def method(x):
    return {"estimate": x.mean() + float(decimal.Decimal("2.5").to_integral_value())}
"""


@pytest.mark.parametrize("habit", FAITHFUL)
def test_workers_give_what_direct_calls_give_without_a_note(main, where, habit):
    program = main(FAITHFUL[habit])
    assert estimates(study(program, **where)) == right(program)


def test_a_set_of_strings_keeps_the_order_that_workers_give_it(main, client):
    program = main("""
def draw(rng):
    draws = {name: rng.normal(size=6) for name in {"control", "low", "high", "placebo", "usual", "none"}}
    return mcstudy.Data(draws["control"] - draws["high"])
""")
    ways = [{"workers": 1}, {"workers": 2}, {"scheduler": client}]
    one, two, remote = (estimates(study(program, f"way{n}", **way)) for n, way in enumerate(ways))
    assert one == two == remote


@pytest.mark.parametrize("workers", [1, 2])
def test_a_library_setting_takes_the_slow_way_with_a_note(main, workers):
    program = main(ROUNDING)
    with decimal.localcontext(rounding=decimal.ROUND_HALF_UP), slow_way():
        assert estimates(study(program, workers=workers)) == right(program)


def test_a_setting_that_an_earlier_study_left_in_a_worker_does_not_reach_the_next(main, new_workers):
    with decimal.localcontext():
        study(
            main("def method(x):\n    decimal.getcontext().rounding = 'ROUND_HALF_UP'\n    return 0.5"),
            "first",
        )
    program = main(ROUNDING)
    with any_note():
        assert estimates(study(program)) == right(program)


@pytest.mark.usefixtures("one_hash_seed")
def test_a_sentinel_that_the_fingerprint_cannot_reach_is_right(main):
    Path("marks.py").write_text("class Lost:\n    pass\nLOST = Lost()")
    program = main(SENTINEL.replace("):\n", "):\n    from marks import LOST\n"))
    with any_note():
        assert estimates(study(program, workers=2)) == right(program)


@pytest.mark.usefixtures("one_hash_seed")
def test_a_cluster_refuses_a_library_setting_that_it_lacks(main, client):
    with decimal.localcontext(rounding=decimal.ROUND_HALF_UP), refused("method.*--scheduler"):
        study(main(ROUNDING), scheduler=client)
    assert not list(Path().rglob("*.parquet"))


@pytest.mark.parametrize(
    "outputs",
    [
        "'estimate': x.mean(), 'time': time.perf_counter()",
        "'estimate': x.mean(), 'time': time.time() + float(os.environ.get('LATER', 0))",
        "'estimate': x.mean() * (1 + last_bits())",
    ],
)
def test_a_time_or_a_difference_in_the_last_bits_is_no_fault(main, outputs, monkeypatch):
    program = main(f"""
import os
def last_bits():
    return time.perf_counter_ns() % 7 * 2e-16
def method(x):
    return {{{outputs}}}
""")
    study(program, workers=2, replications=REPLICATIONS // 2)
    monkeypatch.setenv("LATER", "86400")
    assert estimates(study(program, workers=2)) == right(program)


# Rule 2

SHIFTED = "def draw(rng):\n    return mcstudy.Data(rng.normal(size=6) + {})\n"
EDITS = {  # a script, and a later cell
    "file that is read": (
        "np.savetxt('pilot.txt', [0])\n" + SHIFTED.format("np.loadtxt('pilot.txt')"),
        "np.savetxt('pilot.txt', [5])",
    ),
    "helper imported in the body": (
        "import plant\ndef draw(rng):\n    from plant import simulate\n    return mcstudy.Data(simulate(rng))",
        "import importlib, pathlib\npathlib.Path('plant.py').write_text('simulate = lambda rng: rng.normal(7, 1, 6)')\n"
        "importlib.reload(plant)",
    ),
    "object met twice": (
        "import plant\nplant.NULL, plant.STRONG = {'by': 0}, {'by': 2}\nplant.ACTIVE = plant.NULL\n"
        + SHIFTED.format("plant.ACTIVE['by']"),
        "plant.ACTIVE = plant.STRONG",
    ),
    "ufunc": ("SCALE = np.square\n" + SHIFTED.format("SCALE(2.0)"), "SCALE = np.tanh"),
    "read-only dict": (
        "FIXED = types.MappingProxyType({'by': 0})\n" + SHIFTED.format("FIXED['by']"),
        "FIXED = types.MappingProxyType({'by': 5})",
    ),
    "bound method's object": (
        """
def logged(function):
    @functools.wraps(function)
    def wrapper(*args):
        return function(*args)
    return wrapper
@dataclasses.dataclass
class Trial:
    effect: float
    @logged
    def draw(self, rng):
        return mcstudy.Data(rng.normal(self.effect, 1, 6))
trial = Trial(0.0)
draw = trial.draw
""",
        "trial.effect = 5.0",
    ),
}


def assert_edit_is_caught(main, edit, cause="--recompute"):
    first, later = EDITS[edit]
    program = main(first)
    assert estimates(study(program)) == right(program)
    main(later)
    with refused(cause):
        study(program)
    assert estimates(study(program, recompute=True)) == right(program)
    assert estimates(study(program, "fresh")) == right(program)


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_is_refused_and_then_recomputed(main, edit):
    assert_edit_is_caught(main, edit)


@pytest.mark.parametrize("fingerprints", ["on", "off"])
def test_levels_that_trade_places_are_recomputed(main, monkeypatch, fingerprints):
    if fingerprints == "off":
        monkeypatch.setattr(fingerprint.Walk, "_text", lambda *_: None)
    program = main("""
def draw(rng, *, a, b):
    return mcstudy.Data(a(rng) - b(rng))
def low(rng):
    return rng.normal(size=5)
def high(rng):
    return rng.normal(size=5) + 10
""")

    def with_levels(a, b, **options):
        return study(
            program, levels={"a": mcstudy.Levels(treated=a), "b": mcstudy.Levels(control=b)}, **options
        )

    with_levels(program.low, program.high)
    with refused():
        with_levels(program.high, program.low)
    found = with_levels(program.high, program.low, recompute=True)
    assert estimates(found) == right(program, a=program.high, b=program.low)


def test_a_renamed_function_with_the_same_label_does_not_mix_two_streams(main):
    def named(name, **options):
        Path("f.py").write_text(START.replace("draw", name))
        Path("d.toml").write_text(
            f'scenarios = [{{use = "f.py:{name}", label = "S"}}]\nmethods = [{{use = "f.py:method"}}]'
        )
        return estimates(mcstudy.run("d.toml", workers=1, progress=False, **options))

    named("draw", out="results", replications=2)
    with refused():
        named("draw_normal", out="results", replications=4)
    extended = named("draw_normal", out="results", replications=4, recompute=True)
    assert extended == named("draw_normal", out="fresh", replications=4)


TWO_METHODS = """
np.savetxt("scale.txt", [1])
def method(x):
    return {"p_value": abs(x[0] * np.loadtxt("scale.txt")) % 1, "estimate": x[1] * np.loadtxt("scale.txt")}
def other(x):
    with open("calls.txt", "a") as calls:
        print(x[0], file=calls)
    return abs(x[0]) % 1
"""


@pytest.mark.parametrize(
    "options", [{}, {"keep": "counts"}, {"shard": (2, 2)}, {"keep": "counts", "shard": (2, 2)}], ids=str
)
def test_recompute_keeps_the_other_methods_results_and_equals_a_fresh_folder(main, options):
    program, replications = main(TWO_METHODS), 4000 if "shard" in options else 200
    options = options | {"methods": [program.method, program.other], "replications": replications}
    old = study(program, **options).performance
    assert study(program, **options).performance == old
    np.savetxt("scale.txt", [0.1])
    with refused(r": the function method\..*--recompute"):
        study(program, **options)
    Path("calls.txt").write_text("")
    again = study(program, recompute=True, **options)
    assert len(set(Path("calls.txt").read_text().split())) < 50, "only the checked replications are called"
    fresh = study(program, "fresh", **options)
    assert (again.summary, again.performance) == (fresh.summary, fresh.performance)
    assert again.performance != old


# Each special case is switched off in turn, and a rule must catch the fault that it prevents.


def without_shared_dictionaries(patch):
    patch.setattr(shipping._Pickler, "_namespace", lambda _, variables: shipping._Namespace(variables))


def without_shared_objects(patch):
    """Each function gets a bare object of its own, as if it had been pickled by itself."""
    take = shipping._Namespace.take

    def take_copies(space, names):
        return {
            name: object() if type(value) is object else value for name, value in take(space, names).items()
        }

    without_shared_dictionaries(patch)
    patch.setattr(shipping._Namespace, "take", take_copies)


PARTS_OF_THE_COPY = {
    "formula": lambda patch: patch.setattr(shipping, "_words", lambda _: []),
    "query in a try block": lambda patch: patch.setattr(shipping, "_words", lambda _: []),
    "import in the body": lambda patch: patch.setattr(shipping, "_local_imports", lambda _: []),
    "module's variable": without_shared_dictionaries,
    "sentinel": without_shared_objects,
    "sentinel of an own class": lambda patch: patch.setattr(shipping, "is_sentinel", lambda _: False),
}


@pytest.mark.parametrize("habit", PARTS_OF_THE_COPY)
@pytest.mark.usefixtures("one_hash_seed")
def test_without_a_part_of_the_faithful_copy_a_run_is_right_and_has_a_note(main, monkeypatch, habit):
    PARTS_OF_THE_COPY[habit](monkeypatch)
    program = main(FAITHFUL[habit])
    with pytest.warns(mcstudy.StudyWarning, match="direct call|single calls"):
        assert estimates(study(program, workers=2)) == right(program)


def unknown_type(name):
    kinds = types.SimpleNamespace(**vars(types) | {name: type("Unknown", (), {})})
    return lambda patch: patch.setattr(fingerprint, "types", kinds)


def without_places(patch):
    text = fingerprint.Walk._text
    patch.setattr(
        fingerprint.Walk, "_text", lambda walk, *parts: str(parts[0]) == "again" or text(walk, *parts)
    )


MENDS = {
    "object met twice": without_places,
    "ufunc": lambda patch: patch.setattr(fingerprint, "copyreg", types.SimpleNamespace(dispatch_table={})),
    "read-only dict": unknown_type("MappingProxyType"),
    "bound method's object": unknown_type("MethodType"),
}
BY_RULE_2 = "in replication .* in the folder .*--recompute"


@pytest.mark.parametrize("edit", MENDS)
def test_without_a_part_of_the_fingerprint_stored_replications_show_the_edit(main, monkeypatch, edit):
    MENDS[edit](monkeypatch)
    assert_edit_is_caught(main, edit, BY_RULE_2)


@pytest.mark.parametrize("edit", EDITS)
def test_without_any_fingerprint_stored_replications_show_the_edit(main, monkeypatch, edit):
    monkeypatch.setattr(fingerprint.Walk, "_text", lambda *_: None)
    assert_edit_is_caught(main, edit, BY_RULE_2)


@pytest.fixture
def switch_off(monkeypatch, request):
    """Replace a name of a module in mcstudy.functions by an expression, here and in new worker processes."""

    def replace(module, name, expression):
        request.getfixturevalue("new_workers")
        module = importlib.import_module(f"mcstudy.functions.{module}")
        scope = {"np": np, "types": types}
        monkeypatch.setattr(module, name, eval(expression, scope))
        lines = f"import types, numpy as np, {module.__name__} as module\nmodule.{name} = {expression}\n"
        monkeypatch.setattr(isolation, "_START", isolation._START.replace("serve(*", lines + "serve(*"))

    return replace


@pytest.mark.parametrize("reset", [True, False], ids=["reset", "no reset"])
def test_a_worker_that_has_met_a_compiled_function_gives_its_edited_numbers(main, switch_off, reset):
    if not reset:
        switch_off("shipping", "_forget_earlier_runs", "lambda: None")
    program = main("""
import numba
SHIFT = 0.0
@numba.njit
def shifted(x):
    return x + SHIFT
def draw(rng):
    return mcstudy.Data(np.array([shifted(rng.normal())]))
""")
    study(program, "first")
    main("SHIFT = 5.0")
    with contextlib.nullcontext() if reset else any_note():
        assert estimates(study(program)) == right(program)
    assert np.mean(estimates(mcstudy.load("results"))) > 3


@pytest.mark.parametrize("reset", [True, False], ids=["reset", "no reset"])
def test_a_worker_that_has_met_a_class_gives_its_edited_numbers(main, switch_off, reset):
    if not reset:
        switch_off("shipping", "_forget_earlier_runs", "lambda: None")
    program = main("class Base:\n    by = 0\nclass Law(Base):\n    by = 5\n" + SHIFTED.format("Law.by"))
    study(program, "first")
    main("del Law.by")
    with contextlib.nullcontext() if reset else any_note():
        assert estimates(study(program)) == right(program)


GUARDS = {
    "mask": (
        ("scipy_tests", "may_be_batched", "lambda values: True"),
        stats.ttest_ind,
        "np.ma.masked_greater(np.append(rng.normal(size=6), [99, 99]), 50), rng.normal(size=8)",
    ),
    "ties": (
        (
            "scipy_tests",
            "_ties_and_statistics",
            "lambda name, samples, options: (np.ones(len(samples[0]), int), None)",
        ),
        stats.mannwhitneyu,
        "rng.normal(size=6).round(1), rng.normal(size=6).round(1)",
    ),
}


@pytest.mark.parametrize("guard", GUARDS)
def test_without_a_guard_of_scipys_batches_a_run_makes_single_calls(main, switch_off, guard):
    replacement, test, data = GUARDS[guard]
    switch_off(*replacement)
    program = main(f"def draw(rng):\n    return mcstudy.Data({data})")
    with single_calls():
        found = study(program, methods=[test], replications=240).p_values()["p_value"].to_pylist()
    assert found == pytest.approx([float(each.pvalue) for each in plain_loop(program.draw, test, 240)])


PAIRS = """
import math, numba
def draw(rng):
    return mcstudy.Sample(rng.normal(size=6), rng.normal(size=6), valid=True)
"""


def assert_permutation_test_is_exact(program, out):
    """Six pairs have 64 arrangements, which are all listed."""
    program.gap.tail = "upper"
    results = study(program, out, methods=[{"use": "permutation", "statistic": program.gap}])
    statistic, expected = getattr(program.gap, "py_func", program.gap), []
    for rng in Replications(0, 0, REPLICATIONS).generators("function draw"):
        x, y = rng.normal(size=6), rng.normal(size=6)
        swaps = itertools.product([False, True], repeat=6)
        values = np.array([statistic(np.where(swap, y, x), np.where(swap, x, y)) for swap in swaps])
        expected.append(np.mean(values >= values[0]))
    assert results.p_values()["p_value"].to_pylist() == pytest.approx(expected)


def test_without_the_probes_a_statistic_that_overflows_in_numba_runs_in_python(main, switch_off):
    switch_off("statistic", "_probes", "lambda n: []")
    program = main(PAIRS + "def gap(x, y):\n    return math.log(abs(10 ** (20 + int((x > y).sum()))))")
    with single_calls():
        assert_permutation_test_is_exact(program, "results")


@pytest.mark.parametrize("key", [True, False], ids=["key", "no key"])
def test_stale_machine_code_does_not_reach_a_new_folder(main, switch_off, tmp_path, key):
    switch_off("statistic", "os", f"types.SimpleNamespace(environ={{'NUMBA_CACHE_DIR': {str(tmp_path)!r}}})")
    if not key:
        switch_off("statistic", "Walk", "lambda call: types.SimpleNamespace(digest='')")
    code = (
        PAIRS
        + "SCALE = np.{}\n@numba.njit\ndef gap(x, y):\n    return SCALE(x[0] - y[0]) + SCALE(x - y).sum()"
    )
    assert_permutation_test_is_exact(main(code.format("negative")), "first")
    with contextlib.nullcontext() if key else single_calls():
        assert_permutation_test_is_exact(main(code.format("tanh")), "second")


RARELY = """
import collections
PENALTIES = collections.defaultdict(lambda: 1.0)

def method(x):
    if x[0] > 5:
        from plant import SHIFT
        return {"estimate": SHIFT + PENALTIES["other"]}
    return {"estimate": x.mean()}
"""


@pytest.mark.parametrize("edit", ["module", "default"])
def test_the_fingerprint_follows_a_rare_branch_to_its_imports_and_defaults(main, monkeypatch, edit):
    monkeypatch.syspath_prepend(Path.cwd())
    names = {"__name__": "__main__"}
    exec(RARELY, names)
    before = fingerprint.Fingerprint.of(names["method"])
    Path("plant.py").write_text("# A comment\n" + HELPER)
    assert fingerprint.Fingerprint.of(names["method"]) == before
    if edit == "module":
        Path("plant.py").write_text(HELPER.replace("0.0", "1.0"))
    else:
        names["PENALTIES"].default_factory = lambda: 2.0
    after = fingerprint.Fingerprint.of(names["method"])
    assert (after.hash == before.hash, after.full == before.full) == (True, False)


def test_numpy_raises_where_the_users_program_has_told_it_to(tmp_path):
    def guarded(real, simulated):
        try:
            return {"trapped": 0 * np.log(1 - real[0])}
        except FloatingPointError:
            return {"trapped": 1.0}

    design = mcstudy.Design(
        scenarios=[{"use": "binormal", "n": 2}], methods=[{"use": guarded}], replications=400
    )
    with np.errstate(invalid="raise"), pytest.warns(mcstudy.StudyWarning, match="NumPy is set to raise"):
        (row,) = mcstudy.run(design, out=tmp_path, workers=1, progress=False).performance.to_pylist()
    assert (row["replications"], abs(row["value"] - stats.norm.sf(1)) < 4 * row["mcse"]) == (400, True)


@pytest.mark.parametrize("read_first", [False, True])
def test_results_that_are_held_keep_their_numbers_when_the_folder_is_recomputed(main, read_first):
    program = main(
        "import pandas as pd\nCUT = -0.5\ndef method(x):\n"
        "    share = len(pd.DataFrame({'x': x}).query('x > @CUT')) / len(x)\n"
        "    return {'estimate': share, 'p_value': share}"
    )
    before, expected = study(program), right(program)
    if read_first:
        before.measure("estimate")
    program.CUT = 0.5
    after = study(program, recompute=True)
    assert estimates(after) == right(program) != estimates(before) == expected
    assert before.performance["value"][0].as_py() == pytest.approx(np.mean(estimates(before)))
    rate = np.mean(np.array(estimates(before)) <= 0.4)
    assert f"{rate:.3f}" in str(mcstudy.table(before, alpha=0.4, measure="rate"))

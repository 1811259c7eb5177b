"""Small programs are put together from ordinary habits, and edited. Every study must equal a plain loop."""

import importlib
import random
import runpy
import sys
import types
from pathlib import Path

import pytest

import mcstudy
from mcstudy.contract import Replications

pytestmark = pytest.mark.filterwarnings("error::mcstudy.StudyWarning")

REPLICATIONS, SHIFTS = 12, (0.0, 1.5)
IMPORTS = "import collections, dataclasses, enum, functools, json, pathlib, types\nimport numpy as np\nimport mcstudy\n"
DECORATOR = """
def scaled_ID(factor):
    def decorate(function):
        @functools.wraps(function)
        def wrapper(*args):
            return factor * function(*args)
        return wrapper
    return decorate
"""
# Each habit defines a function step_ID(x) that depends on the number VALUE. It is a cell of code, and files.
HABITS = {
    "constant in the code": ("def step_ID(x):\n    return x + VALUE", {}),
    "global": ("SHIFT_ID = VALUE\ndef step_ID(x):\n    return x + SHIFT_ID", {}),
    "default": ("def step_ID(x, by=VALUE):\n    return x * by", {}),
    "array": ("W_ID = np.ones(3)\nW_ID[1] = VALUE\nstep_ID = lambda x: x * W_ID.sum()", {}),
    "preset": (
        "P_ID = {v: {'by': v} for v in range(2, 10)}\nACTIVE_ID = P_ID[VALUE]\n"
        "def step_ID(x):\n    return x * ACTIVE_ID['by'] / len(P_ID)",
        {},
    ),
    "read-only dict": ("P_ID = types.MappingProxyType({'a': VALUE})\nstep_ID = lambda x: x + P_ID['a']", {}),
    "named tuple": (
        "T_ID = collections.namedtuple('T_ID', 'by')\nP_ID = T_ID(VALUE)\nstep_ID = lambda x: x * P_ID.by",
        {},
    ),
    "enum": ("class E_ID(enum.Enum):\n    ON = VALUE\ndef step_ID(x):\n    return x + E_ID.ON.value", {}),
    "inherited attribute": (
        "class Base_ID:\n    by = VALUE\nclass Model_ID(Base_ID):\n    @classmethod\n"
        "    def apply(cls, x):\n        return x * cls.by\nstep_ID = Model_ID.apply",
        {},
    ),
    "callable object": (
        "class Model_ID:\n    def __init__(self, by):\n        self._by = by\n    @property\n    def by(self):\n"
        "        return self._by\n    def __call__(self, x):\n        return x + self.by\nstep_ID = Model_ID(VALUE)",
        {},
    ),
    "cached property": (
        "class Model_ID:\n    @functools.cached_property\n    def by(self):\n        return VALUE\n"
        "M_ID = Model_ID()\ndef step_ID(x):\n    return x + M_ID.by",
        {},
    ),
    "decorated method": (
        DECORATOR + "@dataclasses.dataclass\nclass Model_ID:\n    by: float\n    @scaled_ID(2)\n"
        "    def apply(self, x):\n        return x + self.by\nstep_ID = Model_ID(VALUE).apply",
        {},
    ),
    "closure": ("def make_ID(by):\n    return lambda x: x * by\nstep_ID = make_ID(VALUE)", {}),
    "decorator": (DECORATOR + "@scaled_ID(VALUE)\ndef step_ID(x):\n    return x + 1", {}),
    "partial": ("def add_ID(x, by):\n    return x + by\nstep_ID = functools.partial(add_ID, by=VALUE)", {}),
    "lru_cache": (
        "@functools.lru_cache\ndef by_ID(k):\n    return k * VALUE\ndef step_ID(x):\n    return x + by_ID(2)",
        {},
    ),
    "memo": ("MEMO_ID = {}\ndef step_ID(x):\n    return x + MEMO_ID.setdefault('by', VALUE)", {}),
    "singledispatch": (
        "@functools.singledispatch\ndef by_ID(k):\n    return 0\n@by_ID.register(int)\ndef _(k):\n"
        "    return VALUE\ndef step_ID(x):\n    return x + by_ID(1)",
        {},
    ),
    "expression": ("BY_ID = VALUE\ndef step_ID(x):\n    return eval('np.add(x, BY_ID)')", {}),
    "helper file": ("from help_ID import step_ID", {"help_ID.py": "def step_ID(x):\n    return x * VALUE"}),
    "helper's helper": (
        "import help_ID\ndef step_ID(x):\n    return help_ID.apply(x)",
        {
            "help_ID.py": "import deep_ID\ndef apply(x):\n    return x + deep_ID.BY",
            "deep_ID.py": "BY = VALUE",
        },
    ),
    "helper's setting": (
        "import help_ID\ndef step_ID(x):\n    help_ID.BY = VALUE\n    return help_ID.apply(x)",
        {"help_ID.py": "BY = 0\ndef apply(x):\n    return x + BY"},
    ),
    "import in the body": (
        "def step_ID(x):\n    from help_ID import BY\n    return x + BY",
        {"help_ID.py": "BY = VALUE"},
    ),
    "file read once": (
        "P_ID = json.loads(pathlib.Path('ID.json').read_text())\nstep_ID = lambda x: x + P_ID['by']",
        {"ID.json": '{"by": VALUE}'},
    ),
    "file read in each call": ("def step_ID(x):\n    return x + np.loadtxt('ID.txt')", {"ID.txt": "VALUE"}),
    "file read into a cache": (
        "@functools.cache\ndef by_ID():\n    return float(np.loadtxt('ID.txt'))\nstep_ID = lambda x: x + by_ID()",
        {"ID.txt": "VALUE"},
    ),
}
PROGRAMS = len(HABITS)  # each edits another habit
STUDY = """
def draw(rng, *, shift=0.0):
    return mcstudy.Data(step_b(step_a(rng.normal(shift, size=5))))
def mean(x):
    return {"estimate": step_c(x).mean()}
def largest(x):
    return {"estimate": step_d(x).max()}
"""
DESIGN = f"""
replications = {REPLICATIONS}
scenarios = [{{use = "study.py:draw", shift = {list(SHIFTS)}}}]
methods = [{{use = "study.py:mean"}}, {{use = "study.py:largest"}}]
"""


def plain_loop(scenario, method, replications, **levels):
    """What the method returns in each replication, by direct calls."""
    generators = Replications(0, 0, replications).generators(f"function {scenario.__name__}")
    return [method(*scenario(rng, **levels).values) for rng in generators]


def forget_modules_in(folder):
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(folder)):
            del sys.modules[name]
    importlib.invalidate_caches()


@pytest.fixture
def script(tmp_path, monkeypatch):
    """A function that runs code as the main script of a scratch folder, or as its next cell, and returns that."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # bytecode would hide an edit in the same second
    monkeypatch.setitem(sys.modules, "__main__", types.ModuleType("__main__"))

    def execute(code, *, afresh=False):
        if afresh:
            forget_modules_in(tmp_path)
            sys.modules["__main__"] = types.ModuleType("__main__")
        importlib.invalidate_caches()
        exec(code, vars(sys.modules["__main__"]))
        return sys.modules["__main__"]

    yield execute
    forget_modules_in(tmp_path)


def write_program(habits, values):
    """Write study.py and its files. Returns each habit's cell."""
    cells = {}
    for name, habit in habits.items():
        code, files = HABITS[habit]
        cells[name] = code.replace("ID", name).replace("VALUE", str(values[name])) + "\n"
        for file, text in files.items():
            Path(file.replace("ID", name)).write_text(
                text.replace("ID", name).replace("VALUE", str(values[name]))
            )
    Path("study.py").write_text(IMPORTS + "".join(cells.values()) + STUDY)
    return cells


def right_estimates():
    """By a plain loop over the program, as a new interpreter would load it. Other modules stay as they were."""
    before = dict(sys.modules)
    forget_modules_in(Path.cwd())
    study = runpy.run_path("study.py")
    found = {
        (shift, method): [
            each["estimate"] for each in plain_loop(study["draw"], study[method], REPLICATIONS, shift=shift)
        ]
        for shift in SHIFTS
        for method in ("mean", "largest")
    }
    forget_modules_in(Path.cwd())
    sys.modules.update(before)
    return found


def estimates(design, workers, **options):
    found = {}
    results = mcstudy.run(design, out="results", workers=workers, progress=False, **options)
    for row in results.outputs().to_pylist():
        found.setdefault((row["shift"], row["method"].rpartition(":")[2]), []).append(row["estimate"])
    return found


def design_of(main):
    return mcstudy.Design(
        scenarios=[{"use": main.draw, "shift": list(SHIFTS)}],
        methods=[{"use": main.mean}, {"use": main.largest}],
        replications=REPLICATIONS,
    )


@pytest.mark.parametrize("seed", range(PROGRAMS))
def test_a_study_equals_a_plain_loop_before_and_after_an_edit(seed, script, tmp_path):
    rng = random.Random(seed)
    form, workers = rng.choice(["script", "notebook", "design file"]), rng.choice([1, 2])
    habits, edited = dict(zip("abcd", rng.choices(list(HABITS), k=4), strict=True)), rng.choice("abcd")
    habits[edited] = list(HABITS)[seed % len(HABITS)]  # so that every habit is edited
    values = dict(zip("abcd", rng.choices(range(2, 6), k=4), strict=True))
    print(f"{form}, {workers} workers, {habits}, with an edit to {edited}")
    if form == "design file":
        sys.path.remove(str(tmp_path))

    def loaded(cell=None):
        if form == "design file":
            Path("design.toml").write_text(DESIGN)
            return "design.toml"
        if form == "notebook" and cell:
            for helper in (f"deep_{edited}", f"help_{edited}"):
                if helper in sys.modules:
                    importlib.reload(sys.modules[helper])
            return design_of(script(cell))
        return design_of(script(Path("study.py").read_text(), afresh=True))

    def right():
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(tmp_path)
            return right_estimates()

    write_program(habits, values)
    before = right()
    assert estimates(loaded(), workers) == before
    assert estimates(loaded(), workers) == before, "an unchanged program is not refused"

    cells = write_program(habits, values | {edited: values[edited] + 4})
    design, after = loaded(cells[edited]), right()
    assert after != before
    with pytest.raises(mcstudy.InputError, match="--recompute"):
        estimates(design, workers)
    assert estimates(design, workers, recompute=True) == after

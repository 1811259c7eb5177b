"""Studies in a process from which private names of numba and NumPy have been removed."""

import json
import subprocess
import sys

import pytest

from mcstudy import private_names

PRELUDE = """
import json, pkgutil, warnings
import numba, numpy as np
numba.njit(lambda x: x.sum())(np.ones(1))  # numba's own modules take the names before they go

# numba cannot work without these two, so they have moved only for those who look them up.
def resolve_name(path, usual=pkgutil.resolve_name):
    return usual(path.replace("cgutils", "cgutils_moved").replace("compiler_lock", "compiler_lock_moved"))

pkgutil.resolve_name = resolve_name
"""
STUDY = """
import mcstudy

def outcome(out, scenario, method):
    design = mcstudy.Design(scenarios=[scenario], methods=[method], replications=6)
    try:
        results = mcstudy.run(design, out=out, workers=1, progress=False)
    except mcstudy.RunError as error:
        return str(error)
    return results.p_values()["p_value"].to_pylist()

with warnings.catch_warnings(record=True, action="always") as notes:
    found = [outcome(f"study{number}", *blocks) for number, blocks in enumerate(STUDIES)]
print(json.dumps([found, [str(note.message) for note in notes]]))
"""
PAIRS = {"use": "binormal"}, {"use": "kleijnen"}
ON_VECTORS = {"use": "queue", "k": 10}, {"use": "kleijnen"}


def without(names, code, folder):
    (folder / "script.py").write_text(f"{PRELUDE}\ndel ({', '.join(names)})\n{code}")
    done = subprocess.run(
        [sys.executable, "script.py"],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_every_listed_name_is_there_in_the_tested_numba():
    import numba

    if not numba.__version__.startswith(private_names.TESTED["numba"] + "."):
        pytest.skip("another numba may lack some")
    names = [each for each in vars(private_names).values() if isinstance(each, private_names.PrivateName)]
    assert names and all(name.or_else(None) is not None for name in names)
    assert type(private_names.compiler_lock()).__module__.startswith("numba")


def test_a_study_that_can_do_without_them_gives_the_same_numbers_and_another_names_the_versions(
    run, tmp_path
):
    names = [
        "numba.core.caching.NullCache",
        "numba.core.compiler.CompileResult._rebuild",
        "numba.core.compiler.CompileResult._reduce",
        "numba.core.cpu._options_mixin._nrt",
        "numba.core.dispatcher._MemoMixin._memo",
        "numba.core.registry.CPUDispatcher",
        "np.random.mtrand._rand",
    ]
    expected = run(*PAIRS, replications=6).p_values()["p_value"].to_pylist()
    code = f"STUDIES = {[PAIRS, ON_VECTORS]}\n{STUDY}"
    (found, refusal), notes = without(names, code, tmp_path)
    assert found == expected
    assert "cgutils_moved" in refusal
    (note,) = notes
    assert "disk" in note
    assert all(f"numba=={private_names.TESTED['numba']}" in text for text in (note, refusal))


STATISTICS = """
from mcstudy.functions.statistic import DISAGREES, _with_step_limit
from mcstudy.methods.bootstrap import Bootstrap
from mcstudy.parameters import Context

def differs(real, simulated):
    return int(abs(real[0])) ** 9 % 7 - simulated[0]  # overflows in numba

def endless():
    while True:
        np.ones(1)

try:
    _with_step_limit(endless)
except TimeoutError:
    print(json.dumps([DISAGREES, Bootstrap.build({"statistic": differs}, Context()).caveats()]))
"""


def test_a_statistic_is_still_compared_with_python_without_numbas_lock(tmp_path):
    reason, caveats = without([], STATISTICS, tmp_path)
    assert reason in caveats[0]

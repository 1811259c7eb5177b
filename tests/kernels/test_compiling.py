"""The cache of compiled code, on a copy of the package's machinery with two tiny kernels of its own."""

import errno
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mcstudy.kernels
from mcstudy.kernels import compiling, pairs
from mcstudy.kernels.compiling import kernel

CALLEE = """
from mcstudy.kernels.compiling import inlined

@inlined
def step(x):
    return x + 1
"""
CALLER = '''
from mcstudy.kernels.callee import (
    step,
)
from mcstudy.kernels.compiling import kernel
from mcstudy.kernels.lanes import zeros

@kernel
def twice(x):
    """Words."""
    zeros()  # which cannot run in Python
    for _ in range(2):
        x = step(x)
    return x
'''


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "mcstudy" / "kernels"
    shutil.copytree(Path(mcstudy.kernels.__file__).parent, folder)
    for name in ("__init__.py", "_version.py", "errors.py", "private_names.py"):
        shutil.copy(Path(mcstudy.__file__).with_name(name), folder.parent)
    (folder / "callee.py").write_text(CALLEE)
    (folder / "caller.py").write_text(CALLER)
    return folder


def edit(file, old, new):
    file.write_text(file.read_text().replace(old, new))


def result_and_hits(package, **environment):
    code = "from mcstudy.kernels.caller import twice; print(twice(0), sum(twice.stats.cache_hits.values()))"
    home = package.parents[1]
    environment |= {"NUMBA_CACHE_DIR": str(home / "cache"), "PYTHONPATH": str(home)}
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=home,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return tuple(map(int, done.stdout.split()))


def test_the_cache_notices_an_edit_to_a_kernel_or_its_callee_but_not_to_prose(package):
    assert result_and_hits(package) == (2, 0)
    edit(package / "caller.py", '"""Words."""', '"""Other\n    words."""\n    # and a comment')
    assert result_and_hits(package) == (2, 1)
    edit(package / "callee.py", "x + 1", "x + 5")
    assert result_and_hits(package) == (10, 0)
    edit(package / "caller.py", "range(2)", "range(3)")
    assert result_and_hits(package) == (15, 0)


def test_the_hash_follows_an_import_through_a_module_between(package):
    """`queues` imports `lane_variates` only through `fifo`, and `contingency` not at all."""
    code = "from mcstudy.kernels.compiling import source_hash; print(source_hash('mcstudy.kernels.queues'))"

    def source_hash():
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=package.parents[1])

    before = source_hash()
    edit(package / "contingency.py", "_MOST_DF = ", "_MOST_DF = 1 + ")
    assert source_hash() == before
    edit(package / "lane_variates.py", "STATE_ROWS = ", "STATE_ROWS = 1 + ")
    assert source_hash() != before


def test_kernels_compile_although_numba_is_told_to_compile_nothing(package):
    assert result_and_hits(package, NUMBA_DISABLE_JIT="1") == (2, 0)


def test_every_kernel_module_that_a_module_uses_is_in_its_hash():
    """The hash finds imports by a pattern, so a new way to write one must not slip past it."""
    for file in Path(mcstudy.kernels.__file__).parent.glob("[a-z]*.py"):
        lines = [
            line for line in file.read_text("utf-8").splitlines() if line.startswith(("from ", "import "))
        ]
        own = [line for line in lines if "mcstudy" in line or line.startswith("from .")]
        own = [
            line for line in own if not re.search("private_names|mcstudy.errors", line)
        ]  # they hold no kernel
        assert all(line.startswith("from mcstudy.kernels") for line in own), file.name
        assert len(compiling._code_and_imports(f"mcstudy.kernels.{file.stem}")[1]) >= len(own), file.name


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return tmp_path / "mcstudy"


def loads_from_the_cache():
    """Run a fresh copy of a small kernel, and check its result."""
    fresh, values = kernel(pairs.autoregress.py_func), np.ones((1, 2))
    fresh(0.6, values)
    assert values[0] == pytest.approx([1, 1.4])
    return bool(fresh.stats.cache_hits)


@pytest.mark.parametrize(
    ("step", "number"), [("mkdir", errno.EROFS), ("write_bytes", errno.EDQUOT), ("replace", errno.EACCES)]
)
def test_a_failed_write_stops_nothing_and_leaves_nothing(cache, monkeypatch, step, number):
    def fail(path, *arguments, **options):
        if step == "write_bytes":
            path.write_text("half")
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(Path, step, fail)
    assert not loads_from_the_cache()
    assert not list(cache.glob("*"))


def test_no_lock_is_needed_and_a_stale_one_is_ignored(cache, monkeypatch):
    def no_locks(*arguments):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    if sys.platform != "win32":
        monkeypatch.setattr("fcntl.flock", no_locks)
        monkeypatch.setattr("fcntl.lockf", no_locks)
    cache.mkdir()
    (cache / "compile.lock").write_text("1\nanother-host\n")
    assert [loads_from_the_cache(), loads_from_the_cache()] == [False, True]


@pytest.mark.parametrize("damage", [lambda x: b"", lambda x: x[:-9], lambda x: x[:900] + bytes(50) + x[950:]])
def test_a_damaged_file_is_replaced(cache, damage):
    loads_from_the_cache()
    (file,) = cache.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [loads_from_the_cache(), loads_from_the_cache()] == [False, True]

import functools
import os
import pickle
import site
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import mcstudy
from mcstudy.functions.fingerprint import Fingerprint
from mcstudy.functions.function import METHOD, UserFunction
from mcstudy.functions.loading import find, is_local_file
from mcstudy.parameters import Context
from tests.functions.support import plain


def written(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return str(path)


def test_a_file_is_installed_if_a_package_lists_it_wherever_that_lies(tmp_path):
    written(tmp_path / "tool-1.0.dist-info" / "RECORD", "tool/__init__.py,,\ntool/deep/part.py,,\n")
    assert not is_local_file(written(tmp_path / "tool" / "deep" / "part.py"))
    assert is_local_file(written(tmp_path / "mine.py"))


def test_the_source_of_an_editable_install_is_the_users(tmp_path):
    written(tmp_path / "mine.egg-info" / "SOURCES.txt", "mine/tests.py\n")
    assert is_local_file(written(tmp_path / "mine" / "tests.py"))


def test_code_under_a_windows_environments_root_is_the_users(tmp_path, monkeypatch):
    monkeypatch.setattr(
        site, "getsitepackages", lambda: [str(tmp_path), str(tmp_path / "Lib" / "site-packages")]
    )
    assert is_local_file(written(tmp_path / "project" / "mine.py"))
    assert not is_local_file(written(tmp_path / "Lib" / "site-packages" / "tool.py"))


@pytest.mark.skipif(os.name == "nt", reason="links need a privilege")
@pytest.mark.parametrize("module", [os, np])
def test_python_and_its_packages_are_installed_behind_a_link_too(tmp_path, module):
    file = Path(module.__file__)
    (tmp_path / "link").symlink_to(file.parent)
    assert not is_local_file(str(tmp_path / "link" / file.name))


@pytest.mark.parametrize(("name", "encoding"), [("mine.py", "utf-16"), ("MINE.PY", "utf-8-sig")])
def test_a_file_as_windows_saves_it_is_loaded(tmp_path, name, encoding):
    (tmp_path / name).write_text("def unit():\r\n    return 'µs'\r\n", encoding, newline="")
    assert find(f"{name}:unit", Context(tmp_path))() == "µs"


LOCK = threading.Lock()


@functools.lru_cache(maxsize=8)
def factorial(n):
    return 1 if n == 0 else n * factorial(n - 1)


def test_caches_and_locks_are_sent_with_their_function():
    def method(real, simulated):
        with LOCK:
            return 1 / factorial(4)

    sent = pickle.loads(pickle.dumps(UserFunction("method", method, METHOD))).call
    assert sent(0, 0) == 1 / 24
    assert sent.__globals__["factorial"] is not factorial


@pytest.mark.parametrize("sendable", [True, False])
def test_a_memo_that_a_function_fills_is_no_edit_but_one_that_its_user_changes_is(run, tmp_path, sendable):
    memo, extra = {}, None if sendable else (x for x in ())

    def memoised(real, simulated):
        return memo.setdefault(len(real), 0.5 if extra else 0.25)

    for replications in (5, 10):
        run({"use": plain}, {"use": memoised}, out=tmp_path, replications=replications)
    memo[12] = 0.01
    with pytest.raises(mcstudy.InputError, match="has changed: the function memoised"):
        run({"use": plain}, {"use": memoised}, out=tmp_path)


def test_the_keyword_of_a_named_partial_and_the_size_of_a_block_are_in_the_fingerprint():
    partials = [functools.update_wrapper(functools.partial(plain, n=n), plain) for n in (5, 6)]
    blocks = [mcstudy.vectorized(block=block)(plain) for block in (5, 6)]
    assert len({Fingerprint.of(function).hash for function in (*partials, *blocks, plain)}) == 5


SCRIPT = """
import mcstudy
print("start")
def scenario(rng):
    return mcstudy.Data(rng.random(), valid=True)
def method(value):
    print("from the method")
    return value
blocks = {"scenarios": [{"use": "script.py:scenario"}], "methods": [{"use": "script.py:method"}]}
print(mcstudy.run(mcstudy.Design(**blocks, replications=5), workers=2).summary["replications"][0])
"""


def test_a_script_without_a_main_guard_may_name_its_own_functions_beside_a_queue_py(tmp_path):
    written(tmp_path / "script.py", SCRIPT)
    written(tmp_path / "queue.py", "raise SystemExit('the wrong queue')")
    done = subprocess.run([sys.executable, "-P", "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "start\n5\n", done.stderr

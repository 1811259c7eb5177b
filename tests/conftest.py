import itertools
import sys
import warnings

import pytest

import mcstudy
from mcstudy.cli import main
from mcstudy.functions import shipping
from tests.studies import AWKWARD_CODE, DESIGNS


def pytest_collection_modifyitems(items):
    """Each of two processes takes a half. The second begins with few kernels, while the first compiles them."""
    few_kernels = [item for item in items if item.path.parent.name in ("engine", "functions")]
    others = [item for item in items if item.path.parent.name not in ("engine", "functions")]
    half = len(items) // 2
    items[:] = others[:half] + few_kernels + others[half:]


@pytest.fixture(autouse=True)
def forget_earlier_tests_functions():
    """A run hashes the functions of all designs that the garbage collector has not yet found, which grows slow."""
    shipping._shipments.clear()


@pytest.fixture
def run(tmp_path):
    """Run blocks as a design, in a fresh folder unless `out` is given, and return the results."""
    numbers = itertools.count()

    def run_blocks(scenarios, methods, *, out=None, workers=1, recompute=False, **settings):
        scenarios, methods = ([x] if isinstance(x, dict) else x for x in (scenarios, methods))
        design = mcstudy.Design(scenarios=scenarios, methods=methods, **settings)
        out = out or tmp_path / f"study{next(numbers)}"
        return mcstudy.run(design, out=out, workers=workers, recompute=recompute, progress=False)

    return run_blocks


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run the command in this process, in a scratch folder, and return (exit code, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def run_command(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["mcstudy", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run_command


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """One of the studies in DESIGNS, run once."""
    home, done = tmp_path_factory.mktemp("studies"), {}
    (home / "mine.py").write_text(AWKWARD_CODE)

    def results(name):
        if name not in done:
            design = mcstudy.Design(
                **{"name": name, "replications": 200} | DESIGNS[name], file=home / "d.toml"
            )
            with warnings.catch_warnings(action="ignore", category=mcstudy.StudyWarning):
                done[name] = mcstudy.run(design, out=home / name, workers=1, progress=False)
        return done[name]

    return results

"""A method is one file, and the rest of the package does not know it by name."""

import ast
import sys
from pathlib import Path

import numpy as np
import pytest

import mcstudy
import mcstudy.methods
from mcstudy.design import catalog

SIGN_TEST = '''
from scipy import stats

from mcstudy.contract import Facts, Method, Outcome


class SignTest(Method):
    """Counts the positive differences."""

    @property
    def facts(self):
        return Facts("distributions", "a difference is as often positive as negative", "K", first_only=True)

    def test(self, batch, replications):
        x, y = batch.first_pair()
        n, k = x.shape[1], (x > y).sum(axis=1)
        return Outcome((2 * stats.binom.cdf(n / 2 - abs(k - n / 2), n, 0.5)).clip(max=1), k)
'''
# The table of the first release, the papers, and the places that pick default methods.
MAY_NAME_METHODS = ("engine/older_releases.py", "published/", "validation/procedure.py")


@pytest.fixture
def sign_test(tmp_path, monkeypatch):
    (tmp_path / "sign_test.py").write_text(SIGN_TEST)
    monkeypatch.setattr(mcstudy.methods, "__path__", [*mcstudy.methods.__path__, str(tmp_path)])
    catalog.names.cache_clear()
    yield "sign_test"
    catalog.names.cache_clear()
    sys.modules.pop("mcstudy.methods.sign_test", None)


@pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")
def test_one_new_file_works_in_run_list_validate_compare_and_report(sign_test, run):
    results = run({"use": "binormal", "n": 30, "mu_y": [0, 1]}, [{"use": sign_test}, {"use": "paired_t"}])
    assert "Counts the positive differences" in str(mcstudy.catalog())
    assert sign_test in mcstudy.compare(results).ranking["method"].to_pylist()
    assert sign_test in mcstudy.report(results).read_text("utf-8")
    real = np.random.default_rng(0).normal(size=10)
    answer = mcstudy.validate(real, real - np.linspace(1, 2, 10), method=sign_test, details=True)
    assert answer.tests[0].p_value == pytest.approx(2 / 2**10)
    assert "as often positive as negative" in " ".join(str(answer).split())


def test_no_other_module_compares_with_a_methods_name():
    package, methods, found = Path(mcstudy.__file__).parent, set(catalog.names("method")), []
    for path in package.rglob("*.py"):
        place = path.relative_to(package).as_posix()
        if place.startswith(MAY_NAME_METHODS):
            continue
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Compare | ast.Dict):
                parts = node.keys if isinstance(node, ast.Dict) else [node]
                texts = {
                    x.value for part in parts if part for x in ast.walk(part) if isinstance(x, ast.Constant)
                }
                found += [(place, name) for name in texts & methods - {"rank"}]  # also a column of rankings
    assert found == []

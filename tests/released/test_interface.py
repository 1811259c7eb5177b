"""The interface may grow, but keeps all that release 1.0.0 had. Never regenerate the JSON files here."""

import copy
import json

import pytest

from tests.released import survey

pytestmark = pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")

INTERFACE = json.loads((survey.HERE / "interface.json").read_text())
VALIDATED = json.loads((survey.HERE / "validate.json").read_text())


def losses(then, now, path=""):
    """What `then` has and `now` lacks or has changed. Further keys in `now` do not count."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key in now:
                yield from losses(value, now[key], f"{path}/{key}")
            else:
                yield f"{path}/{key} is gone"
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for place, pair in enumerate(zip(then, now, strict=True)):
            yield from losses(*pair, f"{path}/{place}")
    elif now != (pytest.approx(then, rel=1e-9, abs=1e-9) if isinstance(then, float) else then):
        yield f"{path} was {then!r}, and is {now!r}"


@pytest.mark.parametrize("part", survey.PARTS)
def test_the_interface_holds_all_of_the_released_one(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert list(losses(INTERFACE[part], survey.PARTS[part]())) == []


def test_released_calls_need_no_further_argument():
    required = [
        f"{name}({parameter})"
        for name, parameters in survey.signatures().items()
        if name in INTERFACE["names"]
        for parameter, facts in parameters.items()
        if parameter not in INTERFACE["names"][name] and isinstance(facts, dict)
        if facts["default"] == "required" and not facts["kind"].startswith("VAR_")
    ]
    assert required == []


@pytest.mark.parametrize("method", INTERFACE["modules"]["methods"])
def test_validate_gives_the_released_numbers(method):
    stored, found = copy.deepcopy(VALIDATED[method]), survey.validated(method)
    if not survey.same_scipy():  # Shapiro and Wilk's p-value is SciPy's own, and moved by 1e-9 in 1.18
        for test in stored["normality"]:
            if test["method"] == "shapiro_wilk":
                del test["p_value"]
    assert list(losses(stored, found)) == []

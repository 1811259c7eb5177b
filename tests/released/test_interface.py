"""The interface may grow, but keeps all that each release had. Never regenerate the JSON files here."""

import copy
import json
import types

import pytest

import mcstudy
from mcstudy.functions.fingerprint import Fingerprint
from tests.released import survey
from tests.released.survey import RELEASES, losses

pytestmark = pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")

INTERFACES = {
    release: json.loads((home / "interface.json").read_text()) for release, home in RELEASES.items()
}
VALIDATED = {release: json.loads((home / "validate.json").read_text()) for release, home in RELEASES.items()}


@pytest.mark.parametrize("part", survey.PARTS)
def test_the_interface_holds_all_of_the_released_ones(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    now = survey.PARTS[part]()
    assert [loss for release, then in INTERFACES.items() for loss in losses(then[part], now, release)] == []


@pytest.mark.parametrize("release", RELEASES)
def test_released_calls_need_no_further_argument(release):
    released = INTERFACES[release]["names"]
    required = [
        f"{name}({parameter})"
        for name, parameters in survey.signatures().items()
        if name in released
        for parameter, facts in parameters.items()
        if parameter not in released[name] and isinstance(facts, dict)
        if facts["default"] == "required" and not facts["kind"].startswith("VAR_")
    ]
    assert required == []


@pytest.mark.parametrize(
    ("release", "method"),
    [(release, method) for release in RELEASES for method in INTERFACES[release]["modules"]["methods"]],
)
def test_validate_gives_the_released_numbers(release, method):
    stored, found = copy.deepcopy(VALIDATED[release][method]), survey.validated(method)
    if not survey.same_scipy(RELEASES[release]):
        # Shapiro and Wilk's p-value is SciPy's own, and moved by 1e-9 in 1.18.
        for test in stored["normality"]:
            if test["method"] == "shapiro_wilk":
                del test["p_value"]
    assert list(losses(stored, found)) == []


def test_a_users_module_that_holds_every_public_name_keeps_its_hash():
    """Such names count by the modules that define them. The expected hash is the one that release 1.1.0 gives."""
    module = types.ModuleType("user")
    module.__file__ = "/nowhere/user.py"
    vars(module).update({name: getattr(mcstudy, name) for name in sorted(INTERFACES["1.1.0"]["names"])})
    assert Fingerprint.of(module).hash == "8e510277022f1718"

import warnings

import pytest

import mcstudy
from tests.reporting.studies import AWKWARD_CODE, DESIGNS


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

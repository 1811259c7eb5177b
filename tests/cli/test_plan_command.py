import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from mcstudy.published.paper import PRINTED

PILOT = PRINTED / "balci-sargent-pilot.csv"
COLUMNS = shlex.split(
    "--real system_utilization --real system_response --simulated model_utilization "
    "--simulated model_response --tolerance 0.02,0.03"
)


def test_a_pilot_gives_its_covariance_and_a_range_of_sizes(cli):
    code, out, _ = cli("plan", PILOT, *COLUMNS, "--n", "5:15:5", "--json")
    data, found = np.loadtxt(PILOT, delimiter=",", skiprows=1), json.loads(out)
    assert code == 0 and [row["n"] for row in found["schedule"]] == [5, 10, 15]
    assert np.array(found["covariance"]) == pytest.approx(np.cov((data[:, :2] - data[:, 2:]).T))


def test_a_pilot_saved_in_another_dialect_gives_the_same_plan(cli):
    Path("other.csv").write_text(PILOT.read_text().replace(",", "|").replace(".", ","), "utf-16")
    flags = "--delimiter", "|", "--decimal", ",", "--encoding", "utf-16", "--header-row", 1
    assert cli("plan", "other.csv", *COLUMNS, *flags) == cli("plan", PILOT, *COLUMNS)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("x,y\n1,2\n", "--real x --simulated y", "at least 2 rows"),
        ("x,y\n1.1,2.1\n2.2,3.2\n4.7,5.7\n", "--real x --simulated y", "singular"),
        ("x,y\n1,2\n3,5\n", "--real x", "The columns are 'x', 'y'"),
        ("x,y\n1,2\n3,5\n", "--real x --simulated y --budget 8,350", "no commas"),
        ("x,y\n1,2\n3,5\n", "--real x --simulated y --n 1:2:3:4", "FROM:TO:STEP"),
        ("x,y\n1,2\n3,5\n", "--real x --simulated y --plot risks.doc", ".png"),
    ],
)
def test_bad_input_exits_with_2_and_its_cause(cli, content, flags, message):
    Path("pilot.csv").write_text(content)
    code, _, err = cli("plan", "pilot.csv", "--tolerance", 1, *flags.split())
    assert code == 2 and message in err

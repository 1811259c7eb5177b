"""run, list, new and status, and what every command shares."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import mcstudy
from mcstudy.cli import app

COMMANDS = [command.name for command in app.registered_commands]


def test_help_imports_nothing_heavy():
    found = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mcstudy", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in found.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "numpy", "pyarrow", "scipy", "matplotlib"}
    assert [name for name in COMMANDS if f"\n  {name} " not in found.stdout] == []


def test_a_warm_cache_compiles_nothing(cli):
    assert cli("run", "bootstrap-queue", "--replications", 2)[0] == 0
    script = """
from numba.core import event
import mcstudy
with event.install_recorder("numba:run_pass") as passes:
    mcstudy.run("bootstrap-queue", replications=2, out="again", workers=1, progress=False)
print(len(passes.buffer))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "0\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help_and_a_function(cli, name):
    code, out, _ = cli(name, "--help")
    assert (code, out.startswith(f"Usage: mcstudy {name}")) == (0, True)
    assert name in ("list", "new") or callable(getattr(mcstudy, name))


def test_a_run_ends_with_a_table_and_a_figure_and_keeps_progress_off_standard_output(cli):
    code, out, errors = cli("run", "kleijnen-vs-stuart", "--replications", 300)
    assert (code, "type I error" in out, "p-values in" in errors, "p-values" in out) == (0, True, True, False)
    assert Path(out.split("Figure:")[1].split()[0]).read_bytes().startswith(b"\x89PNG")
    errors = cli("run", "kleijnen-vs-stuart", "--replications", 100)[2]
    assert ("nothing to compute" in errors, "ask for 300 again" in errors) == (True, True)


def test_a_quick_reproduction_says_that_it_is_one(cli):
    assert "rest on 5 replications" in cli("reproduce", "moors", "--replications", 5)[1]
    tables = list(Path("results/reproduced/moors-strijbosch").glob("*.md"))
    assert {"rest on 5 replications" in path.read_text("utf-8") for path in tables} == {True}


def test_status_counts_what_is_done_and_what_a_lost_part_leaves(cli):
    cli("run", "kleijnen-vs-stuart", "--replications", 10, "--out", "study")
    (first,) = Path("study/replicates").iterdir()
    cli("run", "kleijnen-vs-stuart", "--replications", 30, "--out", "study")
    found = json.loads(cli("status", "study", "--json")[1])
    assert (found["state"], found["cells_done"], found["p_values_done"]) == ("complete", 22, 22 * 2 * 30)
    first.write_bytes(first.read_bytes()[:100])
    found = json.loads(cli("status", "study", "--json")[1])
    assert (found["state"], found["p_values_done"], found["damaged"]) == (
        "incomplete",
        22 * 2 * 20,
        [first.name],
    )
    assert "880 of 1,320 done" in cli("status", "study")[1]


def test_new_writes_a_design_that_runs_and_overwrites_nothing(cli):
    assert cli("new")[0] == cli("run", "design.toml", "--replications", 5)[0] == 0
    Path("design.toml").write_text("mine")
    assert (cli("new")[0], Path("design.toml").read_text()) == (2, "mine")


def test_list_shows_designs_and_each_parameter_with_its_default(cli):
    assert all(
        name in cli("list")[1] for name in ("kleijnen-vs-stuart", "gamma_pair", "rho_model", "permutation")
    )
    assert "b = 1000" in cli("list", "bootstrap")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "kleijnen-vs-stewart"], "Did you mean 'kleijnen-vs-stuart'?"),
        (["run", "missing.toml"], "no design file missing.toml"),
        (["run", "kleijnen-vs-stuart", "--workers", 0], "workers must"),
        (["run", "kleijnen-vs-stuart", "--replications", 0], "replications: must be at least 1"),
        (["list", "queu"], "Did you mean 'queue'?"),
        (["new", "--like", "nothing"], "unknown design"),
        *[
            ([name, "nowhere"], "holds no study")
            for name in ("status", "replay", "table", "plot", "report", "compare")
        ],
    ],
)
def test_bad_input_exits_with_2_and_a_message_and_writes_nothing(cli, tmp_path, arguments, message):
    code, out, errors = cli(*arguments)
    assert (code, out, message in errors, list(tmp_path.iterdir())) == (2, "", True, []), errors

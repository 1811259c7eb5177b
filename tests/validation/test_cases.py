"""Small files of the kinds that people have. The p-values are of Student's t test, computed apart from mcstudy."""

import gzip
import json
from pathlib import Path

import pandas as pd
import polars as pl
import pytest

import mcstudy

CASES = Path(__file__).with_name("cases")
PAIRS = "--real observed --simulated model"
STUDENT = "--method paired_t --set replicates=mean"


def arguments(text):
    return [CASES / word if word.endswith((".csv", ".txt")) else word for word in text.split()]


@pytest.mark.parametrize(
    ("command", "n", "s", "difference", "p_value"),
    [
        (f"dated-real.csv dated-model.csv --real wait {STUDENT}", 36, 1, -1.2164, 3.67e-06),
        (f"long-real.csv long-model.csv {STUDENT}", 15, 4, -0.9795, 0.000635),
        (
            f"long-real.csv long-model.csv --on day --replicate replication {STUDENT}",
            15,
            4,
            -0.9795,
            0.000635,
        ),
        ("mean-row-real.csv mean-row-model.txt --real wait --method welch", 12, 1, 0.9942, 0.0261),
        (f"sentinel.csv {PAIRS} --missing -9999 --drop-missing {STUDENT}", 28, 1, -1.1164, 9.16e-06),
        (f"gaps.csv {PAIRS} --drop-missing {STUDENT}", 28, 1, -1.1164, 9.16e-06),
        (f"units.txt {PAIRS} {STUDENT}", 30, 1, -1.2107, 4.15e-06),
        (f"row-names.txt {PAIRS} {STUDENT}", 30, 1, -1.2107, 4.15e-06),
        (f"calls.csv --real wait --simulated model_wait --per day {STUDENT}", 12, 1, -16.0214, 0.00311),
        (
            "two-responses.csv --real wait --real busy --simulated wait_* --simulated busy_* --rows independent",
            *(12, 2, 0.0936, 0.945),
        ),
    ],
)
def test_the_right_rows_are_paired(cli, command, n, s, difference, p_value):
    code, out, _ = cli("validate", *arguments(command), "--json")
    found = json.loads(out)
    assert (code, found["n"], found["s"]) == (0, n, s)
    assert found["responses"][0]["difference"] == pytest.approx(difference, abs=5e-5)
    assert found["tests"][0]["p_value"] == pytest.approx(p_value, rel=2e-3)


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("dated-real.csv dated-model.csv", "2024-03-01, 2024-03-02, 2024-03-10, 2024-03-24"),
        (f"gaps.csv {PAIRS} --drop-missing", "2 rows with a missing value were dropped"),
        ("mean-row-real.csv mean-row-model.txt", "row 12 (the mean of the rows above)"),
    ],
)
@pytest.mark.parametrize("flags", [["--method", "paired_t", "--details"], ["--method", "paired_t", "--json"]])
def test_what_was_left_out_is_said(cli, command, said, flags):
    flags = [flag.replace("paired_t", "welch") for flag in flags] if "mean-row" in command else flags
    _, out, err = cli("validate", *arguments(command), *flags)
    assert said in " ".join((out + err).split())


@pytest.mark.parametrize("command", ["validate", "plan --tolerance 1", "pilot"])
@pytest.mark.parametrize(
    ("file", "flag"),
    [
        ("sentinel.csv", "`--missing -9999`"),
        ("sentinel.csv --drop-missing", "--missing"),
        ("gaps.csv", "--drop-missing"),
    ],
)
def test_missing_values_are_refused_with_the_flag_that_drops_them(cli, command, file, flag):
    code, _, err = cli(*command.split(), *arguments(f"{file} {PAIRS}"))
    assert code == 2 and flag in err


@pytest.mark.parametrize(
    "load",
    [
        pd.read_csv,
        lambda path: pd.read_csv(path, parse_dates=["date"]).sample(frac=1, random_state=0),
        lambda path: pd.read_csv(path, parse_dates=["date"], index_col="date"),
        lambda path: pd.read_csv(path, parse_dates=["date"], index_col="date").wait.rename_axis(None),
        lambda path: pd.read_csv(path, parse_dates=["date"], index_col="date").to_period("D").wait,
        lambda path: pl.read_csv(path, try_parse_dates=True),
        lambda path: pl.read_csv(path).to_arrow(),
        lambda path: pd.read_csv(path).to_dict("list"),
    ],
)
def test_data_frames_are_joined_as_files_are(validate, load):
    real, model = CASES / "dated-real.csv", CASES / "dated-model.csv"
    expected = validate(file=real, simulated_file=model, method="paired_t").tests
    assert validate("wait", file=load(real), simulated_file=load(model), method="paired_t").tests == expected
    assert validate(load(real), load(model), method="paired_t").tests == expected
    assert validate(file=load(real), simulated_file=model, on=(), method="paired_t").tests == expected


def test_a_frame_takes_the_keywords_of_a_file(validate):
    calls = pd.read_csv(CASES / "calls.csv")
    found = validate("wait", "model*", file=calls, per="day", method="paired_t")
    assert found.tests[0].p_value == pytest.approx(0.00311, rel=2e-3)
    real, model = (pd.read_csv(CASES / f"long-{side}.csv") for side in ("real", "model"))
    found = validate(real, model, on="day", replicate="replication", method="paired_t")
    assert found.to_dict()["s"] == 4


def test_arrays_take_codes_and_drop_rows_on_request(validate):
    x, y = pd.read_csv(CASES / "sentinel.csv").to_numpy().T
    with pytest.raises(mcstudy.InputError, match=r"real\[4\] is -9999.*missing=-9999"):
        validate(x, y)
    found = validate(x, y, missing=-9999, drop_missing=True, method="paired_t")
    assert found.tests[0].p_value == pytest.approx(9.16e-06, rel=2e-3)
    assert found.to_dict()["pairing"]["dropped"] == 2


def test_plan_takes_the_inputs_of_validate(tmp_path):
    real, model = (pd.read_csv(CASES / f"long-{side}.csv") for side in ("real", "model"))
    variance = (real.set_index("day").wait - model.groupby("day").wait.mean()).var()
    (tmp_path / "model.gz").write_bytes(gzip.compress((CASES / "long-model.csv").read_bytes()))
    planned = mcstudy.plan(real, simulated_file=tmp_path / "model.gz", real="wait", tolerance="2%", risk=0.1)
    assert planned.covariance[0, 0] == pytest.approx(variance)
    same = mcstudy.plan(covariance=variance, tolerance=0.02 * real.wait.mean(), risk=0.1)
    assert planned.schedule["n"] == same.schedule["n"]
    assert "the mean of 4 replicates" in " ".join(planned.notes)

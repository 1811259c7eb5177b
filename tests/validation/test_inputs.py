"""Arrays, files, the command and the figure."""

import json
import runpy

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import mcstudy
from mcstudy.design.files import BUNDLED

X, Y = [1.0, 2.0, 4.0, 3.0], [1.5, 2.1, 3.0, 3.3]


def test_lists_arrays_and_frames_agree(validate, paired):
    real, simulated = paired(n=12, s=2)
    frame = pd.DataFrame({"wait": real, "a": simulated[0], "b": simulated[1]})
    expected = validate(real, simulated).tests
    assert validate(list(real), simulated.tolist()).tests == expected
    assert validate(real[:, None], simulated[..., None]).tests == expected
    assert validate(pl.Series(real), [frame.a, frame.b]).tests == expected
    named = validate(frame.wait, frame[["a", "b"]].T)
    assert named.tests == expected and named.responses[0].name == "wait"


@pytest.mark.parametrize(
    ("real", "simulated", "message"),
    [
        (X, np.c_[Y, Y], "which axis"),
        (X, np.ones((9, 2)), "which axis"),
        (X, pd.DataFrame(np.eye(4)), "which axis"),
        (np.c_[X, X], Y, "shape"),
        (np.c_[X, X], np.c_[Y, Y, Y], "shape"),
        (X, [Y, Y[:3]], "differ in length"),
        ([], [], "empty"),
        (X, [1, 2, np.nan, 4], r"simulated\[2\] is missing"),
        (X, [1, None, 3, 4], r"simulated\[1\] is None"),
        (np.ma.masked_equal(X, 4), Y, r"real\[2\] is missing"),
        ([1, 2, 3, "4"], Y, r"real\[3\] is '4'"),
        (X, [1, 2, 3, np.inf], "inf"),
        ("obs", "sim", "file="),
        (pd.Series(X), pd.Series(Y)[::-1], "another order"),
        (pd.DataFrame({"a": X, "b": Y}), pd.DataFrame({"b": X, "a": Y}), "another order"),
    ],
)
def test_ambiguous_or_broken_arrays_are_refused(validate, real, simulated, message):
    with pytest.raises(mcstudy.InputError, match=message):
        validate(real, simulated)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--alpha 5", "alpha"),
        ("--seed -1", "seed"),
        ("--batch 0", "rows in a batch"),
        ("--batch 3", "two batches"),
        ("--batch auto", "at least 20 rows"),
        ("--batch 2 --method batch_means", "whole series"),
        ("--tolerance 0,5", "positive"),
        ("--tolerance 1,5", "decimal mark"),
        ("--tolerance 5kg", "without units"),
        ("--shift 1", "hotelling"),
        ("--method permutaton", "Did you mean 'permutation'"),
        ("--set b", "KEY=VALUE"),
        ("--set bb=9", "unknown parameter 'bb'"),
        ("--set b=many", "b:"),
        ("--real y", "2 real columns need 2 simulated"),
        ("--simulated y", "named twice"),
    ],
)
def test_bad_flags_exit_with_2(cli, write, flags, message):
    code, out, err = cli("validate", write(x=X, y=Y), "--real", "x", "--simulated", "y", *flags.split())
    assert (code, out) == (2, "") and message in err


def test_without_columns_the_message_lists_them(cli, write):
    assert "`--real COL`. The columns are 'x', 'y'" in cli("validate", write(x=X, y=Y))[2]


def test_simulated_columns_go_replicate_by_replicate(validate, write, rng):
    values = rng.normal(size=(3, 15, 2))
    file = write(**{f"{name}{j}": values[j, :, i] for j in range(3) for i, name in enumerate("ab")})
    result = validate(["a0", "b0"], ["a1", "b1", "a2", "b2"], file=file)
    assert result.tests == validate(values[0], values[1:]).tests
    assert [each.difference for each in result.responses] == pytest.approx(
        values[0].mean(axis=0) - values[1:].mean(axis=(0, 1))
    )


def test_a_missing_last_value_does_not_turn_pairs_into_samples(validate, write):
    file = write(x=X, y=Y[:3], z=Y)
    with pytest.raises(mcstudy.InputError, match=r"row 5: column 'y' has a missing value.*--method welch"):
        validate("x", "y", file=file)
    with pytest.raises(mcstudy.InputError, match="row 5"):
        validate("x", ["y", "z"], file=file, method="welch")
    assert "row 5" in validate("x", "y", file=file, method="welch").warnings[0]
    with pytest.raises(mcstudy.InputError, match="row 5"):
        validate("x", "y", file=write(day=[1, 2, 3, 4], x=X[:3], y=Y[:3]))


def test_one_real_value_may_stand_beside_a_column_of_replicates(validate, write):
    assert validate("x", "y", file=write(x=[50], y=range(39))).tests[0].p_value == 0.05


def test_two_files_may_differ_in_length(cli, write):
    code, out, _ = cli(
        "validate", write("a.csv", x=X), write("b.csv", y=Y[:3]), "--rows", "independent", "--json"
    )
    (test,), reference = json.loads(out)["tests"], stats.ttest_ind(X, Y[:3], equal_var=False)
    assert (code, test["method"]) == (0, "welch")
    assert (test["value"], test["p_value"], test["df"]) == pytest.approx((*reference, reference.df))


def test_the_command_takes_several_methods_with_their_parameters(cli, write, tmp_path):
    (tmp_path / "mine.py").write_text("def fixed(real, simulated, *, p=0.5):\n    return p\n")
    flags = "--method mine.py:fixed --method permutation --method stuart --set p=.25 --set edges=[2,3.5]"
    flags += " --set statistic=T2 --set statistic=T4 --real x --simulated y --json"
    _, out, err = cli("validate", write(x=X, y=Y), *flags.split())
    own, t2, t4, stuart = json.loads(out)["tests"]
    assert (own["p_value"], own["value"], "df" in own) == (0.25, None, False)
    assert (t2["value"], t4["value"]) == pytest.approx((0.475, 0.025))
    assert stuart["parameters"]["edges"] == [2, 3.5]
    assert "can never reject" in err


def test_names_stay_text(validate):
    result = validate(pd.Series(X, name="<b>$\\x$\x1b"), Y)
    assert "<b>$" not in result._repr_html_() and "\x1b" not in str(result)
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_the_figure_shows_the_interval_of_every_kind_of_answer(validate, ar1, rng, tmp_path):
    for real, simulated in [
        (ar1(0.9, 5000), ar1(0.9, 5000)),
        (ar1(0.9, 500), ar1(0.9, 900)),
        (0.0, rng.normal(size=50)),
        (rng.normal(size=(9, 2)), rng.normal(size=(9, 2))),
    ]:
        result = validate(real, simulated)
        last, drawn = result.responses[-1], result.plot().axes[-1].lines
        assert [last.ci_low, last.ci_high] in [list(line.get_ydata()) for line in drawn]
    validate(X, X).plot(tmp_path / "figure.svg")
    assert "<svg" in (tmp_path / "figure.svg").read_text()


def test_the_script_regenerates_the_bundled_trace():
    script = runpy.run_path(str(BUNDLED / "bursty_arrivals.py"))
    assert script["trace"]() == (BUNDLED / "bursty-arrivals.csv").read_text()


def test_the_permutation_test_keeps_its_size_on_the_bundled_trace(tmp_path):
    results = mcstudy.run("trace-queue", out=tmp_path / "study", workers=1, progress=False)
    rates = {row["rho_model"]: row["rate"] for row in results.summary.to_pylist() if row["trace"]}
    assert rates[0.8] == pytest.approx(0.05, abs=3 * (0.05 * 0.95 / 2000) ** 0.5)
    assert min(rates[0.72], rates[0.88]) > 0.3

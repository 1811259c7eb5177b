import shutil
from pathlib import Path

import pytest

import mcstudy


@pytest.mark.parametrize("format", ["text", "markdown", "latex", "csv", "html"])
def test_table_prints_what_the_function_returns(cli, study, format):
    flags = "--rows n,method --columns mu_y --where mu_y=0 --where mu_y=0.2,0.4 --alpha 0.1 --format"
    table = mcstudy.table(study("crossed"), rows=["n", "method"], columns="mu_y", alpha=0.1)
    assert cli("table", study("crossed").folder, *flags.split(), format) == (
        0,
        getattr(table, format)() + "\n",
        "",
    )


def test_measures_are_chosen_by_flag_and_name_their_figure(cli, study):
    shutil.copytree(study("estimates").folder, "copy")
    table = mcstudy.table("copy", measure=["bias", "coverage"])
    assert cli("table", "copy", "--measure", "bias,coverage")[:2] == (0, f"{table}\n")
    assert cli("plot", "copy", "--measure", "bias", "--where", "n=5")[:2] == (
        0,
        f"{Path('copy', 'bias.png')}\n",
    )


def test_a_tables_format_follows_its_file(cli, study):
    assert cli("table", study("awkward").folder, "--where", "tag==1+1", "--out", "t.tex")[0] == 0
    assert r"\toprule" in Path("t.tex").read_text(encoding="utf-8")


def test_plot_and_report_write_into_the_folder_and_print_the_path(cli, study):
    shutil.copytree(study("single").folder, "copy")
    for arguments, name in (
        (["plot", "copy", "--kind", "size"], "size.png"),
        (["report", "copy"], "report.html"),
    ):
        assert cli(*arguments)[:2] == (0, f"{Path('copy', name)}\n")
        assert Path("copy", name).stat().st_size > 10_000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("table copy --where n", "takes KEY=VALUE"),
        ("table copy --where n=31", "Choose from: 30"),
        ("table copy --format tex", "Choose from: text, markdown, latex"),
        ("table copy --out t.doc", "cannot tell a format"),
        ("table copy --alpha 2", "between 0 and 1"),
        ("table copy --format csv --out copy/summary.parquet", "part of a study's results"),
        ("table copy --effects --rows n", "takes no rows"),
        ("table nowhere", "holds no study"),
        ("plot copy --kind pie", "Choose from: power, size"),
        ("plot copy --out copy/manifest.json/a.png", "cannot write"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_the_study_whole(cli, study, arguments, message):
    shutil.copytree(study("single").folder, "copy")
    code, out, error = cli(*arguments.split())
    assert (code, out) == (2, "")
    assert message in error
    assert mcstudy.status("copy")["state"] == "complete"

import csv
import io
import re
import subprocess
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

from mcstudy.display.text_table import TextTable
from tests.studies import AWKWARD, FORMULA, needs

TEXTS = [AWKWARD, FORMULA, "a|b", "*x* _y_ `z`", r"\input{x} #1 ^~", "[1](2)", "&amp;", "ρ ≤ é 数", "a--b"]
TABLE = TextTable(
    ["name", AWKWARD], [[text, "-0.5"] for text in TEXTS], title=AWKWARD, notes=["* " + AWKWARD]
)


def first_column(html):
    table = ElementTree.fromstring(re.search("<table>.*</table>", html, re.S)[0])
    return ["".join(row[0].itertext()) for row in table.find("tbody")]


def test_html_keeps_text_as_text():
    assert first_column(TABLE.html()) == TEXTS


def test_markdown_renders_back_to_the_same_text():
    html = MarkdownIt().enable("table").render(TABLE.markdown())
    assert first_column(html) == TEXTS
    assert "<li>" not in html


def test_csv_disarms_formulas_but_not_negative_numbers():
    rows = list(csv.reader(io.StringIO(TABLE.csv())))[1:]
    assert rows[:2] == [[AWKWARD, "-0.5"], ["'=1+1", "-0.5"]]


def test_text_spells_out_control_characters():
    assert TextTable(["a"], [["x\x1b[2Jy\nz"]]).text().splitlines()[-1] == r"x\x1b[2Jy z"


def test_marks_hang_so_that_digits_stay_in_line():
    lines = TextTable(["n", "rate"], [["1", "0.176↑"], ["2", "0.050"]]).text().splitlines()
    assert lines[-2].index(".") == lines[-1].index(".")


def test_equal_upper_headings_are_joined():
    table = TextTable([["", "s = 1", "s = 1"], ["n", "a", "b"]], [["1", "2", "3"]])
    assert r"\multicolumn{2}{c}{s = 1}" in table.latex()
    assert 'colspan="2"' in table.html()
    assert table.csv().splitlines()[0] == 'n,"s = 1, a","s = 1, b"'


def test_wide_text_continues_below_and_loses_no_column():
    text = TextTable(["n", *(f"column{i:02}" for i in range(12))], [["1"] * 13]).text(width=40)
    assert max(map(len, text.splitlines())) <= 40
    assert re.findall(r"column(\d+)", text) == [f"{i:02}" for i in range(12)]


def test_a_stub_too_wide_to_repeat_is_given_once_and_rows_are_numbered():
    table = TextTable(["a" * 15, "b" * 15, *(f"column{i}" for i in range(4))], [["x", "y", *"5678"]], stub=2)
    key, rates = (part.splitlines() for part in table.text(width=42).split("\n\n"))
    assert (key[0].split()[0], key[-1].split()) == ("row", ["1", "x", "y"])
    assert (rates[0].split()[0], rates[-1].split()) == ("row", ["1", *"5678"])


def test_a_long_latex_table_is_parted_evenly_and_keeps_its_number():
    floats = TextTable(["n", "rate"], [["1", "0.5"]] * 40, title="t").latex().split(r"\begin{table}")[1:]
    assert [(each.count("0.5"), "addtocounter" in each) for each in floats] == [(20, False), (20, True)]


def test_latex_sets_each_minus_sign_but_no_hyphen_as_mathematics():
    latex = TextTable(["n", "gain"], [["1e-08", "-0.1 [-0.3, -0.02]"]]).latex()
    assert latex.count("$-$") == 3
    assert "1e-08" in latex


def test_a_short_row_is_refused():
    with pytest.raises(ValueError, match="as many cells"):
        TextTable(["a", "b"], [["1"]])


@needs("pdflatex")
def test_latex_compiles_and_fits_the_page_however_large(tmp_path, study):
    import mcstudy

    large = TextTable(["n", *map(str, range(12))], [[str(i), *["0.123 (0.004)↑"] * 12] for i in range(100)])
    tables = [TABLE, large, *(mcstudy.table(study(name)) for name in ("two", "awkward", "ragged"))]
    body = "\n".join(table.latex() for table in tables)
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}"
        f"\n{body}\n"
        r"\end{document}",
        encoding="utf-8",
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, capture_output=True, input=b""
    )
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log
    assert "Overfull" not in log
    assert "too large" not in log

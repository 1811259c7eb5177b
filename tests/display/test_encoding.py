import contextlib
import html
import io
import pickle

import pytest

import mcstudy
from mcstudy.display.escaping import never_fail_to_print
from mcstudy.display.text_table import TextTable

TABLE = TextTable(["α", "rate"], [["é", "0.176↑"], ["± σᵧ", "–"], ["数", "0.050"]], notes=["↑ Above α."])


def printed(encoding, *things, prepare=lambda: None):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="\n")
    with contextlib.redirect_stdout(stream):
        prepare()
        print(*things, flush=True)
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(("encoding", "letter"), [("cp1252", "é"), ("ascii", "e")])
@pytest.mark.parametrize("table", [TABLE, TABLE.text()])
def test_symbols_are_spelled_out_and_columns_stay_in_line(table, encoding, letter):
    assert printed(encoding, table).splitlines() == [
        "alpha         rate",
        "-----------  ------",
        f"{letter}            0.176^",
        "+/- sigma_y      -",
        "[U+6570]     0.050",
        "^ Above alpha.",
    ]


def test_unicode_output_is_left_as_it_is():
    assert printed("utf-8", TABLE) == TABLE.text() + "\n"


@pytest.mark.parametrize("format", ["markdown", "html"])
def test_markup_loses_nothing(format):
    text = getattr(TABLE, format)()
    assert html.unescape(printed("ascii", text)) == html.unescape(text) + "\n"


def test_results_and_every_format_print_in_ascii(study):
    table = mcstudy.table(study("two"))
    text = printed("ascii", study("two"), table, table.latex(), table.csv(), TABLE.latex(), TABLE.csv())
    assert "^ Liberal" in text


def test_a_file_does_not_depend_on_what_the_terminal_can_show(tmp_path):
    printed("ascii", prepare=lambda: TABLE.save(tmp_path / "t.txt"))
    assert "0.176↑" in (tmp_path / "t.txt").read_text(encoding="utf-8")
    assert pickle.loads(pickle.dumps(TABLE.text())) == TABLE.text()


def test_the_command_line_spells_out_any_other_text():
    assert printed("ascii", "χ² ≥ 3, für", prepare=never_fail_to_print) == "chi^2 >= 3, fur\n"

import datetime
import decimal
import io
import re
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mcstudy import limits
from mcstudy.errors import InputError


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def parquet(**columns):
    pq.write_table(pa.table(columns), saved := io.BytesIO())
    return saved.getvalue()


def test_a_sheet_with_a_title_and_margins_keeps_its_row_numbers(numbers, read):
    first, second = datetime.datetime(2024, 1, 2), datetime.datetime(2024, 1, 2, 0, 0, 1, 250_000)
    rows = [[], [None, "Results"], [None, "t", "x"], [None, first, 1.234], [], [None, second, "2,5"]]
    data = read(workbook(empty=[], notes=[["Read me"]], results=rows))
    assert data.columns == ("t", "x")
    assert numbers(data, "x").tolist() == [1.234, 2.5]
    assert data.arrivals(None).gaps.tolist() == [1.25]
    assert data.row(1) == 6


def test_stored_numbers_are_never_ambiguous(numbers, read):
    assert numbers(read(workbook(a=[["x"], [1.234]]), decimal=","), "x").tolist() == [1.234]


def test_one_of_several_sheets_must_be_chosen(numbers, read):
    book = workbook(Real=[["x"], [1]], Model=[["x"], [2]])
    assert numbers(read(book, sheet="model"), "x").tolist() == [2]
    assert numbers(read(book, sheet="1"), "x").tolist() == [1]
    with pytest.raises(InputError, match=r"'Real', 'Model'.*--sheet"):
        read(book)
    with pytest.raises(InputError, match="Did you mean 'Model'"):
        read(book, sheet="modle")


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", True, "=A2*2"])
def test_a_last_cell_without_a_number_is_not_taken_for_the_end_of_the_column(numbers, read, cell):
    with pytest.raises(InputError, match="row 4"):
        numbers(read(workbook(a=[["x"], [1], [2], [cell]])), "x")


def with_prefixes(xml):
    return re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x=")


@pytest.mark.parametrize("cell", ["#DIV/0!", "=A2*2"])
@pytest.mark.parametrize(
    "rewrite",
    [
        with_prefixes,
        lambda xml: re.sub(rb' r="[A-Z]\d"', b"", xml),
        lambda xml: re.sub(rb' r="[A-Z]?\d"', b"", xml),
        lambda xml: xml.replace(b'"', b"'"),
        lambda xml: xml.replace(b'r="A4" t="e"', b't="e" r="A4"'),
        lambda xml: xml.replace(b"><v", b">\n  <v").replace(b"><f", b">\n  <f"),
    ],
)
def test_an_error_cell_is_found_however_the_xml_is_written(numbers, read, cell, rewrite):
    book = zipfile.ZipFile(io.BytesIO(workbook(a=[["x"], [1], [2], [cell]])))
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        for name in book.namelist():
            archive.writestr(name, rewrite(book.read(name)) if "worksheets/" in name else book.read(name))
    with pytest.raises(InputError, match="row 4"):
        numbers(read(saved.getvalue()), "x")


def test_a_stray_cell_far_from_the_table_is_refused_before_it_fills_the_memory(read):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "x", 1
    book.save(saved := io.BytesIO())
    with pytest.raises(InputError, match="1,048,576 rows and 16,384 columns"):
        read(saved.getvalue())


def test_an_archive_that_unpacks_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "DATA_FILE_BYTES", 100_000)
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 200_000)
    with pytest.raises(InputError, match="unpacks to 200,000 bytes"):
        read(saved.getvalue())
    with pytest.raises(InputError, match="unpacks to"):
        read(parquet(x=[0] * 50_000))


def test_files_that_are_cut_short_are_called_damaged(read):
    for content in (workbook(a=[["x"], [1]]), parquet(x=[1])):
        with pytest.raises(InputError, match="damaged"):
            read(content[:-40])


def test_parquet_types_keep_their_values(numbers, read):
    instants = [1_698_540_600_000_000_000, 1_698_541_800_000_000_001]  # either side of a change of clocks
    data = read(
        parquet(
            t=pa.array(instants, pa.timestamp("ns", "Europe/Berlin")),
            epoch=instants,
            x=[1.234, 0.1 + 0.2],
            exact=[decimal.Decimal("1.234"), decimal.Decimal("2.000")],
            wait=pa.array([1500, 1], pa.duration("ms")),
            nested=[[1], [2]],
        )
    )
    assert data.arrivals(None).gaps.tolist() == [1200.000000001]
    assert data.arrivals("epoch", "timestamps").gaps.tolist() == [1_200_000_000_001]
    assert numbers(data, "x").tolist() == [1.234, 0.1 + 0.2]
    assert numbers(data, "exact").tolist() == [1.234, 2]
    assert data.arrivals("wait", "gaps").gaps.tolist() == [1.5, 0.001]
    with pytest.raises(InputError, match="not a finite number"):
        numbers(data, "nested")


@pytest.mark.parametrize("value", [None, float("nan"), float("inf")])
def test_a_hole_in_a_parquet_column_names_its_row(numbers, read, value):
    with pytest.raises(InputError, match="row 2"):
        numbers(read(parquet(x=[1.0, value, 3.0])), "x")

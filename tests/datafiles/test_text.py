import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest

from mcstudy import limits
from mcstudy.datafiles import Dialect, read_data
from mcstudy.errors import InputError


def zipped(**files):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return saved.getvalue()


CLEAN = "real,sim\n1234.5,2\n-0.25,4\n3,6\n"
SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{packer.__name__: packer.compress(CLEAN.encode()) for packer in (gzip, bz2, lzma)},
    "zip": zipped(**{"runs/a.csv": CLEAN, "__MACOSX/runs/._a.csv": "x", "README.txt": "About"}),
    "units": CLEAN.replace("sim\n", "sim\nm3/s,mm d-1\n"),
    "units in brackets": CLEAN.replace("sim\n", "sim\n[widgets],(gadgets)\n"),
    "units of some columns": "id,real,sim\n,min,min\na,1234.5,2\nb,-0.25,4\nc,3,6\n",
    "a logger's header": "TOA5,site,logger\n" + CLEAN.replace("sim\n", "sim\nmm,mm\nAvg,Smp\n"),
    "rdb": "# gauge\n" + CLEAN.replace("sim\n", "sim\n14n,14n\n").replace(",", "\t"),
    "row names": '"real" "sim"\n"1" 1234.5 2\n"2" -0.25 4\n"7" 3 6\n',
    "row names with commas": '"real","sim"\n"a",1234.5,2\n"b",-0.25,4\n"c",3,6\n',
    "bare row names": "real\tsim\n1\t1234.5\t2\n2\t-0.25\t4\n3\t3\t6\n",
    "fenced": f"```csv\n{CLEAN}```\n",
    "coloured": CLEAN.replace("real", "\x1b[1mreal\x1b[0m"),
    "padded word": "real,sim,site\n1234.5,2,a\0\0\n-0.25,4,b\n3,6,c\n",
    "dashes for units": CLEAN.replace("sim\n", "sim\n-,-\n"),
    "accounts": CLEAN.replace("-0.25", "(0.25)"),
    "trailing minus": CLEAN.replace("-0.25", "0.25-"),
    "units in cells": "real,sim\n1234.5 min,$2\n-0.25 min,$4\n3 min,$6\n",
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "aligned": "  real   sim\n1234.5     2\n -0.25     4\n     3     6\n",
    "german": "real;sim\n1.234,5;2\n-0,25;4\n3;6\n",
    "french": "real;sim;durée\n1\u00a0234,5;2;a\n-0,25;4;b\n3;6;c\n".encode("cp1252"),
    "swiss": "real;sim\n1'234.5;2\n−0.25;4\n+3;6\n",
    "full width": CLEAN.replace("1234.5", "１２３４．５"),
    "thousands": 'real,sim\n"1,234.5",2\n-.25,4\n3e0,6\n',
    "quoted": '"real" , "sim"\n"1234,5" , "2"\n"-0,25","4"\n"3","6"',
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "header case": CLEAN.replace("real,sim", " REAL ,Sim"),
    "title": "Results of run 7\n" + CLEAN,
    "padded title": "Results,\n,\n" + CLEAN,
    "title with a comma": "Results, final\n\n" + CLEAN,
    "comments": "# one, two\n# seed 3\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "empty rows": "\n\nreal,sim\n\n1234.5,2\n,\n-0.25,4\n  \n3,6\n,\n\n",
    "trailing delimiters": "real,sim\n1234.5,2,\n-0.25,4,\n3,6,\n",
    "margin": ",real,sim,\n,1234.5,2,\n,-0.25,4,\n,3,6,\n",
    "index": ",real,sim\n0,1234.5,2\n1,-0.25,4\n2,3,6\n",
    "long remark": 'real,sim,note\n1234.5,2,"' + "a" * 200_000 + '"\n-0.25,4,b\n3,6,c\n',
    "remarks": 'real,sim,note\n1234.5,2,"a;b\nc, d"\n-0.25,4,\n3,6,5" pipe\n',
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(numbers, read, name):
    data = read(SAVED[name])
    assert numbers(data, "real").tolist() == [1234.5, -0.25, 3]
    assert numbers(data, "sim").tolist() == [2, 4, 6]


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize("delimiter", ",;\t ")
def test_quoted_cells_are_split_as_the_csv_module_wrote_them(read, quoting, delimiter):
    rng = np.random.default_rng(4)
    notes = ["a" + "".join(rng.choice(list('é",;\t\nb'), 4)) + 'z"' * (i % 2) + "z" for i in range(99)]
    notes += ['"', '""', '"a"']
    csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=quoting).writerows(
        [("x", "note"), *enumerate(notes)]
    )
    data = read(text.getvalue(), delimiter=delimiter, header_row=1)
    assert data.column("note").text.to_pylist() == notes
    assert data.row(len(notes) - 1) == text.getvalue().count("\n")


def test_doubles_survive_exactly(numbers, read):
    rng = np.random.default_rng(1)
    values = rng.normal(size=2000) * 10.0 ** rng.integers(-300, 300, 2000)
    assert (numbers(read("x\n" + "\n".join(map(repr, values.tolist()))), "x") == values).all()


@pytest.mark.parametrize("page", ["cp1251", "cp932"])
def test_a_header_in_a_legacy_code_page_is_found_by_its_real_name(numbers, read, page):
    assert numbers(read("время,b\n1,2\n".encode(page)), "время").tolist() == [1]


@pytest.mark.parametrize(
    ("text", "dialect", "expected"),
    [
        ("x\n1,5\n2\n3,25\n", {}, [1.5, 2, 3.25]),
        ("x\n1 234\n2 000\n", {}, [1234, 2000]),
        ("x,y\n1,5\n3,25\n", {}, [1, 3]),
        ("x,y\n1.234,2.345\n", {}, [1.234]),
        ("x;y\n1.234;2,5\n", {}, [1234]),
        ("x;y\n1.234;2.5\n", {}, [1.234]),
        ("x\n0.234\n1.234\n", {}, [0.234, 1.234]),
        ("x\n1.234\n", {"decimal": ","}, [1234]),
        ("x\n1,234\n", {"decimal": ","}, [1.234]),
        ("x\n1,234\n", {"decimal": "."}, [1234]),
        ("x\n\n1\n\n2\n\n3\n", {}, [1, 2, 3]),
        ("Title\nx\n1\n", {"header_row": 2}, [1]),
    ],
)
def test_the_file_or_an_option_settles_what_a_number_means(numbers, read, text, dialect, expected):
    assert numbers(read(text, **dialect), "x").tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x\n1.234\n5\n", r"row 2: '1.234'.*ambiguous.*--decimal \..*--decimal ,"),
        ("x\n1,234\n", "row 2: '1,234'.*ambiguous"),
        ('x,y\n"1,234",5\n', "row 2: '1,234'.*ambiguous"),
        ("x;y\n1,5;1\n2.5;1\n3,5;1\n", "row 3: '2.5'.*decimal point.*row 2"),
        ("1,5\n2,5\n", "one value or several.*--delimiter"),
        ("0,1\n1.5,2.5\n", "row 1.*--header-row 1.*--header-row 0"),
        ("Title\nx\n1\n", "--header-row 2"),
        ("x,y\nwidgets,gadgets\n1,2\n", "row 2 holds units, use `--header-row 1`"),
        ("x,y\n1,2\n\n,3\n4,5\n", "row 4: column 'x' has a missing value"),
        ("id,x\na,1 min\nb,2 s\n", "row 2: '1 min'"),
        ("id,x\n\na,<0.5\nb,1\n", "row 3: '<0.5'"),
        ('Title\n""\nx\n""\n1\n', "row 4.*missing value"),
        ("x,y\nNA,NA\n1,2\n", "row 2.*missing value.*'NA'"),
        ("x\n1\n2\n\n3\n", "row 4.*missing value"),
        ('x\n1\n2\n""\n', "row 4.*missing value"),
        ("x,y\n1,2\nnan,2\n", "row 3.*'nan'"),
        ("x,y\n1,2\n-inf,2\n", "row 3: '-inf'.*finite"),
        ("x,y\n1,2\n1e999,2\n", "row 3: '1e999'.*finite"),
        ('x,y\n1,"a\nb"\n<0.5,c\n2,d\n', "row 4: '<0.5'"),
        ("x,y\n1,2\nx,y\n3,4\n", "row 3: 'x'"),
        ("x,y\n1,2\n3,4,5\n6,7\n", "row 3.*3 fields, but row 1 has 2"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "row 2.*4 fields, but row 1 has 2"),
        ("x,y\n1,2\n3\n6,7\n", "row 3.*1 field,"),
        ("run,x\nTotal,3\na,1\nb,2\n", "row 2: 'Total' marks a summary"),
        ("run,x\n1,2\n2,4\n3,9\nrerun,7\n", "row 5: 'rerun' marks a summary"),
        ("run,x\na,1\nMean,2\nb,3\n", "row 3: 'Mean' marks a summary"),
        ("day,x\n1,2,5\n2,3,5\n", "row 2.*3 fields, but row 1 has 2"),
        ('x,y\n1,"a\n2,b\n3,c\n', "row 2: a quotation mark"),
        ("x,x\n1,2\n", "two columns are named 'x'"),
        ("X,X_\n1,2\n", "matches the columns 'X' and 'X_'"),
        ("xs,y\n1,2\n", "Did you mean 'xs'"),
        ("", "empty"),
        (" \n\n", "empty"),
        ("x,y\n", "no data"),
        ('[{"x": 1}]', "JSON"),
        pytest.param(gzip.compress(b"x\n1\n")[:-6], "cut short", id="cut gzip"),
        pytest.param(zipped(a=CLEAN, b=CLEAN), "several files: 'a', 'b'", id="two in a zip"),
        (bytes(range(256)), "not CSV"),
        ("x\n1\n".encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_row_and_cause(numbers, read, text, message):
    with pytest.raises(InputError, match=message):
        numbers(read(text), "x")


@pytest.mark.parametrize(
    "labels",
    [
        ("mean", "max", "mean", "min"),
        ("total", "dissolved", "total", "dissolved"),
        ("N", "N total", "N", "N total"),
        ("a", "3 in total", "b", "c"),
        ("7", "2", "9", "failed"),
        ("1", "2", "3", "3b"),
        ("1", "2", "3", "NA"),
    ],
)
def test_a_category_or_a_remark_is_no_summary(numbers, read, labels):
    rows = "".join(f"{label},{x}\n" for x, label in enumerate(labels))
    assert numbers(read("kind,x\n" + rows), "x").tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("x,y\n2,1\n4,1\n9,1\nSource: lab\n", "row 5 ('Source: lab')"),
        ("run,x\na,2\nb,4\nc,9\nTotal,15\n", "row 5 ('Total')"),
        ("run,x\na,2\nb,4\nc,9\n\nMean,5\nSD,3.6\n95% CI,9\n", "row 8 ('95% CI')"),
        ("run,x\na,2\nb,4\nSubtotal,6\nc,9\nSubtotal,9\n", "row 4 ('Subtotal')"),
        ("x,site\n2,A\n4,A\n6,A Total\n9,B\n9,B Total\n", "row 6 ('B Total')"),
        ("run,x\n1,2\n2,4\n3,9\nMin,2\nMax,9\n", "row 5 ('Min')"),
        ("day,x\n2024-01-01,2\n2024-01-02,4\n2024-01-03,9\nYhteensä,15\n", "row 5 ('Yhteensä')"),
        ("run,x\na,2\nb,4\nc,9\n,15\n", "row 5 (the total of"),
        ("case;run;x\n1;1;2\n1;2;4\n1;3;9\n1;;5,00\n", "row 5 (the mean of"),
        ("x\n2\n4\n9\n\n5.00\n", "row 6 (the mean of"),
    ],
)
def test_summaries_and_footnotes_are_left_out_with_a_note(numbers, read, text, note):
    data = read(text)
    assert numbers(data, "x").tolist() == [2, 4, 9]
    assert note in data.notes[0]


def test_each_scenario_may_close_with_its_mean(numbers, read):
    data = read("case,run,x\n1,1,1.25\n1,2,2.75\n1,,2.0\n2,1,5.15\n2,2,9.25\n2,,7.2\n")
    assert numbers(data, "x").tolist() == [1.25, 2.75, 5.15, 9.25]


def test_a_last_row_stays_unless_it_is_both_unlabelled_and_a_summary(read):
    data = read("run,x\n1,2.25\n2,4.5\n3,9.75\n,6.25\n")
    assert len(data) == 4 and "lacks the number" in data.notes[0]
    assert len(read("run,x\n1,20.1\n2,20.3\n3,19.9\n4,20.4\n,20.2\n")) == 4
    data = read("x\n2.251\n4.502\n9.753\n7.004\n5.8775\n")
    assert len(data) == 5 and "holds the mean" in data.notes[0]


def test_a_packed_file_is_refused_where_it_unpacks_past_the_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "DATA_FILE_BYTES", 1000)
    text = "x\n" + "1\n" * 1000
    for packed in (gzip.compress(text.encode()), zipped(a=text)):
        with pytest.raises(InputError, match="unpacks to at least 2,002 bytes"):
            read(packed)


def test_a_file_without_a_header_keeps_its_first_row(numbers, read):
    assert numbers(read("1,2\n3,4\n", header_row=0, delimiter=","), "column 2").tolist() == [2, 4]
    assert numbers(read("0.5\n2\n"), "column 1").tolist() == [0.5, 2]


def test_rows_are_the_lines_of_the_file(read):
    data = read('Title\n\nx,y\n1,"a\nb"\n\n2,c\n')
    assert [data.row(0), data.row(1)] == [4, 7]


def test_a_folder_a_missing_file_and_a_huge_file_are_refused(tmp_path, read, monkeypatch):
    with pytest.raises(InputError, match="a folder"):
        read_data(tmp_path)
    with pytest.raises(InputError, match="no such file"):
        read_data(tmp_path / "absent.csv")
    monkeypatch.setattr(limits, "DATA_FILE_BYTES", 10)
    with pytest.raises(InputError, match="the limit is 10"):
        read(CLEAN)


@pytest.mark.parametrize("top", ["Details,Values\nrun,x\n", "run,x\nwidgets,gadgets\n"])
def test_the_wanted_names_show_which_of_two_rows_is_the_header(numbers, tmp_path, top):
    (tmp_path / "a.csv").write_text(top + "1,2.5\n2,4\n")
    assert numbers(read_data(tmp_path / "a.csv", wanted=["X"]), "x").tolist() == [2.5, 4]


def test_the_caller_words_the_remedy(numbers, tmp_path):
    (tmp_path / "a.csv").write_text("x\n1.234\n")
    with pytest.raises(InputError, match='trace_decimal = ","'):
        numbers(read_data(tmp_path / "a.csv", spell=lambda name, value: f'trace_{name} = "{value}"'), "x")


@pytest.mark.parametrize(
    "option",
    [{"decimal": ";"}, {"date_order": "dym"}, {"header_row": -1}, {"delimiter": "ab"}, {"encoding": "zip"}],
)
def test_an_impossible_option_is_refused(option):
    with pytest.raises(InputError, match=str(*option.values())):
        Dialect(**option)


def test_a_name_with_accents_survives_a_stray_byte_and_an_ascii_locale(numbers, read):
    saved = "Größe,note\n1.5,a\n".encode()
    assert numbers(read(saved + b"2.5,caf\xe9\n"), "Größe").tolist() == [1.5, 2.5]
    assert numbers(read(saved), "Größe".encode().decode("ascii", "surrogateescape")).tolist() == [1.5]

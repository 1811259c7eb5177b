import datetime
import itertools

import pytest

from mcstudy.errors import InputError

TIMES = [
    datetime.datetime(2023, 11, 6, 0, 5, 3),
    datetime.datetime(2023, 11, 16, 12, 0, 0),
    datetime.datetime(2023, 11, 16, 12, 0, 0),
    datetime.datetime(2024, 3, 1, 23, 59, 59),
]
GAPS = [(later - earlier).total_seconds() for earlier, later in itertools.pairwise(TIMES)]


def lines(*cells):
    return "\n".join(["t", *cells])


@pytest.mark.parametrize("template", ["t\n{}", "{}", "t,n\n{}"])
@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y/%m/%d %H:%M:%S +0530",
        "%d.%m.%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%Y, %I:%M:%S\u202f%p",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y at %I:%M:%S %p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S %Y",
        "%d/%b/%Y:%H:%M:%S -0700",
        "%Y%m%dT%H%M%S",
        "%Y年%m月%d日 %H:%M:%S",
    ],
)
def test_every_spelling_of_the_same_times_gives_the_same_gaps(read, spelling, template):
    row = '"{}",1' if "," in template else "{}"
    text = template.format("\n".join(row.format(time.strftime(spelling)) for time in TIMES))
    assert read(text).arrivals(None).gaps.tolist() == GAPS


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2023-11-16 18:17:03.9799600", "2023-11-16 18:17:03.9799601"], 1e-7),
        (["16.11.2023 18:17:03.999999999", "16.11.2023 18:17:04"], 1e-9),
        (["2023-10-29T02:50:00+02:00", "2023-10-29T02:10:00+01:00"], 1200),
        (["29.10.2023 02:50 CEST", "29.10.2023 02:10 CET"], 1200),
        (["29.10.2023 02:50 -03:30", "29.10.2023 06:30 Z"], 600),
        (["1500-01-01", "1500-01-02 06:00"], 30 * 3600),
        (["01/02/2024 10:00", "01/02/2024 10:01"], 60),  # the same gap in either order
        (["1st March 2024", "2nd March 2024"], 86_400),
        (["1700000000123456789", "1700000000123456790"], 1),
        (["1700000000.123456789", "1700000000.123456790"], 1e-9),
        (["1.5e3", "1502"], 2),
        (["11:59:59.5 AM", "12:00:00 PM"], 0.5),
    ],
)
def test_gaps_are_exact(read, cells, expected):
    assert read(lines(*cells)).arrivals("t", "timestamps").gaps.tolist() == [expected]


def test_an_option_settles_the_order_of_day_and_month(read):
    text = lines("01/02/2024", "01/03/2024")
    assert read(text, date_order="dmy").arrivals("t").gaps.tolist() == [29 * 86_400]
    assert read(text, date_order="mdy").arrivals("t").gaps.tolist() == [86_400]
    assert read(lines("20240131", "20240201"), date_order="ymd").arrivals("t").gaps.tolist() == [86_400]


def test_gaps_are_taken_as_they_are(read):
    assert read(lines("2.5", "0", "1")).arrivals(None, "gaps").gaps.tolist() == [2.5, 0, 1]
    assert read(lines("0:00:02.5", "25:00:00")).arrivals(None, "gaps").gaps.tolist() == [2.5, 90_000]


@pytest.mark.parametrize(
    ("cells", "kind", "message"),
    [
        (["1", "2"], None, "--kind timestamps.*--kind gaps"),
        (["9:00", "17:00", "9:05"], "timestamps", "row 4: '9:05'.*earlier than '17:00' in row 3"),
        (["1", "3", "-9999", "4"], "timestamps", "row 4: '-9999'.*code for a missing value"),
        (["1", "-3"], "gaps", "row 3: '-3'.*negative"),
        (["1"], "timestamps", "needs two"),
        (["01/02/2024", "01/03/2024"], None, "row 2.*--date-order dmy.*--date-order mdy"),
        (["13/02/2024", "14/02/2024", "02/15/2024"], None, "row 4: '02/15/2024'"),
        (["2023-02-28", "2023-02-30"], None, "row 3: '2023-02-30'"),
        (["2023-02-28 10:00", "2023-02-28 25:00"], None, "row 3"),
        (["2023-02-27", "2023-02-28", "NA", "2023-03-01"], None, "row 4.*missing"),
        (["2023-02-27", "soon", "2023-03-01"], None, "row 3: 'soon'"),
        (["2023-02-28 10:00Z", "2023-02-28 11:00"], None, "row 3.*time zones"),
        (
            ["2023-11-16 18.17.03", "2023-11-16 18.17.05"],
            None,
            "row 2: '2023-11-16 18.17.03' in column 't' is not a date",
        ),
        (
            ["16. Mai 2023 10:00", "17. Mai 2023 10:00"],
            "timestamps",
            "row 2: '16. Mai 2023 10:00'.*not a date",
        ),
        (["17:03.9", "17:04.0"], None, "row 2: '17:03.9'.*no hour"),
        (["1.70016E+12", "1.70016E+12", "1.70017E+12"], "timestamps", "row 3.*rounded to six digits"),
        (["20240131", "20240201"], "timestamps", "--date-order ymd"),
    ],
)
def test_doubtful_arrivals_are_refused_with_their_row(read, cells, kind, message):
    with pytest.raises(InputError, match=message):
        read(lines(*cells)).arrivals("t", kind)


def test_several_candidate_columns_are_listed(read):
    with pytest.raises(InputError, match="'start', 'end',"):
        read("start,end,n\n2024-01-01,2024-01-02,3\n").arrivals(None)


@pytest.mark.parametrize("column", [None, "day", "time", "day+time"])
@pytest.mark.parametrize(
    "text",
    [
        "day,time\n2024-01-31,23:00\n2024-02-01,1:05\n",
        "time;n;day\n11:00:00 PM;1;31.01.2024\n1:05:00 AM;2;01.02.2024\n",
        "day,wait,time\n20240131,0:00:09,23:00\n20240201,0:01:30,01:05\n",
    ],
)
def test_a_date_and_a_time_form_one_timestamp(read, text, column):
    assert read(text).arrivals(column).gaps.tolist() == [7500]


def test_unsorted_arrivals_are_sorted_with_a_note(read):
    found = read(
        lines("1970-01-02T09:00+01:00", "1970-01-01T23:30+01:00", "1970-01-02T09:30+01:00")
    ).arrivals("t")
    assert found.gaps.tolist() == [34_200, 1800]
    assert (found.clock / 3600).tolist() == [23.5, 33, 33.5]
    assert "sorted by time" in found.notes[0]
    epochs = lines("1700000000.000000004", "1700000000.000000001", "1700000000.000000002")
    assert read(epochs).arrivals("t", "timestamps").gaps.tolist() == [1e-9, 2e-9]


def test_empty_rows_dotted_dates_and_serial_numbers_are_read(read):
    assert read(lines("01.03.2024 09:00", "", "02.03.2024 09:00")).arrivals("t").gaps.tolist() == [86_400]
    assert read("date\n45352.25\n45353.5\n").arrivals(None).clock.tolist() == [1_709_272_800, 1_709_380_800]
    assert read("date\n45352.25\n45353.5\n").arrivals("date", "timestamps").gaps.tolist() == [1.25]


def test_the_only_column_of_numbers_holds_the_gaps(read):
    assert read("gap,remark\n1.5,a\n2,b\n").arrivals(None, "gaps").gaps.tolist() == [1.5, 2]
    assert read(lines("-", "1.5", "2")).arrivals(None, "gaps").gaps.tolist() == [1.5, 2]


def test_a_code_among_gaps_gets_a_note(read):
    assert "row 4: '9999'" in read(lines("1.5", "2", "9999", "3")).arrivals("t", "gaps").notes[0]

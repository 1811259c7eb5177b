"""How rows are paired, which rows are left out, and values that only look like codes, against scipy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcstudy
from mcstudy.datafiles import Dialect
from mcstudy.datafiles.matching import JoinOptions, match
from mcstudy.datafiles.reader import open_table
from mcstudy.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::mcstudy.errors.StudyWarning")

N = 24
RNG = np.random.default_rng(5)
X = RNG.gamma(9, 3, N)
Y = X + RNG.normal(0.5, 1, N)
ROWS, DAYS = np.arange(N), pd.date_range("2024-03-01", periods=N)
MONTHS = pd.date_range("2020-01-01", periods=N, freq="MS")
COUNTS, SERVERS = RNG.integers(20, 60, (2, N)), RNG.integers(1, 4, (2, N))
TOTALS, SEEDS = RNG.integers(1, 3, (2, N)).cumsum(axis=1), RNG.integers(10**6, size=(2, N))
EVENTS = [DAYS[0] + pd.to_timedelta(each, "s") for each in RNG.integers(60, 900, (2, N)).cumsum(axis=1)]


def validated(real, model, x=X, y=Y, **options):
    options = {"method": "paired_t"} | options
    return mcstudy.validate("wait", file=real | {"wait": x}, simulated_file=model | {"wait": y}, **options)


@pytest.mark.parametrize(
    ("real", "model", "flag"),
    [
        ({"day": ROWS // 3}, {"day": ROWS // 3}, "--per"),
        ({"date": DAYS[ROWS // 2]}, {"date": DAYS[ROWS // 2].strftime("%m/%d/%Y")}, "--replicate"),
        ({"server_id": SERVERS[0]}, {"server_id": SERVERS[0]}, ""),
        ({"server_id": SERVERS[0]}, {"server_id": SERVERS[1]}, "--on row"),
        ({"number": COUNTS[0]}, {"number": COUNTS[1]}, "--on number"),
        ({"served": TOTALS[0]}, {"served": TOTALS[1]}, "--on served"),
        ({"lost": (TOTALS[0] - ROWS) // 2}, {"lost": (TOTALS[1] - ROWS) // 2}, ""),
        ({"seed": SEEDS[0]}, {"seed": SEEDS[1]}, "--on seed"),
        ({"day": ROWS + 1}, {"day": ROWS}, "--on day"),
        ({"year": ROWS + 1990}, {"step": ROWS}, "by their order"),
        ({"date": pd.bdate_range("2024-03-01", periods=N)}, {"day": ROWS}, "by their order"),
        ({"rank": stats.rankdata(X)}, {"rank": stats.rankdata(Y)}, ""),
        ({"date": MONTHS}, {"date": MONTHS + pd.offsets.MonthEnd(0)}, ""),
        ({"id": ROWS, "end": EVENTS[0]}, {"id": ROWS, "end": EVENTS[1]}, ""),
        ({"id": [None, *ROWS[1:]]}, {"id": [None, *ROWS[1:]]}, ""),
    ],
)
def test_rows_that_line_up_are_paired_by_their_order(real, model, flag):
    result = validated(real, model)
    assert result.tests[0].p_value == pytest.approx(stats.ttest_rel(X, Y).pvalue)
    assert flag in " ".join(result.warnings)


def pairing_of(real, model, x, y):
    """The pairs of row numbers that are compared, and what is said about them. Or else the refusal."""
    files = [open_table(keys | {"wait": v}, "file", Dialect()) for keys, v in ((real, x), (model, y))]
    try:
        found = match(*files, JoinOptions(real=("wait",), allow_unpaired=True))
    except InputError as error:
        return str(error)
    rows = [
        [list(v).index(each) for each in kept.ravel()] for v, kept in ((x, found.real), (y, found.simulated))
    ]
    return rows, found.log


@pytest.mark.parametrize(
    "names", [("day", "day"), ("customer", "customer"), ("code", "code"), ("id", "step")]
)
@pytest.mark.parametrize(
    "keys",
    [
        *((ROWS + 1, other) for other in (ROWS, ROWS[:15] + 1, ROWS + 4, ROWS[::-1], ROWS + 100)),
        *(COUNTS, SERVERS, TOTALS, (DAYS, ROWS), (DAYS, DAYS[5:]), (EVENTS[0], EVENTS[1][:15])),
    ],
)
def test_the_responses_never_change_the_pairing(names, keys):
    real, model = ({name: each} for name, each in zip(names, keys, strict=True))
    rng, n = np.random.default_rng(1), len(keys[1])
    expected = pairing_of(real, model, X, Y[:n])
    others = [
        (X, np.roll(Y, 1)),
        (X, 90 - Y),
        (rng.permutation(X), rng.permutation(Y)),
        rng.normal(size=(2, N)),
    ]
    for x, y in others:
        assert pairing_of(real, model, x, y[:n]) == expected


def test_rows_that_each_file_numbers_from_the_same_start_are_joined():
    result = validated({"customer": ROWS}, {"customer": ROWS[:15]}, y=Y[:15], method=())
    assert result.responses[0].difference == pytest.approx((X - Y)[:15].mean())
    assert "--method welch" in " ".join(result.warnings)


@pytest.mark.parametrize("method", [(), "welch"])
@pytest.mark.parametrize(
    "model", [{}, {"step": ROWS[:15]}, {"when": MONTHS[:15].strftime("%YM%m")}, {"date": MONTHS[:15]}]
)
def test_two_samples_are_never_compared_in_silence_beside_dates(model, method):
    found = validated({"date": DAYS}, model, y=Y[:15], method=method).to_dict()["pairing"]
    assert all(repr(name) in found["unused_keys"][0] for name in ("date", *model))


@pytest.mark.parametrize("start", ["2023-03-01", "2023-12-20", "2024-02-20"])
@pytest.mark.parametrize(
    "spellings",
    [
        {"YEAR": "%Y", "DOY": "%j"},
        {"DOY": "%j"},
        {"date": "%Y%j"},
        {"month": "%m", "day": "%d"},
        {"Date/Time": " %m/%d  24:00:00"},
        {"date": "%d.%m."},
        {"date": "%b %d"},
        {"date": "%d-%b"},
        {"date": "%Y-%m-%d 24:00"},
    ],
)
def test_partial_dates_join_whole_ones(start, spellings):
    days = pd.date_range(start, periods=N)
    model = {name: days.strftime(spelling) for name, spelling in spellings.items()}
    result = validated({"date": days[3:]}, model, x=X[3:])
    assert result.tests[0].p_value == pytest.approx(stats.ttest_rel(X[3:], Y[3:]).pvalue)


def test_the_hour_that_ends_at_24_00_belongs_to_its_day():
    x, y = np.random.default_rng(2).normal(size=(2, N, 24))
    model = {"t": [f"{day:%m/%d} {hour:02}:00" for day in DAYS for hour in range(1, 25)]}
    result = validated({"date": DAYS}, model, x=x.mean(axis=1), y=y.ravel(), per="day")
    assert result.tests[0].p_value == pytest.approx(stats.ttest_rel(x.mean(axis=1), y.mean(axis=1)).pvalue)


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize("label", ["All", "Everywhere", "99", ""])
def test_a_last_row_that_is_the_sum_is_left_out_whatever_its_label(tmp_path, label, as_file):
    frame = pd.DataFrame({"road": [*map("road {}".format, ROWS), label]})
    frame = frame.assign(a=[*X, X.sum()], b=[*Y, Y.sum()]).round(2)
    frame.to_csv(tmp_path / "roads.csv", index=False)
    result = mcstudy.validate("a", "b", file=tmp_path / "roads.csv" if as_file else frame, method="paired_t")
    assert result.tests[0].p_value == pytest.approx(stats.ttest_rel(X.round(2), Y.round(2)).pvalue)
    assert "total" in " ".join(result.warnings) and "taken as data" not in " ".join(result.warnings)


def test_a_small_count_that_is_the_sum_by_chance_stays():
    result = validated({"day": ROWS[:6]}, {"day": ROWS[:6]}, x=[1, 0, 1, 0, 1, 3], y=Y[:6])
    assert result.responses[0].difference == pytest.approx(1 - Y[:6].mean())


@pytest.mark.parametrize("skip", [3, "2024-03-04", "total", ["Total", "3"]])
def test_a_row_is_skipped_by_its_key_or_label_but_not_by_its_value(tmp_path, skip):
    x, label = np.where(ROWS == 9, 3, X), "Total" if "otal" in str(skip) else "b"
    frame = pd.DataFrame({"a": x, "b": Y, "id": ROWS, "date": DAYS, "site": np.where(ROWS == 3, label, "a")})
    frame.to_csv(tmp_path / "both.csv", index=False)
    result = mcstudy.validate("a", "b", file=tmp_path / "both.csv", method="paired_t", skip=skip)
    assert result.tests[0].p_value == pytest.approx(stats.ttest_rel(x[ROWS != 3], Y[ROWS != 3]).pvalue)


@pytest.mark.parametrize(("skip", "cause"), [(77, "no row has"), (3, "only one of them")])
def test_a_skip_that_finds_no_row_or_only_half_a_pair_is_refused(skip, cause):
    with pytest.raises(InputError, match=cause):
        validated({"day": ROWS}, {}, skip=skip)


def test_two_logs_of_different_events_are_two_samples():
    result = validated({"t": EVENTS[0]}, {"t": EVENTS[1][:15]}, y=Y[:15], method=())
    assert result.responses[0].difference == pytest.approx(X.mean() - Y[:15].mean())
    assert "--per day" in " ".join(result.warnings)


def test_unix_times_are_joined_with_dates_and_give_periods():
    seconds = [int(day.timestamp()) for day in DAYS]
    result = validated({"date": DAYS}, {"timestamp": seconds[:2:-1]}, y=Y[:2:-1])
    assert result.tests[0].p_value == pytest.approx(stats.ttest_rel(X[3:], Y[3:]).pvalue)
    log = {"SubmitTime": np.repeat(seconds[:12], 2) + ROWS, "a": X, "b": Y}
    result = mcstudy.validate("a", "b", file=log, per="day", method="paired_t")
    daily = (each.reshape(12, 2).mean(axis=1) for each in (X, Y))
    assert result.tests[0].p_value == pytest.approx(stats.ttest_rel(*daily).pvalue)


@pytest.mark.parametrize(
    "index", [pd.MultiIndex.from_arrays([ROWS // 4, ROWS % 4], names=["a", "b"]), ROWS / 10, pd.cut(ROWS, N)]
)
def test_an_index_is_never_a_response(index):
    result = mcstudy.validate(pd.Series(X, index, name="number"), pd.Series(Y, index), method="hotelling")
    assert result.tests[0].p_value == pytest.approx(stats.ttest_rel(X, Y).pvalue)


@pytest.mark.parametrize(("names", "index"), [(("number", "number"), None), (("busy", "load"), DAYS)])
def test_frames_of_responses_lose_none(names, index):
    real, model = (
        pd.DataFrame({"wait": wait, name: counts}, index)
        for wait, name, counts in zip((X, Y), names, COUNTS, strict=True)
    )
    found = mcstudy.validate(real, model, method="hotelling").responses
    assert [each.difference for each in found] == pytest.approx((real.values - model.values).mean(axis=0))


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize(
    ("scale", "value", "partner", "refused"),
    [(20, -99, 300, False), (1, -99, -97.5, False), (1, 9999, 9850, False), (1, -999, -999, True)],
)
def test_a_code_that_may_be_a_value_gets_only_a_warning(as_file, scale, value, partner, refused):
    x, y = np.append(scale * X, value), np.append(scale * Y, partner)

    def result():
        return validated({}, {}, x, y) if as_file else mcstudy.validate(x, y, method="paired_t")

    if refused:
        with pytest.raises(InputError, match="missing"):
            result()
    else:
        assert result().tests[0].p_value == pytest.approx(stats.ttest_rel(x, y).pvalue)
        assert "looks like a code" in " ".join(result().warnings)


@pytest.mark.parametrize(
    ("head", "mark", "columns", "options"),
    [
        ("; Version: 2.2\n;\n; MaxJobs: 24\n", "   ", ("column 2", "column 3"), {"header_row": 0}),
        ("day,1,2\n", ",", ("1", "2"), {}),
    ],
)
def test_grid_logs_and_pivot_tables_are_read(tmp_path, head, mark, columns, options):
    (tmp_path / "log").write_text(head + "".join(f"{i}{mark}{X[i]}{mark}{Y[i]}\n" for i in ROWS))
    result = mcstudy.validate(*columns, file=tmp_path / "log", method="paired_t", **options)
    assert result.tests[0].p_value == pytest.approx(stats.ttest_rel(X, Y).pvalue)


@pytest.mark.parametrize("form", ["file", "frame", "series"])
@pytest.mark.parametrize("how", ["mean", "median"])
def test_the_margins_of_a_pivot_table_are_no_data(tmp_path, form, how):
    events = pd.DataFrame({"ward": [f"ward {each % 7}" for each in ROWS], "a": X, "b": Y})
    table = events.pivot_table(index="ward", aggfunc=how, margins=True)
    table.to_csv(tmp_path / "wards.csv")
    if form == "series":
        result = mcstudy.validate(table.a, table.b, method="paired_t")
    else:
        file = table if form == "frame" else tmp_path / "wards.csv"
        result = mcstudy.validate("a", "b", file=file, method="paired_t")
    assert result.tests[0].p_value == pytest.approx(stats.ttest_rel(table.a[:-1], table.b[:-1]).pvalue)
    assert "left out" in " ".join(result.warnings) and "taken as data" not in " ".join(result.warnings)


@pytest.mark.parametrize("keys", [{"lanes": ["All", "one"] * 11 + ["one", "All"]}, {"date": DAYS}])
def test_a_category_called_all_stays(keys):
    frame = {"lanes": ["one"] * (N - 1) + ["All"], "a": X, "b": Y} | keys
    assert mcstudy.validate("a", "b", file=frame).responses[0].difference == pytest.approx((X - Y).mean())


@pytest.mark.parametrize(("coarse", "step", "per"), [(DAYS, "h", "day"), (MONTHS, "D", "month")])
def test_a_join_of_periods_with_their_first_moments_says_so_first(coarse, step, per):
    fine = pd.date_range(coarse[0], coarse[-1] + coarse.freq, freq=step, inclusive="left")
    y = pd.Series(np.random.default_rng(3).normal(27, 1, len(fine)), fine)
    files = {"date": coarse}, {"date": fine}
    assert f"--per {per}" in validated(*files, y=y.values).to_dict()["pairing"]["unused_keys"][0]
    for flags, partners in ({"per": per}, y.resample(coarse.freq).mean()), ({"on": "date"}, y[coarse]):
        result = validated(*files, y=y.values, **flags)
        assert result.responses[0].difference == pytest.approx((X - partners).mean())
        assert "unused_keys" not in result.to_dict()["pairing"]


def test_scattered_samples_join_a_daily_model_without_a_warning():
    rows = [0, 3, 8, 10, 17, 23]
    assert (
        "unused_keys" not in validated({"date": DAYS[rows]}, {"date": DAYS}, x=X[rows]).to_dict()["pairing"]
    )


@pytest.mark.parametrize("index", [DAYS, DAYS.to_period(), DAYS.date, DAYS.strftime("%Y-%m-%d")])
def test_an_index_of_dates_is_joined_or_reported_whatever_its_type(index):
    real = pd.Series(X, index)
    result = mcstudy.validate(real, pd.Series(Y, DAYS)[4:], method="paired_t")
    assert result.tests[0].p_value == pytest.approx(stats.ttest_rel(X[4:], Y[4:]).pvalue)
    for model, how in (Y[4:], "separate samples"), (Y, "by their order"):
        assert how in mcstudy.validate(real, model).to_dict()["pairing"]["unused_keys"][0]


@pytest.mark.parametrize(("start", "warned"), [("01:00", True), ("00:00", False)])
def test_days_that_two_files_cut_differently_get_a_warning(start, warned):
    x, y = np.random.default_rng(2).normal(size=(2, N * 24))
    real = {"t": [f"{day:%Y-%m-%d} {hour:02}:00" for day in DAYS for hour in range(1, 25)]}
    model = {"t": pd.date_range(f"2024-03-01 {start}", periods=len(y), freq="h")}
    assert ("24:00" in " ".join(validated(real, model, x, y, per="day").warnings)) == warned


def test_days_of_the_year_just_before_the_other_file_get_its_year():
    days = pd.date_range("2023-12-20", periods=N)
    notes = validated({"doy": days.day_of_year}, {"date": days[1:]}, y=Y[1:]).to_dict()["pairing"]["notes"]
    assert "left out: 2023-12-20" in " ".join(notes)


def test_a_year_and_a_month_join_dates_on_request_and_no_half_of_them_is_advised():
    files = {"year": MONTHS.year, "month": MONTHS.month}, {"date": MONTHS[2:]}
    assert "=date" not in " ".join(validated(*files, y=Y[2:], method=()).warnings)
    result = validated(*files, y=Y[2:], on="year+month=date")
    assert result.tests[0].p_value == pytest.approx(stats.ttest_rel(X[2:], Y[2:]).pvalue)

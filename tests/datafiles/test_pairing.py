"""Columns that only look like keys, and values that only look like codes, against scipy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcstudy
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
        ({"server_id": SERVERS[0]}, {"server_id": SERVERS[0]}, "--on row"),
        ({"server_id": SERVERS[0]}, {"server_id": SERVERS[1]}, "--on row"),
        ({"number": COUNTS[0]}, {"number": COUNTS[1]}, "--on number"),
        ({"served": TOTALS[0]}, {"served": TOTALS[1]}, "--on served"),
        ({"lost": (TOTALS[0] - ROWS) // 2}, {"lost": (TOTALS[1] - ROWS) // 2}, "--on lost"),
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


def test_days_from_0_and_from_1_are_joined_unless_the_values_line_up():
    result = validated({"day": ROWS + 1}, {"day": ROWS}, y=np.roll(Y, 1))
    assert result.tests[0].p_value == pytest.approx(stats.ttest_rel(X[:-1], Y[:-1]).pvalue)
    assert "--on row" in " ".join(result.warnings)


def test_a_smooth_series_that_is_a_row_out_does_not_line_up():
    level = np.random.default_rng(1).normal(size=N + 1).cumsum().cumsum()
    result = validated({"day": ROWS + 1}, {"day": ROWS}, x=level[1:], y=level[:-1] + (Y - X) / 100)
    assert result.to_dict()["pairing"]["by"] == "day"


def test_rows_that_each_file_numbers_itself_are_joined_only_if_they_are_related():
    real, model = {"customer": ROWS}, {"customer": ROWS[:15]}
    related = validated(real, model, y=Y[:15], method=())
    assert related.responses[0].difference == pytest.approx((X - Y)[:15].mean())
    apart = validated(real, model, y=60 - Y[:15], method=())
    assert apart.responses[0].difference == pytest.approx(X.mean() - (60 - Y[:15]).mean())
    assert "--on customer" in " ".join(apart.warnings)
    assert validated(real, model, y=60 - Y[:15]).to_dict()["pairing"]["by"] == "customer"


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

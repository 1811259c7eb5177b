"""Joining, long format, periods and missing values, against pandas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mcstudy.datafiles import Dialect, numerals, read_data
from mcstudy.datafiles.matching import match, select
from mcstudy.errors import InputError


@pytest.fixture
def matched(tmp_path):
    """Save one or two frames as CSV files, and match them."""

    def save_and_match(*frames, paired=True, keep_order=False, date_order=None, **options):
        files = []
        for name, frame in zip(("real.csv", "model.csv"), frames, strict=False):
            pd.DataFrame(frame).to_csv(tmp_path / name, index=False)
            files.append(read_data(tmp_path / name, Dialect(date_order=date_order)))
        join = replace(select(**{"real": "wait"} | options), paired=paired, keep_order=keep_order)
        return match(files[0], files[-1], join)

    return save_and_match


def table(keys, name="date", plus=0.0):
    """The wait is the key's number plus a fraction, so that a wrong pairing shows."""
    keys = pd.Series(keys)
    number = keys.dt.day_of_year if keys.dtype.kind == "M" else keys
    return pd.DataFrame({name: keys, "wait": number + 0.5 + plus})


def shuffled(frame):
    return frame.sample(frac=1, random_state=1)


def said(found):
    return " ".join([*found.log.sentences, *found.log.warnings])


DAYS = pd.date_range("2024-03-01", periods=30)


@pytest.mark.parametrize(
    "spelling", ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%b %d, %Y", "%Y%m%d", "%Y-%m-%dT00:00Z"]
)
def test_dates_are_joined_whatever_their_spelling_name_and_order(matched, spelling):
    model = table(DAYS[3:].delete(5), "Datum", plus=1)
    found = matched(
        shuffled(table(DAYS[:-2])), shuffled(model.assign(Datum=model.Datum.dt.strftime(spelling)))
    )
    assert found.real[:, 0].tolist() == (DAYS[3:-2].delete(5).day_of_year + 0.5).tolist()
    assert (found.simulated[0] - found.real == 1).all()
    assert found.times.tolist() == [*range(5), *range(6, 25)]
    assert (found.dates == DAYS[3:-2].delete(5)).all()
    assert (found.log.facts["left_out_real"], found.log.facts["left_out_simulated"]) == (4, 2)


def test_the_other_file_or_a_flag_settles_the_order_of_day_and_month(matched):
    real = table(DAYS[:12])
    model = real.assign(date=real.date.dt.strftime("%d/%m/%Y"))
    assert "read as day, month, year" in said(matched(real, model[2:]))
    assert len(matched(model, model[2:]).real) == 10
    mixed = pd.DataFrame({"date": ["01/02/2024", "02/01/2024", "03/01/2024"], "wait": [1.5, 2.5, 3.5]})
    with pytest.raises(InputError, match="--date-order dmy"):
        matched(mixed, mixed[::-1])
    assert matched(mixed, mixed[::-1], date_order="dmy").real[:, 0].tolist() == [2.5, 3.5, 1.5]
    assert matched(mixed, mixed).real[:, 0].tolist() == [1.5, 2.5, 3.5]
    american = table(DAYS).assign(date=DAYS.strftime("%m/%d/%Y"))
    assert len(matched(model, american, date_order="dmy").real) == 12


def test_times_are_joined_across_zones_and_columns(matched):
    hours = pd.date_range("2024-03-01 22:00", periods=9, freq="h", tz="Europe/Berlin")
    real = pd.DataFrame({"t": hours, "wait": np.arange(9.5)[:9]})
    assert len(matched(real, real.assign(t=hours.tz_convert("UTC"))[1:]).real) == 8
    assert matched(real, real.assign(t=hours.tz_convert("UTC")), per="day").simulated.ravel().tolist() == [
        0.5,
        5,
    ]
    split = pd.DataFrame(
        {"day": hours.strftime("%d.%m.%Y"), "time": hours.strftime("%H:%M"), "wait": real.wait}
    )
    parts = pd.DataFrame(
        {key: getattr(hours, key) for key in ("year", "month", "day", "hour")} | {"wait": real.wait}
    )
    found = matched(split[:-1], shuffled(parts))
    assert found.real.tolist() == found.simulated[0].tolist() and len(found.real) == 8


@pytest.mark.parametrize("name", ["id", "day", "CallID", "subrun", "Tag"])
@pytest.mark.parametrize("spell", [int, float, "job-{}".format])
def test_ids_are_joined(matched, name, spell):
    real, model = (table(keys, name) for keys in (range(1, 21), range(3, 23)))
    found = matched(*(shuffled(each.assign(**{name: each[name].map(spell)})) for each in (real, model)))
    assert (
        found.real[:, 0].tolist() == found.simulated[0, :, 0].tolist() == [day + 0.5 for day in range(3, 21)]
    )


def test_a_key_may_have_several_columns_or_two_names(matched):
    real = pd.concat([table(DAYS[:5], plus=plus).assign(site=site) for site, plus in (("a", 0), ("b", 100))])
    with pytest.raises(InputError, match=r"duplicate.*--replicate.*--per.*--on"):
        matched(real, shuffled(real))
    found = matched(real, shuffled(real), on=["site", "date"])
    assert found.real[:, 0].tolist() == found.simulated[0, :, 0].tolist() == real.wait.tolist()
    left, right = table(range(9), "day"), table(range(2, 11), "period")
    assert "`--on day=period`" in matched(left, right).log.facts["unused_keys"][0]
    assert len(matched(left, right, on="day=period").real) == 7
    assert (matched(left, right, on="row").simulated - left[["wait"]].to_numpy() == 2).all()


@pytest.mark.parametrize(
    ("real", "model", "message"),
    [
        (table(DAYS), table(DAYS + pd.Timedelta(days=365)), "disagree in 'date'.*--on"),
        (table(range(9), "id"), table(range(20, 29), "id"), "disagree in 'id'.*--on"),
        (table(DAYS), table(DAYS[5:] + pd.Timedelta(hours=12)), "--per day"),
        (table(DAYS), table(DAYS.insert(9, DAYS[3])), "row 11: 'date' has a duplicate: 2024-03-04.*row 5"),
        (table(DAYS.repeat(2)), table(DAYS.repeat(2))[::-1], "duplicate.*--on row"),
        (
            shuffled(table(np.arange(30) // 2, "id")),
            shuffled(table(np.arange(4, 34) // 2, "id")),
            "duplicate.*--on row",
        ),
        (table(np.arange(30) // 2, "id"), table(np.arange(2, 32) // 2, "id"), "duplicate.*--on row"),
        (table([1, 2, 2, 3], "day"), table([1, 2, 3, 4], "day"), "real.csv, row 4.*duplicate"),
        (
            table(range(9), "id").assign(day=range(9)),
            table(range(9), "id").assign(day=range(2, 11)),
            "--on id",
        ),
        (
            table(DAYS).assign(id=range(30)),
            table(DAYS + pd.Timedelta(days=99)).assign(id=range(30)),
            "--on id",
        ),
        (
            table([1, 2, None, 4], "day").fillna({"wait": 1}),
            table([1, 2, 3, 4], "day"),
            "row 4.*--drop-missing",
        ),
    ],
)
def test_files_that_disagree_are_never_paired_by_order(matched, real, model, message):
    with pytest.raises(InputError, match=message):
        matched(real, model)


def test_what_is_no_key_leaves_the_order_alone(matched):
    rng = np.random.default_rng(2)
    real, model = (
        {"wait": rng.random(n), "served": rng.poisson(50, n), "time": rng.random(n)} for n in (20, 20)
    )
    assert matched(real, model).simulated.ravel().tolist() == model["wait"].tolist()
    for name in ("run", ""):
        assert matched(table(range(7), name), table(range(10), name)).simulated.shape == (1, 10, 1)
    assert "separate samples" in said(matched(table(DAYS[:9]), table(DAYS[15:])))
    assert matched(table(DAYS[:20]), table(DAYS[5:]), paired=False).simulated.shape == (1, 25, 1)
    assert "went unused" in said(matched(table(DAYS.delete(3)), {"wait": rng.random(29)}))


def test_one_file_is_sorted_by_time_and_keeps_its_gaps(matched):
    frame = table(DAYS.delete([4, 5])).assign(model=1.5)
    found = matched(shuffled(frame), simulated="model")
    assert found.real[:, 0].tolist() == frame.wait.tolist()
    assert found.times.tolist() == [0, 1, 2, 3, *range(6, 30)]
    found = matched(frame[::-1], simulated="model", keep_order=True)
    assert found.real[:, 0].tolist() == frame.wait.tolist()[::-1] and "not in the order" in said(found)
    months = table(pd.date_range("2023-01-01", periods=14, freq="MS").delete(2)).assign(model=1.5)
    assert matched(months, simulated="model").times.tolist() == [0, 1, *range(3, 14)]


def long_format(name="rep", days=range(1, 7)):
    return pd.concat([table(days, "day", plus=10 * run).assign(**{name: run}) for run in (1, 2, 10)])


@pytest.mark.parametrize(
    ("name", "options"),
    [("replication", {}), ("[run number]", {}), ("seed", {}), ("Lauf", {"replicate": "lauf"})],
)
def test_long_format_gives_replicates(matched, name, options):
    found = matched(table(range(2, 9), "day"), shuffled(long_format(name)), **options)
    assert (found.simulated - found.real)[:, :, 0].tolist() == [[10] * 5, [20] * 5, [100] * 5]


def test_long_format_is_joined_though_both_files_count_the_same_days(matched):
    found = matched(table(range(1, 7), "day"), long_format())
    assert found.log.facts["by"] == "day" and not found.log.warnings


def test_long_format_without_a_key_goes_by_position(matched):
    found = matched({"wait": np.arange(1.5, 7)}, long_format().drop(columns="day"))
    assert (found.simulated - found.real)[:, :, 0].tolist() == [[10] * 6, [20] * 6, [100] * 6]
    with pytest.raises(InputError, match="from 5 to 6 rows"):
        matched({"wait": np.arange(1.5, 7)}, long_format().drop(columns="day")[1:], replicate="rep")


def test_long_format_in_one_file_counts_each_real_value_once(matched):
    frame = long_format().rename(columns={"wait": "model"}).assign(wait=lambda each: each.day + 0.5)
    for options in ({}, {"replicate": "rep"}, {"replicate": "rep", "on": "day"}):
        found = matched(shuffled(frame), simulated="model", **options)
        assert (found.simulated - found.real)[:, :, 0].tolist() == [[10] * 6, [20] * 6, [100] * 6]
    once = frame.assign(wait=frame.wait.where(frame.rep == 2))
    assert matched(once, simulated="model", replicate="rep").real.shape == (6, 1)
    with pytest.raises(InputError, match="--replicate"):
        matched(frame.rename(columns={"rep": "Lauf"}), simulated="model")
    with pytest.raises(InputError, match="replicates share their real values"):
        matched(frame.assign(wait=range(18)), simulated="model", replicate="rep")


def test_both_files_may_be_in_long_format(matched):
    real = long_format().assign(wait=lambda each: each.day + 0.5)
    assert matched(real, shuffled(long_format()), replicate="rep").simulated.shape == (3, 6, 1)


def test_a_replicate_that_lacks_a_row_has_a_missing_value(matched):
    real, model = table(range(1, 7), "day"), long_format().reset_index(drop=True).drop(8)
    with pytest.raises(InputError, match=r"replicate '2' has no row for 3.*--drop-missing"):
        matched(real, model)
    assert matched(real, model, drop_missing=True).times.tolist() == [0, 1, 3, 4, 5]
    with pytest.raises(InputError, match=r"duplicate.*--replicate"):
        matched(real, long_format("Lauf"))


def events(seed, count=600, days=20):
    rng = np.random.default_rng(seed)
    times = pd.Timestamp("2024-03-01") + pd.to_timedelta(rng.integers(0, days * 86_400, count), "s")
    return pd.DataFrame({"time": times, "wait": rng.exponential(30, count).round(2)})


@pytest.mark.parametrize(("per", "period"), [("day", "D"), ("week", "W"), (43_200, "12h")])
@pytest.mark.parametrize(
    ("aggregate", "twin"),
    [
        (None, np.mean),
        ("count", len),
        ("sum", np.sum),
        ("median", np.median),
        ("p90", lambda values: np.quantile(values, 0.9)),
    ],
)
def test_periods_agree_with_pandas(matched, per, period, aggregate, twin):
    real, runs = events(1), [events(seed).assign(run=seed) for seed in (2, 3)]
    found = matched(real, shuffled(pd.concat(runs)), per=per, aggregate=aggregate)
    expected = [each.set_index("time").wait.resample(period).apply(twin) for each in (real, *runs)]
    assert np.vstack([found.real.T, found.simulated[..., 0]]) == pytest.approx(np.array(expected))


def test_a_period_without_events_counts_as_zero_but_has_no_mean(matched):
    real, model = events(1), events(2, days=22)
    real = real[real.time.dt.day != 5]
    counts = matched(real, model, per="day", aggregate="count")
    assert (len(counts.real), counts.real[4, 0]) == (20, 0) and "counts as 0: 2024-03-05" in said(counts)
    assert pd.DatetimeIndex(counts.dates).day.tolist() == [1, 2, 3, 4, 4, *range(6, 21)]
    means = matched(real, model, per="day")
    assert means.times.tolist() == [0, 1, 2, 3, *range(5, 20)] and "2024-03-05, 2024-03-21" in said(means)


def test_events_are_joined_by_id_before_they_are_summed_up(matched):
    real = events(1).assign(id=range(600))
    model = shuffled(real.assign(wait=real.wait + 1)[100:])
    expected = real[100:].set_index("time").wait.resample("D").mean().to_numpy()
    for other, options in ((model.drop(columns="time"), {}), (model, {"on": "id"})):
        found = matched(real, other, per="day", **options)
        assert found.real[:, 0] == pytest.approx(expected) and found.simulated[0, :, 0] == pytest.approx(
            expected + 1
        )


def test_periods_may_be_a_column_or_come_from_unix_time(matched):
    frame = events(1).assign(model=2.5)
    expected = frame.set_index("time").wait.resample("D").mean().to_numpy()
    numbered = frame.assign(day=frame.time.dt.day).drop(columns="time")
    unix = frame.assign(time=(frame.time - pd.Timestamp(0)).dt.total_seconds())
    for each, per in ((numbered, "day"), (numbered.rename(columns={"day": "shift"}), "shift"), (unix, "day")):
        assert matched(each, simulated="model", per=per).real[:, 0] == pytest.approx(expected)
    with pytest.raises(InputError, match="no time of day"):
        matched(frame.assign(time=frame.time.dt.date), simulated="model", per="hour")
    with pytest.raises(InputError, match="--per 86400"):
        matched(frame.assign(time=range(600)), simulated="model", per="day")


def test_incomplete_events_are_dropped_in_pairs(matched):
    frame = events(1).assign(model=lambda each: each.wait.where(each.wait < 60))
    found = matched(frame, simulated="model", per="day", drop_missing=True)
    assert found.real.tolist() == found.simulated[0].tolist()
    assert found.log.facts["dropped"] == frame.model.isna().sum()


@pytest.mark.parametrize(
    "code", [-9999, -999, -99.9, -999.99, 9999, 99999, -32768, 9.99e36, 9.969209968386869e36, 1e20]
)
def test_a_code_is_refused_until_it_is_named(matched, code):
    frame = table(range(20), "day").assign(model=lambda each: each.wait.mask(each.day == 3, code))
    with pytest.raises(InputError, match=r"row 5.*--missing"):
        matched(frame, simulated="model", drop_missing=True)
    assert matched(frame, simulated="model", missing=code, drop_missing=True).times.tolist() == [
        0,
        1,
        2,
        *range(4, 20),
    ]
    assert matched(frame, simulated="model", missing="none").simulated[0, 3, 0] == code


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([*range(9980, 10_020)], []),
        ([*range(-5, 6)], []),
        ([1e25, 2e25, 3e25, 4e25, 5e25], []),
        ([*np.linspace(0, 50_000, 30), -999], [True]),
        ([*np.linspace(0, 8000, 30), 9999], [False]),
        ([*np.linspace(1, 60, 30), 999], [False]),
        ([*np.linspace(1, 60, 30), -1], [False]),
        ([*np.linspace(1, 60, 30), -1234], [False]),
        ([*np.linspace(-50_000, 50_000, 30), -9999, -9999, -9999], [False]),
        ([*np.linspace(1, 60, 30), np.float32(-999.9), -9999, 9.99e36], [True] * 3),
    ],
)
def test_a_code_among_values_like_it_is_data_or_gets_a_warning(values, expected):
    assert [each.sure for each in numerals.suspects(np.array(values, float))] == expected


def test_a_missing_value_matters_only_in_a_row_that_is_used(matched):
    real = table(range(9), "day").astype(object)
    real.loc[0, "wait"], real.loc[5, "wait"] = "NA", "Ice"
    with pytest.raises(InputError, match="'Ice'"):
        matched(real, table(range(1, 9), "day"))
    found = matched(real, table(range(1, 9), "day"), missing="ice", drop_missing=True)
    assert (len(found.real), found.log.facts["dropped"]) == (7, 1)


def responses(names, scale):
    rng = np.random.default_rng(3)
    a, b = rng.normal(30, 5, 12), scale * rng.normal(30, 5, 12)
    noise = rng.normal(1, 0.01, (4, 12))
    return dict(zip(["wait", "busy", *names], [a, b, *(np.array([a, a, b, b]) * noise)], strict=True))


@pytest.mark.parametrize("scale", [0.02, 1])
def test_simulated_columns_in_the_wrong_order_are_put_right_or_refused(matched, scale):
    names = ["run1_wait", "run2_wait", "simBusy1", "simBusy2"]
    found = matched(responses(names, scale), real=["wait", "busy"], simulated=names)
    assert found.simulated == pytest.approx(np.array([found.real] * 2), rel=0.05)
    with pytest.raises(InputError, match=r"wrong order.*'a', 'c', 'b', 'd'"):
        matched(responses("abcd", scale), real=["wait", "busy"], simulated=list("abcd"))
    assert matched(
        responses("abcd", scale), real=["wait", "busy"], simulated=list("acbd")
    ).simulated.shape == (2, 12, 2)


def test_a_pattern_passes_over_the_real_column_and_the_keys(matched):
    frame = {
        "run": [1, 2, 3],
        "wait": [1.5, 2, 3],
        "wait1": [2.5, 3, 4],
        "Wait2": [3.5, 4, 5],
        "run1": [0.5, 1, 1],
    }
    assert matched(frame, simulated="wait*").simulated[:, 0, 0].tolist() == [2.5, 3.5]
    assert len(matched(frame | {"wait_mean": [3.0, 3.5, 4.5]}, simulated="wait*").simulated) == 2
    assert matched(frame, simulated="run*").simulated[:, 0, 0].tolist() == [0.5]
    with pytest.raises(InputError, match="no simulated column fits the pattern"):
        matched(frame, simulated="sim*")


def test_durations_are_seconds_and_unlike_units_get_a_warning(matched):
    found = matched({"wait": ["0:01:30", "1:00:00"], "model": ["2.5 min", "50 min"]}, simulated="model")
    assert found.real[:, 0].tolist() == [90, 3600] and "'wait' is in 's', but 'model' in 'min'" in said(found)

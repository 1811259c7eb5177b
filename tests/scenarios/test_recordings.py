"""Traces with closed hours, and files of service times."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mcstudy
from tests import simulators
from tests.support import cell, draw

OFFICE = str(Path(__file__).with_name("office-hours.csv"))
STAMPS = np.loadtxt(OFFICE, "datetime64[s]", skiprows=1, delimiter=",")


def written(folder, name, values):
    (folder / f"{name}.csv").write_text("\n".join([name, *map(str, values)]) + "\n")
    return str(folder / f"{name}.csv")


def test_closed_hours_get_a_note_with_the_load_while_open(run):
    with pytest.warns(mcstudy.StudyWarning, match=r'11 .*458 gaps.* 2\.9 .*rho.*trace_per = "day"'):
        run({"use": "queue", "trace": OFFICE, "k": 30}, {"use": "paired_t"}, replications=5)


def test_bursts_and_a_coarse_clock_are_not_closed_hours(tmp_path):
    bursty = Path(mcstudy.__file__).parents[1] / "designs" / "bursty-arrivals.csv"
    always_open = STAMPS[0] + np.random.default_rng(0).exponential(1200, 2000).cumsum().astype(int)
    assert cell("queue", trace=str(bursty)).caveats() == []
    assert cell("queue", trace=written(tmp_path, "exact", always_open)).caveats() == []
    hourly = always_open.astype("datetime64[h]").astype("datetime64[s]")
    assert cell("queue", trace=written(tmp_path, "hourly", hourly)).caveats() == []


@pytest.mark.parametrize("form", ["as it is", "open at midnight", "seconds", "gaps"])
def test_each_day_is_a_subrun_with_rho_the_load_while_open(tmp_path, form):
    days = [
        STAMPS[STAMPS.astype("datetime64[D]") == day] for day in np.unique(STAMPS.astype("datetime64[D]"))
    ]
    days = [(day - day[0]).astype(float) for day in days]
    mean_gap = sum(day[-1] for day in days) / sum(day.size - 1 for day in days)
    expected = [
        simulators.call_centre(day / mean_gap, [0.8] * 99, [np.inf] * 99, shifts=[1], cycle=1e9)[0].mean()
        for day in days
    ]
    values, kind = {
        "as it is": (STAMPS, None),
        "open at midnight": (STAMPS + np.timedelta64(11, "h"), None),
        "seconds": (STAMPS.astype(int), "timestamps"),
        "gaps": (np.diff(STAMPS).astype(int), "gaps"),
    }[form]
    levels = {"trace": written(tmp_path, "arrival", values), "trace_kind": kind}
    assert "closed hours" in cell("queue", k=30, **levels).caveats()[0]
    assert cell("queue", trace_per="day", **levels).caveats() == []
    found = draw("queue", 60, trace_per="day", rho=0.8, service="deterministic", response="waiting", **levels)
    matches = np.isclose(found.real.reshape(-1, 1), expected, rtol=1e-9)
    assert (matches.sum(axis=1) == 1).all()
    assert stats.chisquare(matches.sum(axis=0)).pvalue > 1e-4


def test_a_lunch_break_and_a_stray_call_neither_split_a_day_nor_count_as_open(tmp_path):
    minutes = np.array([3 * 60, *range(9 * 60, 12 * 60), *range(14 * 60, 17 * 60)])
    stamps = np.datetime64("2024-03-01T00:00:00") + 60 * np.concatenate(
        [minutes + 1440 * day for day in range(3)]
    )
    levels = {"trace": written(tmp_path, "arrival", stamps), "trace_per": "day", "service": "deterministic"}
    found = draw("queue", 1, rho=1.1, response="waiting", **levels).real
    assert found == pytest.approx(2 * (0.1 * np.arange(180)).sum() / 361)


@pytest.mark.parametrize(
    ("levels", "message"),
    [({"k": 20}, "k: 20 has no effect"), ({"warmup": 5}, "starts empty"), ({"response": "series"}, "differ")],
)
def test_what_a_recorded_day_fixes_is_refused(levels, message):
    with pytest.raises(mcstudy.InputError, match=message):
        cell("queue", trace=OFFICE, trace_per="day", **levels)


@pytest.mark.parametrize("values", [[60, 60, 120, 720], ["0:01:00", "0:01:00", "0:02:00", "0:12:00"]])
def test_service_times_are_resampled_and_scaled_to_the_load(tmp_path, values):
    file = written(tmp_path, "seconds", values)
    found, counts = np.unique(
        draw("queue", 400, k=1, rho=0.8, service_file=file).real.round(9), return_counts=True
    )
    assert found == pytest.approx([0.2, 0.4, 2.4])
    assert stats.chisquare(counts, [2000, 1000, 1000]).pvalue > 1e-4


def test_recorded_service_times_wait_as_pollaczek_and_khinchine_say(tmp_path):
    values = np.random.default_rng(0).gamma(0.7, 100, 300)
    levels = {"service_file": written(tmp_path, "seconds", values), "service_model": "lognormal"}
    batch = draw("queue", 4, k=50_000, rho=0.6, response="waiting", **levels)
    expected = 0.6**2 * (1 + stats.variation(values) ** 2) / (2 * 0.4)
    for waits in (batch.real, batch.simulated):  # the model takes the file's coefficient of variation
        assert abs(waits.mean() - expected) < 4 * stats.sem(waits, axis=None)
    assert not cell("queue", **levels).valid
    assert cell("queue", **levels).reference().valid


def test_another_file_of_service_times_has_another_fingerprint(tmp_path):
    before, after = (cell("queue", service_file=written(tmp_path, "x", v)) for v in ([1, 2, 4], [1, 2, 5]))
    assert before.fingerprints().keys() == after.fingerprints().keys()
    assert before.fingerprints() != after.fingerprints()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([3, 4, -2.5, 5], "row 4.*negative time"),
        ([3, 4, 9999, 5, 7], "row 4.*missing value"),
        ([0, 0], "no service time above 0"),
        (STAMPS[:5], "is a date, not a length of time"),
        (["3:20", "1:02:10"], "is not written like '3:20'"),
    ],
)
def test_a_column_that_holds_no_service_times_is_refused(tmp_path, values, message):
    with pytest.raises(mcstudy.InputError, match=f"service_file: .*{message}"):
        cell("queue", service_file=written(tmp_path, "seconds", values))


def test_blank_lines_and_a_column_of_remarks_do_not_hide_the_service_times(tmp_path):
    (tmp_path / "remarks.csv").write_text("seconds,remarks\n1,\n2,a long call\n4,\n")
    plain = draw("queue", 2, k=9, service_file=written(tmp_path, "plain", [1, 2, 4])).real
    blank = written(tmp_path, "blank", [1, "", 2, 4])
    assert np.array_equal(plain, draw("queue", 2, k=9, service_file=str(tmp_path / "remarks.csv")).real)
    assert np.array_equal(plain, draw("queue", 2, k=9, service_file=blank).real)
    assert "row 3" in cell("queue", service_file=blank).caveats()[0]


def test_two_columns_of_numbers_need_a_name(tmp_path):
    (tmp_path / "calls.csv").write_text("call,seconds\n1,30\n2,45\n3,20\n")
    with pytest.raises(mcstudy.InputError, match='service_column = "seconds"'):
        cell("queue", service_file=str(tmp_path / "calls.csv"))


def test_shifts_on_recorded_days_come_with_the_hours_that_they_divide(tmp_path):
    times = [
        f"2024-01-0{day} {hour:02}:{minute}0:00"
        for day in (1, 2)
        for hour in range(9, 17)
        for minute in range(6)
    ]
    (tmp_path / "calls.csv").write_text("\n".join(["time", "2024-01-01 03:15:00", *times]))
    levels = {"trace": str(tmp_path / "calls.csv"), "trace_per": "day"}
    (note,) = cell("queue", shifts=[1, 3], **levels).caveats()
    assert all(part in note for part in ("start at 03:15", "end at 16:50", "600 seconds"))
    assert cell("queue", **levels).caveats() == []

import math

import numpy as np
import pytest
from statsmodels.stats.proportion import proportions_ztest

from mcstudy.analysis.measures import Value
from mcstudy.published.agreement import PlacedRate, compare_value, error_of_difference, rate_table


def row(rejections, replications, undefined=0):
    trials = replications - undefined
    rate = rejections / trials if trials else math.nan
    return Value(rate, math.sqrt(rate * (1 - rate) / (trials or 1)), trials)


def compare_rate(table, cell, printed, replications, ours):
    error = error_of_difference(printed, replications, ours, is_share=True)
    return compare_value(table, cell, "rate", printed, ours.value, error=error)


def test_z_is_that_of_two_proportions_among_the_defined_replicates():
    found = compare_rate("2", "", "0.1240000", 1000, row(1030, 12_000, undefined=2000))
    assert found.z == pytest.approx(proportions_ztest([1030, 124], [10_000, 1000])[0])


def test_a_rounded_print_of_the_same_rate_misses_about_three_times_in_a_thousand():
    rng = np.random.default_rng(3)
    truth = rng.uniform(0.05, 0.95, 20_000)
    misses = sum(
        not compare_rate("", "", f"{theirs / 2000:.2f}", 2000, row(ours, 20_000)).agrees
        for theirs, ours in zip(rng.binomial(2000, truth), rng.binomial(20_000, truth), strict=True)
    )
    assert abs(misses - 54) < 3 * math.sqrt(54)


def test_a_printed_zero_agrees_with_a_tiny_rate_but_not_with_a_small_one():
    verdicts = [compare_rate("", "", "0.000", 1000, row(hits, 10_000)).agrees for hits in (0, 10, 200)]
    assert verdicts == [True, True, False]


def test_a_cell_without_a_defined_replicate_does_not_agree():
    assert not compare_rate("", "", "0.05", 1000, row(0, 10, undefined=10)).agrees


def test_a_number_that_is_not_random_must_round_to_the_printed_one():
    near, far = (compare_value("", "", "lambda", "9.13", value) for value in (9.134, 9.136))
    assert (near.agrees, far.agrees, near.z) == (True, False, None)


def test_a_sheet_puts_ours_beneath_the_print_and_marks_what_does_not_agree():
    entries = [
        PlacedRate((s,), (statistic,), "0.10", compare_rate("", "", "0.10", 1000, row(hits, 10_000)))
        for s, statistic, hits in [("1", "T4", 1100), ("2", "T4", 3600), ("2", "T1", 900)]
    ]
    sheet = rate_table("", ["s"], entries)
    assert sheet.header == [["s", "", "T1", "T4"]]
    assert sheet.rows == [
        ["1", "printed", "", "0.10"],
        ["", "ours", "", "0.11"],
        ["2", "printed", "0.10", "0.10"],
        ["", "ours", "0.09", "0.36*"],
    ]
    assert sheet.notes[0].startswith("2 of 3 rates agree.")

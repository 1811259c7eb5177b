"""What a rate is, and how far it can be trusted, stands beside it."""

import csv
import io

import mcstudy
from mcstudy.display.selection import Selection
from mcstudy.tables.overview import rate_ranges
from tests.studies import AWKWARD, row


def marks(table):
    return [[cell.partition(")")[2] for cell in line[table.stub :]] for line in table.rows]


def test_a_type_i_error_is_marked_by_method_and_a_true_null_apart_from_it(study):
    table = mcstudy.table(study("nulls"), rows=["mu_y", "sigma_y"])
    assert table.header == [["mu_y", "sigma_y", "paired_t", "tost"]]
    kinds = [[cell.strip("?↑↓") for cell in line] for line in marks(table)]
    assert kinds == [["*", ""], ["‡", ""], ["", "*"], ["", "*"]]


def test_null_holds_is_a_factor(study):
    table = mcstudy.table(study("nulls"), where={"null_holds": "true", "method": "paired_t"})
    assert [line[0] for line in table.rows] == ["1", "2"]


def test_the_range_of_power_leaves_out_the_cells_where_the_null_holds(study):
    table = rate_ranges(Selection(study("nulls")._study))
    found = dict(zip(table.header[0], table.rows[0], strict=True))
    rate = [
        row(study("nulls"), method="paired_t", mu_y=mu, sigma_y=sd)["rate"]
        for mu, sd in ((0, 2), (0.5, 2), (0.5, 1))
    ]
    assert (found["null holds‡"], found["power"]) == (f"{rate[0]:.3f}", f"{rate[1]:.3f} to {rate[2]:.3f}")


def test_a_size_from_few_replications_is_undecided_and_the_note_says_how_many_it_takes(study):
    table = mcstudy.table(study("single"))
    assert marks(table) == [["?"]]
    assert "2,100 would decide it" in " ".join(table.notes)
    assert table.csv().endswith(",undecided")


def test_a_rate_with_many_missing_has_the_bounds_that_they_allow(study):
    where = {"shift": 1.0, "tag": AWKWARD, "label": AWKWARD}
    found, table = row(study("awkward"), **where), mcstudy.table(study("awkward"), where=where)
    low, high = found["rejections"] / 60, (found["rejections"] + found["undefined"] + found["failed"]) / 60
    assert table.rows[0][0].endswith("†")
    assert table.rows[0][1] == f"{low:.3f} to {high:.3f}"
    (line,) = csv.DictReader(io.StringIO(table.csv()))
    assert [float(value) for name, value in line.items() if "bound_" in name] == [low, high]
    summary = rate_ranges(Selection(study("awkward")._study, where))
    assert f"anywhere from {low:.3f} to {high:.3f}" in " ".join(summary.notes)
    assert "†" not in mcstudy.table(study("crossed")).text()

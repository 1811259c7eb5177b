"""Default figures of irregular designs neither mislead nor hide anything."""

import re

import numpy as np
import pytest
from matplotlib.collections import LineCollection

import mcstudy
from mcstudy.display.labels import level_texts
from mcstudy.display.selection import Selection
from mcstudy.figures import canvas
from mcstudy.figures.charts import KINDS, chart
from tests.figures.test_figures import curves, faults
from tests.studies import AWKWARD, row


def ticks(labels):
    return [label.get_text() for label in labels]


def test_a_curve_is_not_drawn_across_a_valid_model_that_was_not_run(study):
    four, two = mcstudy.plot(study("gap")).axes
    np.testing.assert_array_equal(curves(four)[0].get_xdata(), [-0.4, -0.2, np.nan, 0.2, 0.4])
    assert curves(two) == []
    assert ticks(two.get_xticklabels()) == ["-0.4", "0.4"]


def test_many_curves_have_bars_for_bands_and_each_its_own_colour(study):
    first, second, *_ = mcstudy.plot(study("crowded")).axes
    assert [type(each) for each in first.collections] == [LineCollection] * 6
    colours = [line.get_color() for line in curves(first)]
    assert len(set(colours)) == 6
    assert colours == [line.get_color() for line in curves(second)]


def test_factors_that_change_together_make_one_set_of_lines(study):
    figure = mcstudy.plot(study("tied"))
    assert [len(curves(ax)) for ax in figure.axes] == [2]
    assert ticks(figure.legends[0].texts)[:2] == ["n = 20, ρ = 0", "n = 30, ρ = 0.5"]


def test_panels_of_type_i_errors_share_a_scale(study):
    skewed, symmetric = mcstudy.plot(study("sizes")).axes
    assert skewed.get_ylim() == symmetric.get_ylim()
    assert max(study("sizes").summary["ci_high"].to_pylist()) < skewed.get_ylim()[1] < 1


def test_a_crossed_twin_is_named_even_where_it_equals_the_real_system(study):
    titles = [ax.get_title().splitlines()[0] for ax in mcstudy.plot(study("variances")).axes]
    assert titles == [f"service_cv_model = {level}" for level in (0.5, 1, 2)]


def test_a_list_of_cells_is_one_heat_map_of_cells_by_methods(study):
    ax, _ = mcstudy.plot(study("listed"), kind="heatmap").axes
    assert ticks(ax.get_xticklabels()) == ["kleijnen", "paired_t"]
    assert [text[:6] for text in ticks(ax.get_yticklabels())] == ["n = 40", "n = 30", "n = 20", "n = 10"]
    rates = [row(study("listed"), method="paired_t", n=n)["rate"] for n in (40, 30, 20, 10)]
    assert ax.collections[0].get_array()[:, 1].tolist() == rates
    assert ticks(ax.texts).count("n/a") == 4


def test_sizes_are_in_the_order_of_their_levels(study):
    ax = mcstudy.plot(study("listed"), kind="size").axes[0]
    assert ticks(ax.get_yticklabels()) == ["n = 10, ρ = 0", "n = 20, ρ = 0.5"]


def test_a_panel_without_p_values_says_so(study):
    for kind in ("power", "discrepancy"):
        empty, full = (
            mcstudy.plot(study("listed"), kind=kind, where={"method": name}).axes[0]
            for name in ("kleijnen", "paired_t")
        )
        assert (ticks(empty.texts), ticks(full.texts)) == (["no p-values"], [])


def test_a_nested_loop_shades_the_valid_models(study):
    (ax,) = mcstudy.plot(study("crossed"), kind="nested-loop").axes
    assert [path.vertices[:, 0].min() for path in ax.collections[0].get_paths()] == [-0.5, 2.5]


def test_a_few_of_many_panels_come_from_all_over_the_design(study):
    with pytest.warns(mcstudy.StudyWarning, match="24 of 100 panels"):
        first, *_, last = mcstudy.plot(study("large"), kind="discrepancy").axes
    assert (first.get_title(), last.get_title()) == ("n = 5, ρ = 0", "n = 24, ρ = 0.8")


def test_a_computed_level_is_short_except_in_csv_and_can_be_asked_for(study):
    table = mcstudy.table(study("listed"))
    assert table.rows[-1][1] == "0.7071068"
    assert repr(2**-0.5) in table.csv()
    assert mcstudy.table(study("listed"), where={"rho": "0.7071068,0"}).rows[-1] == table.rows[-1]


def test_levels_are_not_shortened_to_look_alike():
    close = [2**-0.5, 2**-0.5 + 1e-12]
    assert list(level_texts(close).values()) == list(map(repr, close))


def test_a_ring_has_its_methods_colour_and_the_panel_names_the_method(study):
    (ax,) = mcstudy.plot(study("two"), where={"scenario": "gamma_pair"}).axes
    (ring,) = [line for line in ax.lines if line.get_markerfacecolor() == "none"]
    assert ring.get_color() == curves(ax)[0].get_color() != curves(ax)[1].get_color()
    size = row(study("two"), method="kleijnen", q=2)["rate"]
    assert ticks(ax.texts) == [f"Type I error too high: kleijnen ({size:.2g})"]


def test_many_unrelated_methods_are_parted_evenly(run):
    methods = [
        {"use": use} for use in ("kleijnen", "paired_t", "welch", "ks", "bowker", "stuart", "homogeneity")
    ]
    results = run({"use": "binormal", "n": 60, "mu_y": [0.0, 0.3]}, methods, replications=10)
    axes = mcstudy.plot(results).axes
    assert [(ax.get_title(), len(curves(ax))) for ax in axes] == [
        ("part 1 of 2", 4),
        ("part 2 of 2", 3),
    ]


def test_sizes_are_those_of_each_method(study):
    paired, tost = mcstudy.plot(study("nulls"), kind="size").axes
    assert list(paired.lines[1].get_xdata()) == [
        row(study("nulls"), method="paired_t", mu_y=0, sigma_y=1)["rate"]
    ]
    rates = [row(study("nulls"), method="tost", mu_y=0.5, sigma_y=sd)["rate"] for sd in (1, 2)]
    assert list(tost.lines[1].get_xdata()) == rates


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"zip", "effects"}))
def test_every_figure_flags_a_rate_with_many_missing_and_gives_its_bounds(study, kind):
    figure = mcstudy.plot(study("awkward"), kind=kind, where={"tag": AWKWARD})
    assert re.search(
        r"† Many .* anywhere from 0\.\d+ to [01]\.\d+", figure.texts[1].get_text().replace("\n", " ")
    )


def test_a_curve_has_a_bar_over_those_bounds(study):
    where = {"tag": AWKWARD, "label": AWKWARD}
    (ax,) = mcstudy.plot(study("awkward"), where=where).axes
    (bars,) = [line for line in ax.lines if line.get_marker() == "_"]
    found = row(study("awkward"), shift=0, **where)
    most = found["rejections"] + found["undefined"] + found["failed"]
    assert list(bars.get_ydata()[:2]) == [found["rejections"] / 60, most / 60]


@pytest.mark.parametrize(
    ("name", "kind"),
    [("awkward", "size"), ("two", "power"), ("crossed", "heatmap"), ("crossed", "nested-loop")],
)
def test_a_narrow_figure_fits_a_phone_with_no_text_overlapping(study, name, kind):
    figure = canvas.in_new_figure(chart(Selection(study(name)._study), kind), narrow=True)
    assert figure.get_figwidth() == pytest.approx(3.5)
    assert faults(figure) == []


def test_what_a_valid_cell_lacks_is_flagged_on_size_power_curves_and_does_not_flatten_sizes(run):
    def shifted(rng, *, d=0.0):
        return mcstudy.Data(rng.normal(d), valid=d == 0)

    def gappy(x):
        return 1 / (1 + x) if x > 0 else float("nan")

    with pytest.warns(mcstudy.StudyWarning, match="undefined"):
        results = run({"use": shifted, "d": [0.0, 9.0]}, {"use": gappy}, replications=100)
    figure = mcstudy.plot(results, kind="size-power")
    assert re.search(r"† Many .* at d.=.0:", figure.texts[1].get_text().replace("\n", " "))
    assert mcstudy.plot(results, kind="size").axes[0].get_xlim()[1] < 0.2

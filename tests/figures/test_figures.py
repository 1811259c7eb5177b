import itertools
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import mcstudy
from mcstudy.api.reporting import draw_overview
from mcstudy.figures.charts import KINDS
from tests.studies import AWKWARD, emptied, row


def curves(ax):
    """The methods' lines, without guides and extra marks."""
    return [
        line for line in ax.lines if line.get_marker() not in ("None", "") and line.get_linestyle() != "None"
    ]


def p_values(results, **where):
    return np.array(results.p_values(where=where)["p_value"].to_pylist())


def texts(figure):
    found = [*figure.texts, *(text for legend in figure.legends for text in legend.texts)]
    for ax in figure.axes:
        found += [ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts]
        for axis in (ax.xaxis, ax.yaxis):
            low, high = sorted(axis.get_view_interval())
            found += [
                t.label1
                for t in axis.get_major_ticks(len(axis.get_majorticklocs()))
                if low <= t.get_loc() <= high
            ]
    return [text for text in found if text.get_visible() and text.get_text()]


def faults(figure):
    """Texts that leave the figure or touch another."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    boxes = [
        (text.get_text(), text.get_window_extent(canvas.get_renderer()).padded(-0.5))
        for text in texts(figure)
    ]
    outside = [text for text, box in boxes if figure.bbox.count_contains(box.corners()) < 4]
    return outside + [
        (a, b) for (a, one), (b, other) in itertools.combinations(boxes, 2) if one.overlaps(other)
    ]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *itertools.product(["awkward"], sorted(set(KINDS) - {"zip"})),
        *itertools.product(["ragged", "single"], ["power", "size", "heatmap", "nested-loop"]),
        *itertools.product(["counts", "classes"], ["power", "heatmap"]),
        *itertools.product(["listed"], ["power", "heatmap", "discrepancy"]),
        *itertools.product(["estimates"], ["power", "heatmap", "nested-loop", "zip"]),
        ("large", "size"),
        ("large", "nested-loop"),
    ],
)
def test_no_text_overlaps_or_is_cut_off(study, name, kind):
    assert faults(mcstudy.plot(study(name), kind=kind)) == []


def test_power_curves_run_along_what_makes_the_model_wrong(study):
    figure = mcstudy.plot(study("crossed"))
    assert [(ax.get_title(), ax.get_xlabel()) for ax in figure.axes] == [("n = 50", "μᵧ"), ("n = 100", "μᵧ")]
    rows = [row(study("crossed"), method="stuart", n=100, mu_y=mu) for mu in (0, 0.2, 0.4)]
    assert curves(figure.axes[1])[1].get_xydata().tolist() == [[r["mu_y"], r["rate"]] for r in rows]
    band = figure.axes[1].collections[1].get_paths()[0].vertices[:, 1]
    assert set(band) == {r[end] for r in rows for end in ("ci_low", "ci_high")}


def test_every_rate_of_a_ragged_design_is_drawn(study):
    figure = mcstudy.plot(study("ragged"))
    drawn = {
        y for ax in figure.axes for line in ax.lines if line.get_marker() != "None" for y in line.get_ydata()
    }
    assert drawn == set(study("ragged").summary["rate"].to_pylist())
    assert [ax.get_xlabel() for ax in figure.axes] == ["ρ (model)", "ρ (model)", "service_model"]


def test_a_method_without_the_factor_is_level(study):
    (ax,) = mcstudy.plot(study("classes"), alpha=0.05).axes
    kleijnen, stuart = curves(ax)
    assert list(kleijnen.get_ydata()) == [row(study("classes"), method="kleijnen", alpha=0.05)["rate"]] * 3
    assert list(stuart.get_xdata()) == [2, 4, 8]


def test_a_method_keeps_its_colour_under_a_filter(study):
    both = curves(mcstudy.plot(study("crossed"), where={"n": 50}).axes[0])
    (alone,) = curves(mcstudy.plot(study("crossed"), where={"n": 50, "method": "stuart"}).axes[0])
    assert alone.get_color() == both[1].get_color() != both[0].get_color()
    assert both[0].get_marker() != both[1].get_marker()


def test_lines_can_be_a_factor_and_methods_then_make_panels(study):
    figure = mcstudy.plot(study("crossed"), lines="n")
    assert [ax.get_title() for ax in figure.axes] == ["kleijnen", "stuart"]
    assert (
        curves(figure.axes[0])[1].get_ydata()[1]
        == row(study("crossed"), method="kleijnen", n=100, mu_y=0.2)["rate"]
    )


def test_a_size_is_outside_the_band_exactly_if_it_is_marked(study):
    kleijnen = mcstudy.plot(study("two"), kind="size").axes[0]
    band, (points, rings) = kleijnen.collections[0].get_paths()[0], kleijnen.lines[1:]
    assert [band.contains_point(point) for point in points.get_xydata()] == [True, False]
    assert list(rings.get_xdata()) == [row(study("two"), method="kleijnen", q=2)["rate"]]


def test_a_heat_map_has_each_rate_at_its_levels_and_a_colour_bar(study):
    *panels, bar = mcstudy.plot(study("crossed"), kind="heatmap", x="n", y="mu_y").axes
    rates = [
        [row(study("crossed"), method="stuart", n=n, mu_y=mu)["rate"] for n in (50, 100)]
        for mu in (0, 0.2, 0.4)
    ]
    assert panels[1].collections[0].get_array().tolist() == rates
    assert bar.get_ylabel() == "rejection rate"


def test_a_nested_loop_steps_through_the_design(study):
    (ax,) = mcstudy.plot(study("crossed"), kind="nested-loop").axes
    rates = [
        row(study("crossed"), method="kleijnen", n=n, mu_y=mu)["rate"]
        for n in (50, 100)
        for mu in (0, 0.2, 0.4)
    ]
    assert list(ax.lines[0].get_ydata()[::2]) == rates
    assert [text.get_text() for text in ax.texts] == ["n: 50, 100", "μᵧ: 0, 0.2, 0.4"]


def test_discrepancy_and_size_power_agree_with_the_p_values(study):
    results, where = study("crossed"), {"n": 50, "method": "kleijnen"}
    null, wrong = (p_values(results, mu_y=mu, **where) for mu in (0, 0.4))
    x, y = curves(mcstudy.plot(results, kind="discrepancy", where=where).axes[0])[0].get_data()
    assert y == pytest.approx([(null <= alpha).mean() - alpha for alpha in x])
    x, y = curves(mcstudy.plot(results, kind="size-power", where=where | {"mu_y": 0.4}).axes[0])[0].get_data()
    assert y == pytest.approx([(wrong < np.sort(null)[round(1000 * size)]).mean() for size in x])


def test_a_difference_has_the_interval_of_paired_replications(study):
    results = study("crossed")
    (ax,) = mcstudy.plot(results, kind="difference", baseline="stuart", where={"n": 50}).axes
    first, second = (
        p_values(results, n=50, mu_y=0.4, method=name) <= 0.05 for name in ("kleijnen", "stuart")
    )
    gaps, band = first.astype(float) - second, ax.collections[0].get_paths()[0].vertices
    assert curves(ax)[0].get_ydata()[2] == pytest.approx(gaps.mean())
    assert np.ptp(band[band[:, 0] == 0.4, 1]) == pytest.approx(2 * 1.96 * gaps.std() / 1000**0.5, rel=0.02)


def test_names_are_not_read_as_mathematics(study, tmp_path):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        mcstudy.plot(study("awkward"), out=tmp_path / "a.svg")
    assert "tag = a_b &amp; &lt;c&gt; 50% $x$</text>" in (tmp_path / "a.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(("ending", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")])
def test_files_follow_their_ending_and_settings_are_left_alone(study, tmp_path, ending, start):
    before = matplotlib.rcParams.copy()
    mcstudy.plot(study("single"), out=tmp_path / "new" / f"a.{ending}")
    assert (tmp_path / "new" / f"a.{ending}").read_bytes().startswith(start)
    assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_given_axes_are_drawn_on(study):
    figure = Figure()
    axes = figure.subplots(1, 2)
    assert mcstudy.plot(study("crossed"), ax=axes) is figure
    assert [len(curves(ax)) for ax in figure.axes] == [2, 2]
    with pytest.raises(mcstudy.InputError, match="2 panels, but ax has 1"):
        mcstudy.plot(study("crossed"), ax=axes[0])


def test_many_methods_are_parted_and_other_alphas_are_named(study):
    figure = mcstudy.plot(study("crowded"))
    assert [ax.get_title() for ax in figure.axes[:2]] == ["n = 60, edges = pooled", "n = 60, edges = normal"]
    assert [len(curves(ax)) for ax in figure.axes] == [6] * 4
    for text in (figure.texts[1].get_text().replace("\n", " "), repr(study("crowded"))):
        assert "also has alpha = 0.01, 0.025, 0.1" in text


def test_too_many_panels_are_cut_openly(study):
    with pytest.warns(mcstudy.StudyWarning, match="24 of 100 panels"):
        figure = mcstudy.plot(study("large"), kind="discrepancy")
    assert "24 of 100 panels" in figure.texts[1].get_text().replace("\n", " ")


@pytest.mark.parametrize("kind", ["power", "size", "heatmap", "nested-loop"])
def test_a_study_without_replications_says_so(study, tmp_path, kind):
    figure = mcstudy.plot(emptied(study("crossed"), tmp_path / "empty"), kind=kind, out=tmp_path / "a.png")
    assert "rates are missing" in figure.texts[1].get_text().replace("\n", " ")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("crossed", {"kind": "heat"}, "Did you mean 'heatmap'"),
        ("crossed", {"x": "m"}, "unknown factor 'm'"),
        ("crossed", {"x": "alpha"}, "cannot go there"),
        ("crossed", {"y": "n"}, "takes no y.*heatmap"),
        ("crossed", {"kind": "difference", "baseline": "t"}, "Choose from: kleijnen, stuart"),
        ("crossed", {"out": "a.jpg"}, ".png, .svg or .pdf"),
        ("two", {"kind": "heatmap", "x": "q", "y": "mu_y"}, "no selected cell has both"),
        ("classes", {"kind": "size"}, "no selected cell has a valid model"),
        ("classes", {"kind": "size-power"}, "matching valid cell"),
        ("single", {"kind": "size-power"}, "no selected cell has a wrong model"),
        ("classes", {"kind": "difference", "baseline": "stuart"}, "several methods"),
        ("crossed", {"kind": "zip"}, "needs intervals and the true value"),
        ("crossed", {"measure": "bias"}, "no performance measures"),
        ("estimates", {"kind": "size"}, "only estimate"),
        ("estimates", {"kind": "heatmap", "measure": ["bias", "width"]}, "one measure"),
        ("mixed", {"kind": "difference", "measure": "bias"}, "takes no measure"),
        ("counts", {"kind": "discrepancy"}, "needs p-values"),
        ("single", {"kind": "difference"}, "needs two methods"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(study, name, options, message):
    with pytest.raises(mcstudy.InputError, match=message):
        mcstudy.plot(study(name), **options)


def test_the_overview_of_a_large_design_is_short_and_points_on(study):
    draw_overview(study("large"))
    text, path = repr(study("large")), study("large").folder / "overview.png"
    assert len(text.splitlines()) < 25
    assert "2,000 cells" in text
    assert "mcstudy table" in text
    assert path.read_bytes().startswith(b"\x89PNG")


def test_the_overview_imports_nothing_slow(study):
    code = (
        "import sys, mcstudy; from mcstudy.api.reporting import draw_overview;"
        "results = mcstudy.load(sys.argv[1]); draw_overview(results); print(results);"
        "assert not {'matplotlib.pyplot', 'pandas', 'scipy.stats', 'pyarrow.dataset', 'jinja2'} & set(sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-X", "utf8", "-c", code, study("awkward").folder], capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.decode().startswith(AWKWARD)

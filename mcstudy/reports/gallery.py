"""The report's figures, each drawn for a wide screen and for a phone."""

import base64
from collections.abc import Iterator
from typing import NamedTuple

from mcstudy.analysis.measures import RATE
from mcstudy.columns import POWER
from mcstudy.display.cases import cell_factors, varies
from mcstudy.display.selection import Selection
from mcstudy.errors import InputError
from mcstudy.figures import canvas, charts, style
from mcstudy.figures.panels import Chart

_PANELS, _PANELS_OF_DETAIL = 12, 6  # the second on a phone, in figures that have a panel for each cell
_DETAIL = ("discrepancy", "size-power", "zip")
_MEASURES = 10  # the most that get a figure, as each takes time to draw
_OF_RATES = {
    "power": RATE.heading,
    "size": "Type I error",
    "difference": "Paired differences",
    "nested-loop": "The whole design",
    "heatmap": "Heat map",
    "discrepancy": "P-value discrepancy",
    "size-power": "Size and power",
}


class Image(NamedTuple):
    data: str  # a PNG file in base 64
    width: int  # in CSS pixels
    height: int


class Picture(NamedTuple):
    heading: str
    title: str
    wide: Image
    narrow: Image


def gallery(selection: Selection) -> tuple[list[Picture], list[str]]:
    """The figures that this study has the makings of, and why it lacks the others."""
    drawn, undrawn = [], []
    for heading, kind, measures in _wanted(selection):
        try:
            chart = charts.chart(selection, kind, measures)
            if measures and kind == "power" and len(chart.panels) > _PANELS:
                chart = charts.chart(selection, "nested-loop", measures)
            most = canvas.MOST_PANELS if kind == "size" else _PANELS
            narrow = _image(chart, _PANELS_OF_DETAIL if kind in _DETAIL else most, narrow=True)
            drawn.append(Picture(heading, chart.title, _image(chart, most, narrow=False), narrow))
        except InputError as error:
            undrawn.append(f"{heading}: {error}")
    if others := selection.measure_names()[_MEASURES:]:
        undrawn.append(f"Further measures, which the tables have: {', '.join(others)}.")
    return drawn, undrawn


def _wanted(selection: Selection) -> Iterator[tuple[str, str, list[str]]]:
    """Each figure's heading, kind and measures."""
    if rated := selection.with_rates().cases:
        has_sizes, has_factors = any(case.is_size for case in rated), len(cell_factors(rated)) > 1
        has_a_point = {
            "size": has_sizes,
            "discrepancy": has_sizes,
            "size-power": any(case.estimand == POWER for case in rated),
            "difference": varies(rated, "method"),
            "nested-loop": has_factors,  # with one factor, these two only repeat the curves
            "heatmap": has_factors,
        }
        yield from ((heading, kind, []) for kind, heading in _OF_RATES.items() if has_a_point.get(kind, True))
    for measure in selection.measures()[:_MEASURES]:
        yield measure.heading, "power", [measure.name]
        if measure.name == "coverage":
            yield "Zip plot of intervals", "zip", []


def _image(chart: Chart, most: int, *, narrow: bool) -> Image:
    figure = canvas.in_new_figure(chart, most=most, narrow=narrow)
    width, height = figure.get_size_inches()
    dpi = min(190 if narrow else 130, 30_000 / height)  # browsers refuse larger images
    data = base64.b64encode(style.render(figure, "png", dpi=dpi)).decode()
    return Image(data, round(100 * width), round(100 * height))

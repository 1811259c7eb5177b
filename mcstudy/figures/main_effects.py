"""Which factors matter: the mean at each level of each factor, and a heat map for the strongest pair."""

import dataclasses
import itertools
from collections.abc import Sequence

from mcstudy.display.cases import NULL_HOLDS, quantity_text
from mcstudy.display.labels import greek, joined, listing
from mcstudy.display.main_effects import LEAST_SHARE, SHARE_KEY, TOGETHER, Part, parts
from mcstudy.display.selection import Selection
from mcstudy.errors import InputError
from mcstudy.figures import marks
from mcstudy.figures.curves import VALUES, curve_chart
from mcstudy.figures.heat_map import heat_map_chart
from mcstudy.figures.panels import Chart
from mcstudy.tables.overview import breach_notes

_ROWS, _ACROSS = 4, 4  # of an overview, which is to be taken in at a glance
_MOST_PARTS = 24  # no figure has more panels


def effects_chart(selection: Selection, *, average: Sequence[str] = ()) -> Chart:
    """A panel for each factor, the strongest first, with each method's mean at each of its levels."""
    found = list(itertools.islice(parts(selection, average), _MOST_PARTS + 1))
    if not found:
        raise InputError(
            "an effects figure needs a factor that varies among the selected cells. Widen the filter."
        )
    chart = _main_effects(selection, found[:_MOST_PARTS], None, bound=False)
    if found[_MOST_PARTS:]:
        chart.notes.append("Further scenarios or targets are left out. Choose them with --where KEY=VALUE.")
    return chart


def large_overview_chart(selection: Selection) -> Chart | None:
    """The main effects of the strongest factors, and heat maps. None if nothing varies."""
    found = list(itertools.islice(parts(selection), _ROWS))
    if not found:
        return None
    chart = _main_effects(selection, found, _ACROSS, bound=True)
    if pair := found[0].strongest_pair():
        (means,) = found[0].means([pair], bound=True)
        heat = heat_map_chart(means, x=pair[0], y=pair[1])
        chart.panels += [
            dataclasses.replace(panel, title=joined(*found[0].words, panel.title), group="heat maps")
            for panel in heat.panels[: 2 * _ACROSS]
        ]
        chart.colour_bar = heat.colour_bar and (heat.colour_bar[0], f"mean {heat.colour_bar[1]}")
        chart.notes.insert(1, "The heat maps are over the two factors that explain most together.")
    chart.notes.append("For every factor: mcstudy plot --kind effects.")
    return chart


def _main_effects(selection: Selection, found: Sequence[Part], most: int | None, *, bound: bool) -> Chart:
    """A row of panels for each part, on one scale."""
    chart = Chart(marks.title(selection, "main effects"), [], share_y=True, group_a_row=True, size=(2.1, 1.6))
    shown, unlike, noisy = [], [], []
    for number, part in enumerate(found):
        first = part.selection.cases[0]
        labels = part.selection.method_labels(without=[*part.strengths, *part.hidden])
        looks = None if "method" in part.hidden else marks.method_looks(part.selection, labels)
        y = f"mean {quantity_text(part.selection.cases)}"
        y = f"mean rate, own {first.kind}" if first.kind == NULL_HOLDS else y
        shares, warnings = part.shares(joined(*part.words, y))
        noisy += warnings
        names = list(shares)[:most]
        names = [name for name in names if not most or shares[name].share >= LEAST_SHARE] or names[:1]
        for name, means in zip(names, part.means([[name] for name in names], bound=bound), strict=True):
            own = curve_chart(means, name, "method", VALUES, looks)
            share = f"{shares[name].share:.0%}" if shares[name].share >= LEAST_SHARE else "under 1%"
            says = f"explains {share}" if shares[name].is_clear else "has no clear effect"
            if TOGETHER in warnings:  # a curve then also shows the effects of other factors
                says = f"uniquely {says}" if shares[name].is_clear else f"{says} of its own"
            title = joined(*part.words, f"{greek(name)} {says}")
            chart.panels += [
                dataclasses.replace(p, title=title, y=y, group=number, remark="") for p in own.panels
            ]
            chart.legend |= own.legend
            shown += means.cases
            unlike += [name] * means.is_unbalanced
    if ring := chart.legend.pop(marks.EXCEEDS, None):
        chart.legend[f"{marks.EXCEEDS} in some cell"] = ring
    chart.legend |= marks.guide_key(shown)
    at_most = " or wider" if bound or not selection.study.has_p_values else ""
    chart.notes = [
        f"A point is a method's mean over all other factors. {SHARE_KEY}",
        f"Bands and bars are 95% intervals{at_most}, and allow for shared random numbers.",
        *dict.fromkeys(noisy),
    ]
    if unlike:
        chart.notes.append(
            f"The design is unbalanced, so the means along {listing(list(map(greek, dict.fromkeys(unlike))))} "
            "are over unlike levels of other factors."
        )
    chart.notes += breach_notes(selection, symbols=True) + marks.notes(selection, selection.cases)
    return chart

"""Which factor goes along a figure's axis, and how the others split the cases into panels."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.factor_effects import level_codes
from mcstudy.display.cases import (
    Case,
    by_levels,
    cell_factors,
    cells_of,
    effects,
    grouped,
    levels,
    method_factors,
    methods_of,
    varies,
)
from mcstudy.display.labels import follows, greek, joined, level_label, setting, unspoken
from mcstudy.display.main_effects import MOST_METHODS
from mcstudy.display.selection import Selection
from mcstudy.errors import InputError
from mcstudy.parameters import is_number

FEW_PANELS = 9  # as many as can be taken in at a glance


class Facet(NamedTuple):
    title: str
    group: Any
    x: str | None  # None if the cases differ in nothing but their method
    cases: list[Case]


def scenes(selection: Selection) -> Iterator[tuple[list[str], list[Case]]]:
    """The cases of each measure, alpha and scenario, with the words that tell the last two from others."""
    cases = selection.cases
    alphas, scenarios = varies(cases, "alpha"), varies(cases, "scenario")
    for of_measure in grouped(cases, lambda case: case.measure).values():
        for (alpha, scenario), own in by_levels(of_measure, ["alpha", "scenario"]).items():
            words = [setting("alpha", alpha, symbols=True)] if alphas else []
            yield [*words, level_label("scenario", scenario)] if scenarios else words, own


def axis(selection: Selection, name: str, option: str, *, also: Sequence[str] = ()) -> str:
    """Check a factor that the user puts along an axis."""
    usable = [*selection.cell_names, *selection.method_names, *also]
    if selection.check(name, option) not in usable:
        raise InputError(f"{option}: {name} cannot go there. Choose from: {', '.join(usable)}.")
    if levels(selection.cases, name) == [None]:
        raise InputError(f"{option}: none of the selected cells and methods has {name}. Widen the filter.")
    return name


def ranked(cases: Sequence[Case]) -> list[str]:
    """The cells' factors, the best for an axis first: numbers that make the model wrong, in many levels."""
    wrong = effects(cases)

    def merit(name: str) -> tuple[bool, bool, bool, int]:
        found = [level for level in levels(cases, name) if level is not None]
        numeric = all(map(is_number, found))
        return name in wrong and numeric and len(found) > 2, name in wrong, numeric, len(found)

    return sorted(cell_factors(cases), key=merit, reverse=True)


def split(
    cases: Sequence[Case], axes: Sequence[str], lines: str = ""
) -> Iterator[tuple[list[str], list[Case]]]:
    """Groups of cases that differ only along the axes and lines, with the words that tell them apart."""
    shown = {lines, *axes, *(name for side in (lines, *axes) for name in tied_to(cases, side))}
    others = [name for name in cell_factors(cases) if name not in shown]
    quiet = unspoken(cells_of(cases))
    for key, own in by_levels(cases, others).items():
        parameters = [cell.parameters for cell in cells_of(own)]
        words = [
            setting(name, level, symbols=True)
            for name, level in zip(others, key, strict=True)
            if level is not None and not (name in quiet and follows(name, parameters))
        ]
        yield words, own


def tied_to(cases: Sequence[Case], x: str) -> list[str]:
    """The factors whose levels go one to one with those of x, so that they are one factor."""
    names = cell_factors(cases)
    codes = {name: level_codes(case.level(name) for case in cases) for name in names} if x in names else {}
    return [name for name, own in codes.items() if name != x and np.array_equal(own, codes[x])]


def axis_label(cases: Sequence[Case], x: str) -> str:
    """The factor, and any that change along with it, with their levels if those are few."""
    words = [greek(x)]
    for name in tied_to(cases, x):
        listed = ", ".join(level_label(name, own[0].level(name)) for own in by_levels(cases, [x]).values())
        is_short = len(listed) <= 30 and None not in levels(cases, name)
        words.append(f"{greek(name)} = {listed}" if is_short else greek(name))
    return ", with ".join(filter(None, [words[0], " and ".join(words[1:])]))


def along(selection: Selection, x: str | None, lines: str) -> list[Facet]:
    """Panels for curves. Without an x, each cell goes on the best axis along which it has a neighbour."""
    facets = []
    for words, cases in scenes(selection):
        candidates = [x] if x else [name for name in ranked(cases) if name != lines]
        found = _along_first(selection, cases, candidates, lines, chosen=bool(x))
        if len(found) > FEW_PANELS and not x:  # the factor with most levels may need far fewer
            candidates.sort(key=lambda name: -len(levels(cases, name)))
            other = _along_first(selection, cases, candidates, lines, chosen=False)
            found = other if len(other) <= FEW_PANELS else found
        group = cases[0].measure, *words
        facets += [own._replace(title=joined(*words, own.title), group=(*group, own.x)) for own in found]
    if lines != "method":
        return facets
    return [
        facet._replace(title=joined(facet.title, words), cases=own)
        for facet in facets
        for words, own in few_methods(selection, facet.cases, without=facet.x)
    ]


def _along_first(
    selection: Selection, cases: list[Case], candidates: Sequence[str], lines: str, *, chosen: bool
) -> list[Facet]:
    """One scene's panels. Unless the user has `chosen` the axis, cells that fit none share a last panel."""
    facets, waiting = [], {case.cell.id for case in cases}
    for name in candidates:
        having = [c for c in cases if name in selection.method_names or c.level(name) is not None]
        for words, own in split(having, [name], lines) if having and waiting else ():
            ids = {case.cell.id for case in own}
            if chosen or (ids & waiting and varies(own, name)):
                facets.append(Facet(joined(*words), None, name, own))
                waiting -= ids
    if not chosen and (rest := [case for case in cases if case.cell.id in waiting]):
        spare = [name for name in method_factors(rest) if name != lines]
        numeric = [n for n in spare if all(level is None or is_number(level) for level in levels(rest, n))]
        side = numeric[0] if numeric and len(cells_of(selection.cases)) == 1 else None
        facets.append(Facet("", None, side, rest))
    return facets


def few_methods(
    selection: Selection, cases: list[Case], *, without: str | None = None
) -> list[tuple[str, list[Case]]]:
    """Part the cases until each part has few enough methods for a panel, with the words that name the parts.

    Variants that differ only in the factor `without` count as one method, as they make one curve.
    """
    labels = selection.method_labels(without=[without or ""])

    def count(own: Sequence[Case]) -> int:
        return len({labels[case.method.id] for case in own})

    if count(cases) <= MOST_METHODS:
        return [("", cases)]
    parts = _by_parameters(cases, without)
    if all(count(own) <= MOST_METHODS for _, own in parts) and len(parts) <= count(cases) / 2:
        return parts
    present = {labels[method.id] for method in methods_of(cases)}
    order = [label for label in dict.fromkeys(labels.values()) if label in present]
    shares = np.array_split(order, math.ceil(len(order) / MOST_METHODS))
    return [
        (f"part {number} of {len(shares)}", [case for case in cases if labels[case.method.id] in share])
        for number, share in enumerate(map(set, shares), 1)
    ]


def _by_parameters(cases: list[Case], without: str | None) -> list[tuple[str, list[Case]]]:
    """Parted by all the methods' factors but the one with most levels. Methods that lack them join each part."""
    names = [name for name in method_factors(cases) if name != without]
    names = sorted(names, key=lambda name: len(levels(cases, name)))[:-1]
    groups = by_levels(cases, names)
    common = groups.pop((None,) * len(names), [])
    parts = []
    for key, own in groups.items():
        words = (
            setting(n, level, symbols=True) for n, level in zip(names, key, strict=True) if level is not None
        )
        parts.append((joined(*words), common + own))
    return parts or [("", cases)]

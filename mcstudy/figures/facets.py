"""Which factor goes along a figure's axis, and how the others split the cases into panels."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from mcstudy.display.labels import brief, follows, greek, setting, unspoken
from mcstudy.display.selection import (
    Case,
    Selection,
    by_levels,
    cell_factors,
    cells_of,
    effects,
    is_number,
    levels,
    method_factors,
    methods_of,
    varies,
)
from mcstudy.errors import InputError

_MOST_METHODS = 8


class Facet(NamedTuple):
    title: str
    group: Any
    x: str | None  # None if the cases differ in nothing but their method
    cases: list[Case]


def scenes(selection: Selection) -> Iterator[tuple[list[str], list[Case]]]:
    """The cases of each alpha and scenario, with the words that tell them from the others."""
    cases = selection.cases
    alphas, scenarios = varies(cases, "alpha"), varies(cases, "scenario")
    for (alpha, scenario), own in by_levels(cases, ["alpha", "scenario"]).items():
        yield [setting("alpha", alpha, symbols=True)] * alphas + [scenario] * scenarios, own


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


def _tied(cases: Sequence[Case], name: str, other: str) -> bool:
    """Whether the levels of two factors go together one to one, so that they are one factor."""
    pairs = {(case.level(other), case.level(name)) for case in cases}
    return len(pairs) == len({first for first, _ in pairs}) == len({second for _, second in pairs})


def tied_to(cases: Sequence[Case], x: str) -> list[str]:
    """The factors that change along with x."""
    names = cell_factors(cases)
    return [name for name in names if x in names and name != x and _tied(cases, name, x)]


def axis_label(cases: Sequence[Case], x: str) -> str:
    """The factor, and any that change along with it, with their levels if those are few."""
    words = [greek(x)]
    for name in tied_to(cases, x):
        listed = ", ".join(brief(own[0].level(name)) for own in by_levels(cases, [x]).values())
        words.append(greek(name) + f" = {listed}" * (len(listed) <= 30 and None not in levels(cases, name)))
    return ", with ".join(filter(None, [words[0], " and ".join(words[1:])]))


def along(selection: Selection, x: str | None, lines: str) -> list[Facet]:
    """Panels for curves. Without an x, each cell goes on the best axis along which it has a neighbour."""
    facets = []
    for words, cases in scenes(selection):
        candidates = [x] if x else [name for name in ranked(cases) if name != lines]
        waiting = {case.cell.id for case in cases}
        for name in candidates:
            having = [c for c in cases if name in selection.method_names or c.level(name) is not None]
            for more, own in split(having, [name], lines) if having else ():
                ids = {case.cell.id for case in own}
                if x or (ids & waiting and varies(own, name)):
                    facets.append(Facet(", ".join(words + more), (*words, name), name, own))
                    waiting -= ids
        if not x and (rest := [case for case in cases if case.cell.id in waiting]):
            spare = [name for name in method_factors(rest) if name != lines]
            numeric = [
                n for n in spare if all(level is None or is_number(level) for level in levels(rest, n))
            ]
            side = numeric[0] if numeric and len(cells_of(selection.cases)) == 1 else None
            facets.append(Facet(", ".join(words), (*words, side), side, rest))
    return [part for facet in facets for part in _uncrowded(facet)] if lines == "method" else facets


def _uncrowded(facet: Facet) -> list[Facet]:
    """Too many methods for a panel are parted by all their factors but the one with most levels."""
    names = sorted(method_factors(facet.cases), key=lambda name: len(levels(facet.cases, name)))[:-1]
    if len(methods_of(facet.cases)) <= _MOST_METHODS or not names or facet.x in method_factors(facet.cases):
        return [facet]
    groups = by_levels(facet.cases, names)
    common = groups.pop((None,) * len(names), [])
    if 2 * len(methods_of(common)) > _MOST_METHODS:  # these would crowd every part
        return [facet]
    parts = []
    for key, own in groups.items():
        words = [
            setting(n, level, symbols=True) for n, level in zip(names, key, strict=True) if level is not None
        ]
        parts.append(facet._replace(title=", ".join(filter(None, [facet.title, *words])), cases=common + own))
    return parts

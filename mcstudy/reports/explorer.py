"""What the report's explorer shows. Every number is computed and rounded here; explorer.js only picks and draws."""

import base64
import functools
import gzip
import itertools
import math
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from mcstudy.display import flags
from mcstudy.display.cases import (
    Case,
    by_levels,
    cell_factors,
    grouped,
    is_number,
    levels,
    measure_text,
    method_factors,
    methods_of,
)
from mcstudy.display.labels import greek, level_texts, listing, setting
from mcstudy.display.main_effects import MOST_METHODS
from mcstudy.display.selection import Selection
from mcstudy.figures import style
from mcstudy.figures.facets import ranked
from mcstudy.reports.cube import VERDICTS, Way, cube

_BYTES = 13_000_000  # of numbers, which leaves the page under 20 MB
_ENTRIES = 1_500_000  # of one measure, averages included; they take about half of those bytes
_BUNDLES = 9  # each doubles the ways to average
_MARKS = [*(flags.VERDICTS[name] for name in VERDICTS), ""]


class _Factor(NamedTuple):
    name: str
    levels: list[str]
    numbers: list[float] | None  # the levels' places on an axis, if all are numbers
    absent: bool  # whether the first level stands for methods that lack this parameter
    apart: bool  # whether it is averaged only on request


def explorer(measures: Sequence[Selection], progress: Callable[[float], None]) -> dict[str, Any]:
    """The data for explorer.js, from the cases of each measure. Those that would overfill the page are named."""
    views: list[dict[str, Any]] = []
    left_out, used, size = [], 0, 0
    for number, selection in enumerate(measures):
        for (alpha,), cases in by_levels(selection.cases, ["alpha"]).items():
            name = measure_text(cases[0].measure)
            name += f" at {setting('alpha', alpha, symbols=True)}" * cases[0].depends_on_alpha
            if (
                used + size <= _BYTES
            ):  # else one as large as the last would not fit, and is not worth computing
                own = [{"measure": name, **_view(selection.only(scene))} for scene in _scenes(cases)]
                size = sum(len(way) for view in own for way in view["ways"])
            if views and used + size > _BYTES:
                left_out.append(name)
            else:
                views, used = views + own, used + size
        progress((number + 1) / len(measures))
    return {
        "views": views,
        "leftOut": left_out,
        "colours": style.COLOURS,
        "marks": [mark + missing for missing in ("", flags.MISSING) for mark in _MARKS],
    }


@functools.cache
def plotly_script() -> str:
    """The script that comes with the plotly package, packed."""
    return _packed(resources.files("plotly").joinpath("package_data", "plotly.min.js").read_bytes())


def _packed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, 4, mtime=0)).decode()


def _scenes(cases: Sequence[Case]) -> list[list[Case]]:
    """Scenarios that vary the same factors share a view, in which the scenario is one more."""
    scenarios = grouped(cases, lambda case: case.cell.scenario).values()
    if len(scenarios) == 1:
        return list(scenarios)
    scenes: dict[frozenset[str], list[Case]] = {}
    for own in scenarios:
        scenes.setdefault(frozenset(cell_factors(own)), []).extend(own)
    return list(scenes.values())


def _view(selection: Selection) -> dict[str, Any]:
    cases = selection.cases
    factors, codes = _factors(selection)
    kinds, kind_codes = _coded([case.kind for case in cases])
    bundles = _bundles([len(factor.levels) for factor in factors], len(cases))
    ways, digits = cube(selection, np.array([*codes, kind_codes]), bundles), flags.decimals(cases)
    digits_of = [
        digits + (number > 0 and digits >= 0) for number in range(len(ways))
    ]  # averages are more exact
    ideals = {case.ideal for case in {case.method.id: case for case in cases}.values()}
    notes = flags.truth_notes(cases, symbols=True) + flags.mark_notes(cases, symbols=True)
    if any(way.missing.any() for way in ways):
        notes.append(f"{flags.MISSING} Many replications are missing from this value.")
    return {
        "scenario": listing(levels(cases, "scenario")),
        "factors": [factor._asdict() for factor in factors],
        "kinds": [kind or "" for kind in kinds],
        "bundles": bundles,
        "ways": list(map(_packed_way, ways, digits_of)),
        "digits": digits_of,
        "ideal": ideals.pop() if len(ideals) == 1 else None,
        "bounds": not selection.study.has_p_values,
        "notes": [note for note in notes if not note.startswith(flags.BESIDE_THE_NULL)]
        + [*selection.remarks],
    }


def _factors(selection: Selection) -> tuple[list[_Factor], list[np.ndarray]]:
    """The method, then what varies, the best for an axis first; and the cases' levels of each, as numbers.

    Parameters whose levels go together one to one are one factor. Those of methods are factors of their own
    where the methods are too many for a panel, or where several methods all have them.
    """
    cases, targets = selection.cases, selection.study.manifest.targets
    methods, of_methods = methods_of(cases), method_factors(cases)
    if len(methods) <= MOST_METHODS:
        several = len({method.method for method in methods}) > 1
        of_methods = [
            name for name in of_methods if several and all(name in own.parameters for own in methods)
        ]
    labels = selection.method_labels(without=of_methods)
    order = list(dict.fromkeys(labels[method.id] for method in selection.methods))
    places, method_codes = _coded([order.index(labels[case.method.id]) for case in cases])
    factors, codes = (
        [_Factor("method", [order[place] for place in places], None, False, True)],
        [method_codes],
    )
    of_cells = ranked(list({case.cell.id: case for case in cases}.values()))
    for name in [*of_cells, "scenario", *of_methods]:
        found, own = _coded([case.level(name) for case in cases])
        if len(found) == 1:
            continue
        texts = list(map((level_texts(found) | {None: flags.ABSENT}).__getitem__, found))
        for place, other in enumerate(factors):
            if (
                place
                and name in of_cells
                and not other.apart
                and name != targets
                and len(other.levels) == len(found)
            ):
                partner = own[np.unique(codes[place], return_index=True)[1]]
                if np.array_equal(partner[codes[place]], own):
                    both = [
                        f"{text}, {texts[code]}" for text, code in zip(other.levels, partner, strict=True)
                    ]
                    factors[place] = _Factor(f"{other.name}, {greek(name)}", both, None, False, False)
                    break
        else:
            numbers = found if all(is_number(level) and math.isfinite(level) for level in found) else None
            absent, apart = (
                name in of_methods and found[0] is None,
                name in (targets, "scenario", *of_methods),
            )
            factors.append(_Factor(greek(name), texts, numbers, absent, apart))
            codes.append(own)
    return factors, codes


def _coded(column: Sequence[Any]) -> tuple[list[Any], np.ndarray]:
    """The levels in a table's order, and the place of each entry among them."""
    found = sorted(
        dict.fromkeys(column), key=lambda at: (0, 0) if at is None else (1, at) if is_number(at) else (2, 0)
    )
    places = {level: place for place, level in enumerate(found)}
    return found, np.fromiter(map(places.__getitem__, column), int)


def _bundles(sizes: Sequence[int], cases: int) -> list[list[int]]:
    """The factors, by their place, that are averaged over together: each alone, if the page has room for that."""

    def size(bundle: list[int]) -> int:
        return math.prod(sizes[place] for place in bundle)

    def entries() -> int:
        ways = itertools.product(*((1, size(bundle)) for bundle in bundles))
        return sum(min(cases, math.prod(way)) for way in ways)

    bundles = [[place] for place, count in enumerate(sizes) if count > 1]
    while len(bundles) > _BUNDLES or (len(bundles) > 2 and entries() > _ENTRIES):
        first, second, *rest = sorted(bundles, key=lambda bundle: (0 in bundle, size(bundle)))
        bundles = [sorted(first + second), *rest]
    return sorted(bundles, key=size, reverse=True)


def _packed_way(way: Way, digits: int) -> str:
    """Columns of doubles for the value and its error, then of integers for the cases, marks and codes."""
    distinct, places = np.unique(np.concatenate([way.value, way.mcse]), return_inverse=True)
    rounded = np.array([float(flags.number_text(number, digits)) for number in distinct.tolist()], "<f8")
    whole = np.vstack([way.cases, way.verdict + len(_MARKS) * way.missing, way.unlike, way.codes])
    return _packed(rounded[places].tobytes() + whole.astype("<i4").tobytes())

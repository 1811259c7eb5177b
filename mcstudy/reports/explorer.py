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

from mcstudy.analysis.averages import Grouping, means
from mcstudy.analysis.sizes import WORST_FIRST
from mcstudy.display import flags
from mcstudy.display.cases import (
    Case,
    by_levels,
    cell_factors,
    grouped,
    levels,
    levels_in_order,
    measure_text,
    method_factors,
    methods_of,
)
from mcstudy.display.labels import greek, level_texts, listing, setting
from mcstudy.display.main_effects import MOST_METHODS
from mcstudy.display.selection import Selection
from mcstudy.figures import style
from mcstudy.figures.facets import ranked
from mcstudy.parameters import is_number

_BYTES = 13_000_000  # of numbers, which leaves the page under 20 MB
_ENTRIES = 1_500_000  # of one measure, averages included; they take about half of those bytes
_BUNDLES = 9  # each doubles the ways to average
_MARKS = [flags.VERDICTS.get(name, "") for name in WORST_FIRST]


class _Factor(NamedTuple):
    name: str
    levels: list[str]
    numbers: list[float] | None  # the levels' places on an axis, if all are numbers
    absent: bool  # whether the first level stands for methods that lack this parameter
    apart: bool  # whether it is averaged only on request


class _Way(NamedTuple):
    """The averages over some factors, each with an entry in every array."""

    codes: np.ndarray  # a row for each factor, 0 if it is averaged over; then the kind, and 1 if calibrating
    value: np.ndarray
    mcse: np.ndarray
    cases: np.ndarray  # how many have a value
    verdict: np.ndarray  # a place in WORST_FIRST
    missing: np.ndarray  # whether many replications are missing
    unlike: np.ndarray  # whether it lacks levels that others of its kind have


def explorer(measures: Sequence[Selection], progress: Callable[[float], None]) -> dict[str, Any]:
    """The data for explorer.js, from the cases of each measure. Those that would overfill the page are named."""
    views: list[dict[str, Any]] = []
    left_out, used, size = [], 0, 0
    for number, selection in enumerate(measures):
        for (alpha,), cases in by_levels(selection.cases, ["alpha"]).items():
            name = measure_text(cases[0].measure)
            name += f" at {setting('alpha', alpha, symbols=True)}" * cases[0].measure.depends_on_alpha
            # If one as large as the last would not fit, it is not worth computing.
            if used + size <= _BYTES:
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
    ways, digits = _ways(selection, np.array([*codes, kind_codes]), bundles), flags.decimals(cases)
    # Averages are more exact, and get one more decimal.
    digits_of = [digits + (number > 0 and digits >= 0) for number in range(len(ways))]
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
    factors = [_Factor("method", [order[place] for place in places], None, False, True)]
    codes = [method_codes]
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
            absent = name in of_methods and found[0] is None
            apart = name in (targets, "scenario", *of_methods)
            factors.append(_Factor(greek(name), texts, numbers, absent, apart))
            codes.append(own)
    return factors, codes


def _coded(column: Sequence[Any]) -> tuple[list[Any], np.ndarray]:
    """The levels in a table's order, and the place of each entry among them."""
    found = levels_in_order(column)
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


def _ways(selection: Selection, codes: np.ndarray, bundles: Sequence[Sequence[int]]) -> list[_Way]:
    """The ways to average cases of one measure and alpha. Way w is over bundle i if bit i of w is set.

    `codes` has the cases' levels, a row for each factor, and their kinds in a last row. Kinds are never mixed.
    """
    cases, levels_of = selection.cases, dict[int, np.ndarray]()

    def grouping(way: int, finer: np.ndarray) -> Grouping:
        """It notes each group's codes, in the order in which the sums come."""
        order = np.lexsort(finer[::-1])
        starts = np.flatnonzero(np.append(True, np.diff(finer[:, order]).any(axis=0)))
        levels_of[way], coarser = finer[:, order[starts]], []
        for bit in range(way.bit_length(), len(bundles)):
            merged = levels_of[way].copy()
            merged[list(bundles[bit])] = 0
            coarser.append(grouping(way | 1 << bit, merged))
        return Grouping.of(order, starts, len(order))._replace(coarser=coarser)

    groups = grouping(0, np.vstack([codes, [case.is_calibrating for case in cases]]).astype(np.int32))
    each = means(
        selection.values, cases[0].measure, [case.ids for case in cases], groups, precision=np.float32
    )
    found, verdicts = dict(zip(levels_of, each, strict=True)), np.array([c.verdict or "holds" for c in cases])
    lacks = [case.has_many_missing or case.value is None for case in cases]
    marks = groups.sums(np.column_stack([lacks, *(verdicts == name for name in WORST_FIRST)]))
    ways = {}
    for (way, own), marked in zip(levels_of.items(), marks, strict=True):
        # The opposite way has an entry for each combination of the levels that this one averages over.
        opposite = len(found) - 1 - way
        is_level = (found[opposite].cases > 0) & (levels_of[opposite][-1] == 0)
        wanted = np.bincount(levels_of[opposite][-2], is_level)[own[-2]]
        unlike = (found[way].cases < wanted) & (own[-1] == 0)
        columns = own, *found[way], np.argmax(marked[:, 1:] > 0, axis=1), marked[:, 0] > 0, unlike
        # A rate that is alpha by construction gives way to the measured ones beside it.
        kept = np.append(True, (own[:-1, 1:] != own[:-1, :-1]).any(axis=0))
        ways[way] = _Way(*(column[..., kept] for column in columns))
    return [ways[way] for way in sorted(ways)]


def _packed_way(way: _Way, digits: int) -> str:
    """Columns of doubles for the value and its error, then of integers for the cases, marks and codes."""
    distinct, places = np.unique(np.concatenate([way.value, way.mcse]), return_inverse=True)
    rounded = np.array([float(flags.number_text(number, digits)) for number in distinct.tolist()], "<f8")
    whole = np.vstack([way.cases, way.verdict + len(_MARKS) * way.missing, way.unlike, way.codes])
    return _packed(rounded[places].tobytes() + whole.astype("<i4").tobytes())

"""Cases averaged over some factors, as cases that any table or figure can show.

Type I errors and powers are never mixed. Where an average would hold both there is one of each, and
`estimand` becomes a factor of the averaged cells.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcstudy.analysis.averages import Average, averages
from mcstudy.analysis.factor_effects import combined, level_codes
from mcstudy.analysis.sizes import worst
from mcstudy.display.cases import Case, cell_factors, grouped, methods_of
from mcstudy.display.labels import factor_text, joined, listing, method_labels, setting
from mcstudy.display.selection import Selection
from mcstudy.errors import InputError
from mcstudy.store.manifest import CellRecord, MethodRecord

_NAMED = 3  # averages and levels in a note, so that it stays short


def averaged(selection: Selection, factors: Sequence[str]) -> Selection:
    """A case for each average over these factors, and over any that only change along with one of them.

    Its `members` are the cases behind it. The selection's `remarks` say what was averaged, and which averages
    are unlike the others. Without factors, the selection is returned as it is.
    """
    return averaged_ways(selection, [checked(selection, factors)])[0] if factors else selection


def checked(selection: Selection, factors: Sequence[str]) -> list[str]:
    """The factors, each once, if all can be averaged over."""
    usable = ["scenario", *selection.cell_names, "method", *selection.method_names]
    for name in factors:
        if selection.check(name, "average") not in usable:
            raise InputError(f"average: there is no average over {name}. Choose from: {', '.join(usable)}.")
    return list(dict.fromkeys(factors))


def averaged_ways(
    selection: Selection, ways: Sequence[Sequence[str]], *, bound: bool = False
) -> list[Selection]:
    """`averaged` for several lists of factors, in one reading. With `bound`, errors are quick upper bounds."""
    factors = _Factors(selection)
    plans = [_Grouping(factors, way) for way in ways]
    groups = [group for plan in plans for group in plan.groups]
    ids = [list(map(factors.ids.__getitem__, rows.tolist())) for plan in plans for rows in plan.rows]
    found: dict[int, Average] = {}
    scenes = grouped(range(len(groups)), lambda number: (groups[number][0].measure, groups[number][0].alpha))
    for (measure, _), numbers in scenes.items():
        values = selection.only(groups[numbers[0]]).values
        means = averages(values, measure, [ids[number] for number in numbers], bound=bound)
        found.update(zip(numbers, means, strict=True))
    in_order = (found[number] for number in range(len(groups)))
    return [plan.selection([next(in_order) for _ in plan.groups]) for plan in plans]


class _Factors:
    """The cases' levels of each factor as numbers, which all ways to average them share."""

    def __init__(self, selection: Selection) -> None:
        self.selection, cases = selection, selection.cases
        self.of_cells = ["scenario", *cell_factors(cases)]
        self.codes: dict[str, np.ndarray] = {}
        self.methods = methods_of(cases)  # in the order of their codes
        self.ids = [case.ids for case in cases]
        self.scenarios = listing(list(dict.fromkeys(case.cell.scenario for case in cases)))
        self.scene = level_codes((case.measure, case.alpha) for case in cases)
        self.kind = level_codes(case.kind for case in cases)
        self.calibrates = np.array([case.is_calibrating for case in cases])
        self.has_value = np.array([case.value is not None for case in cases])

    def of(self, name: str) -> np.ndarray:
        if name not in self.codes:
            self.codes[name] = level_codes([case.level(name) for case in self.selection.cases])
        return self.codes[name]

    def along_with(self, names: Sequence[str]) -> list[str]:
        """These factors, and the cells' parameters whose levels go one to one with those of one of them."""
        own = [self.of(name) for name in names if name in self.selection.cell_names]
        others = (name for name in self.of_cells[1:] if name != self.selection.study.manifest.targets)
        tied = (name for name in others if any(np.array_equal(self.of(name), codes) for codes in own))
        return list(dict.fromkeys([*names, *tied]))


class _Grouping:
    """Which cases go into each average over some factors."""

    def __init__(self, factors: _Factors, names: Sequence[str]) -> None:
        self._factors, cases = factors, factors.selection.cases
        self._names = factors.along_with(names)
        self._kept = [name for name in factors.of_cells if name not in self._names]
        self._methods = _merged_methods(factors.selection, self._names)
        method = level_codes(self._methods[own.id].id for own in factors.methods)[factors.of("method")]
        place = combined([factors.scene, method, *map(factors.of, self._kept)])
        group = combined([place, factors.kind])
        self._by_kind = group.max() > place.max()
        self.rows = sorted(
            np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1]),
            key=lambda own: own[0],
        )
        # A rate that is alpha by construction would only draw measured ones towards alpha.
        if factors.calibrates.any():
            self.rows = [
                own if (fixed := factors.calibrates[own]).all() else own[~fixed] for own in self.rows
            ]
        firsts = np.unique(group, return_index=True)[1][group]
        self._shared = [  # the parameters that have one level in each average
            name
            for name in factors.selection.cell_names
            if name not in self._names and np.array_equal(factors.of(name), factors.of(name)[firsts])
        ]
        self.groups = [[cases[row] for row in own.tolist()] for own in self.rows]

    def selection(self, means: Sequence[Average]) -> Selection:
        whole = self._factors.selection
        found = whole.only([self._case(*pair) for pair in zip(self.groups, means, strict=True)])
        found.methods = list({method.id: method for method in self._methods.values()}.values())
        found.labels = method_labels(found.methods)
        found.averaged_over, found.member_labels = self._names, whole.member_labels or whole.labels
        words = f"Values are averages over {listing([factor_text(name) for name in self._names])}"
        notes = [f"{words}, with equal weights. Their errors allow for shared random numbers."]
        if any(mean.is_bound for mean in means):
            notes = [f"{words}, with equal weights. Their errors are upper bounds."]
        if any(case.verdict not in (None, "holds") for case in found.cases):
            notes.append("The verdict on an average is that on its worst cell.")
        of_methods = [name for name in self._names if name in whole.method_names]
        of_cells = [name for name in self._names if name not in of_methods]
        unlike = self._unlike(found, of_cells) or self._unlike(found, of_methods, within_method=True)
        found.remarks, found.is_unbalanced = [*whole.remarks, " ".join(notes), *unlike], bool(unlike)
        return found

    def _case(self, members: list[Case], mean: Average) -> Case:
        first = members[0]
        parameters = {name: first.parameters[name] for name in self._kept if name in first.parameters}
        if self._by_kind:
            parameters["estimand"] = first.kind or "unknown"
        scenario = self._factors.scenarios if "scenario" in self._names else first.cell.scenario
        reference = {
            name: level for name, level in (first.cell.reference or {}).items() if name in parameters
        }
        cell = CellRecord(
            repr((scenario, parameters)), scenario, parameters, first.cell.valid, reference, [], 0
        )
        value, mcse = (None if math.isnan(number) else number for number in (mean.value, mean.mcse))
        low, high = (None, None) if value is None or mcse is None else mean.interval(first.measure)
        return first._replace(
            cell=cell,
            parameters={n: first.parameters[n] for n in self._shared if n in first.parameters} | parameters,
            method=self._methods[first.method.id],
            size=worst(case.size for case in members if case.size),
            replications=sum(case.replications for case in members),
            undefined=sum(case.undefined for case in members),
            failed=sum(case.failed for case in members),
            rejections=sum(case.rejections or 0 for case in members),
            value=value,
            mcse=mcse,
            ci_low=low,
            ci_high=high,
            is_calibrating=all(case.is_calibrating for case in members),
            members=members,
        )

    def _unlike(self, found: Selection, names: Sequence[str], *, within_method: bool = False) -> list[str]:
        """A note on the averages that lack levels of these factors which others of their kind have."""
        if not names:
            return []
        factors, cases = self._factors, self._factors.selection.cases
        level = combined([factors.scene, *map(factors.of, names)])
        covered = [set(level[rows[factors.has_value[rows]]].tolist()) for rows in self.rows]
        kinds = [
            (case.measure, case.alpha, case.kind, case.cell.scenario, within_method and case.method.method)
            for case in found.cases
        ]
        wanted: dict[Any, set[int]] = {}
        for kind, own in zip(kinds, covered, strict=True):
            wanted.setdefault(kind, set()).update(own)
        short = [n for n, own in enumerate(covered) if own and len(own) < len(wanted[kinds[n]])]
        if not short:
            return []
        examples = []
        for number in short[:_NAMED]:
            case, lacking = found.cases[number], sorted(wanted[kinds[number]] - covered[number])
            other = cases[int(np.argmax(level == lacking[0]))]
            words = (
                factors.selection.labels[other.method.id] if name == "method" else setting(name, at)
                for name in names
                if (at := other.level(name)) is not None
            )
            place = joined(*(setting(name, at) for name, at in case.cell.parameters.items()))
            more = f" and {len(lacking) - 1:,} more" if len(lacking) > 1 else ""
            examples.append(
                f"{found.labels[case.method.id]}{place and ' at '}{place} lacks {joined(*words) or 'a cell'}{more}"
            )
        return [
            f"The averages are not alike, as the design is unbalanced: {len(short):,} of {len(covered):,} lack "
            f"levels that others have. For example, {'; '.join(dict.fromkeys(examples))}."
        ]


def _merged_methods(selection: Selection, names: Sequence[str]) -> dict[str, MethodRecord]:
    """By each method's id, the record that stands for it and for those that it is averaged with."""
    if "method" in names and len(methods_of(selection.cases)) > 1:
        everyone = MethodRecord("all methods", "all methods", {})
        return {method.id: everyone for method in selection.methods}
    merged: dict[str, MethodRecord] = {}
    found = {}
    for method in selection.methods:
        kept = {name: level for name, level in method.parameters.items() if name not in names}
        key = repr((method.method, kept)) if kept != method.parameters else method.id
        found[method.id] = merged.setdefault(key, method._replace(parameters=kept))
    return found

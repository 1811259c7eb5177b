"""The part of a study that a table or figure shows, and the factors that it can be laid out by.

Which levels a user's filter means, however they are spelled.

A study's summary and performance measures, read as cases.
"""

import copy
import json
import numbers
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mcstudy.analysis.margins import measure_interval
from mcstudy.analysis.sizes import study_sizes
from mcstudy.analysis.study import Study
from mcstudy.columns import COUNTS, MEASURES, RATES
from mcstudy.display.cases import (
    Case,
    cells_of,
    levels,
    methods_of,
)
from mcstudy.display.labels import follows, level_texts, method_labels, setting
from mcstudy.errors import InputError, unknown
from mcstudy.parameters import level_text
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord

Where = Mapping[str, Any]
Spellings = Mapping[str, set[Any]]  # the levels that each text stands for


class Selection:
    """The cases of a study that pass a filter: at first one for each row of its summary.

    A filter on a scenario's parameter drops the cells that lack it. One on a method's parameter keeps
    the methods that lack it, so that they can still be compared.
    """

    def __init__(self, study: Study, where: Where | None = None) -> None:
        self.study, manifest = study, study.manifest
        self.cell_names = _names(manifest.cells)
        self.method_names = _names(manifest.methods)
        self.factors = ["scenario", *self.cell_names, "method", *self.method_names, "alpha", "estimand"]
        self.factors.append(study.column("null_holds"))
        self.measure_factor = study.column("measure")
        self.labels = method_labels(manifest.methods)
        self.cases = self.everything = rate_cases(study)
        if not isinstance(where, Mapping | None):
            raise InputError(f'where must map factors to levels, as in {{"n": 10}}, not {where!r}.')
        for name, wanted in (where or {}).items():
            kept = self._matching(self.check(name, "where"), wanted)
            self.cases = [case for case in self.cases if case.level(name) in kept]
        if not self.cases:
            asked = " and ".join(setting(name, wanted) for name, wanted in (where or {}).items())
            raise InputError(f"where: no cell and method has {asked} together. Leave one of them out.")

    def only(self, cases: list[Case]) -> "Selection":
        narrower = copy.copy(self)
        narrower.cases = cases
        return narrower

    def with_rates(self) -> "Selection":
        """Without the methods that only estimate, which may leave no case."""
        return self.only([case for case in self.cases if case.method.gives_rate])

    def measure_names(self) -> list[str]:
        """The performance measures that the selected cases have: the standard ones, then further outputs."""
        table, chosen = self.study.performance, {(case.cell.id, case.method.id) for case in self.cases}
        rows = zip(
            *(table[n].to_pylist() for n in (self.measure_factor, "cell_id", "method_id")), strict=True
        )
        found = {measure for measure, cell, method in rows if (cell, method) in chosen}
        if not found and not all(case.method.gives_rate for case in self.cases):
            return ["estimate"]  # no replication has given one yet
        return [name for name in MEASURES if name in found] + sorted(found - set(MEASURES))

    def measured(self, names: Sequence[str]) -> "Selection":
        """A case for each of these measures, in place of the rates."""
        known = self.measure_names()
        if not known:
            raise InputError(
                "measure: no selected method has given an estimate, an interval or any other output, so there "
                'are no performance measures. A method can return a dict such as {"estimate": ..., "se": ...}.'
            )
        for name in names:
            if name in ("bias", "rmse", "coverage") and name not in known and "estimate" in known:
                raise InputError(
                    f"measure: {name} needs the true value, and the selected cells have none. Give the "
                    f"scenario's Data or Sample a `truth`, or choose from: {', '.join(known)}."
                )
            if name not in known:
                raise InputError(f"measure: {unknown('measure', name, known)}")
        found = self.only(measure_cases(self.study, self.cases, list(dict.fromkeys(names))))
        found.factors = [*(name for name in self.factors if name != "alpha"), self.measure_factor]
        return found

    def at_one_alpha(self) -> tuple["Selection", str]:
        """The cases at the alpha nearest to 0.05, and a note that there are others."""
        alphas = levels(self.cases, "alpha")
        alpha = min(alphas, key=lambda each: abs(each - 0.05))
        others = ", ".join(level_text(each) for each in alphas if each != alpha)
        kept = self.only([case for case in self.cases if case.alpha == alpha])
        return kept, f"The study also has alpha = {others}: choose with --alpha."

    def check(self, name: Any, option: str) -> str:
        if name not in self.factors:
            raise InputError(f"{option}: {unknown('factor', name, self.factors)}")
        return name

    def _matching(self, name: str, wanted: Any) -> set[Any]:
        """The levels that a filter lets through."""
        if name == "method":
            ids = defaultdict(set)
            for method in self.study.manifest.methods:
                for label in (method.method, self.labels[method.id]):
                    ids[label].add(method.id)
            return meant_levels(name, wanted, dict(ids))
        kept = meant_levels(name, wanted, spellings_of(levels(self.everything, name)))
        return kept | {None} if name in self.method_names else kept

    def methods_named(self, name: str, option: str) -> list[MethodRecord]:
        """The selected methods with this label or, failing that, this name."""
        methods = methods_of(self.cases)
        found = [m for m in methods if self.labels[m.id] == name] or [m for m in methods if m.method == name]
        if not found:
            raise InputError(f"{option}: {unknown('method', name, [self.labels[m.id] for m in methods])}")
        return found

    def method_labels(self, without: Iterable[str]) -> dict[str, str]:
        """Labels by method id that leave out parameters shown elsewhere, so some may be equal."""
        if not (dropped := set(without) & set(self.method_names)):
            return self.labels
        reduced = {}
        for method in self.study.manifest.methods:
            kept = {name: level for name, level in method.parameters.items() if name not in dropped}
            reduced[method.id] = MethodRecord(repr((method.method, kept)), method.method, kept)
        labels = method_labels(list({record.id: record for record in reduced.values()}.values()))
        return {key: labels[record.id] for key, record in reduced.items()}

    def fixed(self, *, symbols: bool = False) -> list[str]:
        """A note on what the design or a filter holds at one level, if anything."""
        manifest, parts = self.study.manifest, []
        written = {key for kind in ("scenarios", "methods") for b in manifest.design[kind] for key in b}
        records: list[tuple[str, Any]] = [(cell.scenario, cell) for cell in cells_of(self.cases)]
        records += [(method.method, method) for method in methods_of(self.cases)]
        for use in dict.fromkeys(use for use, _ in records):
            family = [record.parameters for other, record in records if other == use]
            words = [
                setting(name, level, symbols=symbols)
                for name, level in family[0].items()
                if name in written and all(e.get(name) == level for e in family) and not follows(name, family)
            ]
            if words:
                parts.append(f"{use}: {', '.join(words)}")
        return [f"Fixed in {'; '.join(parts)}."] if parts else []


def _names(records: Sequence[CellRecord] | Sequence[MethodRecord]) -> list[str]:
    return list(dict.fromkeys(name for record in records for name in record.parameters))


def spellings_of(levels: Sequence[Any]) -> Spellings:
    """A level is known by its full text, and by the brief one that tables show."""
    spellings: dict[str, set[Any]] = defaultdict(set)
    texts = level_texts(levels)
    for level in texts:
        spellings[level_text(level)].add(level)
    for level, short in texts.items():
        spellings.setdefault(short, {level})
    return dict(spellings)


def meant_levels(factor: str, wanted: Any, spellings: Spellings) -> set[Any]:
    """`wanted` is a level, a list of levels, or text with commas between them."""
    kept: set[Any] = set()
    for one in [wanted] if _spelled(wanted, spellings) else _several(wanted):
        if (text := _spelled(one, spellings)) is None:
            raise InputError(f"where {factor}: {unknown('level', level_text(one), spellings)}")
        kept |= spellings[text]
    return kept


def _spelled(wanted: Any, spellings: Mapping[str, Any]) -> str | None:
    """The spelling of the level that is meant: 1, 1.0 and "1.00" are one level."""
    if isinstance(wanted, np.ndarray | np.generic):
        wanted = wanted.tolist()
    candidates = [wanted]
    if isinstance(wanted, str):
        for parse in (str.strip, json.loads, float):
            try:
                candidates.append(parse(wanted))
            except (ValueError, RecursionError):
                continue
    elif isinstance(wanted, numbers.Real) and not isinstance(wanted, int):
        candidates.append(float(f"{float(wanted):.12g}"))
    return next((text for text in map(level_text, candidates) if text in spellings), None)


def _several(wanted: Any) -> list[Any]:
    """The levels in a list, or in text that has commas outside brackets."""
    if not isinstance(wanted, str):
        return (list(wanted) or [[]]) if isinstance(wanted, Iterable) else [wanted]
    parts, depth = [""], 0
    for character in wanted:
        depth += {"[": 1, "]": -1}.get(character, 0)
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def rate_cases(study: Study) -> list[Case]:
    """A case for each row of the summary."""
    manifest, null_factor = study.manifest, study.column("null_holds")
    parameters = {cell.id: cell.parameters for cell in manifest.cells}
    methods = {method.id: method for method in manifest.methods}
    sizes, cells = study_sizes(study), _as_written(manifest)
    derived = {holds: {null_factor: holds} for holds in (True, False, None)}
    names = ("cell_id", "method_id", "alpha", "estimand", null_factor, *COUNTS, *RATES)
    rows = zip(*(study.summary[name].to_pylist() for name in names), strict=True)
    return [
        Case(
            cells[cell],
            parameters[cell],
            methods[method],
            alpha,
            sizes.get((cell, method, alpha)),
            derived[holds],
            estimand,
            holds,
            *numbers,
        )
        for cell, method, alpha, estimand, holds, *numbers in rows
    ]


def measure_cases(study: Study, cases: Sequence[Case], measures: Sequence[str]) -> list[Case]:
    """For the cells and methods of these cases, one measure after another.

    A method that has a measure in some cells of a scenario gets a case without a value in the others.
    So does one that only estimates and has given nothing, so that it is not lost from sight.
    """
    factor, table = study.column("measure"), study.performance
    names = ["cell_id", "method_id", *map(study.column, ("measure", "value", "mcse", "replications"))]
    rows = zip(*(table[name].to_pylist() for name in names), strict=True)
    stored = {row[:3]: row[3:] for row in rows}
    scenarios = {cell.id: cell.scenario for cell in study.manifest.cells}
    given: dict[tuple[str, str], set[str]] = {}
    for cell, method, measure in stored:
        given.setdefault((scenarios[cell], method), set()).add(measure)
    once = {(case.cell.id, case.method.id): case for case in cases}
    found = []
    for measure in measures:
        for (cell, method), case in once.items():
            if measure not in given.get(
                (case.cell.scenario, method), () if case.method.gives_rate else measures
            ):
                continue
            value, mcse, trials = stored.get((cell, method, measure), (None, None, 0))
            low, high = measure_interval(measure, value, mcse, trials)
            found.append(
                case._replace(
                    measure=measure,
                    derived={**case.derived, factor: measure},
                    alpha=cases[0].alpha,
                    size=None,
                    undefined=case.replications - case.failed - trials,
                    value=value,
                    mcse=mcse,
                    ci_low=low,
                    ci_high=high,
                )
            )
    return found


def _as_written(manifest: Manifest) -> dict[str, CellRecord]:
    """The cells by id, with only the parameters that the design names, if those tell them apart."""
    written = {key for block in manifest.design["scenarios"] for key in block}
    written |= {name.removesuffix("_model") for name in written}
    brief = [
        cell._replace(parameters={name: level for name, level in cell.parameters.items() if name in written})
        for cell in manifest.cells
    ]
    distinct = len({repr((cell.scenario, cell.parameters)) for cell in brief}) == len(brief)
    return {cell.id: cell for cell in (brief if distinct else manifest.cells)}

"""The part of a study that a table or figure shows, and the factors that it can be laid out by."""

import copy
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mcstudy.analysis.study import Study
from mcstudy.columns import MEASURES
from mcstudy.display.cases import (
    Case,
    cells_of,
    levels,
    methods_of,
)
from mcstudy.display.filters import meant_levels, spellings_of
from mcstudy.display.labels import follows, method_labels, setting
from mcstudy.display.reading import measure_cases, rate_cases
from mcstudy.errors import InputError, unknown
from mcstudy.parameters import level_text
from mcstudy.store.manifest import CellRecord, MethodRecord

Where = Mapping[str, Any]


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

"""The rows of a study's summary that a table or figure shows, and the factors that tell them apart."""

import copy
import json
import numbers
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mcstudy.analysis.sizes import Size, study_sizes
from mcstudy.analysis.study import Study
from mcstudy.columns import COUNTS, POWER, RATES, TYPE_I_ERROR
from mcstudy.display.labels import follows, level_texts, method_labels, setting, varying
from mcstudy.errors import InputError, unknown
from mcstudy.parameters import level_text
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord

Where = Mapping[str, Any]
_Key = TypeVar("_Key", bound=Hashable)


class Case(NamedTuple):
    """A cell, a method and an alpha. The rates are None if no replicate gave a p-value."""

    cell: CellRecord  # without the parameters that merely follow from others
    parameters: dict[str, Any]  # all of the cell's
    method: MethodRecord
    alpha: float
    size: Size | None
    replications: int
    undefined: int
    failed: int
    rejections: int
    rate: float | None
    mcse: float | None
    ci_low: float | None
    ci_high: float | None

    @property
    def trials(self) -> int:
        return self.replications - self.undefined - self.failed

    @property
    def verdict(self) -> str | None:
        return self.size.verdict if self.size else None

    def level(self, name: str) -> Any:
        """None where the factor does not apply. The level of "method" is its id."""
        if name == "scenario":
            return self.cell.scenario
        if name == "method":
            return self.method.id
        if name == "alpha":
            return self.alpha
        if name == "estimand":
            return TYPE_I_ERROR if self.cell.valid else POWER
        return _frozen(self.parameters.get(name, self.method.parameters.get(name)))


class Selection:
    """The cases of a study that pass a filter.

    A filter on a scenario's parameter drops the cells that lack it. One on a method's parameter keeps
    the methods that lack it, so that they can still be compared.
    """

    def __init__(self, study: Study, where: Where | None = None) -> None:
        self.study, manifest = study, study.manifest
        self.cell_names = _names(manifest.cells)
        self.method_names = _names(manifest.methods)
        self.factors = ["scenario", *self.cell_names, "method", *self.method_names, "alpha", "estimand"]
        self.labels = method_labels(manifest.methods)
        cells = {cell.id: cell for cell in manifest.cells}
        methods = {method.id: method for method in manifest.methods}
        sizes, brief = study_sizes(study), _as_written(manifest)
        columns = (study.summary[n].to_pylist() for n in ("cell_id", "method_id", "alpha", *COUNTS, *RATES))
        self.cases = self.everything = [
            Case(
                brief[cell],
                cells[cell].parameters,
                methods[method],
                alpha,
                sizes.get((cell, method, alpha)),
                *figures,
            )
            for cell, method, alpha, *figures in zip(*columns, strict=True)
        ]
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
        spellings: dict[str, set[Any]] = defaultdict(set)
        if name == "method":
            for method in self.study.manifest.methods:
                for label in (method.method, self.labels[method.id]):
                    spellings[label].add(method.id)
        else:
            texts = level_texts(levels(self.everything, name))
            for level in texts:
                spellings[level_text(level)].add(level)
            for level, short in texts.items():
                spellings.setdefault(short, {level})
        kept: set[Any] = {None} if name in self.method_names else set()
        for one in [wanted] if _spelled(wanted, spellings) else _several(wanted):
            if (text := _spelled(one, spellings)) is None:
                raise InputError(f"where {name}: {unknown('level', level_text(one), spellings)}")
            kept |= spellings[text]
        return kept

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

    def fixed(self, *, symbols: bool = False) -> str:
        """What the design or a filter holds at one level, as a sentence."""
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
            parts.append(f"{use}: {', '.join(words)}" if words else "")
        return "; ".join(filter(None, parts)) + "." * any(parts)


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


def _names(records: Sequence[CellRecord] | Sequence[MethodRecord]) -> list[str]:
    return list(dict.fromkeys(name for record in records for name in record.parameters))


def _frozen(level: Any) -> Any:
    return tuple(map(_frozen, level)) if isinstance(level, list) else level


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
        depth += (character == "[") - (character == "]")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def is_number(level: Any) -> bool:
    return isinstance(level, int | float) and not isinstance(level, bool)


def levels(cases: Iterable[Case], name: str) -> list[Any]:
    """None first, then numbers in increasing order, then the rest in the design's order."""
    return sorted(
        dict.fromkeys(case.level(name) for case in cases),
        key=lambda level: (0, 0) if level is None else (1, level) if is_number(level) else (2, 0),
    )


def grouped(cases: Iterable[Case], key: Callable[[Case], _Key]) -> dict[_Key, list[Case]]:
    groups: dict[_Key, list[Case]] = defaultdict(list)
    for case in cases:
        groups[key(case)].append(case)
    return dict(groups)


def by_levels(cases: Sequence[Case], names: Sequence[str]) -> dict[tuple[Any, ...], list[Case]]:
    """The cases at each combination of levels that occurs, in order."""
    ranks = [{level: rank for rank, level in enumerate(levels(cases, name))} for name in names]
    groups = grouped(cases, lambda case: tuple(map(case.level, names)))
    order = sorted(groups, key=lambda key: [rank[level] for rank, level in zip(ranks, key, strict=True)])
    return {key: groups[key] for key in order}


def cells_of(cases: Iterable[Case]) -> list[CellRecord]:
    return list({case.cell.id: case.cell for case in cases}.values())


def cells_in_order(cases: Sequence[Case]) -> list[CellRecord]:
    """As the rows of a table have them."""
    return [own[0].cell for own in by_levels(cases, ["scenario", *cell_factors(cases)]).values()]


def methods_of(cases: Iterable[Case]) -> list[MethodRecord]:
    return list({case.method.id: case.method for case in cases}.values())


def effects(cases: Iterable[Case]) -> set[str]:
    """The parameters that make a model wrong."""
    cells = cells_of(cases)
    names = {name for cell in cells if not cell.valid for name in cell.reference or ()}
    # Where a twin stands still, it is the real system that moves away from it.
    return {name if name in varying(cells) else name.removesuffix("_model") for name in names}


def cell_factors(cases: Sequence[Case]) -> list[str]:
    """The parameters that vary within a scenario; those that make a model wrong come last."""
    cells, wrong = cells_of(cases), effects(cases)
    uses = dict.fromkeys(cell.scenario for cell in cells)
    names = (name for use in uses for name in varying([cell for cell in cells if cell.scenario == use]))
    return sorted(dict.fromkeys(names), key=lambda name: name in wrong)


def method_factors(cases: Sequence[Case]) -> list[str]:
    """The parameters that vary within a method."""
    methods = methods_of(cases)
    uses = dict.fromkeys(method.method for method in methods)
    return list(dict.fromkeys(n for use in uses for n in varying([m for m in methods if m.method == use])))


def varies(cases: Sequence[Case], name: str) -> bool:
    first = cases[0].level(name)
    return any(case.level(name) != first for case in cases)


def replications_text(cases: Sequence[Case]) -> str:
    fewest, most = (pick(case.replications for case in cases) for pick in (min, max))
    return f"{fewest:,} to " * (fewest < most) + f"{most:,} replication{'s' * (most != 1)}"


def estimand_text(cases: Sequence[Case]) -> str:
    """What the rates of these cases are."""
    return "rejection rate" if varies(cases, "estimand") else cases[0].level("estimand")

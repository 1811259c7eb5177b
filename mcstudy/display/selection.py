"""The part of a study that a table or figure shows, and the factors that it can be laid out by."""

import copy
import functools
import itertools
import json
import math
import numbers
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mcstudy.analysis.measures import RATE, Measure, MeasureName, Value, measure_named
from mcstudy.analysis.sizes import single_alpha, study_sizes
from mcstudy.analysis.study import Study
from mcstudy.analysis.values import Values
from mcstudy.columns import COUNTS, RATES
from mcstudy.display.cases import (
    Case,
    cells_of,
    grouped,
    levels,
    methods_of,
    scale,
    unaveraged,
)
from mcstudy.display.labels import Wording, follows, level_label, level_texts, method_labels, setting, wording
from mcstudy.errors import InputError, unknown
from mcstudy.parameters import level_text
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord

_OWN_COPY = re.compile(r"file-[0-9a-f]{8}\.parquet$")  # of a pilot's rows; its path tells a reader nothing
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
        self.methods = manifest.methods  # in the design's order
        self.labels = method_labels(self.methods)
        self.wording = Wording()  # put it in use to write or draw the selection
        self.averaged_over: Sequence[str] = ()
        self.member_labels: dict[str, str] = {}  # of the methods behind averages, which may merge some
        self.is_unbalanced = False  # whether some averages lack levels that others have
        self.remarks: Sequence[str] = ()  # on how the cases came about, for a table's or a figure's notes
        self._values: dict[float, Values] = {}  # by alpha; narrower selections share them
        self.cases = self.everything = _rate_cases(study)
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

    def worded(self, labels: Mapping[Any, str] | None, *, percent: bool = False) -> "Selection":
        """With the `wording` for these labels, each of a factor, a level, "factor=level", a method or a measure."""
        if not isinstance(labels, Mapping | None) or not all(
            isinstance(n, str) for n in (labels or {}).values()
        ):
            raise InputError(f'labels must map names to texts, as in {{"n": "Size"}}, not {labels!r}.')
        found, own = self.only(self.cases), dict[tuple[str, Any], str]()
        names = {*self.factors, self.measure_factor, RATE.name, *self.labels.values()}
        names |= {case.measure.name for case in self.cases} | {method.method for method in self.methods}
        factors = [name for name in self.factors if labels and name not in ("method", self.measure_factor)]
        spellings = {name: _spellings_of(levels(self.everything, name)) for name in factors}
        for old, new in (labels or {}).items():
            factor, _, level = str(old).partition("=")
            places = (
                {factor.strip(): level}
                if factor.strip() in spellings and level
                else dict.fromkeys(spellings, old)
            )
            texts = {name: _spelled(level, spellings[name]) for name, level in places.items()}
            meant = {
                (name, level): new for name, text in texts.items() if text for level in spellings[name][text]
            }
            if not meant and old not in names:
                known = dict.fromkeys(
                    [*sorted(names), *(text for each in spellings.values() for text in each)]
                )
                raise InputError(f"label: {unknown('name', old, known)}")
            own |= meant
        found.wording = Wording(
            {old: new for old, new in (labels or {}).items() if old in names}, own, percent
        )
        with found.wording.in_use():
            found.labels = method_labels(self.methods)
            shown = {"method": list(found.labels.values())}
            shown |= {n: [level_label(n, at, repr(at)) for at in levels(self.cases, n)] for n, _ in own}
            if percent and all(scale(case.measure) == 1 for case in self.cases):
                raise InputError("percent: none of these measures is a share. Leave out --percent.")
        for name, texts_shown in shown.items() if labels else ():
            if twice := [text for text, count in Counter(texts_shown).items() if count > 1]:
                raise InputError(
                    f"label: two levels of {name} would be called {twice[0]!r}. Tell them apart."
                )
        return found

    def with_rates(self) -> "Selection":
        """Without the methods that only estimate, which may leave no case."""
        return self.only([case for case in self.cases if case.method.gives_rate])

    @property
    def values(self) -> Values:
        """The study's measures, at the alpha of the first case."""
        alpha = self.cases[0].alpha
        if alpha not in self._values:
            self._values[alpha] = Values(self.study, alpha)
        return self._values[alpha]

    def measures(self, *, on_request: bool = False) -> list[Measure]:
        """The performance measures that the cases have. `on_request` adds those shown only when asked for."""
        chosen = {case.ids for case in self.cases}
        found = self.values.measures(chosen, on_request=on_request) if chosen else []
        if not found and not all(case.method.gives_rate for case in self.cases):
            return [measure_named("estimate")]  # no replication has given one yet
        return found

    def family_measures(self) -> list[Measure]:
        """Those that are taken over a scenario's targets."""
        return self.values.family_measures({case.ids for case in self.cases})

    def measure_names(self) -> list[str]:
        return [measure.name for measure in self.measures()]

    def measures_named(self, names: Sequence[MeasureName | Measure]) -> list[Measure]:
        """The measures that a user's names and functions stand for, each once. One that the cases lack is an error."""
        return self.values.named(names, {case.ids for case in self.cases}, self.labels)

    def measured(self, names: Sequence[MeasureName | Measure]) -> "Selection":
        """A case for each of these measures, in place of the rates: at each alpha, if one depends on that."""
        measures, cases = self.measures_named(names), []
        by_alpha = any(own.depends_on_alpha for own in measures)
        scenes = [self.only(own) for own in grouped(self.cases, lambda case: case.alpha).values()]
        for measure in measures:
            for scene in scenes if by_alpha else scenes[:1]:
                cases += _measure_cases(scene.values, scene.cases, measure)
        found = self.only(cases)
        lacking = {None if by_alpha else "alpha"}
        if all(measure.over_targets for measure in measures):
            lacking.add(self.study.manifest.targets)
        found.factors = [*(name for name in self.factors if name not in lacking), self.measure_factor]
        if {"adjusted_power", "critical_value"} & {measure.name for measure in measures}:
            records = [self.study.case(case.cell.id, case.method.id) for case in scenes[0].cases]
            notes = (
                self.study.calibration(own.values.alpha).cautions(records, self.labels) for own in scenes
            )
            found.remarks = [*self.remarks, *dict.fromkeys(note for own in notes for note in own)]
        return found

    def at_one_alpha(self) -> tuple["Selection", str]:
        """The cases at the usual one of their alphas, and a note that there are others."""
        alphas = levels(self.cases, "alpha")
        alpha = single_alpha(alphas)
        others = ", ".join(level_text(each) for each in alphas if each != alpha)
        kept = self.only([case for case in self.cases if case.alpha == alpha])
        return kept, f"The study also has alpha = {others}: choose with --alpha."

    def check(self, name: Any, option: str) -> str:
        if name not in self.factors:
            raise InputError(f"{option}: {unknown('factor', name, self.factors)}")
        if name in self.averaged_over and option != "average":
            raise InputError(f"{option}: {name} is averaged over, so it cannot go there too. Leave one out.")
        return name

    def _matching(self, name: str, wanted: Any) -> set[Any]:
        """The levels that a filter lets through."""
        if name == "method":
            ids = defaultdict(set)
            for method in self.study.manifest.methods:
                for label in (method.method, self.labels[method.id]):
                    ids[label].add(method.id)
            return _meant_levels(name, wanted, dict(ids))
        kept = _meant_levels(name, wanted, _spellings_of(levels(self.everything, name)))
        return kept | {None} if name in self.method_names else kept

    @property
    def chosen_methods(self) -> list[MethodRecord]:
        """Those that some case has, in the design's order."""
        return sorted(methods_of(self.cases), key=self.methods.index)

    def baseline(self, name: str) -> MethodRecord:
        """The one selected method with this label or, failing that, this name."""
        methods = methods_of(self.cases)
        with Wording().in_use():
            usual = method_labels(self.methods)
        labelled = [m for m in methods if name in (self.labels[m.id], usual[m.id])]
        found = labelled or [m for m in methods if m.method == name]
        if not found:
            raise InputError(f"baseline: {unknown('method', name, [self.labels[m.id] for m in methods])}")
        if len(found) > 1:
            choices = ", ".join(self.labels[m.id] for m in found)
            raise InputError(f"baseline: {name} stands for several methods, so choose one of {choices}.")
        return found[0]

    def method_labels(self, without: Iterable[str]) -> dict[str, str]:
        """Labels by method id that leave out parameters shown elsewhere, so some may be equal."""
        if not (dropped := set(without) & set(self.method_names)):
            return self.labels
        reduced = {}
        for method in self.methods:
            kept = {name: level for name, level in method.parameters.items() if name not in dropped}
            reduced[method.id] = MethodRecord(repr((method.method, kept)), method.method, kept)
        labels = method_labels(list({record.id: record for record in reduced.values()}.values()))
        return {key: labels[record.id] for key, record in reduced.items()}

    def fixed(self, *, symbols: bool = False) -> list[str]:
        """A note on what the design or a filter holds at one level, if anything."""
        manifest, parts = self.study.manifest, []
        written = {key for kind in ("scenarios", "methods") for b in manifest.design[kind] for key in b}
        cases = unaveraged(self.cases)
        records: list[tuple[str, Any]] = [(cell.scenario, cell) for cell in cells_of(cases)]
        records += [(method.method, method) for method in methods_of(cases)]
        for use in dict.fromkeys(use for use, _ in records):
            family = [record.parameters for other, record in records if other == use]
            words = [
                setting(name, level, symbols=symbols)
                for name, level in family[0].items()
                if name in written and all(e.get(name) == level for e in family) and not follows(name, family)
                if not _OWN_COPY.search(str(level))
            ]
            if words:
                parts.append(
                    f"{level_label('scenario', use, wording().names.get(use, use))}: {', '.join(words)}"
                )
        return [f"Fixed in {'; '.join(parts)}."] if parts else []


def _names(records: Sequence[CellRecord] | Sequence[MethodRecord]) -> list[str]:
    return list(dict.fromkeys(name for record in records for name in record.parameters))


def _spellings_of(levels: Sequence[Any]) -> Spellings:
    """A level is known by its full text, and by the brief one that tables show."""
    spellings: dict[str, set[Any]] = defaultdict(set)
    texts = level_texts(levels)
    for level in texts:
        spellings[level_text(level)].add(level)
    for level, short in texts.items():
        spellings.setdefault(short, {level})
    return dict(spellings)


def _meant_levels(factor: str, wanted: Any, spellings: Spellings) -> set[Any]:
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


def _rate_cases(study: Study) -> list[Case]:
    """A case for each row of the summary."""
    manifest, null_factor = study.manifest, study.column("null_holds")
    parameters = {cell.id: cell.parameters for cell in manifest.cells}
    methods = {method.id: method for method in manifest.methods}
    sizes, cells = study_sizes(study), _as_written(manifest)
    derived = {holds: {null_factor: holds} for holds in (True, False, None)}
    names = ("cell_id", "method_id", "alpha", "estimand", null_factor, *COUNTS, *RATES)
    rows = zip(*(study.summary[name].to_pylist() for name in names), strict=True)
    cases = [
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
    return [
        case._replace(is_calibrating=True)
        if study.is_calibrating(case.cell.id, case.method.id, case.alpha)
        else case
        for case in cases
    ]


def _measure_cases(values: Values, cases: Sequence[Case], measure: Measure) -> list[Case]:
    """A measure's case for each of these, or for each family of targets if it is taken over those.

    A method that has the measure in some cells of a scenario gets a case without a value in the others, unless
    it cannot apply there. So does one that only estimates and has given nothing, so that it is not lost from sight.
    """
    factor, targets = values.study.column("measure"), values.study.manifest.targets
    once = {case.ids: case for case in cases}
    if measure is RATE:
        return [c._replace(derived={**c.derived, factor: RATE.name}) for c in cases if c.method.gives_rate]
    given, verdicts = values.of(measure, once), values.verdicts(measure, once)
    expected = set()
    if len(given) < len(once) and not measure.depends_on_alpha:
        scenarios = {cell.id: cell.scenario for cell in values.study.manifest.cells}

        def places(has: np.ndarray) -> set[tuple[str, str]]:
            return {(scenarios[cell], method) for cell, method in itertools.compress(values.cases, has)}

        has_any = set().union(*(places(columns.has) for columns in values.stored.values()))
        expected = {(c.cell.scenario, c.method.id) for c in cases if not c.method.gives_rate} - has_any
        expected |= places(values.columns(measure, once).has)
    null_factor, unknown_value = values.study.column("null_holds"), Value(math.nan, math.nan, 0)
    interval = functools.cache(measure.interval)  # shares take few values, and their interval is slow
    derived = {holds: {null_factor: holds, factor: measure.name} for holds in (True, False, None)}
    found = []
    for key, case in once.items():
        if key not in given and (case.cell.scenario, case.method.id) not in expected:
            continue
        own = given.get(key, unknown_value)
        value = None if math.isnan(own.value) else own.value
        mcse = None if math.isnan(own.mcse) else own.mcse
        low, high = (None, None) if value is None or mcse is None else interval(own)
        if measure.over_targets:
            parameters = {name: level for name, level in case.parameters.items() if name != targets}
            case = case._replace(cell=values.without_target(case.cell), parameters=parameters, estimand=None)
        found.append(
            Case(
                case.cell,
                case.parameters,
                case.method,
                case.alpha,
                verdicts.get(key),
                derived[case.null_holds],
                case.estimand,
                case.null_holds,
                case.replications,
                case.replications - case.failed - own.replications,
                case.failed,
                case.rejections,
                value,
                mcse,
                low,
                high,
                measure,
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

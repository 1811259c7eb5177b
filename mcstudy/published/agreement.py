"""Whether the numbers that a paper prints agree with a study's.

`Regenerated.compare` finds the cell, method and alpha that a printed number is for. The two numbers agree
if they lie within three standard errors, which allow for the Monte Carlo error of both and for rounding in
print. `rate_table` shows the outcome in the paper's layout, with our rate beneath each printed one.
"""

import contextlib
import functools
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.averages import averages
from mcstudy.analysis.measures import (
    DEFINITIONS,
    Measure,
    MeasureName,
    Value,
    effective_trials,
    function_measure,
    measure_named,
)
from mcstudy.analysis.study import Study
from mcstudy.analysis.values import CaseId, Values
from mcstudy.display.text_table import TextTable
from mcstudy.errors import InputError, unknown
from mcstudy.parameters import describe, level_text
from mcstudy.published.printed_file import RATE, PrintedNumber, parse_number
from mcstudy.store.manifest import Manifest

MOST_ERRORS = 3.0  # standard errors; by chance alone, 1 number in 370 lies further off


class Unmatched(LookupError):
    """The study has nothing to set beside a printed number. The message says why."""


@dataclass(frozen=True)
class Compared:
    """One row of comparison.parquet."""

    table: str  # as the paper names it: "2", "appendix, normal", "section 4"
    cell: str  # which entry, such as "k = 10, s = 2, T4"
    quantity: str  # "rate", "T2", "m", ...
    printed: float
    regenerated: float
    z: float | None  # regenerated less printed, in standard errors; None where nothing is random
    agrees: bool

    @property
    def verdict(self) -> str:
        """For a table's column "agrees"."""
        return "yes" if self.agrees else "no"


class Regenerated:
    """A finished study, ready to be set beside printed numbers.

    `measures` are those that the user has named, and `average` the factors that the paper averages over.
    """

    def __init__(
        self,
        study: Study,
        columns: Iterable[str],
        measures: Sequence[MeasureName] = (),
        average: Sequence[str] = (),
    ) -> None:
        self._matcher = Matcher(study.manifest, columns, measures, average)
        self._values = functools.cache(lambda alpha: Values(study, alpha))
        self._measure = functools.cache(self._resolved)
        self._default_replications = study.manifest.design["replications"]
        self.wald_levels: dict[str, float] = {}  # by method id, of the intervals built for what was compared

    def compare(self, number: PrintedNumber, cell: str | None = None) -> Compared:
        """The printed number beside the study's. Raises Unmatched if the study has none.

        `cell` names the entry; by default its levels do.
        """
        cases, alpha, levels = self._matcher.match(number)
        values, measure = self._values(alpha), self._measure(number.measure, alpha)
        if isinstance(measure, str):
            raise Unmatched(measure)
        if not (found := values.of(measure, cases)):
            raise Unmatched(f"its method has no {measure.name} there")
        self.wald_levels |= values.wald_levels([measure], found)
        ours = next(iter(found.values()))
        if len(found) > 1:
            (mean,) = averages(values, measure, [list(found)])
            ours = Value(mean.value, mean.mcse, mean.replications)
        cell = cell or describe("", levels).strip(" ()")
        theirs = number.replications or self._default_replications
        error = error_of_difference(number.printed, theirs, ours, is_share=measure.is_share)
        return compare_value(number.table, cell, measure.name, number.printed, ours.value, error=error)

    def _resolved(self, text: str, alpha: float) -> Measure | str:
        """The measure that a file's text stands for, or why there is none. No text there loads any code."""
        values = self._values(alpha)
        outputs = {_normalized(measure.name): measure.name for measure in values.stored}
        try:
            return values.named([outputs.get(_normalized(text)) or self._matcher.measure(text) or text])[0]
        except InputError as error:
            reason = str(error).removeprefix("measure: ")
            if "Did you mean" in reason:  # a name that looks alike is mostly another quantity
                reason = (
                    "Use one of mcstudy's names, such as empirical_se, or give a function with --measure."
                )
            return f"the study has no measure {text} ({reason})"


def error_of_difference(printed: str, replications: int, ours: Value, *, is_share: bool) -> float | None:
    """The standard error of ours less a number printed from so many replications. None if we have no value.

    The paper's error is taken to be ours, scaled to its replications. For a share it is that at the pooled
    value, so it is not zero where one study saw no rejection.
    """
    if math.isnan(ours.value):
        return None
    scale = 1 + ours.replications / replications
    if not is_share:
        return ours.mcse * math.sqrt(scale)
    pooled = (float(printed) * replications + ours.value * ours.replications) / (
        replications + ours.replications
    )
    trials = effective_trials(ours.value, ours.mcse, ours.replications)
    return math.sqrt(max(0.0, pooled * (1 - pooled)) * scale / trials)


def compare_value(
    table: str, cell: str, quantity: str, printed: str, regenerated: float, *, error: float | None = None
) -> Compared:
    """Any printed number. `error` is the standard error of its difference from ours.

    Rounding adds the variance of a uniform error in the last digit. Without `error` nothing is
    random, and ours must round to the printed number.
    """
    unit = 10.0 ** int(Decimal(printed).as_tuple().exponent)
    gap = float(regenerated) - float(printed)
    z = None if error is None else gap / math.hypot(error, unit / math.sqrt(12))
    agrees = abs(gap) <= unit / 2 * (1 + 1e-9) if z is None else abs(z) <= MOST_ERRORS
    return Compared(table, cell, quantity, float(printed), float(regenerated), z, agrees)


class _Match(NamedTuple):
    cases: list[CaseId]  # several only where the number is an average, or is over targets
    alpha: float
    levels: dict[str, str]  # those that chose them


class Matcher:
    """Finds what a printed number is for, by the columns that name a factor. It is the design's `Vocabulary`."""

    def __init__(
        self,
        manifest: Manifest,
        columns: Iterable[str] = (),
        measures: Sequence[MeasureName] = (),
        average: Sequence[str] = (),
    ) -> None:
        self._manifest, self._cases = manifest, list(manifest.cases())
        self._names = {*manifest.parameter_names, "method", "alpha", "estimand"}
        if len({cell.scenario for cell in manifest.cells}) > 1:  # else it may be the paper's name for a cell
            self._names.add("scenario")
        self._spellings = {"test": "method"} | {_normalized(name): name for name in sorted(self._names)}
        self.factors = {column: name for column in columns if (name := self.factor(column))}  # by column
        self._measures: dict[str, MeasureName] = {
            _normalized(text): each.name for each in DEFINITIONS for text in (each.heading, each.name)
        }
        self._measures |= dict.fromkeys(("power", "size", "typeierror", "rejectionrate"), RATE)
        self._measures |= {_normalized(name_of_measure(each)): each for each in measures}
        self._average = set(average)
        for name in self._average - (self._names - {"alpha", "estimand"}):
            raise InputError(
                f"average: {unknown('factor', name, sorted(self._names - {'alpha', 'estimand'}))}"
            )
        self._fitting = functools.cache(self._fitting_cases)

    def factor(self, text: str) -> str | None:
        return text if text in self._names else self._spellings.get(_normalized(text))

    def factors_with(self, level: str) -> set[str]:
        found = {name for name in self._names - {"alpha"} if level and self._fitting(name, level).any()}
        if any(_is_level(level, alpha) for alpha in self._manifest.alphas):
            found.add("alpha")
        return found | {"measure"} if self.measure(level.partition("(")[0]) else found

    def measure(self, text: str) -> MeasureName | None:
        return self._measures.get(_normalized(text))

    def match(self, number: PrintedNumber) -> _Match:
        """The cases and the alpha that fit. None raises Unmatched, and too many an InputError.

        A blank label repeats the one above it, unless the number fits without it, as where a factor does not apply.
        """
        levels = {column: text for column in self.factors if (text := number.levels.get(column))}
        try:
            return self._match(number, levels)
        except InputError as ambiguity:
            blanks = [column for column in self.factors if column in number.above]
            for count in range(len(blanks), 0, -1):
                for repeated in itertools.combinations(blanks, count):
                    with contextlib.suppress(Unmatched):
                        filled = levels | {column: number.above[column] for column in repeated}
                        return self._match(
                            number, {name: filled[name] for name in self.factors if name in filled}
                        )
            if blanks:
                self._match(number, levels | {column: number.above[column] for column in blanks})
            raise ambiguity from None

    def _match(self, number: PrintedNumber, levels: dict[str, str]) -> _Match:
        given = {self.factors[column]: text for column, text in levels.items()}
        known = self.measure(number.measure)
        measure = measure_named(known) if isinstance(known, str) else None
        alpha = self._alpha(given.pop("alpha", None), number, needed=bool(measure and RATE in measure.needs))
        fits = np.ones(len(self._cases), bool)
        for name, text in given.items():
            own = self._fitting(name, text)
            if "method" in given and self._of_methods(name):
                # A table may give b in every row, also in that of a method without resamples.
                own = own | (self._fitting(name, None) & self._fitting("method", given["method"]))
            if not own.any():
                raise Unmatched(f"the design has no {name} = {text}")
            fits &= own
        if not fits.any():
            raise Unmatched("the design has each of its levels, but not together")
        cases = [self._cases[index] for index in np.flatnonzero(fits)]
        free = self._average | (
            {self._manifest.targets, "estimand"} if measure and measure.over_targets else set()
        )
        if measure is None or RATE not in measure.needs:
            free = free | {"estimand"}
        differing = [name for name in sorted(self._names - free - {"alpha"}) if self._varies(name, cases)]
        if differing:
            advice = "Give the file a column for each factor that varies, or name it with --average."
            if differing == ["estimand"]:
                advice = "Type I errors and powers are never averaged together. Add a column estimand that says which."
            raise InputError(
                f"row {number.row} fits {len(cases):,} of the design's cases, which differ in "
                f"{', '.join(differing)}. {advice}"
            )
        return _Match([(cell.id, method.id) for cell, method in cases], alpha, levels)

    def _varies(self, name: str, cases: list[tuple[Any, Any]]) -> bool:
        return len({repr(self._level(case, name)) for case in cases}) > 1

    def _level(self, case: tuple[Any, Any], name: str) -> Any:
        cell, method = case
        if name == "estimand":
            return self._manifest.estimand(cell, method)
        if name in ("scenario", "method"):
            return cell.scenario if name == "scenario" else method.method
        return cell.parameters.get(name, method.parameters.get(name))

    def _of_methods(self, name: str) -> bool:
        return any(name in method.parameters for method in self._manifest.methods)

    def _alpha(self, text: str | None, number: PrintedNumber, *, needed: bool) -> float:
        alphas = self._manifest.alphas
        if text is None and len(alphas) > 1 and needed:
            raise InputError(
                f"row {number.row} gives no alpha, and the design has several. Add the column alpha."
            )
        fitting = [alpha for alpha in alphas if text is None or _is_level(text, alpha)]
        if not fitting:
            raise Unmatched(f"the design has no alpha = {text}")
        return fitting[0]

    def _fitting_cases(self, name: str, text: str | None) -> np.ndarray:
        """The cases at this level, or for None those without the factor. An exact spelling comes first."""
        levels = [self._level(case, name) for case in self._cases]
        distinct = {repr(level): level for level in levels}
        fitting = {key for key, level in distinct.items() if level == text}
        if text is not None and not fitting:
            fitting = {key for key, level in distinct.items() if level is not None and _is_level(text, level)}
        return np.array([repr(level) in fitting for level in levels])


def name_of_measure(measure: MeasureName) -> str:
    return measure if isinstance(measure, str) else function_measure(measure).name


def _normalized(text: str) -> str:
    return re.sub(r"[\s_-]+", "", text.casefold().replace("’", "'"))


def _is_level(text: str, level: Any) -> bool:
    """Text matches in any case, a function also without its file, and a list with any separators."""
    if isinstance(level, str | bool):
        return _normalized(text) in (
            _normalized(level_text(level)),
            _normalized(level_text(level).rpartition(":")[2]),
        )
    if isinstance(level, list | tuple):
        items = list(_flat(level))
        inner = re.sub(r"[\[\](){}]", " ", text).strip()
        splits = (re.split(separators, inner) for separators in (r"[\s,;]+", r"[\s;]+"))
        return any(len(parts) == len(items) and all(map(_is_level, parts, items)) for parts in splits)
    parsed = parse_number(text)
    return parsed is not None and math.isclose(
        float(parsed[0]) / (100 if parsed[1] else 1), level, rel_tol=1e-9
    )


def _flat(level: Any) -> Iterable[Any]:
    for item in level:
        yield from _flat(item) if isinstance(item, list | tuple) else [item]


class PlacedRate(NamedTuple):
    """A compared rate and its place in a table."""

    row: tuple[str, ...]
    column: tuple[str, ...]  # its headings, from the top down
    printed: str
    compared: Compared


def rate_table(
    title: str, stub: Sequence[str], entries: Sequence[PlacedRate], notes: Iterable[str] = ()
) -> TextTable:
    """Rows come in the entries' order, and columns in that of their headings."""
    columns = sorted({entry.column for entry in entries})
    by_row: dict[tuple[str, ...], dict[tuple[str, ...], PlacedRate]] = {}
    for entry in entries:
        by_row.setdefault(entry.row, {})[entry.column] = entry
    rows = []
    for labels, found in by_row.items():
        rows.append([*labels, "printed", *(found[c].printed if c in found else "" for c in columns)])
        ours = (marked(found[c].compared, found[c].printed) if c in found else "" for c in columns)
        rows.append([*[""] * len(labels), "ours", *ours])
    *upper, lowest = zip(*columns, strict=True)
    header = [[*[""] * (len(stub) + 1), *level] for level in upper] + [[*stub, "", *lowest]]
    notes = [tally([entry.compared for entry in entries], "rates"), *notes]
    return TextTable(header, rows, title=title, notes=notes, stub=len(stub) + 1)


def tally(compared: Sequence[Compared], what: str) -> str:
    """A sentence that says how many agree."""
    agreeing = sum(each.agrees for each in compared)
    said = f"{agreeing} of {len(compared)} {what} agree."
    if agreeing < len(compared):
        said += f" A * marks each that lies over {MOST_ERRORS:g} standard errors from the printed one."
    return said


def marked(compared: Compared, printed: str) -> str:
    """Our number to as many decimals as the printed one, with a * if they do not agree."""
    decimals = len(printed.partition(".")[2])
    return f"{compared.regenerated:.{decimals}f}" + ("" if compared.agrees else "*")

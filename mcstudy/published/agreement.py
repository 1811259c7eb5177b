"""Whether the numbers that a paper prints agree with a study's.

`Regenerated.compare` finds the cell, method and alpha that a printed number is for. The two numbers agree
if they lie within three standard errors, which allow for the Monte Carlo error of both and for rounding in
print. `rate_table` shows the outcome in the paper's layout, with our rate beneath each printed one.
"""

import functools
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.study import Study
from mcstudy.display.text_table import TextTable
from mcstudy.errors import InputError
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
    """A finished study, ready to be set beside printed numbers."""

    def __init__(self, study: Study, columns: Iterable[str]) -> None:
        self._matcher = Matcher(study.manifest, columns)
        self._rates = {
            (row["cell_id"], row["method_id"], row["alpha"]): row for row in study.summary.to_pylist()
        }
        measure, self._value = study.column("measure"), study.column("value")
        self._measures: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
        for row in study.performance.to_pylist():
            self._measures[row["cell_id"], row["method_id"]][row[measure]] = row

    def compare(self, number: PrintedNumber, cell: str | None = None) -> Compared:
        """The printed number beside the study's. Raises Unmatched if the study has none.

        `cell` names the entry; by default its levels do.
        """
        match = self._matcher.match(number)
        levels = {name: text for name in self._matcher.factors if (text := number.levels.get(name))}
        cell = cell or describe("", levels).strip(" ()")
        if number.measure == RATE:
            return compare_rate(number.table, cell, number.printed, number.replications, self._rates[match])
        own = self._measures[match.cell_id, match.method_id]
        spellings = {_normalized(name): row for name, row in own.items()}
        row = own.get(number.measure) or spellings.get(_normalized(number.measure))
        if row is None:
            choices = f"it has {', '.join(own)}, and " if own else ""
            raise Unmatched(
                f"its method has no measure {number.measure} ({choices}a size or a power is called {RATE})"
            )
        error = _error_of_difference(number, row[self._value], row)
        return compare_value(
            number.table, cell, number.measure, number.printed, row[self._value], error=error
        )


def compare_rate(table: str, cell: str, printed: str, replications: int, row: Mapping[str, Any]) -> Compared:
    """A rate printed from so many replications, against a row of a study's summary.

    The binomial variance is that of the pooled rate, so it is not zero where one study saw no rejection.
    """
    trials = row["replications"] - row["undefined"] - row["failed"]
    if not trials:
        return Compared(table, cell, "rate", float(printed), math.nan, None, False)
    pooled = (float(printed) * replications + row["rejections"]) / (replications + trials)
    error = math.sqrt(pooled * (1 - pooled) * (1 / replications + 1 / trials))
    return compare_value(table, cell, "rate", printed, row["rate"], error=error)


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


def _error_of_difference(number: PrintedNumber, value: float, row: Mapping[str, Any]) -> float:
    """The standard error of ours less the printed. The paper's is taken to be ours, scaled to its replications."""
    ours, theirs = row["replications"], number.replications
    if number.measure == "coverage":
        pooled = (value * ours + float(number.printed) * theirs) / (ours + theirs)
        return math.sqrt(pooled * (1 - pooled) * (1 / ours + 1 / theirs))
    return math.nan if row["mcse"] is None else row["mcse"] * math.sqrt(1 + ours / theirs)


class _Match(NamedTuple):
    cell_id: str
    method_id: str
    alpha: float


class Matcher:
    """Finds what a row of printed numbers is for, by the columns that name a factor. A blank leaves it open."""

    def __init__(self, manifest: Manifest, columns: Iterable[str]) -> None:
        self._manifest, self._cases = manifest, list(manifest.cases())
        names = {*manifest.parameter_names, "method", "alpha"}
        if len({cell.scenario for cell in manifest.cells}) > 1:  # else it may be the paper's name for a cell
            names.add("scenario")
        spellings = {"test": "method"} | {_normalized(name): name for name in sorted(names)}
        found = {
            column: column if column in names else spellings.get(_normalized(column)) for column in columns
        }
        self.factors = {column: name for column, name in found.items() if name}  # by column
        self._fitting = functools.cache(self._fitting_cases)

    def match(self, number: PrintedNumber) -> _Match:
        """The one cell, method and alpha that fit. None raises Unmatched, and several an InputError."""
        given = {name: text for column, name in self.factors.items() if (text := number.levels.get(column))}
        alpha = self._alpha(given.pop("alpha", None), number)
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
        if len(cases) > 1:
            names = ("scenario", "method", *sorted(self._manifest.parameter_names))
            differing = [name for name in names if len({repr(_level(case, name)) for case in cases}) > 1]
            raise InputError(
                f"row {number.row} fits {len(cases):,} of the design's cases, which differ in "
                f"{', '.join(differing)}. Give the file a column for each factor that varies."
            )
        return _Match(cases[0][0].id, cases[0][1].id, alpha)

    def _of_methods(self, name: str) -> bool:
        return any(name in method.parameters for method in self._manifest.methods)

    def _alpha(self, text: str | None, number: PrintedNumber) -> float:
        alphas = self._manifest.alphas
        if text is None and len(alphas) > 1 and number.measure == RATE:
            raise InputError(
                f"row {number.row} gives no alpha, and the design has several. Add the column alpha."
            )
        fitting = [alpha for alpha in alphas if text is None or _is_level(text, alpha)]
        if not fitting:
            raise Unmatched(f"the design has no alpha = {text}")
        return fitting[0]

    def _fitting_cases(self, name: str, text: str | None) -> np.ndarray:
        """The cases at this level, or for None those without the factor. An exact spelling comes first."""
        levels = [_level(case, name) for case in self._cases]
        distinct = {repr(level): level for level in levels}
        fitting = {key for key, level in distinct.items() if level == text}
        if text is not None and not fitting:
            fitting = {key for key, level in distinct.items() if level is not None and _is_level(text, level)}
        return np.array([repr(level) in fitting for level in levels])


def _level(case: tuple[Any, Any], name: str) -> Any:
    cell, method = case
    if name in ("scenario", "method"):
        return cell.scenario if name == "scenario" else method.method
    return cell.parameters.get(name, method.parameters.get(name))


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

"""A study's values of any measure, and the measures that users' names stand for. All readers come here.

A value comes from the cheapest source that has it: the summary or performance.parquet, which are read as whole
columns; the exact sums; or the stored replications, which are read only for the cases that are asked for.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mcstudy.analysis import families
from mcstudy.analysis.influence import Measured
from mcstudy.analysis.measures import (
    DEFINITIONS,
    PRECISION_GAIN,
    RATE,
    Measure,
    MeasureName,
    Value,
    effective_trials,
    function_measure,
    in_order,
    measure_named,
    output_mean,
    precision_gain,
)
from mcstudy.analysis.rates import rates
from mcstudy.analysis.replications import Replications, Stack
from mcstudy.analysis.sizes import (
    MARGIN,
    RISK,
    WIDE_MARGIN,
    Size,
    deciding_replications,
    simultaneous_z,
    single_alpha,
)
from mcstudy.analysis.study import Study
from mcstudy.columns import MEASURES, POWER, TYPE_I_ERROR
from mcstudy.errors import InputError, unknown
from mcstudy.parameters import describe
from mcstudy.store.manifest import CellRecord, MethodRecord
from mcstudy.store.sums import USUAL_CONFIDENCE, confidence_of, has_wald_intervals

CaseId = tuple[str, str]  # a cell's id and a method's
_ALL = slice(None)
_ROUNDING = 1e-6  # relative, of a width, which is a difference of ends that may be far larger
_WORDS_FOR_RATES = (POWER, TYPE_I_ERROR.lower(), "size")  # by spelling, they are nearest to other measures


class Columns(NamedTuple):
    """A measure's values by case, with NaN for what is not known."""

    value: np.ndarray
    mcse: np.ndarray
    replications: np.ndarray
    has: np.ndarray  # whether the case has this measure


class Values:
    """The measures of a study at one of its alphas, by default the usual one. Each is computed once.

    Wherever a method takes `cases`, None stands for all.
    """

    def __init__(self, study: Study, alpha: float | None = None) -> None:
        self.study, self.alpha = study, alpha or single_alpha(study.alphas)
        self._records = list(study.manifest.cases())
        self.cases: list[CaseId] = [(cell.id, method.id) for cell, method in self._records]
        self._columns: dict[Measure, tuple[Columns, np.ndarray]] = {}  # with the cases yet to be computed
        self._whole: dict[Measure, dict[CaseId, Value]] = {}
        self._made: dict[object, Measure] = {}  # for functions and baselines
        self._has_replications = False  # whether that has been checked

    def of(self, measure: Measure, cases: Iterable[CaseId] | None = None) -> dict[CaseId, Value]:
        """The value of each of these cases that has this measure. NaN stands for what is not known."""
        if cases is None and measure in self._whole:
            return self._whole[measure]
        rows = self._rows(cases)
        *columns, has = self._filled(measure, rows)
        rows = rows[has[rows]]
        values = map(Value._make, zip(*(column[rows].tolist() for column in columns), strict=True))
        found = dict(zip(map(self.cases.__getitem__, rows.tolist()), values, strict=True))
        if cases is None:
            self._whole[measure] = found
        return found

    def columns(self, measure: Measure, cases: Iterable[CaseId] | None = None) -> Columns:
        """The same as arrays over all of `self.cases`. Only the entries of these cases are sure to be filled."""
        return self._filled(measure, self._rows(cases))

    def places(self, cases: Iterable[CaseId]) -> np.ndarray:
        """Where each of these cases stands in `self.cases`."""
        return np.fromiter(map(self._row_of.__getitem__, cases), int)

    def at(self, measure: Measure, cases: Iterable[CaseId]) -> Columns:
        """The values as arrays over these cases, in their order."""
        rows = self.places(cases)
        return Columns(*(column[rows] for column in self._filled(measure, np.sort(rows))))

    def rows(
        self,
        cell_ids: Sequence[str],
        method_id: str,
        measures: Iterable[Measure],
        kept: np.ndarray | None = None,
    ) -> list[Measured]:
        """For each measure, a method's values in these cells, with a row of shares and of `defined` for each.

        Where a cell lacks a value it is NaN, and shares that are not known are 0. `kept` has a row for each cell.
        """
        rows = self.places((cell, method_id) for cell in cell_ids)
        cells, method = [self._records[row][0] for row in rows.tolist()], self._records[rows[0]][1]
        stack = Stack(self.study, cells[0], method, self.alpha, kept=kept, cells=cells)
        shape, found = (len(cells), max(cell.replications for cell in cells)), []
        for measure in measures:
            at_once = (
                measure in self.stored
                or measure.name == "estimate"
                or measure.square_of
                or (measure is RATE and not method.tail)
            )
            with np.errstate(all="ignore"):
                own = (
                    measure.from_replications(stack) if at_once else self._by_cell(measure, rows, shape, kept)
                )
            own = own or Measured(np.full(len(cells), np.nan), np.zeros(shape), np.zeros(shape, bool))
            value, shares, defined = own
            shares = np.where(np.isfinite(shares), shares, 0.0)
            if at_once and measure.name != "estimate":
                columns = self._filled(measure, rows)
                # Such as Wald's intervals, for a method that has its own elsewhere.
                lacking = ~columns.has[rows]
                value = value if kept is not None else columns.value[rows]  # so that tables agree exactly
                value[lacking], shares[lacking], defined[lacking] = np.nan, 0.0, False
            found.append(Measured(value, shares, defined))
        return found

    def _by_cell(
        self, measure: Measure, rows: np.ndarray, shape: tuple[int, int], kept: np.ndarray | None
    ) -> Measured:
        found = {}
        for place in np.flatnonzero(self._applies(measure, rows)).tolist():
            case = self._replications(rows[place], None if kept is None else kept[place])
            if own := measure.from_replications(case):
                found[place] = own
        width = max([shape[1], *(len(own.shares) for own in found.values())])
        value, shares, defined = np.full(shape[0], np.nan), np.zeros((shape[0], width)), np.zeros(shape, bool)
        for place, own in found.items():
            value[place], shares[place, : len(own.shares)], defined[place, : len(own.defined)] = own
        return Measured(value, shares, defined)

    def named(
        self,
        names: Sequence[MeasureName | Measure],
        cases: Collection[CaseId] | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> list[Measure]:
        """The measures that a user's names and functions stand for, each once.

        One that none of the cases has is an error. A method's own output keeps its name, even if a measure is
        defined under it. `labels`, by id, are what users call the methods.
        """
        rows = self._rows(cases)
        found = list(dict.fromkeys(self._resolved(name, labels or {}) for name in names))
        for measure in found:
            if measure.over_targets and self._splits_family(rows):
                raise InputError(
                    f"measure: {measure.name} is taken over all of a scenario's targets. "
                    f"Leave {self.study.manifest.targets} out of where."
                )
            if not self._filled(measure, rows).has[rows].any() and not self._awaited(measure, rows):
                raise InputError(f"measure: {self._lack(measure, cases)}")
            if sum(other.name == measure.name for other in found) > 1:
                raise InputError(
                    f"measure: two of these have the same name, {measure.name}. Define each function with def, "
                    'or name it as in f.__name__ = "near_miss".'
                )
        return found

    def measures(self, cases: Collection[CaseId] | None = None, *, on_request: bool = False) -> list[Measure]:
        """The performance measures that some of these cases have, in order.

        With `on_request`, they include the defined ones that are shown only when they are asked for.
        """
        rows = self._rows(cases)
        stored = [measure for measure, columns in self.stored.items() if columns.has[rows].any()]
        taken = {RATE.name, *(measure.name for measure in stored)}
        derived = [
            measure
            for measure in DEFINITIONS
            if measure.name not in taken and measure.needs and self._applies(measure, rows).any()
            if on_request
            or (not (measure.on_request or measure.name in MEASURES) and self.study.has_p_values)
        ]
        return in_order([*stored, *derived])

    def family_measures(self, cases: Collection[CaseId] | None = None) -> list[Measure]:
        """The measures over targets that these cases have. There are none unless they hold whole families."""
        rows = self._rows(cases)
        if not self._families or self._splits_family(rows) or not self.study.has_p_values:
            return []
        return [own for own in DEFINITIONS if own.over_targets and self._filled(own, rows).has[rows].any()]

    def wald_levels(self, measures: Iterable[Measure], cases: Iterable[CaseId]) -> dict[str, float]:
        """By method id, the level of the intervals that were built as estimate ± z se for these cases.

        It is empty unless one of the measures rests on intervals.
        """
        errors = self.stored.get(measure_named("model_se"))
        if errors is None or not any(measure.rests_on_intervals for measure in measures):
            return {}
        rows = self._rows(cases)
        levels = ((row, self._wald_level(row)) for row in rows[errors.has[rows]].tolist())
        return {self.cases[row][1]: level for row, level in levels if level}

    def _wald_level(self, row: int) -> float | None:
        """Where the sums do not tell, the measures do: such widths have 2 z times the root mean square of se."""
        cell, method = self._records[row]
        level = confidence_of(method.parameters)
        if (is_wald := has_wald_intervals(self.study.sums(cell.id, method.id))) is not None:
            return level if is_wald else None
        width, se = (self.stored.get(measure_named(name)) or self._empty() for name in ("width", "model_se"))
        n, model_se = width.replications[row], se.value[row]
        half = math.hypot(width.value[row], width.mcse[row] * math.sqrt(n - 1) if n > 1 else 0) / 2
        for each in (level, USUAL_CONFIDENCE):  # format 2 has them at the usual level, whatever the method's
            if math.isclose(half, NormalDist().inv_cdf((1 + each) / 2) * model_se, rel_tol=_ROUNDING):
                return each
        return None

    def without_target(self, cell: CellRecord) -> CellRecord:
        """The cell as it stands for its whole family."""
        return families.without_target(self.study.manifest, cell)

    def verdicts(self, measure: Measure, cases: Iterable[CaseId] | None = None) -> dict[CaseId, Size]:
        """For an error rate over targets, whether each case controls it; nothing for any other measure.

        The rule is that for a type I error, over all of a method's families at once, but no rate is too low.
        """
        if not (measure.fault and measure.fault.side == "above"):
            return {}
        judged: dict[str, int] = defaultdict(int)
        for row in np.flatnonzero(self._applies(measure)).tolist():
            cell, method = self._records[row]
            judged[method.id] += any(
                self.study.manifest.is_size(own, method) for own in self._families[cell.id]
            )
        return {
            case: control_verdict(own, self.alpha, simultaneous_z(judged[case[1]]))
            for case, own in self.of(measure, cases).items()
        }

    def misses(self, measure: Measure, cases: Iterable[CaseId]) -> list[CaseId]:
        """Those of one method's cases that miss the measure's ideal, beyond chance among them all.

        An infinite value misses, and so does a mean of both infinities.
        """
        if measure.fault is None:
            return []
        if measure.fault.side == "above":
            return [case for case, own in self.verdicts(measure, cases).items() if own.verdict == "liberal"]
        rows = self._rows(cases)
        columns = self._filled(measure, rows)
        if not len(rows := rows[columns.has[rows]]):
            return []
        value, mcse, replications = (column[rows] for column in columns[:3])
        ideal = measure.ideal(self._records[rows[0]][1], self.alpha)
        if ideal is None:
            return []
        low, high = measure.intervals(value, mcse, replications, simultaneous_z(len(rows)))
        missed = (high < ideal) | ((measure.fault.side == "either") & ((low > ideal) | np.isnan(value)))
        return [self.cases[row] for row in rows[missed].tolist()]

    def _resolved(self, name: MeasureName | Measure, labels: Mapping[str, str]) -> Measure:
        if isinstance(name, Measure):
            return name
        if callable(name):
            return self._made.setdefault(id(name), function_measure(name))
        if not isinstance(name, str):
            raise InputError(f"measure: give a name or a function, not {name!r}.")
        if own := next((measure for measure in self.stored if measure.name == name), None):
            return own
        if name.startswith(PRECISION_GAIN):
            return self._made.setdefault(name, precision_gain(name, self._baseline(name, labels)))
        return measure_named(name)

    def _baseline(self, name: str, labels: Mapping[str, str]) -> MethodRecord:
        methods, wanted = self.study.manifest.methods, name.removeprefix(PRECISION_GAIN)
        labelled = {labels.get(own.id) or describe(own.method, own.parameters): own for own in methods}
        found = [labelled[wanted]] if wanted in labelled else [own for own in methods if own.method == wanted]
        if len(found) > 1:
            raise InputError(
                f"measure: {name} could mean several methods. Choose from: {', '.join(labelled)}."
            )
        if not found:
            raise InputError(f"measure: {name}: {unknown('method', wanted, labelled)}")
        return found[0]

    def _awaited(self, measure: Measure, rows: np.ndarray) -> bool:
        """Whether it is the estimate of a method that has given nothing yet, which is not to be lost from sight."""
        given = any(columns.has[rows].any() for columns in self.stored.values())
        return measure.name == "estimate" and not given and not self._rates.has[rows].all()

    def _lack(self, measure: Measure, cases: Collection[CaseId] | None) -> str:
        """Why none of the cases has the measure."""
        given = [own.name for own in self.measures(cases)]
        known = [own.name for own in self.measures(cases, on_request=True)]
        if self._rates.has[self._rows(cases)].any():
            known.insert(0, RATE.name)
            if measure.name.lower().replace("_", " ") in _WORDS_FOR_RATES:
                return (
                    f"for {measure.name}, ask for rate. That is the power where the null hypothesis is false, "
                    "and the type I error where it holds."
                )
        if not given and not measure.depends_on_alpha and (measure.needs or measure in DEFINITIONS):
            return (
                "no selected method has given an estimate, an interval or any other output, so there are no "
                'performance measures. A method can return a dict such as {"estimate": ..., "se": ...}.'
            )
        if measure.needs_truth and "estimate" in given:
            return (
                f"{measure.name} needs the true value, and the selected cells have none. Give the "
                f"scenario's Data or Sample a `truth`, or choose from: {', '.join(known)}."
            )
        if measure is output_mean(measure.name):
            others = [
                "OUTPUT:median",
                "OUTPUT:sd",
                "OUTPUT:q0.05",
                f"{PRECISION_GAIN}METHOD",
                "FILE.py:FUNCTION",
            ]
            return unknown("measure", measure.name, [*known, *others])
        choice = f" Choose from: {', '.join(known)}." if known else ""
        return f"{measure.name} needs {measure.requires}, and no selected cell and method has that.{choice}"

    def _filled(self, measure: Measure, rows: np.ndarray) -> Columns:
        if measure not in self._columns:
            self._columns[measure] = self._from_tables(measure)
        columns, pending = self._columns[measure]
        for row in rows[pending[rows]].tolist():
            if found := self._derived(measure, row):
                columns.value[row], columns.mcse[row], columns.replications[row] = found
                columns.has[row] = True
            pending[row] = False
        return columns

    def _from_tables(self, measure: Measure) -> tuple[Columns, np.ndarray]:
        """What the summary and performance.parquet give, and the cases for which they are not enough."""
        none = np.zeros(len(self.cases), bool)
        if measure is RATE:
            return self._rates, none
        if measure.square_of:
            root = self.stored.get(measure_named(measure.square_of)) or self._empty()
            return root._replace(value=root.value**2, mcse=2 * root.value * root.mcse), none
        stored = self.stored.get(measure) or self._empty()
        if measure.name != "estimate" and (measure in self.stored or measure.name in MEASURES):
            return stored, none
        return Columns(*(column.copy() for column in stored)), self._applies(measure)

    def _derived(self, measure: Measure, row: int) -> Value | None:
        if measure.from_sums and (found := measure.from_sums(self.study.sums(*self.cases[row]))):
            return found
        if not self._has_replications:
            if measure in self.stored and not self.study.has_p_values:  # it is shown unasked, for other cases
                return None
            self.study.require_replications(measure.name)
            self._has_replications = True
        with np.errstate(all="ignore"):
            own = measure.from_replications(self._replications(row))
        return own and Value(float(own.value), float(np.linalg.norm(own.shares)), int(own.defined.sum()))

    def _applies(self, measure: Measure, rows: np.ndarray | slice = _ALL) -> np.ndarray:
        """Which of these cases have what the measure needs."""
        has = {own.name: columns.has for own, columns in self.stored.items()} | {"rate": self._rates.has}
        applies = self._first_of_family[rows] | (not measure.over_targets)
        for name in measure.needs:
            applies &= has[name][rows] if name in has else False
        return applies

    def _replications(self, row: int, kept: np.ndarray | None = None) -> Replications:
        cell, method = self._records[row]
        return Replications(self.study, cell, method, self.alpha, self._families.get(cell.id, ()), kept)

    def _splits_family(self, rows: np.ndarray) -> bool:
        chosen = {self.cases[row][0] for row in rows.tolist()}
        return any(len({cell.id in chosen for cell in cells}) > 1 for cells in self._families.values())

    @functools.cached_property
    def _families(self) -> dict[str, list[CellRecord]]:
        return families.families(self.study.manifest)

    @functools.cached_property
    def _first_of_family(self) -> np.ndarray:
        return np.array([cell in self._families for cell, _ in self.cases], bool)

    @functools.cached_property
    def _row_of(self) -> dict[CaseId, int]:
        return dict(zip(self.cases, range(len(self.cases)), strict=True))

    def _rows(self, cases: Iterable[CaseId] | None) -> np.ndarray:
        if cases is None:
            return np.arange(len(self.cases))
        rows = np.fromiter(map(self._row_of.get, cases), float)  # NaN where a method does not apply to a cell
        return np.sort(rows[~np.isnan(rows)]).astype(int)

    def _empty(self) -> Columns:
        count = len(self.cases)
        return Columns(
            np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, int), np.zeros(count, bool)
        )

    @functools.cached_property
    def _rates(self) -> Columns:
        """The summary has the cases in order at each alpha."""
        summary = self.study.summary
        rate, mcse, done, undefined, failed = (
            _numbers(summary[name])[_numbers(summary["alpha"]) == self.alpha]
            for name in ("rate", "mcse", "replications", "undefined", "failed")
        )
        tests = np.array([method.gives_rate for _, method in self._records], bool)
        return Columns(rate, mcse, (done - undefined - failed).astype(int), tests)

    @functools.cached_property
    def stored(self) -> dict[Measure, Columns]:
        """The values that performance.parquet holds."""
        table, found = self.study.performance, {}
        if not table.num_rows:
            return {}
        cells, methods, names = (
            table[name].to_pylist() for name in ("cell_id", "method_id", self.study.column("measure"))
        )
        rows = self.places(zip(cells, methods, strict=True))
        code_of = {name: code for code, name in enumerate(dict.fromkeys(names))}
        codes = np.fromiter(map(code_of.__getitem__, names), int)
        numbers = [_numbers(table[self.study.column(name)]) for name in Value._fields]
        for name, code in code_of.items():
            columns, own = self._empty(), np.flatnonzero(codes == code)
            for column, values in zip(columns, [*(each[own] for each in numbers), True], strict=True):
                column[rows[own]] = values
            found[measure_named(name) if name in MEASURES else output_mean(name)] = columns
        return found


def control_verdict(rate: Value, alpha: float, z: float) -> Size:
    """Whether an error rate "holds" at or below alpha, is "liberal", or is "undecided", by exact binomial tests.

    A mean of shares is judged as the binomial rate that has the same error.
    """
    from scipy.special import betainc

    trials = float(effective_trials(*rate))
    wrong, right = rate.value * trials, (1 - rate.value) * trials
    ends = [float(end) for end in rates(wrong, trials, z)[2:]]
    if wrong and betainc(wrong, right + 1, min(1, (1 + MARGIN) * alpha)) < NormalDist().cdf(-z):
        return Size(rate.value, ends[0], ends[1], "liberal")
    if right and betainc(right, wrong + 1, max(0, 1 - (1 + WIDE_MARGIN) * alpha)) <= RISK:
        return Size(rate.value, ends[0], ends[1], "holds")
    return Size(rate.value, ends[0], ends[1], "undecided", deciding_replications(alpha, z))


def _numbers(column: pa.ChunkedArray) -> np.ndarray:
    """With NaN for null. Arrow's own conversion would import pandas, which takes longer than a small study."""
    array = column.combine_chunks()
    (present, data), rows = array.buffers(), slice(array.offset, array.offset + len(array))
    kind = float if pa.types.is_floating(array.type) else np.int64
    values = np.frombuffer(data, kind, rows.stop).astype(float)
    if array.null_count:
        given = np.unpackbits(np.frombuffer(present, np.uint8), count=rows.stop, bitorder="little")
        values[given == 0] = np.nan
    return values[rows]

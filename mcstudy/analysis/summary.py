"""Make a study's two tables, the summary and the performance measures, from what its folder holds."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from mcstudy.analysis.estimates import share_interval
from mcstudy.analysis.matching import Matching
from mcstudy.analysis.measures import stored_values
from mcstudy.analysis.rates import rates
from mcstudy.analysis.tails import STATISTIC, Statistics
from mcstudy.columns import RATES, free_name
from mcstudy.parameters import level_text
from mcstudy.store import arrays
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord
from mcstudy.store.result_blocks import FAILED, REJECTIONS, UNDEFINED
from mcstudy.store.sums import SumsByMeasure

_PIECE_ROWS = 2**16  # of a table built at a time, which bounds the memory
_PIECE_VALUES = 2**18  # statistics calibrated at a time, likewise


def summary_pieces(manifest: Manifest, inventory: Inventory) -> Iterator[pa.Table]:
    """The summary, some rows at a time. If a method has a tail, the inventory must locate its replications."""
    types = parameter_types(manifest.cells), parameter_types(manifest.methods)
    alphas, cases, all_warned, first = manifest.alphas, manifest.cases(), inventory.warned(), 0
    all_undefined = undefined_counts(manifest, inventory)
    statistics = Statistics(manifest, inventory, Matching(manifest))
    while chunk := list(itertools.islice(cases, _PIECE_ROWS // len(alphas))):
        rows, own = [case for case in chunk for _ in alphas], slice(first, first + len(chunk))
        first, counts = own.stop, inventory.counts[own]
        done, undefined, failed, warned = (
            np.repeat(x, len(alphas))
            for x in (inventory.done[own], all_undefined[own], counts[:, FAILED], all_warned[own])
        )
        rejections = counts[:, REJECTIONS:].ravel()
        numbers = {"replications": done, "undefined": undefined, "failed": failed, "rejections": rejections}
        numbers |= rates(rejections, done - undefined - failed)._asdict()
        _calibrate(numbers, chunk, statistics, alphas)
        nulls = [manifest.null_holds(*case) for case in rows]
        columns = {
            "alpha": arrays.from_numpy(np.tile(alphas, len(chunk))),
            "estimand": arrays.text([manifest.estimand(*case) for case in rows]),
            # What is unknown is NaN, or -1 if it is a count.
            **{name: arrays.from_numpy(values, ~(values >= 0)) for name, values in numbers.items()},
        }
        yield _with_later_columns(_table(rows, types, columns), manifest, nulls, arrays.from_numpy(warned))


def undefined_counts(manifest: Manifest, inventory: Inventory) -> np.ndarray:
    """For each case, the replications that did not fail, and gave no p-value or, with a tail, no statistic."""
    counts = inventory.counts[:, UNDEFINED].copy()
    if any(method.tail for method in manifest.methods):
        for number, (_, method) in enumerate(manifest.cases()):
            if method.tail and (given := inventory.sums.get(number, {}).get(STATISTIC)):
                counts[number] -= given.n
    return counts


def _calibrate(
    numbers: dict[str, np.ndarray],
    cases: Sequence[tuple[CellRecord, MethodRecord]],
    statistics: Statistics,
    alphas: Sequence[float],
) -> None:
    """Put the calibrated rates of methods with a tail into the columns, which have a row for each case and alpha."""
    places: dict[str, list[int]] = defaultdict(list)
    for place, (_, method) in enumerate(cases):
        if method.tail:
            places[method.id].append(place)
    if not places:
        return
    numbers["rejections"] = numbers["rejections"].copy()
    trials = numbers["replications"] - numbers["undefined"] - numbers["failed"]
    step = max(1, _PIECE_VALUES // max(cell.replications for cell, _ in cases))
    batches = (own[first : first + step] for own in places.values() for first in range(0, len(own), step))
    for batch, (offset, alpha) in itertools.product(batches, enumerate(alphas)):
        found = statistics.rates([cases[place][0] for place in batch], cases[batch[0]][1], alpha)
        rows = np.array(batch) * len(alphas) + offset
        mcse = np.where(np.isnan(found.values), np.nan, found.mcse)
        ends = share_interval(found.values, found.mcse, trials[rows])
        ends = np.where((found.values == alpha) & (mcse == 0), alpha, ends)
        for name, values in zip(RATES, (found.values, mcse, *ends), strict=True):
            numbers[name][rows] = values
        numbers["rejections"][rows] = np.nan_to_num(np.rint(found.values * trials[rows]), nan=-1)


def from_format_1(summary: pa.Table, manifest: Manifest) -> pa.Table:
    """A stored summary with the columns that format 1 lacks. What they would hold is not known."""
    if free_name("warned", manifest.parameter_names) in summary.column_names:
        return summary
    rows = summary.num_rows
    return _with_later_columns(summary, manifest, [None] * rows, pa.nulls(rows, pa.int64()))


def _with_later_columns(
    summary: pa.Table, manifest: Manifest, nulls: Sequence[bool | None], warned: pa.Array
) -> pa.Table:
    """They come last, so that the first release's columns keep their places."""
    for name, column in (("null_holds", _optional(nulls, bool)), ("warned", warned)):
        summary = summary.append_column(free_name(name, manifest.parameter_names), column)
    return summary


def performance_pieces(manifest: Manifest, sums: Mapping[int, SumsByMeasure]) -> Iterator[pa.Table]:
    """The measures, some rows at a time. Without any there is one piece, which is empty."""
    types = parameter_types(manifest.cells), parameter_types(manifest.methods)
    cases = manifest.cases() if sums else ()
    found = (
        (case, name, each)
        for number, case in enumerate(cases)
        for name, each in stored_values(sums.get(number, {})).items()
    )
    chunk = list(itertools.islice(found, _PIECE_ROWS))
    while True:
        value, mcse = (
            np.array([getattr(each, name) for _, _, each in chunk], float) for name in ("value", "mcse")
        )
        columns = {
            "measure": arrays.text([name for _, name, _ in chunk]),
            "value": arrays.from_numpy(value, np.isnan(value)),
            "mcse": arrays.from_numpy(mcse, np.isnan(mcse)),
            "replications": arrays.from_numpy(
                np.array([each.replications for _, _, each in chunk], np.int64)
            ),
        }
        named = {free_name(name, manifest.parameter_names): column for name, column in columns.items()}
        yield _table([case for case, _, _ in chunk], types, named)
        if not (chunk := list(itertools.islice(found, _PIECE_ROWS))):
            return


def _table(
    rows: Sequence[tuple[CellRecord, MethodRecord]],
    types: tuple[dict[str, type], dict[str, type]],
    own: Mapping[str, pa.Array],
) -> pa.Table:
    """A table's own columns, between each row's parameters and its ids."""
    cells, methods = [cell for cell, _ in rows], [method for _, method in rows]
    columns = {
        "scenario": arrays.text([cell.scenario for cell in cells]),
        **{name: _column(cells, name, kind) for name, kind in types[0].items()},
        "method": arrays.text([method.method for method in methods]),
        **{name: _column(methods, name, kind) for name, kind in types[1].items()},
        **own,
        "cell_id": arrays.text([cell.id for cell in cells]),
        "method_id": arrays.text([method.id for method in methods]),
    }
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def _column(records: Sequence[Any], name: str, kind: type) -> pa.Array:
    levels = [record.parameters.get(name) for record in records]
    if kind is str:
        return arrays.text([None if level is None else level_text(level) for level in levels])
    return _optional(levels, kind)


def _optional(values: Sequence[Any], kind: type) -> pa.Array:
    return arrays.from_numpy(
        np.array([value or 0 for value in values], kind), np.array([value is None for value in values], bool)
    )


def parameter_types(records: Sequence[CellRecord] | Sequence[MethodRecord]) -> dict[str, type]:
    """Each parameter's type as a column. One that has lists, or text beside numbers, is text."""
    seen: dict[str, set[type]] = {}
    for record in records:
        for name, level in record.parameters.items():
            seen.setdefault(name, set()).add(
                str if type(level) is int and abs(level) >= 2**63 else type(level)
            )
    single = {
        frozenset({bool}): bool,
        frozenset({int}): int,
        frozenset({float}): float,
        frozenset({int, float}): float,
    }
    return {name: single.get(frozenset(types), str) for name, types in seen.items()}

"""The summary table: a row for each cell, method and alpha."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from mcstudy.analysis.rates import rates
from mcstudy.columns import POWER, TYPE_I_ERROR
from mcstudy.parameters import level_text
from mcstudy.store import arrays
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord
from mcstudy.store.result_blocks import FAILED, REJECTIONS, UNDEFINED

_PIECE_ROWS = 2**16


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


def summary_pieces(manifest: Manifest, inventory: Inventory) -> Iterator[pa.Table]:
    """The summary, some rows at a time."""
    cell_types, method_types = parameter_types(manifest.cells), parameter_types(manifest.methods)
    alphas, cases, first = manifest.alphas, manifest.cases(), 0
    while chunk := list(itertools.islice(cases, _PIECE_ROWS // len(alphas))):
        cells, methods = zip(*(case for case in chunk for _ in alphas), strict=True)
        counts, done = (
            inventory.counts[first : first + len(chunk)],
            inventory.done[first : first + len(chunk)],
        )
        first += len(chunk)
        done, undefined, failed = (
            np.repeat(x, len(alphas)) for x in (done, counts[:, UNDEFINED], counts[:, FAILED])
        )
        rejections = counts[:, REJECTIONS:].ravel()
        numbers = {"replications": done, "undefined": undefined, "failed": failed, "rejections": rejections}
        numbers |= rates(rejections, done - undefined - failed)._asdict()
        columns = {
            "scenario": arrays.text([cell.scenario for cell in cells]),
            **{name: _column(cells, name, kind) for name, kind in cell_types.items()},
            "method": arrays.text([method.method for method in methods]),
            **{name: _column(methods, name, kind) for name, kind in method_types.items()},
            "alpha": arrays.from_numpy(np.tile(alphas, len(chunk))),
            "estimand": arrays.text([TYPE_I_ERROR if cell.valid else POWER for cell in cells]),
            **{name: arrays.from_numpy(values, np.isnan(values)) for name, values in numbers.items()},
            "cell_id": arrays.text([cell.id for cell in cells]),
            "method_id": arrays.text([method.id for method in methods]),
        }
        yield pa.Table.from_arrays(list(columns.values()), list(columns))


def _column(records: Sequence[Any], name: str, kind: type) -> pa.Array:
    levels = [record.parameters.get(name) for record in records]
    if kind is str:
        return arrays.text([None if level is None else level_text(level) for level in levels])
    return arrays.from_numpy(
        np.array([level or 0 for level in levels], kind), np.array([x is None for x in levels])
    )

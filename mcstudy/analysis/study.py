"""A stored study, opened for reading: its summary, its performance measures and its functions' messages.

This runs none of a user's code.
"""

import dataclasses
import functools
import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mcstudy import limits
from mcstudy.analysis.measures import stored_values
from mcstudy.analysis.rates import rates
from mcstudy.columns import free_name
from mcstudy.errors import InputError, StudyWarning
from mcstudy.parameters import describe, exact_alpha, level_text
from mcstudy.store import arrays
from mcstudy.store.folder import MANIFEST, PERFORMANCE, SUMMARY, is_running, shard_folders
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord, read_manifest
from mcstudy.store.result_blocks import FAILED, REJECTIONS, UNDEFINED, Messages
from mcstudy.store.shards import ShardSet
from mcstudy.store.summary_file import has_summary, read_table
from mcstudy.store.sums import SumsByMeasure

_MOST_MESSAGES = 20  # that `status` lists, so that it fits a screen
_PIECE_ROWS = 2**16  # of a table built at a time, which bounds the memory


class Message(NamedTuple):
    """An exception or a warning of a user's function."""

    cell: CellRecord
    method: MethodRecord
    message: str
    times: int
    first_replicate: int


class Study:
    """A snapshot of a folder, finished or not, at the design's alphas or at others."""

    def __init__(self, folder: str | Path, alpha: float | Sequence[float] | None = None) -> None:
        self.folder = Path(folder).expanduser()
        self.manifest: Manifest = read_manifest(self.folder)
        self._stored_alphas = self.manifest.alphas
        if alpha is not None and (alphas := _checked(alpha)) != self.manifest.alphas:
            design = self.manifest.design | {"alpha": alphas}
            self.manifest = dataclasses.replace(self.manifest, design=design)
        self.summary: pa.Table = self._summary()

    def at(self, alpha: float | Sequence[float] | None) -> "Study":
        """The same study at other alphas, from its stored p-values."""
        if alpha is None or _checked(alpha) == self.alphas:
            return self
        return Study(self.folder, alpha)

    @property
    def name(self) -> str:
        return self.manifest.design["name"]

    @property
    def alphas(self) -> list[float]:
        return self.manifest.alphas

    def column(self, name: str) -> str:
        """The name that a column such as `warned` or `value` has here, where a factor may have taken it."""
        return free_name(name, self.manifest.parameter_names)

    @functools.cached_property
    def performance(self) -> pa.Table:
        """A row for each cell, method and measure. It is empty if no method gives more than a p-value."""
        finished = has_summary(self.folder, self.manifest)
        if finished and self.manifest.performance:
            return read_table(self.folder / PERFORMANCE)
        return pa.concat_tables(performance_pieces(self.manifest, {} if finished else self._inventory.sums))

    def _summary(self) -> pa.Table:
        new = [alpha for alpha in self.alphas if alpha not in self._stored_alphas]
        if not new and has_summary(self.folder, self.manifest):
            stored = from_format_1(read_table(self.folder / SUMMARY), self.manifest)
            if self.alphas == self._stored_alphas:
                return stored
            return stored.filter(np.isin(stored["alpha"].to_numpy(), self.alphas))
        if new:
            self.require_replications(f"alpha = {new[0]:g}")
        inventory = self._inventory
        done, wanted = inventory.done.sum(), inventory.wanted.sum()
        if done < wanted:
            message = (
                f"{self.folder} is unfinished: it has {done:,} of {wanted:,} p-values. Rates rest on those."
            )
            warnings.warn(message, StudyWarning, stacklevel=2)
        return pa.concat_tables(summary_pieces(self.manifest, inventory))

    @functools.cached_property
    def _inventory(self) -> Inventory:
        inventory = Inventory(self.folder, self.manifest, locate=True)
        for path in inventory.damaged:
            warnings.warn(
                f"{path} is damaged, and is left out. Run the design again to mend it.",
                StudyWarning,
                stacklevel=2,
            )
        return inventory

    @property
    def has_p_values(self) -> bool:
        return self.manifest.design["keep"] == "p_values" and bool(self._inventory.pieces)

    def require_replications(self, purpose: str) -> None:
        """Raise an error that names `purpose`, unless the study holds each replication's results."""
        if self.manifest.design["keep"] != "p_values":
            raise InputError(
                f'{purpose} needs p-values, but {self.folder} keeps counts only. Run it with keep = "p_values".'
            )
        if self.manifest.summary and any(self._inventory.missing):
            raise InputError(
                f"{purpose} needs p-values, and some are missing from {self.folder}. Run the design again."
            )

    def p_values(self, cell_id: str, method_id: str) -> np.ndarray:
        """A case's p-values by replication, NaN where undefined, failed or not yet computed."""
        return self._inventory.p_values(self._located(cell_id, method_id))

    def outputs(self, cell_id: str, method_id: str) -> dict[str, np.ndarray]:
        """Its estimates and other outputs likewise, by name, with `truth` if that is known."""
        return self._inventory.outputs(self._located(cell_id, method_id))

    def sums(self, cell_id: str, method_id: str) -> SumsByMeasure:
        """The exact sums of a case's outputs, which a study that keeps only counts has too."""
        return self._inventory.sums.get(self._inventory.index[cell_id, method_id], {})

    def _located(self, cell_id: str, method_id: str) -> int:
        if not self._p_values_checked:
            self.require_replications("this")
            self._p_values_checked = True
        return self._inventory.index[cell_id, method_id]

    _p_values_checked = False

    def failures(self) -> list[Message]:
        """What users' functions raised, by cell, method and message."""
        failed = self.summary["failed"].to_pylist()
        return listed(self.manifest, self._inventory.messages) if any(failed) else []

    def warnings(self) -> list[Message]:
        """The warnings that they gave, likewise."""
        warned = self.summary[self.column("warned")].to_pylist()
        return listed(self.manifest, self._inventory.warnings) if any(warned) else []


def _checked(alpha: float | Sequence[float]) -> list[float]:
    given: Any = list(alpha) if isinstance(alpha, Sequence | np.ndarray) else [alpha]
    if not 1 <= len(given) <= limits.ALPHAS or not all(
        isinstance(a, float | np.floating) and 0 < a < 1 for a in given
    ):
        raise InputError(f"alpha must be 1 to {limits.ALPHAS} numbers between 0 and 1, not {alpha!r}.")
    return sorted({exact_alpha(float(each)) for each in given})


def undefined_count(manifest: Manifest, inventory: Inventory) -> int:
    """The p-values that are undefined. A method that only estimates was never meant to give any."""
    gives_rate = [method.gives_rate for _, method in manifest.cases()]
    return int(inventory.counts[gives_rate, UNDEFINED].sum())


def status(folder: str | Path) -> dict[str, Any]:
    """What a study's folder holds and lacks. It checks every stored part, and runs none of the study's code.

    Parameters
    ----------
    folder
        A study's folder, a shard's, or one that holds shards.

    Returns
    -------
    dict
        Data that JSON can hold. `state` is "running", "complete" or "incomplete". `cells` and `p_values` are
        the counts asked for, and `cells_done` and `p_values_done` those stored. `undefined`, `failed` and
        `warned` count replications, and `failures` and `warnings` list the most frequent messages. `damaged`
        names parts. `shard` is "I/N" for a shard. Where shards wait to be merged, `shards_left` names those
        that are missing or unfinished; elsewhere it is None.

    Examples
    --------
    >>> design = mcstudy.Design(scenarios=[{"use": "binormal"}], methods=[{"use": "kleijnen"}])
    >>> results = mcstudy.run(design, out="checked", progress=False)
    >>> mcstudy.status("checked")["state"]
    'complete'
    """
    folder, left = Path(folder).expanduser(), None
    if not (folder / MANIFEST).exists() and (folders := shard_folders(folder)):
        shards = ShardSet(folders)
        manifest, running = shards.whole(), any(map(is_running, folders))
        inventory = Inventory(folder, manifest, others=shards.parts())
        left = [str(shard) for shard in sorted(shards.missing() + shards.unfinished(inventory.damaged))]
    else:
        manifest, running = read_manifest(folder), is_running(folder)
        inventory = Inventory(folder, manifest)
    unfinished = {
        cell.id for (cell, _), missing in zip(manifest.cases(), inventory.missing, strict=True) if missing
    }
    complete = not unfinished and has_summary(folder, manifest)
    return {
        "name": manifest.design["name"],
        "state": "running" if running else "complete" if complete else "incomplete",
        "cells": len(manifest.cells),
        "cells_done": len(manifest.cells) - len(unfinished),
        "p_values": int(inventory.wanted.sum()),
        "p_values_done": int(inventory.done.sum()),
        "undefined": undefined_count(manifest, inventory),
        "failed": int(inventory.counts[:, FAILED].sum()),
        "damaged": [path.name for path in inventory.damaged],
        "warned": int(inventory.warned().sum()),
        "failures": _as_data(listed(manifest, inventory.messages)),
        "warnings": _as_data(listed(manifest, inventory.warnings)),
        "shard": None if manifest.shard is None else str(manifest.shard),
        "shards_left": left,
    }


def _as_data(messages: list[Message]) -> list[dict[str, Any]]:
    """Each with the place of its first replication, for `replay`."""
    return [
        {
            "method": describe(method.method, method.parameters),
            "message": message,
            "count": times,
            "cell_id": cell.id,
            "method_id": method.id,
            "replicate": first,
        }
        for cell, method, message, times, first in over_cells(messages)[:_MOST_MESSAGES]
    ]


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
    types = parameter_types(manifest.cells), parameter_types(manifest.methods)
    alphas, cases, all_warned, first = manifest.alphas, manifest.cases(), inventory.warned(), 0
    while chunk := list(itertools.islice(cases, _PIECE_ROWS // len(alphas))):
        rows, own = [case for case in chunk for _ in alphas], slice(first, first + len(chunk))
        first, counts = own.stop, inventory.counts[own]
        done, undefined, failed, warned = (
            np.repeat(x, len(alphas))
            for x in (inventory.done[own], counts[:, UNDEFINED], counts[:, FAILED], all_warned[own])
        )
        rejections = counts[:, REJECTIONS:].ravel()
        numbers = {"replications": done, "undefined": undefined, "failed": failed, "rejections": rejections}
        numbers |= rates(rejections, done - undefined - failed)._asdict()
        nulls = [manifest.null_holds(*case) for case in rows]
        columns = {
            "alpha": arrays.from_numpy(np.tile(alphas, len(chunk))),
            "estimand": arrays.text([manifest.estimand(*case) for case in rows]),
            **{name: arrays.from_numpy(values, np.isnan(values)) for name, values in numbers.items()},
        }
        yield _with_later_columns(_table(rows, types, columns), manifest, nulls, arrays.from_numpy(warned))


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


def listed(manifest: Manifest, messages: Mapping[int, Messages]) -> list[Message]:
    """The stored exceptions or warnings, in the order of cell, method and first replication."""
    return [
        Message(cell, method, message, *found)
        for number, (cell, method) in enumerate(manifest.cases())
        for message, found in sorted(messages.get(number, {}).items(), key=lambda item: item[1][1])
    ]


def over_cells(messages: Iterable[Message]) -> list[Message]:
    """One for each method and text, the most frequent first. Its cell is the first that gave it."""
    found: dict[tuple[str, str], Message] = {}
    for each in messages:
        first = found.get(key := (each.method.id, each.message))
        found[key] = each if first is None else first._replace(times=first.times + each.times)
    return sorted(found.values(), key=lambda each: -each.times)

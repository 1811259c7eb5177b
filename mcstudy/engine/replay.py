"""Compute one replication of a stored study again, to look at its data or to debug its error."""

import dataclasses
import pickle
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy.contract import DataShape, Method, Replications, Scenario
from mcstudy.design.definition import Design
from mcstudy.design.files import BUNDLED
from mcstudy.design.grid import expand
from mcstudy.engine.jobs import Group, outcomes
from mcstudy.engine.records import changes_since, manifest_of
from mcstudy.errors import InputError, StudyWarning, unknown
from mcstudy.functions.call_tracker import Crashed, Fault, TimedOut
from mcstudy.functions.isolation import isolated
from mcstudy.functions.shipping import ignore_self_mutation
from mcstudy.parameters import describe
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord, read_manifest


@dataclasses.dataclass(frozen=True)
class Replay:
    """One replication's data, and what a method made of them.

    Attributes
    ----------
    cell, method
        Their names and parameters.
    replicate
        The replication's number, from 0.
    real, simulated
        The data of a `Sample`. None if the scenario failed, or gave `Data`.
    p_value
        None if it is undefined, or if the replication failed.
    error
        What was raised, with its traceback, or None. After a crash or a timeout, its notes hold the stack.
    values
        What the method was given: the values of a `Data`, or `real` and `simulated`. Empty if the scenario
        failed.
    outputs
        The method's estimate and other outputs, by name, with `truth` if that is known.
    warning
        The first warning that the functions gave, or None.
    """

    cell: str
    method: str
    replicate: int
    real: np.ndarray | None
    simulated: np.ndarray | None
    p_value: float | None
    error: BaseException | None
    values: tuple[Any, ...] = ()
    outputs: dict[str, float] = dataclasses.field(default_factory=dict)
    warning: str | None = None


def replay(
    folder: Path, cell: str | None, method: str | None, replication: int | None, design: Design | None
) -> Replay:
    """The chosen replication's data and outcome.

    It runs in this process, where a debugger can reach it, unless it crashes or hangs in a worker process.
    """
    stored = read_manifest(folder)
    inventory = Inventory(folder, stored)
    number, replication = _choose(stored, inventory, cell, method, replication)
    cell_record, method_record = list(stored.cases())[number]
    design = design or _stored_design(folder, stored)
    timeout = design.timeout or stored.design.get("timeout")
    with warnings.catch_warnings(action="ignore", category=StudyWarning):
        grid = expand(dataclasses.replace(design, seed=stored.design["seed"], timeout=timeout))
    current = manifest_of(grid, folder)
    for name in (changes := changes_since(stored, current)):
        warnings.warn(
            f"{name} has changed since the run. This replays it as it is now.", StudyWarning, stacklevel=2
        )
    parts = grid.cells[_find(current.cells, cell_record)], grid.methods[_find(current.methods, method_record)]
    arguments = *parts, stored.design["seed"], replication
    found = None
    if not all(part.compiled for part in parts) and (
        changes or _may_fault(stored, inventory, number, replication)
    ):
        found = isolated(_only_if_fault, *arguments, timeout=timeout)
    with ignore_self_mutation():
        found = found or _replayed(*arguments)
    return dataclasses.replace(found, cell=_described(cell_record), method=_described(method_record))


def _may_fault(stored: Manifest, inventory: Inventory, number: int, replication: int) -> bool:
    """Whether it might crash or hang: it is not stored, or another replication of its case did."""
    start, stop = list(stored.spans())[number]
    kinds = {message.partition(":")[0] for message in inventory.messages.get(number, ())}
    faults = kinds & {Crashed.__name__, TimedOut.__name__}
    return bool(faults or inventory.missing[number]) or not start <= replication < stop


def _only_if_fault(cell: Scenario, method: Method, seed: int, replication: int) -> Replay | None:
    found = _replayed(cell, method, seed, replication)
    if not isinstance(found.error, Fault):
        return None
    try:
        pickle.dumps(found)
    except Exception:
        return dataclasses.replace(found, values=tuple(map(repr, found.values)))
    return found


def _replayed(cell: Scenario, method: Method, seed: int, replication: int) -> Replay:
    group = Group((cell,), ((method,),), ())
    batch, outcome = next(outcomes(group, Replications(seed, replication, replication + 1)))
    error = batch.failures.get(0) or outcome.failures.get(0)
    values: tuple[Any, ...] = ()
    if not batch.failures:
        values = (batch.real[0], batch.simulated[0]) if batch.rows is None else batch.rows[0]
    real, simulated = values if values and not isinstance(cell.shape, DataShape) else (None, None)
    outputs = {
        name: float(each[0]) for name, each in outcome.outputs.items() if not (error or np.isnan(each[0]))
    }
    truth = cell.truth if batch.truth is None else batch.truth[0]
    if outputs and truth is not None and not np.isnan(truth):
        outputs["truth"] = float(truth)
    p_value = None if error or np.isnan(outcome.p_value[0]) else float(outcome.p_value[0])
    warning = batch.warned.get(0) or outcome.warned.get(0)
    return Replay(
        cell.name, method.name, replication, real, simulated, p_value, error, values, outputs, warning
    )


def _choose(
    stored: Manifest, inventory: Inventory, cell: str | None, method: str | None, replication: int | None
) -> tuple[int, int]:
    """The case and replication asked for. What is left open is that of the first failure that fits."""
    if cell is not None and cell not in (ids := [record.id for record in stored.cells]):
        raise InputError(unknown("cell_id", cell, ids))
    names = [record.method for record in stored.methods] + [record.id for record in stored.methods]
    if method is not None and method not in names:
        raise InputError(unknown("method", method, dict.fromkeys(names)))
    if replication is not None and not 0 <= replication < stored.design["replications"]:
        raise InputError(
            f"replicate must be from 0 to {stored.design['replications'] - 1}, not {replication}."
        )
    fitting = [
        number
        for number, (c, m) in enumerate(stored.cases())
        if cell in (None, c.id) and method in (None, m.id, m.method)
    ]
    if not fitting:
        raise InputError("that method was left out of that cell.")
    if len(fitting) == 1 and replication is not None:
        return fitting[0], replication
    for number in fitting:
        if messages := inventory.messages.get(number):
            earliest = min(first for _, first in messages.values())
            return number, earliest if replication is None else replication
    raise InputError(
        "no such replication failed. To replay another, give --replicate, with --cell and --method from the "
        "columns cell_id and method_id of summary.parquet."
    )


def _stored_design(folder: Path, stored: Manifest) -> Design:
    file = None
    if "bundled" in stored.source:
        file = BUNDLED / stored.source["bundled"]
    elif stored.source:
        file = folder.resolve() / stored.source["file"]
    if any(
        name.startswith("the level ") or (name.startswith("the function ") and ":" not in name)
        for name in stored.fingerprints
    ):
        raise InputError(
            "this study's functions or levels were given as Python objects, which are not stored. "
            "Replay it from Python: mcstudy.replay(folder, design=design)."
        )
    return Design(**stored.design, file=file)


def _find(records: Sequence[CellRecord | MethodRecord], wanted: CellRecord | MethodRecord) -> int:
    """The index of a stored cell or method among today's.

    It goes by id. Code that has changed has another, so then by name and parameters, the fewest added first.
    """
    ids = [record.id for record in records]
    if wanted.id in ids:
        return ids.index(wanted.id)
    alike = [
        (len(record.parameters), index)
        for index, record in enumerate(records)
        if describe(record.name, {key: record.parameters.get(key) for key in wanted.parameters})
        == _described(wanted)
    ]
    if not alike:
        raise InputError(f"the design no longer has {_described(wanted)}.")
    return min(alike)[1]


def _described(record: CellRecord | MethodRecord) -> str:
    return describe(record.name, record.parameters)

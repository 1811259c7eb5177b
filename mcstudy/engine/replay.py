"""One replicate of a stored study again, in this process."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy.design.definition import Design
from mcstudy.design.files import BUNDLED
from mcstudy.design.grid import expand
from mcstudy.engine.preflight import one_replication
from mcstudy.engine.records import changes_since, manifest_of
from mcstudy.errors import InputError, StudyWarning, unknown
from mcstudy.parameters import describe
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import Manifest, read_manifest


@dataclass(frozen=True)
class Replay:
    """One replicate's data, and what a method made of them."""

    cell: str
    method: str
    replicate: int
    real: np.ndarray | None  # None if the scenario raised
    simulated: np.ndarray | None
    p_value: float | None  # None if undefined or failed
    error: BaseException | None  # with its traceback


def replay(
    folder: Path, cell: str | None, method: str | None, replicate: int | None, design: Design | None
) -> Replay:
    stored = read_manifest(folder)
    number, replicate = _choose(folder, stored, cell, method, replicate)
    cell_record, method_record = list(stored.cases())[number]
    with warnings.catch_warnings(action="ignore", category=StudyWarning):
        grid = expand(design or _stored_design(folder, stored))
    for name in changes_since(stored, manifest_of(grid, folder)):
        warnings.warn(
            f"{name} has changed since the run. This replays it as it is now.", StudyWarning, stacklevel=2
        )
    chosen_cell = _find(grid.cells, cell_record.scenario, cell_record.parameters)
    chosen_method = _find(grid.methods, method_record.method, method_record.parameters)
    batch, outcome = one_replication(chosen_cell, chosen_method, stored.design["seed"], replicate)
    error = batch.failures.get(0) or outcome.failures.get(0)
    return Replay(
        describe(cell_record.scenario, cell_record.parameters),
        describe(method_record.method, method_record.parameters),
        replicate,
        None if batch.failures else batch.real[0],
        None if batch.failures else batch.simulated[0],
        None if error or np.isnan(outcome.p_value[0]) else float(outcome.p_value[0]),
        error,
    )


def _choose(
    folder: Path, stored: Manifest, cell: str | None, method: str | None, replicate: int | None
) -> tuple[int, int]:
    """The case and replicate asked for. What is left open is that of the first failure that fits."""
    if cell is not None and cell not in (ids := [record.id for record in stored.cells]):
        raise InputError(unknown("cell_id", cell, ids))
    names = [record.method for record in stored.methods] + [record.id for record in stored.methods]
    if method is not None and method not in names:
        raise InputError(unknown("method", method, dict.fromkeys(names)))
    if replicate is not None and not 0 <= replicate < stored.design["replications"]:
        raise InputError(f"replicate must be from 0 to {stored.design['replications'] - 1}, not {replicate}.")
    fitting = [
        number
        for number, (c, m) in enumerate(stored.cases())
        if cell in (None, c.id) and method in (None, m.id, m.method)
    ]
    if not fitting:
        raise InputError("that method was left out of that cell.")
    if len(fitting) == 1 and replicate is not None:
        return fitting[0], replicate
    messages = Inventory(folder, stored).messages
    for number in fitting:
        if number in messages:
            return number, min(
                first for _, first in messages[number].values()
            ) if replicate is None else replicate
    raise InputError(
        "no such replicate failed. To replay another, give --replicate, with --cell and --method from the "
        "columns cell_id and method_id of summary.parquet."
    )


def _stored_design(folder: Path, stored: Manifest) -> Design:
    source = stored.source
    file = (
        BUNDLED / source["bundled"]
        if "bundled" in source
        else folder.resolve() / source["file"]
        if source
        else None
    )
    if any(name.startswith("the function ") and ":" not in name for name in stored.fingerprints):
        raise InputError(
            "this study's functions were given as Python objects, which are not stored. "
            "Replay it from Python: mcstudy.replay(folder, design=design)."
        )
    return Design(**stored.design, file=file)


def _find(parts: list[Any], use: str, parameters: dict[str, Any]) -> Any:
    wanted = describe(use, parameters)
    for part in parts:
        if describe(part.use, {key: part.parameters().get(key) for key in parameters}) == wanted:
            return part
    raise InputError(f"the design no longer has {wanted}.")

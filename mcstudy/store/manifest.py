"""The manifest: what a study asks for, as plain data that can be read without running any code.

manifest.json has the key `format`, and one for each field of `Manifest`. `versions` are those of mcstudy, Python and
its libraries at the last run that computed something. `fingerprints` has a hash for each built-in's revision, each
user's function and each trace. A built-in's revision goes up only when its results change.
"""

import bisect
import contextlib
import dataclasses
import functools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mcstudy.columns import POWER, TYPE_I_ERROR
from mcstudy.errors import InputError, shell_word
from mcstudy.store.folder import MANIFEST, Shard, publish, scratch_file, shard_folders

FORMAT = 3  # earlier formats lack some of the fields that have a default


class CellRecord(NamedTuple):
    """One cell, as a manifest holds it."""

    id: str
    scenario: str
    parameters: dict[str, Any]
    valid: bool | None  # None if the scenario does not say
    reference: dict[str, Any] | None  # the changes that give the matching valid cell; None if unknown
    methods: list[int]  # those that apply, as indices into the manifest's methods
    replications: int  # how many are wanted
    truth: float | None = None  # what methods estimate, if it is known
    nulls: list[bool | None] | None = None  # for each of `methods`, whether its null hypothesis holds

    @property
    def name(self) -> str:
        return self.scenario


class MethodRecord(NamedTuple):
    """One method, as a manifest holds it."""

    id: str
    method: str
    parameters: dict[str, Any]
    tests: str | None = None  # its null hypothesis, as in `contract.Facts`
    own_null: bool = False  # whether type I errors are where that holds, and not where the model is valid
    gives_rate: bool = True  # False if it only estimates
    # "upper", "lower" or "both" if it gives the output `statistic` in place of a p-value.
    tail: str | None = None

    @property
    def name(self) -> str:
        return self.method


@dataclasses.dataclass
class Manifest:
    """The contents of manifest.json."""

    design: dict[str, Any]  # the keys of a design file, with functions by name
    source: dict[str, str]  # {"bundled": name}, {"file": path from this folder}, or {} if built in Python
    versions: dict[str, str]
    fingerprints: dict[str, str]
    methods: list[MethodRecord]
    cells: list[CellRecord]
    summary: str | None = None  # the checksum of summary.parquet, once it is that of this design
    performance: str | None = None  # that of performance.parquet, if the design has measures
    earlier_versions: list[dict[str, str]] = dataclasses.field(default_factory=list)  # that made some results
    shard: Shard | None = None  # if the folder holds only that share of the design
    # By today's id or fingerprint, the one that release 1.0 stored for the same thing.
    aliases: dict[str, str] = dataclasses.field(default_factory=dict)
    # The parameter that names a cell's target, if any has one. Cells that are equal but for it share their data.
    targets: str | None = None
    is_older = False  # whether it was read from an earlier format. It is no field, and is not written

    @property
    def alphas(self) -> list[float]:
        return self.design["alpha"]

    def cases(self) -> Iterator[tuple[CellRecord, MethodRecord]]:
        """Each cell with each method that applies to it, in the order of the summary."""
        return ((cell, self.methods[index]) for cell in self.cells for index in cell.methods)

    def spans(self) -> Iterator[tuple[int, int]]:
        """For each case, the first replication that this folder is to hold, and one past the last.

        A shard has a range of each cell's replications. Under a precision target it has whole cells, since
        how many a cell needs follows from all its earlier ones.
        """
        number, shards = self.shard or (1, 1)
        for index, cell in enumerate(self.cells):
            span = cell.replications * (number - 1) // shards, cell.replications * number // shards
            if self.design["target_mcse"]:
                span = 0, cell.replications if index % shards == number - 1 else 0
            yield from [span] * len(cell.methods)

    def null_holds(self, cell: CellRecord, method: MethodRecord) -> bool | None:
        """Whether the method's own null hypothesis is true in the cell; None if unknown."""
        place = bisect.bisect_left(cell.methods, index := self._method_indices[method.id])
        applies = cell.methods[place : place + 1] == [index]
        return cell.nulls[place] if cell.nulls and applies else None

    def is_size(self, cell: CellRecord, method: MethodRecord) -> bool:
        """Whether the method's rate in the cell is a type I error, and not a power."""
        return bool(self.null_holds(cell, method)) if method.own_null else bool(cell.valid)

    def estimand(self, cell: CellRecord, method: MethodRecord) -> str | None:
        """Whether the rate is a type I error or a power; None if it is unknown whether the null hypothesis holds."""
        if (self.null_holds(cell, method) if method.own_null else cell.valid) is None:
            return None
        return TYPE_I_ERROR if self.is_size(cell, method) else POWER

    @functools.cached_property
    def _method_indices(self) -> dict[str, int]:
        return {method.id: index for index, method in enumerate(self.methods)}

    @functools.cached_property
    def parameter_names(self) -> set[str]:
        return {
            name for records in (self.cells, self.methods) for record in records for name in record.parameters
        }

    def write(self, folder: Path) -> None:
        """Write manifest.json whole, with one key, cell or method to a line."""
        entries = []
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        for key, value in {"format": FORMAT, **fields}.items():
            if key in ("cells", "methods"):
                text = "[\n" + ",\n".join(json.dumps(record._asdict()) for record in value) + "\n]"
            else:
                text = json.dumps(value)
            entries.append(f'"{key}": {text}')
        with scratch_file(folder) as scratch:
            scratch.write_text("{\n" + ",\n".join(entries) + "\n}\n", encoding="utf-8")
            publish(scratch, folder / MANIFEST)


def in_id(fingerprint: str) -> str:
    """The part of a fingerprint that goes into ids. It is all that releases before 1.2 stored."""
    return fingerprint.partition("-")[0]


def read_manifest(folder: Path) -> Manifest:
    """The folder's manifest. Raises InputError if it has none, or one that is damaged or too new."""
    path = folder / MANIFEST
    if not path.is_file():
        if shard_folders(folder):
            raise InputError(
                f"{folder} holds shards that are not merged yet. Run: mcstudy merge {shell_word(folder)}"
            )
        found = sorted(str(other.parent) for other in folder.glob(f"*/{MANIFEST}")) if folder.is_dir() else []
        hint = f" Did you mean {' or '.join(found[:5])}?" if found else " Name the folder that a run wrote."
        raise InputError(f"{folder} holds no study: it has no {MANIFEST}.{hint}")
    try:
        stored = json.loads(path.read_bytes())
        version = stored.pop("format")
        if version <= FORMAT:
            stored["methods"] = [MethodRecord(**record) for record in stored["methods"]]
            stored["cells"] = [CellRecord(**record) for record in stored["cells"]]
            stored["shard"] = Shard(*stored["shard"]) if stored.get("shard") else None
            manifest = Manifest(**stored)
            manifest.is_older = version < FORMAT
            return manifest
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged, or is not a study's manifest ({type(error).__name__}: {error}). If this is a "
            "study's folder, move that file away and run the design again: its stored replications are kept."
        ) from error
    raise InputError(
        f"{folder} is in result format {version}, and this mcstudy reads formats up to {FORMAT}. Upgrade mcstudy."
    )


def stored_manifest(folder: Path) -> Manifest | None:
    """The folder's manifest, or None if it has none that can be read. `read_manifest` says why."""
    with contextlib.suppress(InputError):
        return read_manifest(folder)
    return None

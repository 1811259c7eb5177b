"""Each method's type I error over cells, and the cell on which its power is adjusted.

A null hypothesis may hold in several cells that match one with a wrong model, as d <= 0 does at d = 0 and
d = -1. The least favourable of them, where the method rejects most, gives both its size and its calibration.

Matches follow from the set of a study's cells, and never from their order.
"""

import functools
import itertools
import json
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from mcstudy.analysis.power import Powers, adjusted_power, critical_value, raw_power
from mcstudy.analysis.rates import Bounds, missing_bounds
from mcstudy.analysis.sizes import Size, simultaneous_z, size, study_sizes, worst
from mcstudy.analysis.study import Study
from mcstudy.columns import COUNTS, POWER, TYPE_I_ERROR
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord

Matches = dict[str, list[CellRecord]]  # by the id of each cell that gives a power


class Counts(NamedTuple):
    rejections: int
    trials: int  # replications with a p-value
    missing: int  # those that were undefined or failed


class TrueNulls(NamedTuple):
    """The cells with a wrong model in which a method's null hypothesis holds all the same."""

    cells: list[CellRecord]
    highest: float  # its rate there
    liberal: bool  # whether that is shown to exceed alpha in one of them


def replications_to_calibrate(alpha: float) -> int:
    """With fewer than ten expected rejections, adjusted power is biased and its interval too narrow."""
    return math.ceil(10 / alpha)


class Calibration:
    """The type I errors, matching valid cells and adjusted powers of a study at one alpha."""

    def __init__(self, study: Study, alpha: float) -> None:
        self.study, self.alpha = study if alpha in study.alphas else study.at(alpha), alpha
        self._matching = Matching(study.manifest)
        self.sizes = {key[:2]: found for key, found in study_sizes(self.study).items() if key[2] == alpha}
        columns = (
            self.study.summary[name].to_pylist() for name in ("cell_id", "method_id", "alpha", *COUNTS)
        )
        self.counts = {
            (cell, method): Counts(rejections or 0, done - undefined - failed, undefined + failed)
            for cell, method, own, done, undefined, failed, rejections in zip(*columns, strict=True)
            if own == alpha
        }
        self._chosen: dict[tuple[str, ...], CellRecord | None] = {}
        self._outdone: dict[tuple[str, str], set[str]] = {}

    def matches(self, cell: CellRecord, method: MethodRecord) -> list[CellRecord]:
        """The study's cells that are like this one, but give the method's type I error."""
        return self._matching.matches(cell, method)

    def cell(self, cell: CellRecord, method: MethodRecord) -> CellRecord | None:
        """The least favourable match, if one has p-values."""
        return self._least_favourable(self.matches(cell, method), method)

    def _least_favourable(self, cells: Sequence[CellRecord], method: MethodRecord) -> CellRecord | None:
        if (key := (method.id, *(cell.id for cell in cells))) not in self._chosen:
            rates = {cell.id: own.rate for cell in cells if (own := self.sizes.get((cell.id, method.id)))}
            highest = max(rates.values(), default=math.nan)
            tied = sorted((cell for cell in cells if rates.get(cell.id) == highest), key=lambda cell: cell.id)
            if len(tied) > 1 and self.study.has_p_values:
                tied.sort(
                    key=lambda cell: critical_value(self.study.p_values(cell.id, method.id), self.alpha)
                )
            self._chosen[key] = tied[0] if tied else None
        return self._chosen[key]

    def powers(self, cell: CellRecord, method: MethodRecord) -> Powers:
        p_values, match = self.study.p_values(cell.id, method.id), self.cell(cell, method)
        if match is None:
            return Powers(raw_power(p_values, self.alpha), None)
        null = self.study.p_values(match.id, method.id)
        return Powers(raw_power(p_values, self.alpha), adjusted_power(null, p_values, self.alpha))

    def deciding(self, cells: Iterable[CellRecord], method: MethodRecord) -> list[CellRecord]:
        """Those of the cells that tell the method's size: not the ones deep inside its null hypothesis."""
        judged = [cell for cell in cells if (cell.id, method.id) in self.sizes]
        return [
            cell
            for cell in judged
            if cell.id not in self._more_favourable(cell.scenario, method)
            or self.sizes[cell.id, method.id].verdict == "liberal"
        ] or judged

    def _more_favourable(self, scenario: str, method: MethodRecord) -> set[str]:
        """The ids of the cells that match some cell, and are never its least favourable match."""
        if (key := (scenario, method.id)) not in self._outdone:
            several = [own for own in self._matching.of(*key).values() if len(own) > 1]
            alone = {own[0].id for own in self._matching.of(*key).values() if len(own) == 1}
            chosen = {cell.id for own in several if (cell := self._least_favourable(own, method))}
            self._outdone[key] = {cell.id for own in several for cell in own} - chosen - alone
        return self._outdone[key]

    def size(self, cells: Iterable[CellRecord], method: MethodRecord) -> Size | None:
        """The type I error that decides the verdict over these cells."""
        return worst(self.sizes[cell.id, method.id] for cell in self.deciding(cells, method))

    def true_nulls(self, cells: Iterable[CellRecord], method: MethodRecord) -> TrueNulls | None:
        manifest = self.study.manifest
        found = [
            cell
            for cell in cells
            if manifest.null_holds(cell, method) and not manifest.is_size(cell, method)
            if self.counts[cell.id, method.id].trials
        ]
        if not found:
            return None
        z = simultaneous_z(len(found))
        sizes = [size(*self.counts[cell.id, method.id][:2], self.alpha, z) for cell in found]
        return TrueNulls(
            found, max(own.rate for own in sizes), any(own.verdict == "liberal" for own in sizes)
        )

    def mean_bounds(self, cells: Sequence[CellRecord], method: MethodRecord) -> Bounds | None:
        """What missing replications allow the mean rate to be, if many are missing in one of the cells."""
        counts = [self.counts[cell.id, method.id] for cell in cells]
        if not all(own.trials for own in counts) or not any(missing_bounds(*own) for own in counts):
            return None
        low = sum(own.rejections / (own.trials + own.missing) for own in counts) / len(counts)
        return Bounds(
            low, low + sum(own.missing / (own.trials + own.missing) for own in counts) / len(counts)
        )

    def highest_bounds(self, cells: Iterable[CellRecord], method: MethodRecord) -> Bounds | None:
        """What they allow the highest rate to be, of the cells from which many are missing."""
        counts = (self.counts.get((cell.id, method.id)) for cell in cells)
        found = [bounds for own in counts if own and (bounds := missing_bounds(*own))]
        return Bounds(max(own.low for own in found), max(own.high for own in found)) if found else None

    def too_few(self, cases: Iterable[tuple[CellRecord, MethodRecord]]) -> int | None:
        """The fewest p-values that one of these powers is calibrated on, if they are not enough."""
        used = (
            self.counts[match.id, method.id] for cell, method in cases if (match := self.cell(cell, method))
        )
        fewest = min((own.trials for own in used), default=None)
        return fewest if fewest is not None and fewest < replications_to_calibrate(self.alpha) else None


class Matching:
    """For a cell in which a rate is a power, finds the cells like it in which that rate is a type I error."""

    def __init__(self, manifest: Manifest) -> None:
        self._manifest = manifest
        # Blocks of one built-in scenario share their valid cells, whatever their labels.
        blocks = (block for block in manifest.design["scenarios"] if self._is_built_in(block["use"]))
        self._uses = {block["label"]: block["use"] for block in blocks if "label" in block}
        self._scenarios: dict[str, list[CellRecord]] = defaultdict(list)
        for cell in manifest.cells:
            self._scenarios[self._uses.get(cell.scenario, cell.scenario)].append(cell)
        self.of = functools.cache(self._of)
        self._by_validity = functools.cache(self._valid_matches)

    def _is_built_in(self, use: object) -> bool:
        return f"mcstudy's code for {use}" in self._manifest.fingerprints  # in every stored format

    def matches(self, cell: CellRecord, method: MethodRecord) -> list[CellRecord]:
        return self.of(cell.scenario, method.id).get(cell.id, [])

    def _of(self, scenario: str, method_id: str) -> Matches:
        manifest, scenario = self._manifest, self._uses.get(scenario, scenario)
        index, method = next(pair for pair in enumerate(manifest.methods) if pair[1].id == method_id)
        if not method.own_null:
            return self._by_validity(scenario)
        cells = [cell for cell in self._scenarios[scenario] if index in cell.methods]
        sizes, powers = (
            [cell for cell in cells if manifest.estimand(cell, method) == estimand]
            for estimand in (TYPE_I_ERROR, POWER)
        )
        if all(cell.valid for cell in sizes) and all(cell.reference for cell in powers):
            return self._by_validity(scenario)
        nearby = _Nearby(sizes)
        effects = {name for name in _varying(cells) if any(nearby.but_for(cell, (name,)) for cell in powers)}
        effects = effects or {name for cell in cells for name in cell.reference or ()}
        return {cell.id: nearby.nearest(cell, effects, len(effects)) for cell in powers}

    def _valid_matches(self, scenario: str) -> Matches:
        cells = self._scenarios[scenario]
        valid, wrong = ([cell for cell in cells if cell.valid is side] for side in (True, False))
        if self._is_built_in(scenario):
            return _declared(valid, wrong)
        # A user's function names no match. The run found how few changes make the model valid, and
        # every valid cell within so many changes matches. One that also differs in n takes one more.
        nearby, names = _Nearby(valid), _varying(cells)
        return {cell.id: nearby.nearest(cell, names, len(cell.reference or ())) for cell in wrong}


def _declared(valid: Sequence[CellRecord], wrong: Sequence[CellRecord]) -> Matches:
    """A built-in scenario names the match. If the study lacks it, valid cells that name it too stand in."""

    def key(cell: CellRecord) -> str:
        return _key(cell.parameters | (cell.reference or {}))

    alike: dict[str, list[CellRecord]] = defaultdict(list)
    for cell in valid:
        alike[key(cell)].append(cell)
    named = {name: [cell for cell in own if not cell.reference] or own for name, own in alike.items()}
    return {cell.id: named.get(key(cell), []) for cell in wrong}


class _Nearby:
    """Finds those of some cells that differ from a given one in few parameters."""

    def __init__(self, cells: Sequence[CellRecord]) -> None:
        self._cells = cells
        self._indices: dict[tuple[str, ...], dict[str, list[CellRecord]]] = {}

    def but_for(self, cell: CellRecord, names: tuple[str, ...]) -> list[CellRecord]:
        """Those that equal the cell in all other parameters."""
        if names not in self._indices:
            self._indices[names] = {}
            for other in self._cells:
                self._indices[names].setdefault(_key(other.parameters, names), []).append(other)
        return self._indices[names].get(_key(cell.parameters, names), [])

    def nearest(self, cell: CellRecord, names: Collection[str], most: int) -> list[CellRecord]:
        """Those with the fewest changes among `names`. Changing a twin comes before changing the real system."""
        for count in range(1, most + 1):
            changes = list(itertools.combinations(sorted(names), count))
            of_model = [own for own in changes if not any(f"{n}_model" in cell.parameters for n in own)]
            for allowed in (of_model, changes):
                if found := [other for own in allowed for other in self.but_for(cell, own)]:
                    return found
        return []


def _key(parameters: dict[str, Any], without: Collection[str] = ()) -> str:
    """Equal for equal levels, of which 1 and 1.0 are one."""
    kept = {name: _plain(level) for name, level in parameters.items() if name not in without}
    return json.dumps(kept, sort_keys=True)


def _plain(level: Any) -> Any:
    if isinstance(level, list | tuple):
        return [_plain(item) for item in level]
    return int(level) if isinstance(level, float) and level.is_integer() else level


def _varying(cells: Sequence[CellRecord]) -> set[str]:
    names = {name for cell in cells for name in cell.parameters}
    return {
        name
        for name in names
        if any(cell.parameters.get(name) != cells[0].parameters.get(name) for cell in cells)
    }

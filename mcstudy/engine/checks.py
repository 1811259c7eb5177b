"""Two checks that make a study's numbers those of its user's functions as they are now.

Nobody can list all that a Python function depends on, so both compare outcomes, on a few replications:

1. A direct call is the truth. What workers give is compared with what the user's own objects give in the
   user's own process, without any fast path. Where they differ, the run takes a slower way that is right.
2. Stored results are computed again before they are reused. One that differs shows an edit.
"""

import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mcstudy.columns import ESTIMATE_OUTPUTS
from mcstudy.design.definition import label
from mcstudy.design.grid import Grid, tried_again
from mcstudy.engine.jobs import Group, Job, JobResult, Segment
from mcstudy.engine.pools import Direct, Pool, Processes, SideEffects
from mcstudy.engine.records import changed_error, check_fit, versions
from mcstudy.errors import InputError, StudyWarning
from mcstudy.functions.capturing import numpy_traps
from mcstudy.functions.function import FunctionAdapter, binding_of
from mcstudy.functions.isolation import CannotSend
from mcstudy.functions.randomness import ADVICE, global_generators_kept
from mcstudy.parameters import Parameters
from mcstudy.store.folder import Shard, part_paths
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import Manifest, stored_manifest
from mcstudy.store.origin import FirstResults, read_origin
from mcstudy.store.parts import discard_cases
from mcstudy.store.result_blocks import Values, agree

SAMPLED = 8  # the most replications of a cell that are checked, and that a study of counts keeps for that
# One replication is checked for this many that a worker computes. It is computed up to three times, so the
# checks take a tenth of a run at most.
_RUN_PER_CHECK = 30
_MOST_CHECKED = 64  # replications in all cells together, unless it takes more cells to show every level
_HASH_SEEDS = range(1, 7)  # two strings come in the usual order under all of these once in 64 times
_RESULTS = ("p_value", "statistic", *ESTIMATE_OUTPUTS)  # further outputs need not repeat
_LAST_BITS = 1e-13  # of a double. A millisecond is five times this share of the seconds since 1970
_FAULTS = ("Crashed", "TimedOut")
_NO_EVIDENCE = (*_FAULTS, "BadReturn")  # of an edit. Release 1.0 refused some results that are read now
_ADVICE = "Let the function itself set up all that it needs"


class _Case(NamedTuple):
    """A cell and a method, by their places in the grid."""

    cell: int
    method: int


class _Difference(NamedTuple):
    """A value that two computations of one replication disagree on."""

    case: _Case
    replication: int
    name: str  # p_value, or an output's
    values: tuple[float, float]  # NaN for none

    @property
    def quantity(self) -> tuple[int, str]:
        return self.case.method, self.name


_Key = tuple[_Case, int]  # with a replication
_ValuesByKey = dict[_Key, Values | None]  # None where the call crashed or hung


def replications_to_compute(grid: Grid, folder: Path, shard: Shard | None) -> float:
    """About how many of each cell a run adds to the folder. If it adds none, how many the folder was made with."""
    wanted, stored = grid.design.replications, stored_manifest(folder)
    if stored and stored.summary:
        cases, stored_cases = sum(map(len, grid.fitting)), sum(len(cell.methods) for cell in stored.cells)
        added = wanted - stored.design["replications"] * stored_cases / cases
        wanted = added if added > 0 else wanted
    return wanted / (shard.of if shard else 1)


class Checks:
    """Makes both checks. `pool` and `plain` say how to compute users' functions so that they pass the first."""

    def __init__(self, grid: Grid, workers: int, cluster: Pool | None, replications: float) -> None:
        """`replications` is about how many of each cell the run will compute."""
        self._grid, self._cluster = grid, cluster
        self.pool, self.plain = cluster or Processes(workers, heeds_side_effects=workers == 1), False
        self._affordable = replications / (_RUN_PER_CHECK * max(1, self.pool.workers))  # for each cell
        self._cases = [
            _Case(cell, method)
            for cell, fitting in enumerate(grid.fitting)
            for method in fitting
            if not (grid.cells[cell].compiled and grid.methods[method].compiled)
        ]
        self._checker = self.pool  # it differs from `pool` only where direct calls would have side effects
        self._known: _ValuesByKey = {}  # what the checker has given
        self._errors: dict[_Key, str] = {}  # the last that each call raised, wherever it ran

    # Check 1: against direct calls

    def against_direct_calls(self) -> Grid:
        """Choose the fastest way that gives what direct calls give. Returns the grid to run in that way."""
        if not self._cases:
            return self._grid
        cases, count = self._sample_of(self._cases)
        # The second replication shows a function that leaves something behind for the next one to read.
        replications = range(min(max(2, count), self._grid.design.replications))
        keys = [(case, replication) for case in cases for replication in replications]
        try:
            if numpy_traps():  # they act only on rare data, which the checked replications would lack
                raise CannotSend("NumPy is set to raise floating-point errors")
            self._known = self._compute(self.pool, keys)
            # One replication calls a statistic on every resample, which is slow directly and checks it well.
            has_statistic = any(_has_statistic(self._grid.methods[case.method]) for case in cases)
            self._compare_with_direct_calls(_without_faults(self._known, 1 if has_statistic else count))
        except SideEffects:
            self.pool, self._checker = Direct(), Processes(1)
            self._check_fast_paths(keys)
        except CannotSend as cause:
            self.use_this_process(cause)
            self._grid = tried_again(self._grid)
            self._check_fast_paths(keys)
        return self._grid

    def _compare_with_direct_calls(self, keys: list[_Key]) -> None:
        """Raises CannotSend if workers cannot give what direct calls give."""
        with global_generators_kept():
            direct = self._compute(Direct(), keys, plain=True)
        if not (mismatches := self._repeatable(_differences(self._known, direct))):
            return
        plainly = self._compute(self.pool, keys, plain=True)
        if _apart_from(mismatches, _differences(plainly, direct)) == mismatches:
            self._use_single_calls(mismatches, plainly)
        elif mismatches := self._apart_from_sets(mismatches, keys):
            raise _OtherResults(self._in_words(mismatches[0], "in a worker", "directly"), mismatches)

    def _apart_from_sets(self, mismatches: list[_Difference], keys: list[_Key]) -> list[_Difference]:
        """The mismatches that the order of a set of strings does not explain. A direct call leaves that to chance."""
        usual = self._compute(Processes(1, hash_seed=0), keys)  # a new process, as the others are
        if _apart_from(mismatches, _differences(usual, self._known)) != mismatches:
            return mismatches
        for seed in _HASH_SEEDS:
            other = self._compute(Processes(1, hash_seed=seed), keys)
            if not (mismatches := _apart_from(mismatches, _differences(usual, other))):
                break
        return mismatches

    def _check_fast_paths(self, keys: list[_Key]) -> None:
        """Change to single calls if batches or compiled loops give other results than they do."""
        self._known = self._compute(self._checker, keys)
        plainly = self._compute(self._checker, keys, plain=True)
        if mismatches := self._repeatable(_differences(self._known, plainly)):
            self._use_single_calls(mismatches, plainly)

    def _use_single_calls(self, mismatches: list[_Difference], plainly: _ValuesByKey) -> None:
        self.plain, self._known = True, plainly
        _note(
            f"{self._functions(each.case for each in mismatches)} gives other results in batches, or compiled, than "
            "in single calls. So the study is computed one call at a time, which is slower."
        )

    def use_this_process(self, cause: CannotSend | SideEffects) -> None:
        """Compute users' functions in the user's process from now on, and say why. A cluster refuses."""
        cases = (each.case for each in cause.mismatches) if isinstance(cause, _OtherResults) else self._cases
        problem = f"workers cannot run {self._functions(cases)} as a direct call does ({cause})"
        if self._cluster:
            raise InputError(f"the cluster's {problem}. {_ADVICE}, or run without --scheduler.")
        self.pool = self._checker = Direct()
        self._known = {}
        if isinstance(cause, CannotSend):
            lost = ", and timeout cannot be kept" if self._grid.design.timeout else ""
            _note(f"{problem}. So the study runs in this process, on one core{lost}. {_ADVICE}.")
            for binding in filter(None, map(binding_of, (*self._grid.cells, *self._grid.methods))):
                binding.function.shipment.stays_here = True

    # Check 2: against stored results

    def against_stored(self, folder: Path, manifest: Manifest, whole: set[Path], *, recompute: bool) -> None:
        """Refuse a folder with results of other code or data, or under `recompute` set those results aside.

        `whole` gains the parts that are found to be undamaged.
        """
        stored = stored_manifest(folder)
        changed = check_fit(folder, manifest, recompute=recompute)
        if stored and changed:  # most edits give new ids, but levels that trade places do not
            self._discard(folder, manifest, set(changed), stored)
        if not (stored and self._cases):
            return
        before = self._stored_results(Inventory(folder, manifest, locate=True, checked=whole), manifest)
        if part_paths(folder) and (origin := read_origin(folder)):  # a shard's range moves as its job grows
            cases = {ids: case for case, ids in self._ids(manifest).items()}
            before |= {(cases[ids], r): values for (ids, r), values in origin.results.items() if ids in cases}
        if not (mismatches := self._changes_from(before)):
            return
        edited = self._edited_functions(mismatches, before)
        if not recompute:
            now = versions()
            libraries = [name for name in ("numpy", "scipy") if manifest.versions.get(name) != now[name]]
            hint = f" The version of {' and of '.join(libraries)} has changed too." if libraries else ""
            example = self._in_words(mismatches[0], "in the folder", "now")
            raise changed_error(folder, [" or ".join(sorted(edited))], f" For example, {example}.{hint}")
        self._discard(folder, manifest, edited, manifest)

    def _stored_results(self, inventory: Inventory, manifest: Manifest) -> _ValuesByKey:
        """The first few replications of a few stored cases."""
        numbers = {
            case: inventory.index[manifest.cells[case.cell].id, manifest.methods[case.method].id]
            for case in self._cases
        }
        located = inventory.pieces.keys() | inventory.samples.keys()
        cases, count = self._sample_of([case for case, number in numbers.items() if number in located])
        found: _ValuesByKey = {}
        for case in cases:
            excused = any(text.startswith(_NO_EVIDENCE) for text in inventory.messages.get(numbers[case], ()))
            stored = inventory.first_values(numbers[case], count)
            found |= {(case, r): values for r, values in stored.items() if values or not excused}
        return found

    def _changes_from(self, before: _ValuesByKey) -> list[_Difference]:
        """The stored values that the functions no longer give."""
        try:
            lacking = [key for key in before if key not in self._known]
            self._known |= self._compute(self._checker, lacking, plain=self.plain)
        except (CannotSend, SideEffects) as cause:
            self.use_this_process(cause)
            return self._changes_from(before)
        mismatches = self._repeatable(
            [each for each in _differences(before, self._known) if not self._is_new_output(each)]
        )
        if mismatches and self._checker is not self.pool:  # only direct calls can prove an edit
            self._checker, self._known = self.pool, {}
            return self._changes_from(before)
        return mismatches

    def _is_new_output(self, difference: _Difference) -> bool:
        """Whether it is only that a built-in has gained an output since the results were stored."""
        is_built_in = self._grid.methods[difference.case.method].compiled
        return is_built_in and difference.name != "p_value" and math.isnan(difference.values[0])

    def _edited_functions(self, mismatches: list[_Difference], checked: _ValuesByKey) -> set[str]:
        """The functions that have changed. One that still agrees beside some partner is the less likely of a pair."""

        def pair(case: _Case) -> tuple[str, ...]:
            return tuple(_fingerprint_name(part) or part.use for part in self._parts(case))

        agreeing = {pair(case) for (case, _), values in checked.items() if values}
        cleared = {
            name for each in agreeing - {pair(mismatch.case) for mismatch in mismatches} for name in each
        }
        blamed = set()
        for mismatch in mismatches:
            own = set(filter(None, map(_fingerprint_name, self._parts(mismatch.case))))
            blamed |= own - cleared or own
        return blamed

    def _discard(self, folder: Path, manifest: Manifest, changed: set[str], among: Manifest) -> None:
        """Set aside the results of the cells and methods that have a changed fingerprint, and an id in `among`.

        Nothing says which function a cell or method outside today's design had, so its results go with them.
        """
        ids = {cell.id for cell in among.cells} | {method.id for method in among.methods}

        def outdated(parts: Iterable[Parameters], records: Iterable[Any]) -> defaultdict[str, bool]:
            found = {
                record.id: record.id in ids and not changed.isdisjoint(part.fingerprints())
                for part, record in zip(parts, records, strict=True)
            }
            others = any(found.values())
            return defaultdict(lambda: others, found)

        cells, methods = (
            outdated(self._grid.cells, manifest.cells),
            outdated(self._grid.methods, manifest.methods),
        )
        if any(cells.values()) or any(methods.values()):
            discard_cases(folder, lambda cell, method: cells[cell] or methods[method])

    def first_results(self, manifest: Manifest, study: Manifest | None) -> FirstResults:
        """What the functions give now in the first few replications, without values that no two calls share.

        Each shard records them, so that a merge can make check 2 without running any code. Some are of
        cases that the `study` has, into which the shard will be merged.
        """
        ids = self._ids(manifest)
        stored = {(cell.id, method.id) for cell, method in study.cases()} if study else set()
        samples = map(self._sample_of, (self._cases, [case for case in self._cases if ids[case] in stored]))
        keys = sorted({(case, r) for cases, count in samples for case in cases for r in range(count)})
        try:
            lacking = [key for key in keys if key not in self._known]
            self._known |= self._compute(self._checker, lacking, plain=self.plain)
            again = self._compute(self._checker, keys, plain=self.plain)
        except (CannotSend, SideEffects) as cause:
            self.use_this_process(cause)
            return self.first_results(manifest, study)
        unsteady, found = {each.quantity for each in _differences(self._known, again, repeats=True)}, {}
        for (case, r), values in again.items():
            steady = {name: x for name, x in (values or {}).items() if (case.method, name) not in unsteady}
            if steady or values == {}:
                found[ids[case], r] = steady
        return found

    # Steps of both checks

    def _ids(self, manifest: Manifest) -> dict[_Case, tuple[str, str]]:
        return {
            case: (manifest.cells[case.cell].id, manifest.methods[case.method].id) for case in self._cases
        }

    def _sample_of(self, cases: list[_Case]) -> tuple[list[_Case], int]:
        """The cases to check, and how many replications of each. The design alone decides, and not the clock.

        A small design has all its cells checked, and a large one enough to show every method and level.
        """
        shown: dict[int, set[Any]] = {}
        for case in cases:
            if case.cell not in shown:
                cell = self._grid.cells[case.cell]
                shown[case.cell] = {cell.use, *((cell.use, *level) for level in cell.parameters().items())}
            shown[case.cell].add(case.method)
        chosen = set(shown) if len(shown) <= _MOST_CHECKED and self._affordable >= 1 else _covering(shown)
        count = min(self._affordable * len(shown), _MOST_CHECKED) // max(1, len(chosen))
        return [case for case in cases if case.cell in chosen], max(1, min(SAMPLED, int(count)))

    def _repeatable(self, mismatches: list[_Difference]) -> list[_Difference]:
        """The mismatches, without those in values that differ even between two like calls, as a time does."""
        cells = {mismatch.case.cell for mismatch in mismatches}
        keys = [key for key in self._known if key[0].cell in cells]
        again = self._compute(self._checker, keys, plain=self.plain)
        unsteady = _differences(self._known, again, repeats=True)
        if random := [each.case for each in unsteady if each.name in _RESULTS]:
            _note(f"{self._functions(random)} gave two results for the same replication. {ADVICE}")
        return _apart_from(mismatches, unsteady)

    def _compute(self, pool: Pool, keys: list[_Key], *, plain: bool = False) -> _ValuesByKey:
        """The p-values and outputs of these replications, from ordinary jobs.

        A job ends at a crash, so what it did not reach is sent again.
        """
        found: _ValuesByKey = {}
        while left := [key for key in keys if key not in found]:
            for result in filter(None, self._run(pool, list(self._segments(left, plain)))):
                for block in result.blocks:
                    for row, sample in block.by_replication(range(block.start, block.stop)).items():
                        case = _Case(*map(int, block.cases[row]))
                        for replication, values in sample.items():
                            if error := block.errors.get((row, replication), ""):
                                self._errors[case, replication] = error
                            found[case, replication] = None if error.startswith(_FAULTS) else values
        return found

    def _segments(self, keys: list[_Key], plain: bool) -> Iterator[Segment]:
        """One for each draw and range of replications, with the grid's places in place of ids."""
        cells, methods, wanted = self._grid.cells, self._grid.methods, set(keys)
        groups: dict[Any, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for case, start in keys:
            if (case, start - 1) not in wanted:
                stop = next(r for r in itertools.count(start) if (case, r) not in wanted)
                draw = (cells[case.cell].family,) if cells[case.cell].targets else case.cell
                groups[draw, start, stop][case.cell].append(case.method)
        for (_, start, stop), own in groups.items():
            applied = tuple(tuple(methods[method] for method in each) for each in own.values())
            cases = tuple((str(cell), str(method)) for cell in own for method in own[cell])
            yield Segment(Group(tuple(cells[cell] for cell in own), applied, cases, plain), start, stop, 1.0)

    def _run(self, pool: Pool, segments: list[Segment]) -> Iterator[JobResult | None]:
        design, count = self._grid.design, min(len(segments), max(1, pool.workers))
        jobs = (
            Job(n, design.seed, (), True, math.inf, tuple(segments[n::count]), design.timeout, at_once=True)
            for n in range(count)
        )
        return pool.run(lambda _: jobs)

    def _parts(self, case: _Case) -> tuple[Parameters, Parameters]:
        return self._grid.cells[case.cell], self._grid.methods[case.method]

    def _functions(self, cases: Iterable[_Case]) -> str:
        bindings = (binding_of(part) for case in cases for part in self._parts(case))
        return " or ".join(dict.fromkeys(binding.function.name for binding in bindings if binding))

    def _in_words(self, difference: _Difference, first_side: str, second_side: str) -> str:
        """One mismatch as a clause of a message."""
        cell, method = self._parts(difference.case)
        error = self._errors.get((difference.case, difference.replication))
        missing = f"missing [{error}]" if error else "missing"
        first, second = (missing if math.isnan(value) else f"{value:.7g}" for value in difference.values)
        return (
            f"in replication {difference.replication} of {label(cell)}, the {difference.name} of {label(method)} is "
            f"{first} {first_side} and {second} {second_side}"
        )


class _OtherResults(CannotSend):
    """The workers' copy runs, but gives other results."""

    def __init__(self, example: str, mismatches: list[_Difference]) -> None:
        super().__init__(example)
        self.mismatches = mismatches


def _differences(one: _ValuesByKey, other: _ValuesByKey, *, repeats: bool = False) -> list[_Difference]:
    """The values that differ by more than rounding error, in the replications that both have.

    Between `repeats` of a call, further outputs may differ only in their last bits. A clock's reading is so large
    that a moment's change would else pass for rounding, and a day's for an edit.
    """
    found = []
    for key in sorted(one.keys() & other.keys()):
        first, second = one[key], other[key]
        if first is not None and second is not None and first != second:
            for name in sorted(first.keys() | second.keys()):
                values = first.get(name, math.nan), second.get(name, math.nan)
                ticks = (
                    repeats
                    and name not in _RESULTS
                    and not math.isclose(*values, rel_tol=_LAST_BITS, abs_tol=_LAST_BITS)
                )
                if ticks or not agree(*values):
                    found.append(_Difference(*key, name, values))
    return found


def _apart_from(mismatches: list[_Difference], explained: list[_Difference]) -> list[_Difference]:
    """The mismatches in other methods, or in other values of a method, than those that are explained."""
    quantities = {each.quantity for each in explained}
    return [mismatch for mismatch in mismatches if mismatch.quantity not in quantities]


def _without_faults(found: _ValuesByKey, count: int) -> list[_Key]:
    """In each cell, up to `count` neighbouring replications in which no call crashed or hung."""
    fatal = {(case.cell, replication) for (case, replication), values in found.items() if values is None}
    safe: dict[int, list[int]] = defaultdict(list)
    for cell, replication in sorted({(case.cell, replication) for case, replication in found} - fatal):
        if len(own := safe[cell]) < count and (not own or own[-1] == replication - 1):
            own.append(replication)
    return [(case, replication) for case, replication in found if replication in safe[case.cell]]


def _covering(shown: dict[int, set[Any]]) -> set[int]:
    """Few cells that together show all that any does. Those that add the most are taken first."""
    chosen, seen = set(), set[Any]()
    most = max(map(len, shown.values()), default=0)
    for least in sorted({most, 8, 4, 3, 2, 1}, reverse=True):
        for cell, own in shown.items():
            if len(own - seen) >= least:
                chosen.add(cell)
                seen |= own
    return chosen


def _has_statistic(method: Parameters) -> bool:
    return not (method.compiled or isinstance(method, FunctionAdapter))


def _fingerprint_name(part: Parameters) -> str | None:
    """Its function's name among a manifest's fingerprints. None for a built-in."""
    binding = binding_of(part)
    return next(iter(binding.function.fingerprints())) if binding else None


def _note(message: str) -> None:
    warnings.warn(message, StudyWarning, stacklevel=3)

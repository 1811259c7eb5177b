"""A user's function as a scenario."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import InstanceOf

from mcstudy.contract import TARGET, Batch, DataShape, Equality, Replications, Scenario, Shape
from mcstudy.errors import BadReturn
from mcstudy.functions.batches import BlockSlice, RowsInBlocks, rows_of
from mcstudy.functions.calling import CallResults, call_each
from mcstudy.functions.capturing import output_redirected
from mcstudy.functions.function import Binding, FunctionAdapter, UserFunction
from mcstudy.functions.randomness import generator_by_replication, generator_of_block
from mcstudy.functions.returns import ScenarioResult, not_finite, read_block, read_draw, reader_of_samples
from mcstudy.functions.signature import is_compiled

_CALLS_THAT_REPAY = 5000  # before this many, compiling the quicker call would cost more than it saves
_compiled_calls: WeakKeyDictionary[UserFunction, int] = WeakKeyDictionary()
_last_block = threading.local()  # a batch may end within a block, and the next then needs the rest


class FunctionScenario(FunctionAdapter, Scenario):
    """A cell that a user's function draws.

    Its shape, validity and truth come from trial replications. Only the lengths and the truth may vary.
    """

    found_shape: InstanceOf[Shape]
    found_valid: Any  # as in `ScenarioResult`, for all targets
    found_truth: float | None  # None if it varies, too
    found_targets: InstanceOf[tuple] = ()
    place: int = 0  # of this cell's own among the targets
    notes: tuple[str, ...] = ()

    @property
    def shape(self) -> Shape:
        return self.found_shape

    @property
    def valid(self) -> bool | None:  # type: ignore[override]
        return self.found_valid[self.place] if self.targets else self.found_valid

    @property
    def targets(self) -> tuple[str, ...]:
        return self.found_targets

    @property
    def target(self) -> str | None:
        return self.targets[self.place] if self.targets else None

    def parameters(self) -> dict[str, Any]:
        return super().parameters() | {TARGET: self.target} if self.targets else super().parameters()

    def identity(self) -> dict[str, Any]:
        return self.parameters()

    @property
    def truth(self) -> float | None:
        return self.found_truth

    def holds(self, equality: Equality) -> bool | None:
        """A user's truth need not be a difference of means, so it tells nothing."""
        return True if self.valid else None

    @property
    def family(self) -> int:
        return id(self.binding)

    def reference(self) -> Self | None:
        """Unknown for a wrong model: the design looks for it by trying other levels."""
        return self if self.valid else None

    def caveats(self) -> list[str]:
        return list(self.notes)

    def cost(self) -> float:
        return 50.0 * self.shape.values if self.function.block else 1e5

    @classmethod
    def draw(cls, cells: Sequence[Self], replications: Replications) -> Iterator[Batch]:
        for cell in cells:
            with output_redirected:
                batch = (
                    cell._in_blocks(replications) if cell.function.block else cell._one_by_one(replications)
                )
            yield batch

    def _checked(self, drawn: ScenarioResult) -> ScenarioResult:
        if drawn.valid != self.found_valid or drawn.is_sample == isinstance(self.found_shape, DataShape):
            raise BadReturn(
                "valid, and whether it is a Sample, must be the same in every replication of a cell"
            )
        if drawn.targets != self.found_targets:
            raise BadReturn("the targets, and their order, must be the same in every replication of a cell")
        return drawn

    def _one_by_one(self, replications: Replications) -> Batch:
        size, start = len(replications), replications.start
        function, blank = self.function, self._blank()
        generator = generator_by_replication(
            replications.seed, function.purpose, always_reuse=is_compiled(function.call)
        )

        def checked(returned: Any) -> ScenarioResult:
            return self._checked(read_draw(returned))

        read = reader_of_samples(blank, self.found_valid, checked) if blank else checked

        def make_work(binding: Binding) -> Callable[[int], ScenarioResult]:
            call, keywords = binding.function.call, binding.keywords
            quick = _quick_call(binding, generator(start), size)

            def work(row: int) -> ScenarioResult:
                rng = generator(start + row)
                return read(quick() if quick else call(rng, **keywords))

            return work

        calls = call_each(self, self.binding, make_work, range(size), start)
        results = calls.results
        truth = None
        if (
            self.targets
            or self.truth is not None
            or any(drawn.truth is not None for drawn in results.values())
        ):
            none = [None] * len(self.targets) or None
            truth = np.array([results[row].truth if row in results else none for row in range(size)], float)
        empty = np.empty((size, 0))
        batch = Batch(empty, empty, calls.failures, calls.warned, truth)
        rows = [results[row].values if row in results else blank for row in range(size)]
        if not blank:
            return batch._replace(rows=rows)
        try:
            real, simulated = (np.array(arrays) for arrays in zip(*rows, strict=True))
        except ValueError:  # the lengths vary
            return _finite_rows(batch._replace(rows=rows))
        return _finite(batch._replace(real=real, simulated=simulated), blank)

    def _in_blocks(self, replications: Replications) -> Batch:
        size, start, stop = self.block_size, replications.start, replications.stop
        failures: dict[int, BaseException] = {}
        warned: dict[int, str] = {}
        pieces, truth = [], np.full((stop - start, *np.shape(self.targets or 0)), math.nan)
        origins = range(start - start % size, stop, size)
        calls = self._blocks(replications.seed, origins)
        for origin in origins:
            first, last = max(start, origin), min(stop, origin + size)
            drawn, rows = calls.results.get(origin), range(first - start, last - start)
            pieces.append(BlockSlice(drawn and drawn.values, first - origin, last - origin))
            if drawn and drawn.truth is not None:
                truth[rows.start : rows.stop] = drawn.truth[first - origin : last - origin]
            if origin in calls.failures:
                failures.update(dict.fromkeys(rows, calls.failures[origin]))
            if origin in calls.warned:
                warned.update(dict.fromkeys(rows, calls.warned[origin]))
        known = self.targets or self.truth is not None or not np.isnan(truth).all()
        empty = np.empty((stop - start, 0))
        batch = Batch(empty, empty, failures, warned, truth if known else None)
        blank = self._blank()
        if not blank:
            return batch._replace(rows=RowsInBlocks(pieces))
        if any(values is None or _shapes(values, 1) != _shapes(blank) for values, _, _ in pieces):
            return _finite_rows(batch._replace(rows=RowsInBlocks(pieces)))
        cut = [rows_of(values, slice(first, last)) for values, first, last in pieces]
        real, simulated = cut[0] if len(cut) == 1 else map(np.concatenate, zip(*cut, strict=True))
        return _finite(batch._replace(real=real, simulated=simulated), blank)

    def _blocks(self, seed: int, origins: range) -> CallResults:
        """The blocks that begin at these replications."""
        size, purpose = self.block_size, self.function.purpose

        def make_work(binding: Binding) -> Callable[[int], ScenarioResult]:
            return lambda origin: self._checked(
                drawn_from(binding, generator_of_block(seed, purpose, origin // size))
            )

        kept = vars(_last_block).pop("kept", {}).get((self.binding, seed, origins[0]))
        calls = call_each(self, self.binding, make_work, origins[1:] if kept else origins, 0, size)
        if kept:
            calls = CallResults._make(earlier | found for earlier, found in zip(kept, calls, strict=True))
        _last_block.kept = {(self.binding, seed, origins[-1]): calls.only(origins[-1])}
        return calls

    def _blank(self) -> tuple[np.ndarray, ...]:
        """The data of a replication that failed."""
        if isinstance(self.shape, DataShape):
            return ()
        n, s, responses, n_simulated = self.shape
        last = (responses,) if responses > 1 else ()
        return np.zeros((n, *last)), np.zeros((s, n_simulated or n, *last))


def drawn_from(binding: Binding, rng: np.random.Generator) -> ScenarioResult:
    """The data of one call: one replication or, from a vectorized function, one block."""
    if size := binding.function.block:
        return read_block(binding.function.call(rng, size, **binding.keywords), size)
    return read_draw(binding.function.call(rng, **binding.keywords))


def _quick_call(binding: Binding, rng: np.random.Generator, calls: int) -> Callable[[], Any] | None:
    """For a scenario that its user compiled, once it has been called often enough to repay more compiling."""
    function = binding.function
    if not is_compiled(function.call):
        return None
    _compiled_calls[function] = made = _compiled_calls.get(function, 0) + calls
    if made < _CALLS_THAT_REPAY:
        return None
    from mcstudy.functions.numba_scenarios import quick_call

    return quick_call(function.call, rng, binding.positional)


def _shapes(arrays: Sequence[np.ndarray], leading: int = 0) -> list[tuple[int, ...]]:
    return [array.shape[leading:] for array in arrays]


def _finite(batch: Batch, blank: tuple[np.ndarray, ...]) -> Batch:
    """Fails the rows that are not finite. Arrays of another shape than the cell's become `rows`."""
    real, simulated, failures = batch.real, batch.simulated, dict(batch.failures)
    if not (np.isfinite(real).all() and np.isfinite(simulated).all()):
        finite = np.all([np.isfinite(x).reshape(len(x), -1).all(axis=1) for x in (real, simulated)], axis=0)
        failures.update({row: not_finite() for row in np.flatnonzero(~finite).tolist()})
        real, simulated = real.copy(), simulated.copy()  # they may be those of the last block
        real[~finite] = simulated[~finite] = 0.0
    if _shapes((real, simulated), 1) == _shapes(blank):
        return batch._replace(real=real, simulated=simulated, failures=failures)
    empty = np.empty((len(real), 0))
    return batch._replace(
        real=empty, simulated=empty, failures=failures, rows=list(zip(real, simulated, strict=True))
    )


def _finite_rows(batch: Batch) -> Batch:
    failures = dict(batch.failures)
    for row, values in enumerate(batch.rows or ()):
        if not all(np.isfinite(array).all() for array in values):
            failures[row] = not_finite()
    return batch._replace(failures=failures)

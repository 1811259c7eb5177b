"""A user's function, or a test of scipy's, as a method."""

import functools
import inspect
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar, Self

import numpy as np

from mcstudy.contract import TARGET, Batch, DataShape, Facts, Method, Outcome, Replications, Scenario, Shape
from mcstudy.errors import BadReturn, InputError, unknown
from mcstudy.functions import scipy_tests
from mcstudy.functions.batches import Take, stackable_groups
from mcstudy.functions.calling import STRAY, CallResults, call_each
from mcstudy.functions.capturing import output_redirected
from mcstudy.functions.data import copied
from mcstudy.functions.function import Binding, FunctionAdapter, values_of
from mcstudy.functions.randomness import generator_by_replication, generator_of_block
from mcstudy.functions.returns import MOST_OUTPUTS, Kind, MethodResult, read
from mcstudy.functions.signature import VARIABLE, attribute

_FLOATS = (float, np.float64)
_TAILS = {"upper": "upper", "lower": "lower", "both": "both", "two-sided": "both"}
_PARTS = 8  # that a failed vectorized call is split into. Four rounds then find one row among 1,000


class FunctionMethod(FunctionAdapter, Method):
    """Calls a user's function on each replication or, if it is vectorized, on many at once."""

    takes_rows: ClassVar[bool] = True
    paired: ClassVar[bool] = False
    multivariate: ClassVar[bool] = True

    # A trial finds these.
    kind: Kind = "p_value"
    row_by_row: bool = False  # for a vectorized function whose rows affect each other

    @property
    def gives_p_value(self) -> bool:  # type: ignore[override]
        return self.kind in ("p_value", "statistic")

    @property
    def gives_rate(self) -> bool:
        return self.kind != "estimates"

    @property
    def calibrated_tail(self) -> str | None:
        return _TAILS[self.function.tail] if self.kind == "statistic" else None

    @property
    def has_own_null(self) -> bool:
        return callable(self.function.null)

    def null_parameters(self) -> dict[str, bool]:
        """The names that the attribute `null` takes, and whether it needs each."""
        listed = inspect.signature(self.function.null).parameters.values()
        return {p.name: p.default is p.empty for p in listed if p.kind not in VARIABLE}

    def null_holds(self, cell: Scenario) -> bool | None:
        if not self.has_own_null:
            return None
        known, wanted = null_arguments(cell, self), self.null_parameters()
        if any(needed and name not in known for name, needed in wanted.items()):
            return None
        if any(p.kind is p.VAR_KEYWORD for p in inspect.signature(self.function.null).parameters.values()):
            wanted = dict.fromkeys(known, True)
        try:
            holds = self.function.null(**{name: known[name] for name in wanted if name in known})
        except Exception as error:
            raise InputError(f"{self.use}.null raised {type(error).__name__}: {error}") from error
        if holds is not None and not isinstance(holds, bool | np.bool_):
            raise InputError(f"{self.use}.null must return True, False or None, not {holds!r}.")
        return None if holds is None else bool(holds)

    def misfit(self, shape: Shape) -> str | None:
        inputs, given = self.function.inputs, shape.responses if isinstance(shape, DataShape) else 2
        if len(inputs) <= given <= self.function.most_inputs:
            return None
        if not isinstance(shape, DataShape) and len(inputs) < 2:
            return "for a Sample it must start with the parameters (real, simulated)"
        reason = f"it takes ({', '.join(inputs)}), and the data are {given} value{'' if given == 1 else 's'}"
        if given < len(inputs) and inputs[given] != "simulated":
            return f"{reason}. {inputs[given]}: if this is a factor, it has no default, so give it a level"
        return reason

    def why_undefined(self, batch: Batch) -> str | None:
        if self.calibrated_tail:
            return (
                "your function has a tail, so it returns a statistic. Use it as the statistic of permutation."
            )
        if not self.gives_rate:
            return "your function returned neither p_value nor reject."
        return "your function returned NaN."

    def cost(self, shape: Shape) -> float:
        return 50.0 * shape.values if self.function.block else 1e5

    def bound(self, binding: Binding) -> Self:
        """This method with another binding."""
        return self.model_copy(update={"binding": binding})

    def tried_on(self, batch: Batch) -> Self:
        one = Replications(0, 0, 1)
        method = self.bound(
            self.binding.with_working_coercion(lambda b: self.bound(b).first_result(batch, one))
            or self.binding
        )
        result = method.first_result(batch, one)
        return method.model_copy(update={"kind": result.kind}) if result else method

    def first_result(self, batch: Batch, replications: Replications) -> MethodResult | None:
        """The result of the first call on the batch that raises nothing, or None."""
        for _, calls in self.calls(batch, replications):
            for result in calls.results.values():
                return MethodResult.of(result)
        return None

    def test(self, batch: Batch, replications: Replications) -> Outcome:
        targets = batch.cell.targets if batch.cell else ()
        shape = (len(replications), len(targets)) if targets else (len(replications),)
        p_values, values = np.full((2, *shape), np.nan)
        failures: dict[int, BaseException] = {}
        warned: dict[int, str] = {}
        outputs: dict[str, np.ndarray] = {}
        with output_redirected:
            made = list(self.calls(batch, replications))
        for rows, calls in made:
            for key, result in calls.results.items():
                place = key if rows is None else rows
                if type(result) is not MethodResult:
                    p_values[place] = result
                    continue
                if len(outputs) > MOST_OUTPUTS:
                    calls.failures[key] = BadReturn("the keys of a method's dict must not keep changing")
                    continue
                p_values[place], values[place] = result.p_value, result.statistic
                for name, numbers in result.outputs.items():
                    if name not in outputs:
                        outputs[name] = np.full(shape, np.nan)
                    outputs[name][place] = numbers
            failures |= _by_row(calls.failures, rows)
            warned |= _by_row(calls.warned, rows)
        return Outcome(p_values, values, (), failures, warned, outputs)

    def calls(
        self, batch: Batch, replications: Replications
    ) -> Iterator[tuple[np.ndarray | None, CallResults]]:
        """The calls by row, with None; or, for a vectorized function, each call with its rows."""
        if self.function.takes_cell and batch.cell is None:
            raise InputError(f"{self.use} takes cell, which only a study has. Give it a default.")
        rows = np.arange(len(replications))
        if batch.failures:
            rows = np.delete(rows, list(batch.failures))
        for alike, take in self._groups(batch, rows):
            if take is None:
                make_work = functools.partial(self._of_one_row, batch, replications)
                yield None, call_each(self, self.binding, make_work, alike.tolist(), replications.start)
                continue
            blocks = (replications.start + alike) // (self._most_rows or replications.stop)
            chunks = np.split(alike, np.flatnonzero(np.diff(blocks)) + 1) if alike.size else []
            yield from self._of_chunks(batch, replications, take, chunks)

    def _groups(self, batch: Batch, rows: np.ndarray) -> Iterable[tuple[np.ndarray, Take | None]]:
        """The rows in groups, each with the way to stack its data, or with None for a call per row."""
        return stackable_groups(batch, rows) if self.function.block else [(rows, None)]

    @property
    def _most_rows(self) -> int | None:
        """In one call. None for a whole batch, which grows past a block only while it takes little time."""
        if self.row_by_row:
            return 1
        return self.block_size if self.function.takes_rng else attribute(self.function.call, "chosen_block")

    def caller(self, batch: Batch, *, singly: bool = False) -> Callable[..., Any]:
        """What to call with the stacked data of several rows or, if `singly`, with those of one."""
        call = self.function.call
        if not (self.function.takes_cell and batch.cell):
            return call
        cell = values_of(batch.cell)
        return lambda *values, **keywords: call(*values, **keywords, cell=dict(cell))

    def _reader(self, batch: Batch) -> Callable[..., MethodResult]:
        tail, targets = self.function.tail, batch.cell.targets if batch.cell else ()
        if tail is not None and tail not in _TAILS:
            raise InputError(f"{self.use}.tail: {unknown('tail', tail, ('upper', 'lower', 'both'))}")
        return functools.partial(read, targets=targets, has_tail=bool(tail)) if tail or targets else read

    def _of_one_row(self, batch: Batch, replications: Replications, binding: Binding) -> Callable[[int], Any]:
        real, simulated, rows, start = batch.real, batch.simulated, batch.rows, replications.start
        call, keywords, generator = self.caller(batch, singly=True), binding.keywords, None
        if self.function.takes_rng:
            generator = generator_by_replication(replications.seed, f"method {self.function.purpose}")

        reader = self._reader(batch)
        p_value_types = _FLOATS if reader is read else ()

        def work(row: int) -> Any:
            values = (real[row].copy(), simulated[row].copy()) if rows is None else copied(rows[row])
            named = keywords | {"rng": generator(start + row)} if generator else keywords
            returned = call(*values, **named)
            return returned if type(returned) in p_value_types and 0 <= returned <= 1 else reader(returned)

        return work

    def _of_chunks(
        self, batch: Batch, replications: Replications, take: Take, chunks: list[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, CallResults]]:
        """A call for each chunk of rows. One that raises or warns is split until it is known which rows do."""
        call, start, size = self.caller(batch), replications.start, self.block_size
        reader, by_first = self._reader(batch), {int(rows[0]): rows for rows in chunks}

        def work(binding: Binding, first: int) -> MethodResult:
            rows = by_first[first]
            if not self.function.takes_rng:
                return reader(call(*take(rows), **binding.keywords), len(rows))
            # Each row keeps its place in a whole block, and so its random numbers. Copies fill the rest.
            places, filled = (start + rows) % size, np.full(size, first)
            filled[places] = rows
            rng = generator_of_block(
                replications.seed, f"method {self.function.purpose}", (start + first) // size
            )
            return reader(call(*take(filled), **binding.keywords, rng=rng), size).at(places)

        for length in dict.fromkeys(map(len, chunks)):
            firsts = [first for first, rows in by_first.items() if len(rows) == length]
            calls = call_each(self, self.binding, lambda b: functools.partial(work, b), firsts, start, length)
            for first in firsts:
                warned = first in calls.warned and not calls.warned[first].startswith(STRAY)
                if length > 1 and (warned or first in calls.failures):
                    parts = np.array_split(by_first[first], min(length, _PARTS))
                    yield from self._of_chunks(batch, replications, take, parts)
                else:
                    yield by_first[first], calls.only(first)


def null_arguments(cell: Scenario, method: Method) -> dict[str, Any]:
    """What a method's attribute `null` may ask for: the parameters of both, and the cell's target."""
    return values_of(cell) | values_of(method) | ({TARGET: cell.target} if cell.targets else {})


def _by_row(noted: dict[int, Any], rows: np.ndarray | None) -> dict[int, Any]:
    """What is noted of a vectorized call holds for all its rows."""
    return noted if rows is None or not noted else dict.fromkeys(rows.tolist(), noted[int(rows[0])])


class ScipyMethod(FunctionMethod):
    """On a `Sample` it compares the real values with the model's first replicate."""

    @property
    def facts(self) -> Facts:
        return Facts(first_only=True, basis="pairs" if self._pairs else "samples")

    @property
    def _pairs(self) -> bool:
        test = scipy_tests.test_in(self.function.call)
        return test is not None and test.name in scipy_tests.PAIRED

    def misfit(self, shape: Shape) -> str | None:
        if not isinstance(shape, DataShape):
            if shape.responses > 1:
                return "it needs a single response"
            if self._pairs and shape.n_simulated not in (None, shape.n):
                return "it needs as many simulated observations as real ones"
        elif shape.responses == 1:  # it may be a list of groups
            return None
        return super().misfit(shape)

    def why_undefined(self, batch: Batch) -> str | None:
        return "scipy returned NaN."

    def _groups(self, batch: Batch, rows: np.ndarray) -> Iterable[tuple[np.ndarray, Take | None]]:
        if batch.plain or not self.function.block:
            return [(rows, None)]
        return [
            (alike, take if batch.rows is None or scipy_tests.may_be_batched(batch.rows[alike[0]]) else None)
            for alike, take in stackable_groups(batch, rows)
            if alike.size
        ]

    def caller(self, batch: Batch, *, singly: bool = False) -> Callable[..., Any]:
        test = scipy_tests.test_in(self.function.call)
        call = test.single_call if test and singly else self.function.call
        if batch.cell is not None and isinstance(batch.cell.shape, DataShape):
            return call
        return lambda real, simulated, **levels: call(real, simulated[..., 0, :], **levels)

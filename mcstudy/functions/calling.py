"""The one loop that calls a user's function, and notes its exceptions, warnings and stray randomness."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from mcstudy.functions import call_tracker
from mcstudy.functions.capturing import captured, output_redirected
from mcstudy.functions.data import same, sentinels
from mcstudy.functions.function import Binding
from mcstudy.functions.randomness import ADVICE, generator_states
from mcstudy.parameters import Parameters

STRAY = "StrayRandomness"
_NOT_AN_INT = (TypeError, IndexError)


class CallResults(NamedTuple):
    """What the calls returned, raised and warned, by row. Each row is in `results` or in `failures`."""

    results: dict[int, Any]
    failures: dict[int, BaseException]
    warned: dict[int, str]

    def only(self, row: int) -> "CallResults":
        return CallResults._make({row: noted[row]} if row in noted else {} for noted in self)


def call_each(
    part: Parameters | str,
    binding: Binding,
    make_work: Callable[[Binding], Callable[[int], Any]],
    rows: Iterable[int],
    start: int,
    size: int = 1,
) -> CallResults:
    """What a user's function returns, raises and warns for each row.

    `make_work(binding)` gives the function that computes one row, which stands for `size` replications from
    `start + row`. Some rows are computed twice, to notice randomness that does not come from `rng`, and a row
    that fails is tried again with levels such as 20.0 as ints. So the work must change nothing.
    """

    def compute(rows: list[int]) -> CallResults:
        calls = call_once_each(part, make_work(binding), rows, start, size)
        # A count that is written as 20.0 may be used so seldom that no trial met it.
        for coercion in binding.later_coercions() if calls.failures else ():
            if refused := [row for row, error in calls.failures.items() if isinstance(error, _NOT_AN_INT)]:
                retried = call_once_each(
                    part, make_work(binding.with_coercion(coercion)), refused, start, size
                )
                calls.results.update(retried.results)
                calls.warned.update(retried.warned)
                for row in retried.results:
                    del calls.failures[row]
        return calls

    rows, function = list(rows), binding.function
    held = [generator for item in (function, *binding.named.values()) for generator in item.generators]
    sentinels.set(function.sentinels)
    with output_redirected:
        before = generator_states(held)
        calls = compute(rows)
        moved = [name for name, state in generator_states(held).items() if state != before[name]]
        rows = function.repeats.choose(rows, start, size, moved)
        with function.repeats.timed(moved):
            again = compute(rows) if rows else calls
    for row in rows:
        if not same(
            *(_reproducible_values(each.results.get(row)) for each in (calls, again)), to_rounding=True
        ):
            function.repeats.nondeterministic = True
            calls.warned[row] = (
                f"{STRAY}: {function.name} draws from {moved[-1] if moved else 'another source'}, and not from "
                f"rng, so its results cannot be reproduced and may repeat between workers. {ADVICE}"
            )
    return calls


def _reproducible_values(result: Any) -> Any:
    return getattr(result, "reproducible_values", result)


def call_once_each(
    part: Parameters | str, work: Callable[[int], Any], rows: Iterable[int], start: int, size: int = 1
) -> CallResults:
    """What `work(row)` returns, raises and warns for each row, without repeats or second tries."""
    results, failures, warned = calls = CallResults({}, {}, {})
    row = 0

    def collect(message: str) -> None:
        warned.setdefault(row, message)

    with captured(collect), call_tracker.calling(part, size) as mark:
        for row in rows:
            try:
                mark(start + row)
                results[row] = work(row)
            except MemoryError:  # it is no fact about a replication
                raise
            except (Exception, SystemExit) as error:
                failures[row] = error
    return calls

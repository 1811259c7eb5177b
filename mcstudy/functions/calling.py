"""The one loop that calls a user's function, and notes its exceptions, warnings and stray randomness."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from mcstudy.functions import call_tracker
from mcstudy.functions.capturing import captured, prepared
from mcstudy.functions.data import same, sentinels
from mcstudy.functions.function import Binding
from mcstudy.functions.randomness import ADVICE, generator_states
from mcstudy.parameters import Parameters

STRAY = "StrayRandomness"
_NOT_AN_INT = (TypeError, IndexError)


class Calls(NamedTuple):
    """By row. Each row is in `results` or in `failures`."""

    results: dict[int, Any]
    failures: dict[int, BaseException]
    warned: dict[int, str]

    def only(self, row: int) -> "Calls":
        return Calls._make({row: noted[row]} if row in noted else {} for noted in self)


def call_each(
    part: Parameters | str,
    binding: Binding,
    make_work: Callable[[Binding], Callable[[int], Any]],
    rows: Iterable[int],
    start: int,
    size: int = 1,
) -> Calls:
    """Does the work for each row, which stands for `size` replications from `start + row`.

    Work may be repeated, so it must return its results and change nothing.
    """

    def compute(rows: list[int]) -> Calls:
        calls = call_plainly(part, make_work(binding), rows, start, size)
        # A count that is written as 20.0 may be used so seldom that no trial met it.
        for coercion in binding.later_coercions() if calls.failures else ():
            if refused := [row for row, error in calls.failures.items() if isinstance(error, _NOT_AN_INT)]:
                retried = call_plainly(part, make_work(binding.coerced(coercion)), refused, start, size)
                calls.results.update(retried.results)
                calls.warned.update(retried.warned)
                for row in retried.results:
                    del calls.failures[row]
        return calls

    rows, function = list(rows), binding.function
    held = [generator for item in (function, *binding.named.values()) for generator in item.generators]
    sentinels.set(function.sentinels)
    with prepared:
        before = generator_states(held)
        calls = compute(rows)
        moved = [name for name, state in generator_states(held).items() if state != before[name]]
        rows = function.repeats.choose(rows, start, size, moved)
        with function.repeats.timed(moved):
            again = compute(rows) if rows else calls
    for row in rows:
        if not same(*(_steady(each.results.get(row)) for each in (calls, again)), to_rounding=True):
            function.repeats.nondeterministic = True
            calls.warned[row] = (
                f"{STRAY}: {function.name} draws from {moved[-1] if moved else 'another source'}, and not from "
                f"rng, so its results cannot be reproduced and may repeat between workers. {ADVICE}"
            )
    return calls


def _steady(result: Any) -> Any:
    return getattr(result, "steady", result)


def call_plainly(
    part: Parameters | str, work: Callable[[int], Any], rows: Iterable[int], start: int, size: int = 1
) -> Calls:
    """`work(row)` for each row, once."""
    results, failures, warned = calls = Calls({}, {}, {})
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

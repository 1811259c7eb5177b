"""One line on how to speed up a plain function that takes most of a long run."""

import sys
import time
from collections import Counter
from collections.abc import Callable

from mcstudy.design.grid import Grid
from mcstudy.engine.jobs import JobResult
from mcstudy.functions.wrapper import Wrapper

_SAMPLE_SECONDS, _LONG_SECONDS = 3.0, 10.0


class SpeedAdvice:
    def __init__(self, grid: Grid, shown: bool) -> None:
        self._plain = {part.name for part in (*grid.cells, *grid.methods) if shown and _is_plain(part)}
        self._spent: Counter[str] = Counter()
        self._total, self._began = 0.0, time.monotonic()

    def add(self, result: JobResult, outlook: Callable[[], tuple[float, float | None]]) -> None:
        if not self._plain:
            return
        self._spent.update(result.function_seconds)
        self._total += sum(result.seconds)
        name = max(self._plain, key=lambda name: self._spent[name])
        share, elapsed = self._spent[name] / self._total, time.monotonic() - self._began
        if share > 0.5 and self._total > _SAMPLE_SECONDS and elapsed + (outlook()[1] or 0) > _LONG_SECONDS:
            self._plain.clear()
            print(
                f"note: {name} takes {share:.0%} of the time. To speed it up, write it for whole arrays of "
                "replications and mark it @mcstudy.vectorized. If it uses only NumPy and loops, @numba.njit "
                "helps too.",
                file=sys.stderr,
                flush=True,
            )


def _is_plain(part: object) -> bool:
    """Whether it is a user's function that Python runs once for each replication."""
    return isinstance(part, Wrapper) and part.block_size == 1 and not hasattr(part.function.call, "py_func")

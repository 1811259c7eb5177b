"""What a user sees during a run: a bar on a terminal or in a notebook, lines in a log, and advice on speed."""

import contextlib
import html
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator

from mcstudy.design.grid import Grid
from mcstudy.engine.jobs import JobResult
from mcstudy.functions.function import FunctionAdapter

# Takes the finished fraction and a line of text.
Display = Callable[[float, str], None]
_LOG_SECONDS = 10  # between lines, so that a log stays readable
_REDRAW_SECONDS = 0.1  # more often than this, nobody could read it
# Advice waits for enough work that start-up no longer dominates, and is only for a run worth speeding up.
_SAMPLE_SECONDS, _LONG_SECONDS = 3.0, 10.0


@contextlib.contextmanager
def progress_display(name: str, shown: bool) -> Iterator[Display]:
    """Yields the display that suits where this process writes, or one that shows nothing."""
    if not shown:
        yield lambda fraction, text: None
    elif "ipykernel" in sys.modules and getattr(sys.modules["IPython"].get_ipython(), "kernel", None):
        yield _in_notebook(name)
    elif sys.stderr.isatty():
        with _on_terminal(name) as display:
            yield display
    else:
        yield _in_log(name)


@contextlib.contextmanager
def _on_terminal(name: str) -> Iterator[Display]:
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(20),
        progress.TextColumn("{task.fields[text]}"),
    )
    with progress.Progress(*columns, console=console.Console(stderr=True), refresh_per_second=4) as bar:
        task = bar.add_task(name, total=1.0, text="starting")
        yield lambda fraction, text: bar.update(task, completed=fraction, text=text)


def _in_notebook(name: str) -> Display:
    from IPython.display import HTML, DisplayHandle

    handle = DisplayHandle()
    handle.display(HTML(""))
    return lambda fraction, text: handle.update(
        HTML(f'<progress value="{fraction:.3f}"></progress> {html.escape(name)}: {text}')
    )


def _in_log(name: str) -> Display:
    last = time.monotonic()

    def display(fraction: float, text: str) -> None:
        nonlocal last
        if fraction in (0, 1) or time.monotonic() - last > _LOG_SECONDS:
            last = time.monotonic()
            share = f"{fraction:.0%} of the work, " if 0 < fraction < 1 else ""
            print(f"{name}: {share}{text}", file=sys.stderr, flush=True)

    return display


class Progress:
    """Tells a display how far a run is: by work and not by p-values, since cells can differ in cost by any factor."""

    def __init__(self, display: Display, wanted: int, stored: int) -> None:
        self._display, self._wanted, self._done, self._stored = display, wanted, stored, stored
        self._began = self._shown = time.monotonic()
        resumed = f"; {stored:,} more are already stored" if stored else ""
        display(0.0, f"computing {wanted - stored:,} p-values{resumed}")

    def advance(self, p_values: int, outlook: Callable[[], tuple[float, float | None]]) -> None:
        self._done += p_values
        now = time.monotonic()
        elapsed = now - self._began
        if self._done == self._wanted:
            self._display(1.0, f"{self._done - self._stored:,} p-values in {duration(elapsed)}")
        elif now - self._shown > _REDRAW_SECONDS:
            self._shown, (fraction, seconds) = now, outlook()
            left = "" if seconds is None else f", about {duration(seconds)} left"
            self._display(
                min(0.99, max(0.001, fraction)), f"{self._done:,} of {self._wanted:,} p-values{left}"
            )


def duration(seconds: float) -> str:
    """A time in the unit that suits it, such as "3 min"."""
    if seconds < 90:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    if seconds < 5400:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 48 * 3600 else f"{seconds / 86400:.1f} days"


class SpeedAdvice:
    """Says once how to speed up a plain Python function that takes most of a long run."""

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
    return (
        isinstance(part, FunctionAdapter)
        and part.block_size == 1
        and not hasattr(part.function.call, "py_func")
    )

import io
import re
import sys

from mcstudy.engine import progress
from mcstudy.engine.progress import Progress, progress_display


class Terminal(io.StringIO):
    def isatty(self):
        return True


def run_in_steps(monkeypatch):
    """A resumed run of a minute, in six steps."""
    now = [0.0]
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    with progress_display("[red]study", True) as display:
        shown = Progress(display, wanted=1000, stored=400)
        for step in range(1, 7):
            now[0] += 10.0
            shown.advance(100, lambda step=step: (step / 6, 60.0 - 10 * step))


def test_a_log_gets_a_few_plain_lines_with_the_time_left(monkeypatch, capsys):
    run_in_steps(monkeypatch)
    assert capsys.readouterr().err.splitlines() == [
        "[red]study: computing 600 p-values; 400 more are already stored",
        "[red]study: 33% of the work, 600 of 1,000 p-values, about 40 s left",
        "[red]study: 67% of the work, 800 of 1,000 p-values, about 20 s left",
        "[red]study: 600 p-values in 60 s",
    ]


def test_a_terminal_gets_a_bar(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    run_in_steps(monkeypatch)
    assert re.search(r"\[red\]study .*[━-]{20}.* 600 p-values in 60 s", terminal.getvalue())

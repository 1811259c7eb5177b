"""Draw a run's figure in a second process.

The process imports matplotlib on another core, while this one imports numba and computes. If anything
goes wrong there, the figure is drawn here. This module stays out of `cli`, so that the process need not import typer.
"""

import contextlib
import gc
import json
import os
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any, Self, cast

_START = f"import json, sys; sys.path[:] = json.loads(sys.argv[1]); from {__name__} import serve; serve()"
# So many p-values take ten seconds or more. To save less than one is then not worth the process's 130 MB.
_LONG_RUN = 30_000_000
_entered: list["OverviewProcess"] = []


class OverviewProcess:
    """Enter it before the run's own imports. The process never outlives it."""

    def __init__(self, *, wanted: bool = True) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        if wanted and cores > 1 and "matplotlib" not in sys.modules:
            with contextlib.suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _START, json.dumps(sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    bufsize=0,
                )

    def __enter__(self) -> Self:
        _entered.append(self)
        return self

    def __exit__(self, *error: Any) -> None:
        _entered.remove(self)
        self.end()

    def end(self) -> None:
        """End the process, which leaves the figure to this one."""
        process, self._process = self._process, None
        if process:
            with process:
                process.kill()

    def begin(self, folder: Path) -> None:
        """Have it draw the finished study in this folder."""
        if self._process and self._process.stdin:
            with contextlib.suppress(OSError), self._process.stdin as pipe:
                pipe.write(os.fsencode(folder.absolute()))

    def succeeded(self) -> bool:
        """Wait for the figure."""
        return self._process is not None and self._process.wait() == 0


def dismiss_if_long(p_values: int) -> None:
    """End any process that would wait through a long run of so many p-values."""
    for overview in _entered if p_values >= _LONG_RUN else ():
        overview.end()


def serve() -> None:
    """The second process. A warning counts as a failure, so that the first one gives it to the user."""
    gc.disable()
    _import_lean_matplotlib()
    import mcstudy.figures.charts  # noqa: F401
    from mcstudy.api.reporting import draw_overview
    from mcstudy.api.results import load
    from mcstudy.errors import StudyWarning

    gc.freeze()
    gc.enable()
    if folder := os.fsdecode(sys.stdin.buffer.read()):
        warnings.simplefilter("error", StudyWarning)
        draw_overview(load(folder))
    os._exit(0 if folder else 1)


def _import_lean_matplotlib() -> None:
    """Leave out the 3D axes, and the help that matplotlib writes for each class: a third of its import.

    Nobody reads help in this process. If matplotlib renames these two functions, it is only slower again.
    """
    from matplotlib import artist

    vars(artist)["kwdoc"] = lambda artist: ""
    cast(Any, artist.Artist)._update_set_signature_and_docstring = lambda: None
    cast(Any, sys.modules)["mpl_toolkits.mplot3d"] = None
    with warnings.catch_warnings(action="ignore"):  # that there are no 3D axes
        import matplotlib.backends.backend_agg
        import matplotlib.figure  # noqa: F401

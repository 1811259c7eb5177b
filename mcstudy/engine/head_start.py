"""Start a worker process for a design's own functions before the command's slow imports."""

import contextlib
import re
from pathlib import Path

from mcstudy import limits
from mcstudy.functions.processes import start_early

# A wrong guess only costs time. The design itself is read and checked later.
_FUNCTION = re.compile(rb"""^\s*(use|statistic)\s*=[^#\n]*:""", re.MULTILINE)
_BUILT_IN = re.compile(rb"""^\s*use\s*=\s*["']\w+["']""", re.MULTILINE)


def start_worker_for(design: str) -> None:
    with contextlib.suppress(OSError, ValueError):
        if not Path(design).is_file():  # a pipe can be read only once
            return
        with Path(design).open("rb") as file:
            text = file.read(limits.DESIGN_BYTES)
        if _FUNCTION.search(text):
            kernels = ["mcstudy.kernels.compiling"] if _BUILT_IN.search(text) else []
            start_early(["mcstudy.engine.supervision", *kernels])

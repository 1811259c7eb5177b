"""`compare` on many cells against release 1.1.0: its CPU time and its memory, each on a study that it ran."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import HERE, Figure
from benchmarks.release import _find_release, _Version

_CELLS = {
    "use": "binormal",
    "n": [5, 6, 7, 8, 9, 10, 12, 14, 16, 20],
    "rho": [-0.8, -0.6, -0.4, -0.2, 0.0, 0.2, 0.4, 0.6, 0.8, 0.9],
    "mu_y": [hundredths / 100 for hundredths in range(100)],
}
_METHODS = {
    "three tests": [{"use": name} for name in ("kleijnen", "paired_t", "welch")],
    "two tests with intervals": [{"use": name, "confidence": 0.95} for name in ("paired_t", "welch")],
}
_RUN = "import json, sys, mcstudy; mcstudy.run(mcstudy.Design(**json.loads(sys.argv[1])), out='out', progress=False)"
# Linux's VmHWM is this program's own peak. ru_maxrss would start at that of the process that launched it.
_COMPARE = """
import time, mcstudy
repr(mcstudy.compare("out"))
print(time.process_time(), open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def _versions(release: Path | None, folder: Path) -> list[_Version]:
    """The release, and this code."""
    return [_find_release(release, folder), _Version(Path(sys.executable), HERE.parent)]


def _output(version: _Version, folder: Path, *arguments: str) -> str:
    with version.start(folder, "-c", *arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        output, errors = process.communicate()
    if process.returncode:
        raise RuntimeError(errors)
    return output


def figures(release: Path | None = None) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        versions = _versions(release, Path(name))
        # The release takes many minutes to run 10,000 cells with intervals.
        for (label, methods), shifts in zip(_METHODS.items(), (100, 10), strict=True):
            cells = _CELLS | {"mu_y": _CELLS["mu_y"][:shifts]}
            design, costs = {"scenarios": [cells], "methods": methods, "replications": 500}, []
            for version in versions:
                folder = Path(tempfile.mkdtemp(dir=name))
                _output(version, folder, _RUN, json.dumps(design))
                costs.append(map(float, _output(version, folder, _COMPARE).split()))
            (old, old_peak), (new, peak) = costs
            what = f"compare of {label} on {100 * shifts:,} cells"
            yield Figure(f"{what}, speed over 1.1.0's", old / new, f"{new:.1f} against {old:.1f} s of CPU", 5)
            yield Figure(f"{what}, memory over 1.1.0's", peak / old_peak, "at its peak", at_most=1)

"""python -m benchmarks [GROUP ...] [--release PATH]

Prints a Markdown table as it goes, and exits with 1 if a target is missed. Run nothing else meanwhile.
"""

import argparse
import importlib
import sys
import time
from pathlib import Path

from benchmarks.measure import Figure

GROUPS = (
    "sweeps",
    "kernels",
    "rivals",
    "release",
    "sequential",
    "queues",
    "functions",
    "scorecard",
    "validating",
    "files",
    "workers",
    "growth",
    "large",
    "comparing",
    "reporting",
    "shards",
    "cluster",
    "waits",
    "measures",
)


def _met(figure: Figure) -> bool:
    high_enough = figure.at_least is None or figure.value >= figure.at_least
    return high_enough and (figure.at_most is None or figure.value <= figure.at_most)


def _row(figure: Figure) -> str:
    bounds = (("≥", figure.at_least), ("≤", figure.at_most))
    target = [f"{sign} {bound:,g}" for sign, bound in bounds if bound is not None]
    if not _met(figure):
        target.append("**missed**")
    value = f"{figure.value:,.0f}" if figure.value >= 100 else f"{figure.value:.3g}"
    cells = (figure.name, value, ", ".join(target), figure.detail)
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"all by default: {' '.join(GROUPS)}")
    parser.add_argument(
        "--release",
        type=Path,
        metavar="PATH",
        help="release 1.1.0, as a virtual environment or a source folder; by default it is taken from git",
    )
    options = parser.parse_args()
    if not set(options.groups) <= set(GROUPS):
        parser.error(f"choose groups from: {', '.join(GROUPS)}")
    print("| Measure | Value | Target | Detail |\n|---|---:|---|---|")
    missed = False
    for group in options.groups or GROUPS:
        module, began = importlib.import_module(f"benchmarks.{group}"), time.perf_counter()
        for figure in module.figures(options.release) if group == "release" else module.figures():
            print(_row(figure), flush=True)
            missed |= not _met(figure)
        print(f"{group} took {time.perf_counter() - began:.0f} s", file=sys.stderr)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())

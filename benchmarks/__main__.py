"""python -m benchmarks [GROUP ...] [--release PATH] [--write]

Prints a Markdown table as it goes, and exits with 1 if a target is missed. Run nothing else meanwhile.
"""

import argparse
import importlib
import re
import sys
import time
from pathlib import Path

from benchmarks.measure import HERE, Figure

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
_OF_RELEASE = ("release", "comparing", "reporting")  # these groups take --release
_PAGE = HERE / "speed.md"
_HEAD = "| Measure | Value | Target | Detail |\n|---|---:|---|---|"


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


def _write(group: str, about: str, rows: list[str]) -> None:
    """Replace the group's section of the page, and keep the sections in the order of GROUPS."""
    opening, *rest = re.split(r"^## (\w+)\n", _PAGE.read_text(encoding="utf-8"), flags=re.MULTILINE)
    sections = dict(zip(rest[::2], rest[1::2], strict=True))
    sections[group] = "\n".join([" ".join(about.partition("\n\n")[0].split()), "", _HEAD, *rows])
    ordered = [f"## {name}\n\n{sections[name].strip()}" for name in GROUPS if name in sections]
    _PAGE.write_text("\n\n".join([opening.strip(), *ordered]) + "\n", encoding="utf-8")


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"all by default: {' '.join(GROUPS)}")
    parser.add_argument(
        "--release",
        type=Path,
        metavar="PATH",
        help="release 1.1.0, as a virtual environment or a source folder; by default it is taken from git",
    )
    parser.add_argument("--write", action="store_true", help=f"put the figures in {_PAGE.name} too")
    options = parser.parse_args()
    if not set(options.groups) <= set(GROUPS):
        parser.error(f"choose groups from: {', '.join(GROUPS)}")
    print(_HEAD)
    missed = False
    for group in options.groups or GROUPS:
        module, began, rows = importlib.import_module(f"benchmarks.{group}"), time.perf_counter(), []
        for figure in module.figures(options.release) if group in _OF_RELEASE else module.figures():
            rows.append(_row(figure))
            print(rows[-1], flush=True)
            missed |= not _met(figure)
        if options.write:
            _write(group, str(module.__doc__), rows)
        print(f"{group} took {time.perf_counter() - began:.0f} s", file=sys.stderr)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())

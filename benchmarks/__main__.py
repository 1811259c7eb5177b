"""python -m benchmarks [sweeps kernels workers growth large waits]

Prints a Markdown table as it goes, and exits with 1 if a target is missed. Run nothing else meanwhile.
"""

import importlib
import sys

from benchmarks.measure import Figure

GROUPS = ("sweeps", "kernels", "workers", "growth", "large", "waits")


def _met(figure: Figure) -> bool:
    return (figure.at_least or 0) <= figure.value <= (figure.at_most or float("inf"))


def main(groups: list[str]) -> int:
    if not set(groups) <= set(GROUPS):
        print(f"Choose from: {', '.join(GROUPS)}.", file=sys.stderr)
        return 2
    print("| Measure | Value | Target | Detail |\n|---|---:|---|---|")
    missed = False
    for group in groups or GROUPS:
        for figure in importlib.import_module(f"benchmarks.{group}").figures():
            target = (
                f"≥ {figure.at_least:.3g}"
                if figure.at_least
                else f"≤ {figure.at_most:.3g}"
                if figure.at_most
                else ""
            )
            value = f"{figure.value:,.0f}" if figure.value >= 100 else f"{figure.value:.3g}"
            name = figure.name.replace("|", r"\|")
            print(
                f"| {name} | {value} | {target}{', **missed**' * (not _met(figure))} | {figure.detail} |",
                flush=True,
            )
            missed |= not _met(figure)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

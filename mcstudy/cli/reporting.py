"""table, plot and report."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import mcstudy
from mcstudy.cli.options import Folder
from mcstudy.errors import InputError

Where = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=VALUE", help="Keep this level of a factor, or several with commas. Repeats."),
]
Alpha = Annotated[
    list[float] | None, typer.Option(metavar="A", help="A nominal level, in place of the design's. Repeats.")
]


Measure = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME", help="Show a performance measure, such as bias or coverage, or several with commas."
    ),
]


def _factor(help: str) -> Any:
    return typer.Option(metavar="FACTOR", help=help)


def filters(where: list[str] | None) -> dict[str, str]:
    """`--where` flags as the Python functions take them. A repeated key keeps each of its levels."""
    found: dict[str, list[str]] = {}
    for flag in where or ():
        key, sign, value = flag.partition("=")
        if not sign:
            raise InputError(f"--where takes KEY=VALUE, such as n=10, not {flag!r}.")
        found.setdefault(key.strip(), []).append(value)
    return {key: ",".join(values) for key, values in found.items()}


def _names(flags: list[str] | None) -> list[str]:
    return [name.strip() for flag in flags or () for name in flag.split(",")]


def table(
    folder: Folder,
    measure: Measure = None,
    rows: Annotated[list[str] | None, _factor("Factors down the side, with commas.")] = None,
    columns: Annotated[list[str] | None, _factor("Factors along the top. Default: method.")] = None,
    where: Where = None,
    alpha: Alpha = None,
    digits: Annotated[int | None, typer.Option(metavar="D", help="Decimal places.")] = None,
    effects: Annotated[
        bool, typer.Option("--effects", help="Show which factors matter: each one's share of the variation.")
    ] = False,
    format: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="text, markdown, latex, csv or html. Default: as --out ends, or text."
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write to this file.")] = None,
) -> None:
    """Show rejection rates or performance measures by factor. Factors that you do not place join the rows."""
    found = mcstudy.table(
        folder,
        measure=_names(measure),
        rows=_names(rows),
        columns=_names(columns),
        where=filters(where),
        alpha=alpha or None,
        digits=digits,
        effects=effects,
        format=format,
        out=out,
    )
    print(out.expanduser() if out else found)


def plot(
    folder: Folder,
    kind: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="power, size, heatmap, nested-loop, discrepancy, size-power, difference or zip.",
        ),
    ] = "power",
    measure: Measure = None,
    x: Annotated[str | None, _factor("Along the x axis. Default: chosen from the design.")] = None,
    y: Annotated[str | None, _factor("Along a heat map's y axis.")] = None,
    lines: Annotated[str | None, _factor("A curve for each level. Default: method.")] = None,
    baseline: Annotated[
        str | None,
        typer.Option(metavar="METHOD", help="What a difference subtracts. Default: the first method."),
    ] = None,
    where: Where = None,
    alpha: Alpha = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A .png, .svg or .pdf file. Default: DIR/KIND.png, or DIR/MEASURE.png."
        ),
    ] = None,
) -> None:
    """Draw a figure. Factors that are on no axis make panels."""
    words = _names(measure) if kind == "power" and measure else [kind, *_names(measure)]
    out = out or folder / (re.sub(r"[^\w-]", "_", "-".join(words)) + ".png")
    mcstudy.plot(
        folder,
        kind=kind,
        measure=_names(measure),
        x=x,
        y=y,
        lines=lines,
        baseline=baseline,
        where=filters(where),
        alpha=alpha or None,
        out=out,
    )
    print(out)


def report(
    folder: Folder,
    where: Where = None,
    alpha: Alpha = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: DIR/report.html.")] = None,
) -> None:
    """Write findings, figures and tables as one HTML file."""
    print(mcstudy.report(folder, where=filters(where), alpha=alpha or None, out=out))

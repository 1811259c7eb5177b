"""The commands that show and compare results: table, plot, report, compare, benchmark, solve and reproduce."""

import contextlib
import json
import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import mcstudy
from mcstudy.cli.options import DesignName, Folder, Json, Out, Replications, Seed, Workers, input_flags
from mcstudy.errors import InputError, unknown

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
        metavar="NAME", help="A measure, such as bias, tau:median or file.py:name, or several with commas."
    ),
]
Average = Annotated[
    list[str] | None,
    typer.Option(metavar="FACTOR", help="Average over it, keeping type I errors and powers apart. Repeats."),
]
Percent = Annotated[bool, typer.Option("--percent", help="Show rates and other shares as percentages.")]
Label = Annotated[
    list[str] | None,
    typer.Option(metavar="OLD=NEW", help="Your own text for a factor, level, method or measure. Repeats."),
]
_FORMATS = ("text", "markdown", "latex")


def _factor(help: str) -> Any:
    return typer.Option(metavar="FACTOR", help=help)


def table(
    folder: Folder,
    measure: Measure = None,
    rows: Annotated[list[str] | None, _factor("Factors down the side, with commas.")] = None,
    columns: Annotated[list[str] | None, _factor("Factors along the top. Default: method.")] = None,
    where: Where = None,
    alpha: Alpha = None,
    average: Average = None,
    digits: Annotated[int | None, typer.Option(metavar="D", help="Decimal places.")] = None,
    percent: Percent = False,
    no_mcse: Annotated[
        bool, typer.Option("--no-mcse", help="No brackets: a note gives the largest Monte Carlo error.")
    ] = False,
    label: Label = None,
    worst: Annotated[
        int | None, typer.Option(metavar="N", help="List each method's N worst cells, allowing for luck.")
    ] = None,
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
        where=_filters(where),
        alpha=alpha or None,
        average=_names(average),
        digits=digits,
        percent=percent,
        mcse=not no_mcse,
        labels=_labels(label),
        worst=worst,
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
            help="power, size, effects, heatmap, nested-loop, discrepancy, size-power, difference or zip.",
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
    average: Average = None,
    percent: Percent = False,
    label: Label = None,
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
        where=_filters(where),
        alpha=alpha or None,
        average=_names(average),
        percent=percent,
        labels=_labels(label),
        out=out,
    )
    print(out)


def report(
    folder: Folder,
    where: Where = None,
    alpha: Alpha = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: DIR/report.html.")] = None,
    measure: Measure = None,
) -> None:
    """Write findings, figures and tables as one HTML file."""
    print(
        mcstudy.report(folder, where=_filters(where), alpha=alpha or None, out=out, measure=_names(measure))
    )


def compare(
    folder: Folder,
    methods: Annotated[
        list[str] | None, typer.Argument(metavar="[METHOD]...", help="Compare only these.")
    ] = None,
    baseline: Annotated[
        str | None, typer.Option(metavar="METHOD", help="What differences subtract. Default: the best.")
    ] = None,
    by: Annotated[
        list[str] | None, typer.Option(metavar="FACTOR", help="Rank at each of its levels. Repeats.")
    ] = None,
    where: Where = None,
    alpha: Annotated[float | None, typer.Option(metavar="A", help="The nominal level; any will do.")] = None,
    measure: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Rank by this measure; further ones are shown beside it."),
    ] = None,
    average: Annotated[
        list[str] | None, _factor("Average over target, which otherwise gets a ranking for each level.")
    ] = None,
    each_cell: Annotated[bool, typer.Option("--each-cell", help="Show each cell's figures too.")] = False,
    format: Annotated[str, typer.Option(metavar="NAME", help="text, markdown or latex.")] = "text",
    as_json: Json = False,
) -> None:
    """Judge each test's size, and rank methods by power or by error."""
    if format not in _FORMATS:
        raise InputError(f"--format: {unknown('format', format, _FORMATS)}")
    kept = _filters([*(where or ()), *(f"method={name}" for name in methods or ())])
    found = mcstudy.compare(
        folder,
        baseline=baseline,
        by=by or (),
        where=kept,
        alpha=alpha,
        each_cell=each_cell,
        **_given(measure=_names(measure), average=_names(average)),
    )
    if as_json:
        print(json.dumps(found.to_dict(), indent=2))
    else:
        print(found if format == "text" else getattr(found, format)())


def benchmark(
    statistic: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE:NAME",
            help='Your f(real, simulated). For a distance, set f.tail = "upper". Repeats.',
        ),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE:NAME", help="Your function that gives a p-value. Repeats."),
    ] = None,
    out: Out = None,
    workers: Workers = None,
    replications: Replications = None,
) -> None:
    """Rank your own statistic or test against the built-in ones."""
    print(
        mcstudy.benchmark(
            statistic=statistic or (),
            method=method or (),
            out=out,
            workers=workers,
            replications=replications,
        )
    )


def solve(
    design: DesignName,
    vary: Annotated[
        str, typer.Option(metavar="NAME", help="What to solve for: any numeric parameter.")
    ] = "n",
    power: Annotated[float, typer.Option(metavar="P", help="The wanted power.")] = 0.8,
    measure: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A measure to solve for in place of power, such as width."),
    ] = None,
    reach: Annotated[
        float | None, typer.Option(metavar="VALUE", help="The wanted value of --measure.")
    ] = None,
    step: Annotated[
        str | None, typer.Option(metavar="SIZE", help="Try only its multiples, such as 2 for even sizes.")
    ] = None,
    between: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="FIRST LAST", help="The range. Default: that of the design's levels."),
    ] = None,
    alpha: Annotated[
        float | None, typer.Option(metavar="A", help="The nominal level, in place of the design's.")
    ] = None,
    workers: Workers = None,
    replications: Replications = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Find the sample size, or other value, that reaches a power."""
    found = mcstudy.solve(
        design,
        vary=vary,
        power=power,
        between=between and (_number(between[0]), _number(between[1])),
        alpha=alpha,
        workers=workers,
        replications=replications,
        seed=seed,
        **_given(measure=measure, reach=reach, step=step and _number(step, "--step")),
    )
    print(json.dumps(found.to_dict(), indent=2) if as_json else found)


def _number(text: str, flag: str = "--between") -> float:
    """As Python would read it: 2 is whole, and 2.0 is not."""
    for parse in (int, float):
        with contextlib.suppress(ValueError):
            return parse(text)
    raise InputError(f"{flag}: {text!r} is not a number.")


@input_flags("encoding", "delimiter", "decimal", "sheet", "header_row")
def reproduce(
    paper: Annotated[
        str | None,
        typer.Argument(
            metavar="PAPER",
            help="With --printed, your design. Otherwise moors-strijbosch, kleijnen-cheng-bettonvil, balci-sargent, "
            "anagnostopoulos-dalakas-nikolaidou or andronov, or the start of one. Default: all.",
        ),
    ] = None,
    printed: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The paper's table as it is printed, or with a row for each number."
        ),
    ] = None,
    printed_replications: Annotated[
        int | None,
        typer.Option(metavar="N", help="The paper's replications. Default: as the file says, or ours."),
    ] = None,
    measure: Measure = None,
    average: Average = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for results. Default: results/reproduced.")
    ] = None,
    workers: Workers = None,
    replications: Replications = None,
    **options: Any,
) -> None:
    """Regenerate published tables beside the printed ones."""
    try:
        found = mcstudy.reproduce(
            paper,
            out=out,
            workers=workers,
            replications=replications,
            printed=printed,
            **_given(
                printed_replications=printed_replications, measure=_names(measure), average=_names(average)
            ),
            **options,
        )
    except KeyboardInterrupt as stop:
        print("Stopped. Finished work is kept: run the same command to resume.", file=sys.stderr, flush=True)
        raise typer.Exit(getattr(stop, "exit_code", 130)) from None
    print(found)
    print(f"Tables, figures and comparison.parquet are in {found.folder}", file=sys.stderr)


def _filters(where: list[str] | None) -> dict[str, str]:
    """`--where` flags as the Python functions take them. A repeated key keeps each of its levels."""
    found: dict[str, list[str]] = {}
    for flag in where or ():
        key, sign, value = flag.partition("=")
        if not sign:
            raise InputError(f"--where takes KEY=VALUE, such as n=10, not {flag!r}.")
        found.setdefault(key.strip(), []).append(value)
    return {key: ",".join(values) for key, values in found.items()}


def _labels(flags: list[str] | None) -> dict[str, str]:
    """Each is split at its last equals sign that has no space beside it, as either side may hold others."""
    found = {}
    for flag in flags or ():
        parts = re.fullmatch(r"(.*\S)=(\S.*|)", flag, re.DOTALL) or re.fullmatch(
            r"(.+?)=(.*)", flag, re.DOTALL
        )
        if not parts:
            raise InputError(f"--label takes OLD=NEW, such as rho=Load, not {flag!r}.")
        found[parts[1].strip()] = parts[2].strip()
    return found


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value not in (None, [])}


def _names(flags: list[str] | None) -> list[str]:
    return [name.strip() for flag in flags or () for name in flag.split(",")]

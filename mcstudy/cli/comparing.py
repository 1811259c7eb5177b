"""compare and benchmark."""

import json
from typing import Annotated

import typer

import mcstudy
from mcstudy.cli.options import Folder, Json, Out, Replications, Workers
from mcstudy.cli.reporting import Where, filters
from mcstudy.errors import InputError, unknown

_FORMATS = ("text", "markdown", "latex")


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
    each_cell: Annotated[bool, typer.Option("--each-cell", help="Show each cell's figures too.")] = False,
    format: Annotated[str, typer.Option(metavar="NAME", help="text, markdown or latex.")] = "text",
    as_json: Json = False,
) -> None:
    """Judge each test's size, and rank methods by power or by error."""
    if format not in _FORMATS:
        raise InputError(f"--format: {unknown('format', format, _FORMATS)}")
    kept = filters([*(where or ()), *(f"method={name}" for name in methods or ())])
    found = mcstudy.compare(
        folder, baseline=baseline, by=by or (), where=kept, alpha=alpha, each_cell=each_cell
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

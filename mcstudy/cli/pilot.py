"""pilot."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import mcstudy
from mcstudy.cli import inputs
from mcstudy.cli.dialect import DateOrder, DecimalMark, Delimiter, Encoding, HeaderRow, SheetName
from mcstudy.cli.options import Json, Workers
from mcstudy.cli.validating import parameters_from

Repeated = list[str] | None


def pilot(
    file: inputs.File,
    simulated_file: inputs.SimulatedFile = None,
    real: inputs.Real = None,
    simulated: inputs.Simulated = None,
    error: Annotated[
        Repeated, typer.Option(metavar="E", help="An error of the model's mean: 0.5, 5% or FROM:TO:STEP.")
    ] = None,
    n: Annotated[
        Repeated, typer.Option("--n", metavar="N", help="So many rows. Default: as in FILE.")
    ] = None,
    method: Annotated[
        Repeated,
        typer.Option(
            metavar="NAME", help="A method, or file.py:function. Default: those that suit the data."
        ),
    ] = None,
    settings: Annotated[
        Repeated, typer.Option("--set", metavar="KEY=VALUE", help="A parameter of the method.")
    ] = None,
    tolerance: Annotated[
        str | None, typer.Option(metavar="D", help="Add the equivalence test with this tolerance: 0.5 or 5%.")
    ] = None,
    alpha: Annotated[float, typer.Option(metavar="A", help="The level of the tests.")] = 0.05,
    replications: Annotated[int, typer.Option(metavar="R", help="Replications of each cell.")] = 2000,
    seed: Annotated[int, typer.Option(metavar="S", help="The seed of the resamples.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for results. Default: results/pilot-FILE.")
    ] = None,
    workers: Workers = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw the curves to a .png, .svg or .pdf file.")
    ] = None,
    as_json: Json = False,
    rows: inputs.Rows = None,
    on: inputs.On = None,
    replicate: inputs.Replicate = None,
    per: inputs.Per = None,
    aggregate: inputs.Aggregate = None,
    missing: inputs.Missing = None,
    drop_missing: inputs.DropMissing = False,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: DecimalMark = None,
    date_order: DateOrder = None,
    sheet: SheetName = None,
    header_row: HeaderRow = None,
) -> None:
    """Simulate the size and power of tests on data like your own.

    It reads FILE as validate does, and resamples the rows with their dependence. The model's mean is
    made right, and then moved by each --error. --error, --n, --method and --set repeat. For example:

    mcstudy pilot runs.csv --real observed --simulated 'run*' --n 30 --n 100
    """
    results = mcstudy.pilot(
        real,
        simulated,
        file=file,
        simulated_file=simulated_file,
        error=[level for text in error or [] for level in _errors(text)],
        n=[size for text in n or [] for size in _levels("n", text)],
        method=method or (),
        parameters=parameters_from(settings or []),
        tolerance=tolerance,
        alpha=alpha,
        replications=replications,
        seed=seed,
        out=out,
        workers=workers,
        rows=rows,  # type: ignore[arg-type]
        on=on or (),
        replicate=replicate,
        per=per,
        aggregate=aggregate,
        missing=missing or (),
        drop_missing=drop_missing,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        date_order=date_order,
        sheet=sheet,
        header_row=header_row,
    )
    from mcstudy.api.reporting import draw_overview
    from mcstudy.store.folder import FIGURE

    draw_overview(results)
    figure = results.folder / FIGURE
    if plot:
        mcstudy.plot(results, out=plot)
        print(f"Wrote {plot}", file=sys.stderr)
    if as_json:
        found = {"folder": str(results.folder), "figure": str(figure), "summary": results.summary.to_pylist()}
        print(json.dumps(found, indent=2))
    else:
        print(f"{results}\n\nFigure:  {figure}\nResults: {results.folder}")


def _levels(flag: str, text: str) -> list[Any]:
    from mcstudy.design.levels import levels_of

    return levels_of(flag, inputs.level(flag, text))


def _errors(text: str) -> list[Any]:
    levels = _levels("error", text.replace("%", ""))
    return [f"{level}%" for level in levels] if "%" in text else levels

"""run, status and replay."""

import json
import sys
import traceback
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mcstudy
from mcstudy.cli.options import DesignName, Folder, Json, Out, Recompute, Replications, Seed, Workers

if TYPE_CHECKING:
    from mcstudy.engine.forecast import Forecast


def run(
    design: DesignName,
    out: Out = None,
    workers: Workers = None,
    replications: Replications = None,
    seed: Seed = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    recompute: Recompute = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the design, and estimate time and disk.")
    ] = False,
) -> None:
    """Run a design, or resume or extend its results."""
    options: dict[str, Any] = {
        "out": out,
        "workers": workers,
        "replications": replications,
        "seed": seed,
        "recompute": recompute,
    }
    if dry_run:
        _show_forecast(mcstudy.dry_run(design, **options))
        return
    try:
        results = mcstudy.run(design, scheduler=scheduler, **options)
    except KeyboardInterrupt as stop:
        print("Stopped. Finished work is kept: run the same command to resume.", file=sys.stderr, flush=True)
        raise typer.Exit(getattr(stop, "exit_code", 130)) from None
    from mcstudy.api.reporting import overview

    table, figure = overview(results)
    print(f"{table}\n\nFigure:  {figure}\nResults: {results.folder}")


def _show_forecast(forecast: "Forecast") -> None:
    from mcstudy.engine.progress import duration

    size = next(
        f"{forecast.bytes / 1000**i:.3g} {unit}"
        for i, unit in enumerate(("B", "kB", "MB", "GB", "TB", "PB"))
        if forecast.bytes < 999.5 * 1000**i
    )
    print(f"cells     {forecast.cells:,}")
    print(f"methods   {forecast.methods:,}")
    print(
        f"p-values  {forecast.p_values:,} to compute"
        + f", {forecast.stored:,} stored" * bool(forecast.stored)
    )
    print(f"jobs      about {forecast.jobs:,}")
    print(
        f"time      about {duration(forecast.seconds)} on {forecast.workers} worker{'s' * (forecast.workers > 1)}"
    )
    print(f"disk      about {size}")


def status(folder: Folder, as_json: Json = False) -> None:
    """Show what a study has done and what it lacks."""
    found = mcstudy.status(folder)
    if as_json:
        print(json.dumps(found, indent=2))
        return
    print(f"{found['name']}: {found['state']}")
    print(f"cells      {found['cells_done']:,} of {found['cells']:,} done")
    print(f"p-values   {found['p_values_done']:,} of {found['p_values']:,} done")
    print(f"undefined  {found['undefined']:,}")
    print(f"failed     {found['failed']:,}")
    for name in found["damaged"]:
        print(f"damaged    {name}")
    if found["state"] == "incomplete":
        print("Run the design again, with this folder, to compute the rest.")


def replay(
    folder: Folder,
    cell: Annotated[str | None, typer.Option(metavar="ID", help="A cell_id from the summary.")] = None,
    method: Annotated[str | None, typer.Option(metavar="ID", help="A method_id, or a method's name.")] = None,
    replicate: Annotated[int | None, typer.Option(metavar="R", help="Its number, from 0.")] = None,
) -> None:
    """Run one replicate again, with its data and any traceback.

    By default it is the first that failed. This runs the code that the study's design names.
    """
    found = mcstudy.replay(folder, cell=cell, method=method, replicate=replicate)
    print(f"cell       {found.cell}\nmethod     {found.method}\nreplicate  {found.replicate}")
    if found.real is not None and found.simulated is not None:
        print(f"real       {found.real.tolist()}\nsimulated  {found.simulated.tolist()}")
    if found.error:
        print("".join(traceback.format_exception(found.error)), end="")
    else:
        print(f"p-value    {'undefined' if found.p_value is None else found.p_value}")

"""The commands that start and follow a study: run, merge, status, replay, list and new."""

import json
import sys
import traceback
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mcstudy
from mcstudy.api.overview_process import OverviewProcess
from mcstudy.cli.options import DesignName, Folder, Json, Out, Recompute, Replications, Seed, Workers
from mcstudy.errors import shell_word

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
    shard: Annotated[
        str | None,
        typer.Option(metavar="I/N", help="Compute share I of N, from 1, into DIR/shard-I-of-N. See merge."),
    ] = None,
) -> None:
    """Run a design, or resume or extend its results."""
    options: dict[str, Any] = {
        "out": out,
        "workers": workers,
        "replications": replications,
        "seed": seed,
        "recompute": recompute,
        "shard": shard,
    }
    if dry_run:
        _show_forecast(mcstudy.dry_run(design, **options))
        return
    with OverviewProcess(wanted=shard is None) as overview:
        try:
            results = mcstudy.run(design, scheduler=scheduler, **options)
        except KeyboardInterrupt as stop:
            message = "Stopped. Finished work is kept: run the same command to resume."
            print(message, file=sys.stderr, flush=True)
            raise typer.Exit(getattr(stop, "exit_code", 130)) from None
        if shard is None:
            _show_results(results, overview)
        else:
            print(
                f"Shard: {results.folder}\nWhen all are done: mcstudy merge {shell_word(results.folder.parent)}"
            )


def merge(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="The folder that holds the shards, or their own.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder for the study. Default: the one that holds the shards."),
    ] = None,
) -> None:
    """Join the shards of `run --shard` into one study."""
    with OverviewProcess() as overview:
        _show_results(mcstudy.merge(*folders, out=out), overview)


def _show_results(results: "mcstudy.Results", overview: OverviewProcess) -> None:
    from mcstudy.api.reporting import closing_text, draw_overview
    from mcstudy.store.folder import FIGURE

    overview.begin(results.folder)
    table = closing_text(results)
    if not overview.succeeded():
        draw_overview(results)
    print(f"{table}\n\nFigure:  {results.folder / FIGURE}\nResults: {results.folder}")


def _show_forecast(forecast: "Forecast") -> None:
    from mcstudy.engine.progress import duration

    size = next(
        f"{forecast.bytes / 1000**i:.3g} {unit}"
        for i, unit in enumerate(("B", "kB", "MB", "GB", "TB", "PB"))
        if forecast.bytes < 999.5 * 1000**i
    )
    print(f"cells     {forecast.cells:,}")
    print(f"methods   {forecast.methods:,}")
    stored = f", {forecast.stored:,} stored" if forecast.stored else ""
    workers = "1 worker" if forecast.workers == 1 else f"{forecast.workers} workers"
    print(f"p-values  {forecast.p_values:,} to compute{stored}")
    print(f"jobs      about {forecast.jobs:,}")
    print(f"time      about {duration(forecast.seconds)} on {workers}")
    print(f"disk      about {size}")


def status(folder: Folder, as_json: Json = False) -> None:
    """Show what a study has done and what it lacks."""
    found = mcstudy.status(folder)
    if as_json:
        print(json.dumps(found, indent=2))
        return
    shard = f", shard {found['shard']}" if found["shard"] else ""
    print(f"{found['name']}{shard}: {found['state']}")
    print(f"cells      {found['cells_done']:,} of {found['cells']:,} done")
    print(f"p-values   {found['p_values_done']:,} of {found['p_values']:,} done")
    print(f"undefined  {found['undefined']:,}")
    for count, messages in (("failed", "failures"), ("warned", "warnings")):
        print(f"{count}     {found[count]:,}")
        for each in found[messages]:
            place = f"{each['method']}, first in replication {each['replicate']}"
            print(f"  {each['count']:,} in {place}: {each['message']}")
    for name in found["damaged"]:
        print(f"damaged    {name}")
    if found["shards_left"] is not None:
        print(f"shards     {', '.join(found['shards_left']) or 'none'} left")
        print(f"To join the shards: mcstudy merge {shell_word(folder)}")
    elif found["state"] == "incomplete" and found["shard"]:
        print("Run the shard again to compute the rest.")
    elif found["state"] == "incomplete":
        print("Run the design again, with this folder, to compute the rest.")


def replay(
    folder: Folder,
    cell: Annotated[str | None, typer.Option(metavar="ID", help="A cell_id from the summary.")] = None,
    method: Annotated[str | None, typer.Option(metavar="ID", help="A method_id, or a method's name.")] = None,
    replicate: Annotated[int | None, typer.Option(metavar="R", help="The replication, from 0.")] = None,
) -> None:
    """Run one replication again, with its data and any traceback.

    By default it is the first that failed. This runs the code that the study's design names.
    """
    found = mcstudy.replay(folder, cell=cell, method=method, replicate=replicate)
    lines: list[tuple[str, Any]] = [
        ("cell", found.cell),
        ("method", found.method),
        ("replicate", found.replicate),
    ]
    if found.real is not None and found.simulated is not None:
        lines += [("real", found.real.tolist()), ("simulated", found.simulated.tolist())]
    else:
        lines += [(f"value {number}", value) for number, value in enumerate(found.values, 1)]
    if found.warning:
        lines.append(("warning", found.warning))
    if not found.error and (found.p_value is not None or not found.outputs):
        lines.append(("p-value", "undefined" if found.p_value is None else found.p_value))
    for name, value in [*lines, *found.outputs.items()]:
        print(f"{name:<10} {value}")
    if found.error:
        print("".join(traceback.format_exception(found.error)), end="")


def list_(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Explain this one's parameters and formula.")
    ] = None,
    every: Annotated[
        bool, typer.Option("--all", help="Add the designs behind the reproduced papers.")
    ] = False,
) -> None:
    """List the bundled designs, scenarios and methods."""
    print(mcstudy.catalog(name, all=every))


def new(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="The design file to write.")] = Path(
        "design.toml"
    ),
    like: Annotated[
        str | None, typer.Option(metavar="DESIGN", help="Start from this bundled design.")
    ] = None,
) -> None:
    """Write a commented design file to start from."""
    path = mcstudy.new(file, like=like)
    print(f"Wrote {path}. Edit it, then: mcstudy run {shell_word(path)}")

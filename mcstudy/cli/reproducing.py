"""reproduce."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import mcstudy
from mcstudy.cli.options import Replications, Workers


def reproduce(
    paper: Annotated[
        str | None,
        typer.Argument(
            metavar="PAPER",
            help="moors-strijbosch, kleijnen-cheng-bettonvil, balci-sargent, "
            "anagnostopoulos-dalakas-nikolaidou or andronov, or the start of one. Default: all.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for results. Default: results/reproduced.")
    ] = None,
    workers: Workers = None,
    replications: Replications = None,
) -> None:
    """Regenerate published tables beside the printed ones."""
    try:
        found = mcstudy.reproduce(paper, out=out, workers=workers, replications=replications)
    except KeyboardInterrupt as stop:
        print("Stopped. Finished work is kept: run the same command to resume.", file=sys.stderr, flush=True)
        raise typer.Exit(getattr(stop, "exit_code", 130)) from None
    print(found)
    print(f"Tables, figures and comparison.parquet are in {found.folder}", file=sys.stderr)

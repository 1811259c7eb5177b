"""reproduce."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import mcstudy
from mcstudy.cli.dialect import DecimalMark, Delimiter, Encoding, HeaderRow, SheetName
from mcstudy.cli.options import Replications, Workers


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
            metavar="FILE", help="The paper's numbers: a column for each factor, printed and replications."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for results. Default: results/reproduced.")
    ] = None,
    workers: Workers = None,
    replications: Replications = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: DecimalMark = None,
    sheet: SheetName = None,
    header_row: HeaderRow = None,
) -> None:
    """Regenerate published tables beside the printed ones."""
    try:
        found = mcstudy.reproduce(
            paper,
            out=out,
            workers=workers,
            replications=replications,
            printed=printed,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            sheet=sheet,
            header_row=header_row,
        )
    except KeyboardInterrupt as stop:
        print("Stopped. Finished work is kept: run the same command to resume.", file=sys.stderr, flush=True)
        raise typer.Exit(getattr(stop, "exit_code", 130)) from None
    print(found)
    print(f"Tables, figures and comparison.parquet are in {found.folder}", file=sys.stderr)

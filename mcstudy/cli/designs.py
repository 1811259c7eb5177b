"""list and new."""

from pathlib import Path
from typing import Annotated

import typer

import mcstudy
from mcstudy.errors import shell_word


def list_(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Explain this one's parameters.")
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

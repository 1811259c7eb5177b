"""The arguments and flags that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from mcstudy.api.input_options import FLAGS, Function, with_keywords

DesignName = Annotated[
    str, typer.Argument(metavar="DESIGN", help="A design file, or a bundled design's name.")
]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A study's folder.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The folder for results. Default: results/NAME.")
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Workers on this computer. Default: one per core.")
]
Replications = Annotated[
    int | None, typer.Option(metavar="R", help="Replications of each cell, in place of the design's.")
]
Seed = Annotated[int | None, typer.Option(metavar="S", help="The seed, in place of the design's.")]
Recompute = Annotated[
    bool, typer.Option("--recompute", help="Compute again what depends on code or data that have changed.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def input_flags(*names: str) -> Callable[[Function], Function]:
    """Give a command the flags of these input options, or of all of them. It gets them as `**options`."""
    keywords = [_keyword(name) for name in names or FLAGS]
    return lambda command: with_keywords(command, keywords)


def _keyword(name: str) -> tuple[str, Any, Any]:
    """An input option's name, annotation and default, as typer reads them."""
    flag = FLAGS[name]
    option = typer.Option(f"--{name.replace('_', '-')}", metavar=flag.metavar, help=flag.help)
    if flag.parsed_as is bool:
        return name, Annotated[bool, option], False
    return name, Annotated[flag.parsed_as | None, option], None

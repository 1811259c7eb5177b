"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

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

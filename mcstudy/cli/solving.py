"""solve."""

import json
from typing import Annotated

import typer

import mcstudy
from mcstudy.cli.options import DesignName, Json, Replications, Seed, Workers


def solve(
    design: DesignName,
    vary: Annotated[str, typer.Option(metavar="FACTOR", help="What to solve for: n, s or k.")] = "n",
    power: Annotated[float, typer.Option(metavar="P", help="The wanted power.")] = 0.8,
    between: Annotated[
        tuple[int, int] | None,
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
    """Find the smallest n, s or k that reaches a power."""
    found = mcstudy.solve(
        design,
        vary=vary,
        power=power,
        between=between,
        alpha=alpha,
        workers=workers,
        replications=replications,
        seed=seed,
    )
    print(json.dumps({"answers": found.answers.to_pylist()}, indent=2) if as_json else found)

"""solve."""

import contextlib
import json
from typing import Annotated

import typer

import mcstudy
from mcstudy.cli.options import DesignName, Json, Replications, Seed, Workers
from mcstudy.errors import InputError


def _number(text: str) -> float:
    """As Python would read it: 2 is whole, and 2.0 is not."""
    for parse in (int, float):
        with contextlib.suppress(ValueError):
            return parse(text)
    raise InputError(f"--between: {text!r} is not a number.")


def solve(
    design: DesignName,
    vary: Annotated[
        str, typer.Option(metavar="NAME", help="What to solve for: any numeric parameter.")
    ] = "n",
    power: Annotated[float, typer.Option(metavar="P", help="The wanted power.")] = 0.8,
    between: Annotated[
        tuple[str, str] | None,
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
    """Find the sample size, or other value, that reaches a power."""
    found = mcstudy.solve(
        design,
        vary=vary,
        power=power,
        between=between and (_number(between[0]), _number(between[1])),
        alpha=alpha,
        workers=workers,
        replications=replications,
        seed=seed,
    )
    print(json.dumps(found.to_dict(), indent=2) if as_json else found)

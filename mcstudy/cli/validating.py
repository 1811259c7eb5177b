"""The commands for a user's own data: validate, plan and pilot."""

import json
import sys
import tomllib
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import mcstudy
from mcstudy.cli.options import Json, Workers, input_flags
from mcstudy.errors import InputError

Repeated = list[str] | None
Amounts = list[float] | None
File = Annotated[
    Path, typer.Argument(metavar="FILE", help="A CSV, TSV, xlsx or Parquet file, packed or not.")
]
SimulatedFile = Annotated[
    Path | None,
    typer.Argument(metavar="[FILE2]", help="The simulated data, if they are in a file of their own."),
]
Real = Annotated[Repeated, typer.Option(metavar="COL", help="The real column of each response.")]
Simulated = Annotated[
    Repeated,
    typer.Option(
        metavar="COL", help="The simulated columns, replicate by replicate, or a pattern such as 'run*'."
    ),
]
Methods = Annotated[
    Repeated,
    typer.Option(metavar="NAME", help="A method, or file.py:function. Default: what suits the data."),
]
Settings = Annotated[
    Repeated,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="A method's parameter. A repeated key gives a test for each."
    ),
]
ResamplingSeed = Annotated[int, typer.Option(metavar="S", help="The seed of the resamples.")]
_TOLERANCES = typer.Option(
    metavar="D1,D2,...", help="The largest acceptable error of each mean: 0.5, or 5% of the real one."
)


@input_flags()
def validate(
    file: File,
    simulated_file: SimulatedFile = None,
    real: Real = None,
    simulated: Simulated = None,
    method: Methods = None,
    settings: Settings = None,
    alpha: Annotated[
        float, typer.Option(metavar="A", help="The level of the test and the intervals.")
    ] = 0.05,
    tolerance: Annotated[Repeated, _TOLERANCES] = None,
    batch: Annotated[
        str | None,
        typer.Option(metavar="SIZE", help="Test the means of batches of SIZE rows; auto chooses it."),
    ] = None,
    shift: Annotated[
        Repeated,
        typer.Option(metavar="C1,C2,...", help="What Box-Cox adds to the differences, for hotelling."),
    ] = None,
    seed: ResamplingSeed = 0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the diagnostics to a .png, .svg or .pdf file.")
    ] = None,
    details: Annotated[
        bool, typer.Option("--details", help="Also show every test, the measure M and all warnings.")
    ] = False,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Test your own model's output against real data.

    Two files are joined by their date or id. --real, --simulated, --method, --set, --on and --missing
    repeat. The exit code is 0 whatever the verdict. For example:

    mcstudy validate runs.csv --real observed --simulated 'run*' --tolerance 5%

    mcstudy validate calls.csv model.csv --real wait --per day
    """
    with warnings.catch_warnings(record=True) as caught:
        result = mcstudy.validate(
            real,
            simulated,
            file=file,
            simulated_file=simulated_file,
            method=method or (),
            parameters=_parameters(settings or []),
            alpha=alpha,
            tolerance=tolerance or (),
            batch=int(batch) if batch and batch.isdecimal() else batch,  # type: ignore[arg-type]
            shift=[number for text in shift or [] for number in _comma_numbers("shift", text)],
            seed=seed,
            details=details,
            **options,
        )
    found = result.to_dict()
    print(json.dumps(found, indent=2, allow_nan=False) if as_json else result, flush=True)
    for each in caught:  # below the answer, which itself opens with those on unused keys
        if as_json or str(each.message) not in found["pairing"].get("unused_keys", ()):
            warnings.showwarning(each.message, each.category, each.filename, each.lineno)
    if plot:
        result.plot(plot)
        print(f"Wrote {plot}", file=sys.stderr)


@input_flags()
def plan(
    tolerance: Annotated[list[str], _TOLERANCES],
    pilot: Annotated[
        Path | None, typer.Argument(metavar="PILOT", help="A file of observations, as for validate.")
    ] = None,
    simulated_file: SimulatedFile = None,
    real: Real = None,
    simulated: Simulated = None,
    covariance: Annotated[
        Repeated,
        typer.Option(metavar="C1,C2,...", help="Without a pilot: a row of the differences' covariance."),
    ] = None,
    alpha: Annotated[
        Repeated, typer.Option(metavar="A", help="The model builder's risk. Default: 0.05.")
    ] = None,
    budget: Annotated[Repeated, typer.Option(metavar="B", help="Show what this budget buys.")] = None,
    n: Annotated[Repeated, typer.Option("--n", metavar="N", help="Show the risks of so many pairs.")] = None,
    risk: Annotated[
        Repeated,
        typer.Option(metavar="R", help="Find the fewest pairs, and their cost, for this user's risk."),
    ] = None,
    worst_case: Annotated[
        bool, typer.Option("--worst-case", help="Meet --risk for every model outside the tolerances.")
    ] = False,
    pair_cost: Annotated[
        Amounts, typer.Option(metavar="C", help="The cost of one pair: all responses, real and simulated.")
    ] = None,
    fixed_cost: Annotated[Amounts, typer.Option(metavar="C", help="The cost before the first pair.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the risk curves to a .png, .svg or .pdf file.")
    ] = None,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Weigh the cost of data against the risks of Hotelling's test.

    Flags repeat, and --alpha, --budget, --n and --risk also take FROM:TO:STEP. Without a budget, n or
    risk, it finds the fewest pairs for the risks 0.2, 0.1 and 0.05. For example:

    mcstudy plan --covariance 4 --tolerance 1 --pair-cost 450 --budget 9000 --risk 0.1
    """
    given = {"alpha": alpha, "budget": budget, "n": n, "risk": risk}
    levels: dict[str, Any] = {
        flag: [_level(flag, text) for text in texts] for flag, texts in given.items() if texts
    }
    planned = mcstudy.plan(
        pilot,
        tolerance=[[text] for text in tolerance],
        simulated_file=simulated_file,
        real=real or (),
        simulated=simulated or (),
        covariance=[_comma_numbers("covariance", text) for text in covariance] if covariance else None,
        worst_case=worst_case,
        pair_cost=pair_cost or (),
        fixed_cost=fixed_cost or (),
        **options,
        **levels,
    )
    if plot:
        planned.plot(plot)
        print(f"Wrote {plot}", file=sys.stderr)
    if as_json:
        found = {
            "covariance": planned.covariance.tolist(),
            "schedule": planned.schedule.to_pylist(),
            "inflation": planned.inflation,
            "notes": planned.notes,
        }
        print(json.dumps(found, indent=2))
    else:
        print(planned)


@input_flags()
def pilot(
    file: File,
    simulated_file: SimulatedFile = None,
    real: Real = None,
    simulated: Simulated = None,
    error: Annotated[
        Repeated, typer.Option(metavar="E", help="An error of the model's mean: 0.5, 5% or FROM:TO:STEP.")
    ] = None,
    n: Annotated[
        Repeated, typer.Option("--n", metavar="N", help="So many rows. Default: as in FILE.")
    ] = None,
    method: Methods = None,
    settings: Settings = None,
    tolerance: Annotated[
        str | None, typer.Option(metavar="D", help="Add the equivalence test with this tolerance: 0.5 or 5%.")
    ] = None,
    alpha: Annotated[float, typer.Option(metavar="A", help="The level of the tests.")] = 0.05,
    replications: Annotated[int, typer.Option(metavar="R", help="Replications of each cell.")] = 2000,
    seed: ResamplingSeed = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for results. Default: results/pilot-FILE.")
    ] = None,
    workers: Workers = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw the curves to a .png, .svg or .pdf file.")
    ] = None,
    as_json: Json = False,
    **options: Any,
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
        parameters=_parameters(settings or []),
        tolerance=tolerance,
        alpha=alpha,
        replications=replications,
        seed=seed,
        out=out,
        workers=workers,
        **options,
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
        print(f"Figure:  {figure}\nResults: {results.folder}\n\n{results}")


def _parameters(settings: list[str]) -> dict[str, Any]:
    """Values are written as in a design, but text needs no quotes. A repeated key gives several levels."""
    levels: dict[str, list[Any]] = {}
    for setting in settings:
        key, _, text = map(str.strip, setting.partition("="))
        if not key or not text:
            raise InputError(f"--set takes KEY=VALUE, such as b=9999, not {setting!r}.")
        levels.setdefault(key, []).append(_value(text))
    return {key: values if len(values) > 1 else values[0] for key, values in levels.items()}


def _value(text: str) -> Any:
    for read in (lambda text: tomllib.loads(f"value = {text}")["value"], float):
        try:
            return read(text)
        except ValueError:
            continue
    return text


def _comma_numbers(flag: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--{flag}: {text!r} is not a list of numbers. Write it as 0.5,1.5, and repeat the flag for another."
        ) from None


def _errors(text: str) -> list[Any]:
    levels = _levels("error", text.replace("%", ""))
    return [f"{level}%" for level in levels] if "%" in text else levels


def _levels(flag: str, text: str) -> list[Any]:
    from mcstudy.design.levels import levels_of

    return levels_of(flag, _level(flag, text))


def _level(flag: str, text: str) -> Any:
    """A number, or a range in a design's form."""
    try:
        first, *rest = map(float, text.split(":"))
        return (
            dict(zip(("from", "to", "step")[: len(rest) + 1], (first, *rest), strict=True)) if rest else first
        )
    except ValueError:
        raise InputError(
            f"--{flag}: {text!r} is neither a number nor FROM:TO:STEP. "
            "Write no commas or units, and repeat the flag for another."
        ) from None

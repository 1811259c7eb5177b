"""plan."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import mcstudy
from mcstudy.cli import inputs
from mcstudy.cli.dialect import DateOrder, DecimalMark, Delimiter, Encoding, HeaderRow, SheetName
from mcstudy.cli.options import Json
from mcstudy.errors import InputError

Texts = list[str] | None
Amounts = list[float] | None


def plan(
    tolerance: Annotated[
        list[str],
        typer.Option(
            metavar="D1,D2,...", help="The largest acceptable error of each mean: 0.5, or 5% of the real one."
        ),
    ],
    pilot: Annotated[
        Path | None, typer.Argument(metavar="PILOT", help="A file of observations, as for validate.")
    ] = None,
    simulated_file: inputs.SimulatedFile = None,
    real: inputs.Real = None,
    simulated: inputs.Simulated = None,
    covariance: Annotated[
        Texts,
        typer.Option(metavar="C1,C2,...", help="Without a pilot: a row of the differences' covariance."),
    ] = None,
    alpha: Annotated[
        Texts, typer.Option(metavar="A", help="The model builder's risk. Default: 0.05.")
    ] = None,
    budget: Annotated[Texts, typer.Option(metavar="B", help="Show what this budget buys.")] = None,
    n: Annotated[Texts, typer.Option("--n", metavar="N", help="Show the risks of so many pairs.")] = None,
    risk: Annotated[
        Texts, typer.Option(metavar="R", help="Find the fewest pairs, and their cost, for this user's risk.")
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
    rows: inputs.Rows = None,
    on: inputs.On = None,
    replicate: inputs.Replicate = None,
    per: inputs.Per = None,
    aggregate: inputs.Aggregate = None,
    missing: inputs.Missing = None,
    drop_missing: inputs.DropMissing = False,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: DecimalMark = None,
    date_order: DateOrder = None,
    sheet: SheetName = None,
    header_row: HeaderRow = None,
) -> None:
    """Weigh the cost of data against the risks of Hotelling's test.

    Flags repeat, and --alpha, --budget, --n and --risk also take FROM:TO:STEP. Without a budget, n or
    risk, it finds the fewest pairs for the risks 0.2, 0.1 and 0.05. For example:

    mcstudy plan --covariance 4 --tolerance 1 --pair-cost 450 --budget 9000 --risk 0.1
    """
    levels = {"alpha": alpha, "budget": budget, "n": n, "risk": risk}
    planned = mcstudy.plan(
        pilot,
        tolerance=[_tolerances(text) for text in tolerance],
        simulated_file=simulated_file,
        real=real or (),
        simulated=simulated or (),
        covariance=[_row("covariance", text) for text in covariance] if covariance else None,
        worst_case=worst_case,
        pair_cost=pair_cost or (),
        fixed_cost=fixed_cost or (),
        rows=rows,  # type: ignore[arg-type]
        on=on or (),
        replicate=replicate,
        per=per,
        aggregate=aggregate,
        missing=missing or (),
        drop_missing=drop_missing,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        date_order=date_order,
        sheet=sheet,
        header_row=header_row,
        **{flag: [inputs.level(flag, text) for text in texts] for flag, texts in levels.items() if texts},
    )
    if plot:
        planned.plot(plot)
        print(f"Wrote {plot}", file=sys.stderr)
    if as_json:
        found: dict[str, Any] = {
            "covariance": planned.covariance.tolist(),
            "schedule": planned.schedule.to_pylist(),
        }
        found |= {"inflation": planned.inflation, "notes": planned.notes}
        print(json.dumps(found, indent=2))
    else:
        print(planned)


def _tolerances(text: str) -> list[float | str]:
    return [part if part.strip().endswith("%") else _row("tolerance", part)[0] for part in text.split(",")]


def _row(flag: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--{flag}: {text!r} is not a list of numbers. Write it as 0.5,1.5, and repeat the flag for another."
        ) from None

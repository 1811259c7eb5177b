"""validate."""

import json
import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

import mcstudy
from mcstudy.cli import inputs
from mcstudy.cli.dialect import DateOrder, DecimalMark, Delimiter, Encoding, HeaderRow, SheetName
from mcstudy.cli.options import Json
from mcstudy.errors import InputError

Repeated = list[str] | None


def validate(
    file: inputs.File,
    simulated_file: inputs.SimulatedFile = None,
    real: inputs.Real = None,
    simulated: inputs.Simulated = None,
    method: Annotated[
        Repeated,
        typer.Option(metavar="NAME", help="A method, or file.py:function. Default: what suits the data."),
    ] = None,
    settings: Annotated[
        Repeated, typer.Option("--set", metavar="KEY=VALUE", help="A parameter of the method.")
    ] = None,
    alpha: Annotated[
        float, typer.Option(metavar="A", help="The level of the test and the intervals.")
    ] = 0.05,
    tolerance: Annotated[
        Repeated,
        typer.Option(
            metavar="D1,D2,...", help="The largest acceptable error of each mean: 0.5, or 5% of the real one."
        ),
    ] = None,
    batch: Annotated[
        str | None,
        typer.Option(metavar="SIZE", help="Test the means of batches of SIZE rows; auto chooses it."),
    ] = None,
    shift: Annotated[
        Repeated,
        typer.Option(metavar="C1,C2,...", help="What Box-Cox adds to the differences, for hotelling."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="The seed of the resamples.")] = 0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the diagnostics to a .png, .svg or .pdf file.")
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
    """Test your own model's output against real data.

    Two files are joined by their date or id. --real, --simulated, --method, --set, --on and --missing
    repeat. The exit code is 0 whatever the verdict. For example:

    mcstudy validate runs.csv --real observed --simulated 'run*' --tolerance 5%

    mcstudy validate calls.csv model.csv --real wait --per day
    """
    result = mcstudy.validate(
        real,
        simulated,
        file=file,
        simulated_file=simulated_file,
        method=method or (),
        parameters=parameters_from(settings or []),
        alpha=alpha,
        tolerance=tolerance or (),
        batch=int(batch) if batch and batch.isdecimal() else batch,  # type: ignore[arg-type]
        shift=_listed("shift", shift),
        seed=seed,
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
    )
    print(json.dumps(result.to_dict(), indent=2, allow_nan=False) if as_json else result)
    if plot:
        result.plot(plot)
        print(f"Wrote {plot}", file=sys.stderr)


def _listed(flag: str, texts: Repeated) -> list[float]:
    try:
        return [float(part) for text in texts or [] for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--{flag}: give a number for each response, as in 0.5,1.5, without units."
        ) from None


def parameters_from(settings: list[str]) -> dict[str, Any]:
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

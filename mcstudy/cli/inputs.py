"""The arguments and flags that say where real and simulated data are, and which rows belong together.

The flags that settle what a data file leaves ambiguous. Name each parameter as `Dialect` does.
"""

from pathlib import Path
from typing import Annotated, Any

import typer

from mcstudy.errors import InputError

_PANEL = "Which rows and columns"
File = Annotated[
    Path, typer.Argument(metavar="FILE", help="A CSV, TSV, xlsx or Parquet file, packed or not.")
]
SimulatedFile = Annotated[
    Path | None,
    typer.Argument(metavar="[FILE2]", help="The simulated data, if they are in a file of their own."),
]
DropMissing = Annotated[
    bool,
    typer.Option(
        "--drop-missing", help="Drop the rows with a missing value, and count them.", rich_help_panel=_PANEL
    ),
]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The file's encoding, such as cp1252. Default: detected.")
]
Delimiter = Annotated[
    str | None, typer.Option(metavar="MARK", help="One character, tab or space. Default: detected.")
]
DecimalMark = Annotated[
    str | None, typer.Option(metavar="MARK", help="The decimal mark, . or , Default: detected.")
]
DateOrder = Annotated[
    str | None, typer.Option(metavar="ORDER", help="dmy, mdy or ymd, for dates such as 01/02/2024.")
]
SheetName = Annotated[
    str | None, typer.Option(metavar="NAME", help="A workbook's sheet, by name or by position from 1.")
]
HeaderRow = Annotated[
    int | None, typer.Option(metavar="ROW", help="The header's row, from 1; 0 for none. Default: detected.")
]


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=_PANEL)


Real = Annotated[list[str] | None, _option("COL", "The real column of each response.")]
Simulated = Annotated[
    list[str] | None,
    _option("COL", "The simulated columns, replicate by replicate, or a pattern such as 'run*'."),
]
Rows = Annotated[str | None, _option("KIND", "independent or series, if you know which the rows are.")]
On = Annotated[
    list[str] | None,
    _option("COL", "The key that pairs the rows; REAL=SIMULATED for two names, row for their order."),
]
Replicate = Annotated[
    str | None, _option("COL", "In long format, the column that tells the replicates apart.")
]
Per = Annotated[str | None, _option("PERIOD", "Sum up events by day, hour, week, month or a column.")]
Aggregate = Annotated[
    str | None,
    _option("HOW", "With --per: mean (the default), count, sum, median, or a quantile such as 0.9."),
]
Missing = Annotated[list[str] | None, _option("CODE", "A code for a missing value, such as -9999.")]


def level(flag: str, text: str) -> Any:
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

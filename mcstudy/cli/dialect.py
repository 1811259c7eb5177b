"""The flags that settle what a data file leaves ambiguous. Name each parameter as `Dialect` does."""

from typing import Annotated

import typer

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

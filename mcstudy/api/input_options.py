"""The options that say how data are read and matched, declared once for Python and the command line.

`validate`, `plan` and `pilot` take them as `**options`. The command line builds its flags from the same
record, so this module imports nothing heavy until the options are checked.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, TypedDict, TypeVar, get_type_hints

if TYPE_CHECKING:
    from mcstudy.datafiles import Dialect
    from mcstudy.datafiles.matching import JoinOptions
    from mcstudy.validation.observations import Rows

Function = TypeVar("Function", bound=Callable[..., Any])


class Flag(NamedTuple):
    """How an option is typed on the command line, and its default in Python."""

    metavar: str | None
    help: str
    parsed_as: Any = str
    default: Any = None


class InputOptions(TypedDict, total=False):
    """Each option's type in Python, and its flag."""

    rows: Annotated[
        Literal["independent", "series"] | None,
        Flag("KIND", "independent or series, if you know which the rows are."),
    ]
    on: Annotated[
        str | Sequence[str],
        Flag(
            "COL",
            "The key that pairs the rows; REAL=SIMULATED for two names, row for their order.",
            list[str],
            (),
        ),
    ]
    replicate: Annotated[
        str | None, Flag("COL", "In long format, the column that tells the replicates apart.")
    ]
    per: Annotated[str | float | None, Flag("PERIOD", "Sum up events by day, hour, week, month or a column.")]
    aggregate: Annotated[
        str | float | None,
        Flag("HOW", "With --per: mean (the default), count, sum, median, or a quantile such as 0.9."),
    ]
    missing: Annotated[
        float | str | Sequence[float | str],
        Flag("CODE", "A code for a missing value, such as -9999.", list[str], ()),
    ]
    drop_missing: Annotated[
        bool, Flag(None, "Drop the rows with a missing value, and count them.", bool, False)
    ]
    skip: Annotated[
        float | str | Sequence[float | str],
        Flag("LABEL", "Leave out the row with this key or label.", list[str], ()),
    ]
    encoding: Annotated[str | None, Flag("NAME", "The file's encoding, such as cp1252. Default: detected.")]
    delimiter: Annotated[str | None, Flag("MARK", "One character, tab or space. Default: detected.")]
    decimal: Annotated[str | None, Flag("MARK", "The decimal mark, . or , Default: detected.")]
    date_order: Annotated[str | None, Flag("ORDER", "dmy, mdy or ymd, for dates such as 01/02/2024.")]
    sheet: Annotated[str | None, Flag("NAME", "A workbook's sheet, by name or by position from 1.")]
    header_row: Annotated[
        int | None, Flag("ROW", "The header's row, from 1; 0 for none. Default: detected.", int)
    ]


FLAGS: dict[str, Flag] = {name: hint.__metadata__[0] for name, hint in InputOptions.__annotations__.items()}


def check_options(caller: str, options: Mapping[str, Any]) -> tuple["Rows", "JoinOptions", "Dialect"]:
    """The options in three parts: what the rows are, how they are matched, and how files are read.

    A keyword that is no option raises TypeError, as it would for any function named `caller`.
    """
    from mcstudy.datafiles import Dialect
    from mcstudy.datafiles.matching import select
    from mcstudy.datafiles.matching.options import as_texts
    from mcstudy.validation.observations import check_rows

    for name in options:
        if name not in FLAGS:
            raise TypeError(f"{caller}() got an unexpected keyword argument {name!r}")
    given = {name: options.get(name, flag.default) for name, flag in FLAGS.items()}
    given["skip"] = as_texts(given["skip"], "skip", "the key or label of a row, as text")
    dialect = Dialect(**{field.name: given.pop(field.name) for field in fields(Dialect)})
    rows = check_rows(given.pop("rows"))
    return rows, select(**given), dialect


def shows_input_options(function: Function) -> Function:
    """Show each option in the function's signature, with its type and default, in place of `**options`."""
    types = get_type_hints(InputOptions)
    return with_keywords(function, ((name, types[name], flag.default) for name, flag in FLAGS.items()))


def with_keywords(function: Function, keywords: Iterable[tuple[str, Any, Any]]) -> Function:
    """The function, with each (name, annotation, default) in its signature in place of `**options`."""
    signature = inspect.signature(function)
    own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default)
        for name, annotation, default in keywords
    ]
    function.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
    return function

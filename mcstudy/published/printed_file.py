"""The numbers that a paper prints, from a file with a row for each."""

import re
import statistics
from collections import defaultdict
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from mcstudy.datafiles import Dialect, read_data
from mcstudy.errors import InputError

RATE = "rate"
_SHARES = (RATE, "coverage")  # the measures that may be printed as percentages
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?) ?(%?)", re.IGNORECASE)
_PERCENT_HEADING = re.compile(r"[ _]*[(\[]?(?:%|percent|pct)[)\]]?$", re.IGNORECASE)
_THOUSANDS = re.compile(r"\d{1,3}[.,]000")
_RARE = 10  # if at most one rate in so many is above 1, it is more likely a slip than a percentage
_GAPS = ("", "-", "–", "—", "na", "n/a")


class PrintedNumber(NamedTuple):
    row: int  # of the file
    table: str
    levels: dict[str, str]  # the row's other cells, by column
    measure: str
    printed: str  # as text, since its last digit tells its rounding; a percentage is given as a fraction
    replications: int


class PrintedFile(NamedTuple):
    numbers: list[PrintedNumber]
    notes: list[str]  # how the file was read, where another reading is conceivable


def read_printed(path: str | Path, dialect: Dialect | None = None) -> PrintedFile:
    """The file's numbers in the order of its rows, with percentages as fractions, and notes on how it was read."""
    data = read_data(path, dialect or Dialect())
    headings = {_PERCENT_HEADING.sub("", name).strip().lower(): name for name in data.columns}
    value_column = headings.get("printed") or headings.get(RATE)
    if value_column is None or "replications" not in headings:
        raise InputError(
            f"{path} needs the columns printed and replications, beside one for each factor that varies. "
            f"Its columns are {', '.join(map(repr, data.columns[:40]))}."
        )
    columns = {name: data.column(name).text.to_pylist() for name in data.columns}
    counts = columns.pop(headings["replications"])
    texts, blank = columns.pop(value_column), [""] * len(data)
    tables, measures = (columns.get(headings.get(name, ""), blank) for name in ("table", "measure"))
    numbers, gaps = [], []
    for index, replications in enumerate(data.numbers(headings["replications"]).tolist()):
        if replications < 1 or not replications.is_integer():
            raise InputError(
                f"{path}, row {data.row(index)}: replications must be a whole number from 1 up, not {replications:g}."
            )
        if replications < 1000 and _THOUSANDS.fullmatch(counts[index]):  # too few would make anything agree
            raise InputError(
                f"{path}, row {data.row(index)}: {counts[index]} replications could be {replications:.0f} or "
                f"{1000 * replications:.0f}. Write the number in digits alone."
            )
        if texts[index].lower() in _GAPS:
            gaps.append(data.row(index))
            continue
        levels = {name: cells[index] for name, cells in columns.items()}
        measure = measures[index] or RATE
        if measure.lower() in _SHARES:
            measure = measure.lower()
        numbers.append(
            PrintedNumber(data.row(index), tables[index], levels, measure, texts[index], int(replications))
        )
    if not numbers:
        raise InputError(f"{path} holds no printed number.")
    notes = [f"No number is printed in {rows_text(gaps)} of the file."] if gaps else []
    alike = defaultdict(list)
    for number in numbers:
        alike[number.table, number.measure].append(number)
    headed = bool(_PERCENT_HEADING.search(value_column))
    settled = [each for group in alike.values() for each in _as_fractions(path, group, headed, notes)]
    return PrintedFile(sorted(settled, key=lambda number: number.row), list(dict.fromkeys(notes)))


def parse_number(text: str) -> tuple[Decimal, bool] | None:
    """A number with either decimal mark, and whether it has a percent sign."""
    found = _NUMBER.fullmatch(re.sub(r"\s", " ", text).replace(",", ".").replace("−", "-"))
    return (Decimal(found[1]), bool(found[2])) if found else None


def rows_text(rows: list[int]) -> str:
    listed = ", ".join(map(str, rows[:10])) + (f" and {len(rows) - 10:,} more" if len(rows) > 10 else "")
    return f"rows {listed}" if len(rows) > 1 else f"row {listed}"


def _as_fractions(
    path: str | Path, numbers: list[PrintedNumber], headed: bool, notes: list[str]
) -> list[PrintedNumber]:
    """One table's numbers of one measure, as fractions with the digits that were printed."""
    parsed = []
    for number in numbers:
        if (found := parse_number(number.printed)) is None:
            raise InputError(f"{path}, row {number.row}: the printed {number.printed!r} is not a number.")
        parsed.append((_without_binary_error(found[0]), found[1]))
    is_share = numbers[0].measure in _SHARES
    above_one = [
        number for number, (value, sign) in zip(numbers, parsed, strict=True) if value > 1 and not sign
    ]
    if is_share and above_one and not headed:
        if _RARE * len(above_one) <= len(numbers):
            raise InputError(
                f"{path}, row {above_one[0].row}: {above_one[0].printed} is above 1, unlike most of its table. "
                "Correct it, or head the column printed % if all are percentages."
            )
        notes.append("Where a table prints rates above 1, all its rates were read as percentages.")
    in_percent = is_share and (headed or bool(above_one))
    values = _with_lost_zeros([value.scaleb(-2) if sign or in_percent else value for value, sign in parsed])
    for number, value in zip(numbers, values, strict=True):
        if is_share and not 0 <= value <= 1:
            raise InputError(f"{path}, row {number.row}: {number.printed} is no rate, nor a percentage.")
    return [number._replace(printed=f"{value:f}") for number, value in zip(numbers, values, strict=True)]


def _without_binary_error(value: Decimal) -> Decimal:
    """A workbook may hold 0.9% as 0.009000000000000001, whose last digit says nothing of its rounding."""
    return Decimal(f"{float(value):.12g}") if len(value.as_tuple().digits) >= 15 else value


def _with_lost_zeros(values: list[Decimal]) -> list[Decimal]:
    """A spreadsheet saves 0.100 as 0.1, which would agree with any rate from 0.02 to 0.18.

    So a number with fewer decimals than most of its table gets as many as those.
    """
    decimals = [max(0, -int(value.as_tuple().exponent)) for value in values]
    usual = max(statistics.multimode(decimals))
    return [
        Decimal(f"{value:.{min(12, max(own, usual))}f}") for value, own in zip(values, decimals, strict=True)
    ]

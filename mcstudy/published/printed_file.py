"""The numbers that a paper prints, from its table as it stands or from a file with a row for each.

A table has labels on the left, and headings above its columns of numbers. Which are which cannot be seen in
the cells, since a level looks like any number. So the design says which words are factors, and which are levels.
A file with a row for each number is such a table with the one heading "printed".
"""

import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple, Protocol

from mcstudy.analysis.measures import measure_named
from mcstudy.datafiles import Dialect, read_cells
from mcstudy.datafiles.dialect import listed
from mcstudy.errors import InputError

RATE = "rate"
OWN_COLUMNS = ("table", "measure", "replications")  # of a file, beside those for factors
_DIGITS = r"[-+−–]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,2})?"
_NUMBER = re.compile(rf"({_DIGITS}) ?(%?)")
_MARKS = r"[*∗†‡§¶#^ªᵃ-ᶻa-df-z ]*"  # stars, daggers and the letters of footnotes
_ERROR = rf"(?:[(\[][^()\[\]]*[)\]]|(?:±|\+/-) ?{_DIGITS} ?%?)"
_ENTRY = re.compile(rf"\**(?P<number>{_DIGITS} ?%?){_MARKS}(?P<error>{_ERROR})?{_MARKS}")
_PERCENT_HEADING = re.compile(r"[ _]*[(\[]?(?<!\d)(?:%|percent|pct)[)\]]?$", re.IGNORECASE)
_THOUSANDS = re.compile(r"\d{1,3}[.,]000")
_RARE = 10  # if at most one rate in so many is above 1, it is more likely a slip than a percentage
_GAPS = ("", "-", "--", "–", "—", "na", "n/a")


class PrintedNumber(NamedTuple):
    row: int  # of the file
    table: str
    levels: dict[str, str]  # its labels by column, and its headings by factor
    measure: str
    printed: str  # as text, since its last digit tells its rounding; a percentage is given as a fraction
    replications: int | None  # None if the file does not say
    above: dict[str, str]  # for each blank label, the last one above it


class PrintedFile(NamedTuple):
    numbers: list[PrintedNumber]
    notes: list[str]  # how the file was read, where another reading is conceivable
    unusable: int  # how many entries are no plain numbers, such as <0.001


class Vocabulary(Protocol):
    """The words of a design."""

    def factor(self, text: str) -> str | None:
        """The factor that this names, if any."""

    def factors_with(self, level: str) -> set[str]:
        """The factors that have this level. "method", "alpha" and "measure" count as factors."""


class _Layout(NamedTuple):
    labels: dict[int, str]  # by position, the name of each column of labels
    headings: dict[int, dict[str, str]]  # by position, the levels of each column of numbers
    last_header: int  # its row's number
    in_percent: set[int]  # the columns of numbers that are headed so


def read_printed(
    path: str | Path, dialect: Dialect | None = None, words: Vocabulary | None = None, measure: str = RATE
) -> PrintedFile:
    """The file's numbers, row by row, with percentages as fractions. `measure` is theirs unless the file names it."""
    rows = read_cells(path, dialect or Dialect())
    layout = _long_layout(rows) or (words and _wide_layout(path, rows, words))
    if not layout:
        raise InputError(
            f"{path} needs the columns of a printed table: one named after each factor that labels its rows, and "
            "then one for each method or level, as in n = 25. Or give a row for each number, under the heading printed."
        )
    numbers, gaps, unusable, has_errors, above = [], [], 0, False, dict[str, str]()
    is_long = not any(layout.headings.values())
    for row, cells in rows.items():
        if row <= layout.last_header:
            continue
        entries = {place: cells[place] for place in layout.headings}
        labels = {name: _label(name, cells[place]) for place, name in layout.labels.items()}
        if any(entries.values()) and all(re.fullmatch(_ERROR, text) for text in entries.values() if text):
            has_errors = True  # of the row above, unless this one has levels of its own
            is_own = words and any(map(words.factors_with, labels.values()))
            unusable += sum(map(bool, entries.values())) if is_own and not _repeats(labels, above) else 0
            continue
        above = above | {name: text for name, text in labels.items() if text}
        if not (any(entries.values()) or (is_long and any(cells[1:]))):
            continue  # a footnote, or a label for the rows below
        blanks = {name: text for name, text in above.items() if not labels[name]}
        for place, text in entries.items():
            if text.lower() in _GAPS:
                gaps.append(row)
            elif text[0] in "<>≤≥":
                unusable += 1
            elif entry := _ENTRY.fullmatch(" ".join(text.split())):
                has_errors |= bool(entry["error"])
                own = {name.lower(): x for name, x in (labels if is_long else above).items()}
                own |= layout.headings[place]
                count = _replications(path, row, own.get("replications") or above.get("replications", ""))
                printed = entry["number"]
                if place in layout.in_percent and not is_long:
                    printed = printed.rstrip("% ") + "%"
                levels, name = labels | layout.headings[place], own.get("measure") or measure
                numbers.append(PrintedNumber(row, own.get("table", ""), levels, name, printed, count, blanks))
            else:
                raise InputError(f"{path}, row {row}: the printed {text!r} is not a number.")
    if not numbers:
        raise InputError(f"{path} holds no printed number.")
    notes = [f"No number is printed in {rows_text(gaps)} of the file."] if gaps and is_long else []
    if has_errors:  # they may as well be standard deviations, with which anything would agree
        notes.append(
            "The errors that the table prints were not used. The paper's follow from its replications."
        )
    alike = defaultdict(list)
    for place, number in enumerate(numbers):
        alike[number.table, number.measure].append(place)
    for places in alike.values():
        headed = is_long and bool(layout.in_percent)
        settled = _as_fractions(path, [numbers[place] for place in places], headed, notes)
        for place, number in zip(places, settled, strict=True):
            numbers[place] = number
    return PrintedFile(numbers, list(dict.fromkeys(notes)), unusable)


def _label(column: str, text: str) -> str:
    """The level in a label, which may be written as n = 20."""
    name, sign, level = text.partition("=")
    return level.strip() if sign and name.strip().lower() == column.lower() else text


def _repeats(labels: dict[str, str], above: dict[str, str]) -> bool:
    return all(text in ("", above.get(name)) for name, text in labels.items())


def _long_layout(rows: dict[int, list[str]]) -> _Layout | None:
    """The layout of a file with a row for each number, or None if it is not one."""
    for row, cells in rows.items():
        plain = [_PERCENT_HEADING.sub("", text).strip().lower() for text in cells]
        if "printed" in plain or {RATE, "replications"} <= set(plain):
            value = plain.index("printed" if "printed" in plain else RATE)
            labels = {place: text for place, text in enumerate(cells) if text and place != value}
            return _Layout(
                labels, {value: {}}, row, {value} if _PERCENT_HEADING.search(cells[value]) else set()
            )
    return None


def _wide_layout(path: str | Path, rows: dict[int, list[str]], words: Vocabulary) -> _Layout | None:
    """The layout of a table as it is printed, or None if no row can be its header.

    The header is the first row that starts with a factor's name, or else with a blank. Rows above it may hold
    headings that span several columns, and so may the rows below it that have no labels.
    """

    def is_label(text: str) -> bool:
        return bool(text.lower() in OWN_COLUMNS or words.factor(text))

    numbers, table = list(rows), list(rows.values())
    named_first = (i for i, cells in enumerate(table) if any(map(is_label, cells[:2])) and any(cells[1:]))
    with_levels = (i for i, cells in enumerate(table) if not cells[0] and any(map(words.factors_with, cells)))
    main = next(named_first, next(with_levels, None))
    if main is None:
        return None
    header, end = table[main], main + 1
    last_label = max((place for place, text in enumerate(header) if is_label(text)), default=-1)
    width = next((place for place, text in enumerate(header) if text and place > last_label), len(header))
    while end < len(table) and not table[end][0]:  # the first row of numbers has its first label
        width, end = min(width, next(place for place, text in enumerate(table[end]) if text)), end + 1
    labels = {place: text for place, text in enumerate(header[:width]) if text}
    places = [place for place in range(width, len(header)) if any(cells[place] for cells in table[end:])]
    headings: dict[int, dict[str, str]] = {place: {} for place in places}
    taken, named = {words.factor(text) or text.lower() for text in labels.values()}, None
    in_percent: set[int] = set()
    for number, cells in zip(numbers[:end], table[:end], strict=True):
        texts = _spanned([cells[place] for place in places])
        for index, text in enumerate(texts):  # a measure keeps its sign, as it does in a label
            plain = _PERCENT_HEADING.sub("", text)
            if plain != text and not words.factors_with(text):
                texts[index] = plain
                in_percent.add(places[index])
        if len(set(texts)) == 1 and words.factor(texts[0]):  # such as "n" above 25, 50 and 100
            named = words.factor(texts[0])
        elif levels := _levels_of_headings(f"{path}, row {number}", texts, words, named, taken):
            for place, level in zip(places, levels, strict=True):
                headings[place] |= level
            taken, named = taken | {name for level in levels for name in level}, None
    for place in (place for place in range(width) if not header[place]):  # labels without a heading
        fitting = [words.factors_with(cells[place]) for cells in table[end:] if cells[place] and cells[width]]
        if fitting and len(common := set.intersection(*fitting) - taken) == 1:
            labels[place] = common.pop()
    return _Layout(labels, headings, numbers[end - 1], in_percent) if any(headings.values()) else None


def _spanned(texts: Sequence[str]) -> list[str]:
    """Headings, of which a blank one continues the one on its left."""
    found: list[str] = []
    for text in texts:
        found.append(text or (found[-1] if found else ""))
    return found


def _levels_of_headings(
    where: str, texts: list[str], words: Vocabulary, named: str | None, taken: set[str]
) -> list[dict[str, str]]:
    """The level that each heading in a row stands for, or nothing if the row holds none.

    A heading that does not name its factor, as "n = 25" does, is a level of the one that has most of the row's.
    """
    stated = [text.partition("=") for text in texts]
    if all(sign and words.factor(name.strip()) for name, sign, _ in stated):
        return [{str(words.factor(name.strip())): level.strip()} for name, _, level in stated]
    votes = Counter(name for text in set(texts) if text for name in words.factors_with(text) - taken)
    best = [named] if named else sorted(name for name, count in votes.items() if count == max(votes.values()))
    if len(best) > 1:
        raise InputError(
            f"{where}: the headings may be levels of {' or of '.join(best)}. Write them as {best[0]} = {texts[0]}."
        )
    return [{best[0]: text} for text in texts] if best else []


def _replications(path: str | Path, row: int, text: str) -> int | None:
    if not text:
        return None
    digits = re.sub(r"(?<=\d)[ ,'](?=\d{3}\b)", "", text)
    count = found[0] if (found := parse_number(digits)) else Decimal(0)
    if count < 1 or count != int(count):
        raise InputError(f"{path}, row {row}: replications must be a whole number from 1 up, not {text}.")
    if _THOUSANDS.fullmatch(digits):  # too few would make anything agree
        raise InputError(
            f"{path}, row {row}: {text} replications could be {count:.0f} or {1000 * count:.0f}. "
            "Write the number in digits alone."
        )
    return int(count)


def parse_number(text: str) -> tuple[Decimal, bool] | None:
    """A number with either decimal mark, and whether it has a percent sign."""
    found = _NUMBER.fullmatch(re.sub(r"\s", " ", text))
    return (Decimal(re.sub("[−–]", "-", found[1].replace(",", "."))), bool(found[2])) if found else None


def rows_text(rows: list[int]) -> str:
    """Such as "row 3" or "rows 3, 4", for a message."""
    rows = list(dict.fromkeys(rows))
    named = listed([str(row) for row in rows[:10]], len(rows))
    return f"rows {named}" if len(rows) > 1 else f"row {named}"


def _as_fractions(
    path: str | Path, numbers: list[PrintedNumber], headed: bool, notes: list[str]
) -> list[PrintedNumber]:
    """One table's numbers of one measure, as fractions with the digits that were printed."""
    parsed = [
        (_without_binary_error(x[0]), x[1]) for number in numbers if (x := parse_number(number.printed))
    ]
    measure = _PERCENT_HEADING.sub("", numbers[0].measure).strip()
    is_share = measure_named(re.sub(r"[ -]", "_", measure.lower())).is_share
    above_one = [
        number for number, (value, sign) in zip(numbers, parsed, strict=True) if value > 1 and not sign
    ]
    in_percent = measure != numbers[0].measure or (is_share and (headed or bool(above_one)))
    if is_share and above_one and not headed and measure == numbers[0].measure:
        if _RARE * len(above_one) <= len(numbers):
            raise InputError(
                f"{path}, row {above_one[0].row}: {above_one[0].printed} is above 1, unlike most of its table. "
                "Correct it or, if all are percentages, head the column printed % or give each a % sign."
            )
        notes.append(
            f"All {len(numbers):,} rates of a table were read as percentages, since it prints {len(above_one):,} "
            f"above 1. The first is {above_one[0].printed}, in row {above_one[0].row}."
        )
    values = _with_lost_zeros([value.scaleb(-2) if sign or in_percent else value for value, sign in parsed])
    for number, value in zip(numbers, values, strict=True):
        if is_share and not 0 <= value <= 1:
            raise InputError(f"{path}, row {number.row}: {number.printed} is no rate, nor a percentage.")
    return [
        number._replace(measure=measure, printed=f"{value:f}")
        for number, value in zip(numbers, values, strict=True)
    ]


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

"""Read a text file: decode it, find its delimiter, and split it into rows of cells."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles.cells import TIME_OF_DAY, CellGrid, Table, is_date, is_value
from mcstudy.datafiles.dialect import DELIMITER_NAMES, Source, shown
from mcstudy.datafiles.header import to_table

FALLBACK_ENCODING = "cp1252"
_BYTE_ORDER_MARKS = (  # UTF-32 comes first because its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ROWS = pa.large_list(pa.large_string())
_QUOTE, _NEWLINE, _SPACE = b'"\n '
# The layout is guessed from the start of a file, so that a large one costs no more. Any ample size would do.
_ENCODING_BYTES = 4000  # in which every other byte is zero if the text is UTF-16 without a byte order mark
_MARKUP_CHARACTERS = 1000  # JSON, XML and HTML show in their first tag or bracket
_ROW_NAME_CHARACTERS = 100_000  # searched for a row that starts with a quoted name, past any titles
_FIRST_ROW_CHARACTERS = 10_000  # searched for the row of numbers that follows a log's comments
# Each possible delimiter is tried on a sample.
_HEAD_CHARACTERS, _HEAD_LINES = 1_000_000, 1000  # from which it is taken, with room for titles
_SAMPLE_LINES, _SAMPLE_COLUMNS = 200, 50  # enough for the data to outweigh titles and notes
_LONGEST_LINE = 100_000  # characters; the csv module refuses a cell of more than 131,072
_CHUNK_ROWS = 500  # held as Python lists at a time, which take far more memory than Arrow's


def read_text(text: str, source: Source, *, encoding_guessed: bool) -> Table:
    """The table in the decoded text of a CSV, TSV or similar file."""
    text = re.sub("\r+\n", "\n", text) if "\r\r\n" in text else text.replace("\r\n", "\n")
    text = text.replace("\r", "\n").replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")
    text = _without_semicolon_comments(_without_paste_marks(text))
    if "\0" in text:
        raise source.error(
            "there is a zero byte, so the file is damaged or is not CSV, TSV, a workbook or Parquet. "
            f"If it is text, name its encoding, as in {source.spell('encoding', 'utf-16-le')}.",
            text.count("\n", 0, text.index("\0")) + 1,
        )
    if re.match(r'\s*(?:<[?!a-zA-Z][^\n]*>\s*(?:<|\n\s*<)|\{\s*"|\[\s*[\[{])', text[:_MARKUP_CHARACTERS]):
        raise source.error("this looks like JSON, XML or HTML. Save the table as CSV, xlsx or Parquet.")
    delimiter = source.dialect.delimiter
    if declared := re.match(r'"?sep=(.)"?(?=\n)', text, re.IGNORECASE):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = DELIMITER_NAMES.get(delimiter, delimiter) if delimiter else _find_delimiter(text, source)
    # Unquoted, a comma too many is as likely to be a decimal comma as to follow a row's name.
    row_names = delimiter != "," or re.search(r'\n"[^"\n]*",', text[:_ROW_NAME_CHARACTERS]) is not None
    table = to_table(_split_cells(text, delimiter, source), source, row_names=row_names)
    return replace(table, delimiter=delimiter, encoding_guessed=encoding_guessed)


def _without_paste_marks(text: str) -> str:
    """Without a code fence, a terminal's colours, or the zero bytes that pad a word of fixed width."""
    if re.match(r"\s*```", text):
        text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
    if "\x1b[" in text:
        text = re.sub(r"\x1b\[[\d;]*m", "", text)
    return re.sub(r'(?<=[^\W\d])\0{1,64}(?=[,;|\t"\n])', "", text) if "\0" in text else text


def _without_semicolon_comments(text: str) -> str:
    """The text with empty lines for opening comments such as "; Version: 2.2", as in computing grids' logs."""
    comments = re.match(r"(?:;[^\n]*\n\s*)+", text)
    if not comments or not re.match(
        r"[^;\n]*\d[ \t]+[^;\n]*\n", text[comments.end() :][:_FIRST_ROW_CHARACTERS]
    ):
        return text
    return "\n" * comments[0].count("\n") + text[comments.end() :]


def decode(data: bytes, source: Source) -> tuple[str, bool]:
    """The text, and whether its code page is a guess. Digits are the same in every code page."""
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), source.dialect.encoding
    )
    if encoding is None:
        even, odd = data[0:_ENCODING_BYTES:2], data[1:_ENCODING_BYTES:2]
        if odd.count(0) > len(odd) / 2 > even.count(0):
            encoding = "utf-16-le"
        elif even.count(0) > len(even) / 2 > odd.count(0):
            encoding = "utf-16-be"
    try:
        return data.decode(encoding or "utf-8"), False
    except UnicodeError as error:
        if encoding is None:
            return data.decode(FALLBACK_ENCODING, "replace"), True
        raise source.error(
            f"byte {getattr(error, 'start', 0) + 1:,} is not valid {encoding}. The file is cut short or has "
            f"another encoding. Save it as UTF-8, or name the encoding: {source.spell('encoding', 'NAME')}."
        ) from None


def _fields(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [line.strip().removeprefix('"').removesuffix('"')]
    line = line.strip() if delimiter == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _find_delimiter(text: str, source: Source) -> str | None:
    """The delimiter that leaves the most digits in well-formed values; None for a single column."""
    lines = text[:_HEAD_CHARACTERS].split("\n", _HEAD_LINES)[:_HEAD_LINES]
    lines = lines[max((source.dialect.header_row or 0) - 1, 0) :]
    lines = [line[:_LONGEST_LINE] for line in lines if line.strip()][:_SAMPLE_LINES]
    splits = {mark: [_fields(line, mark) for line in lines] for mark in (None, "\t", ";", "|", ",", " ")}
    scores = {
        mark: sum(
            sum(map(str.isdigit, cell)) for row in rows for cell in row[:_SAMPLE_COLUMNS] if is_value(cell)
        )
        for mark, rows in splits.items()
        if mark is None or any(len(row) > 1 for row in rows)
    }
    # Spaces also part the words of titles and remarks, so they count only where nothing else parts the rows.
    usual = [mark for mark in scores if mark not in (None, " ") and _usual_width(splits[mark]) > 1]
    if " " in scores and (any(scores[mark] for mark in usual) or not _parted_by_spaces(splits[" "])):
        del scores[" "]
    best = max([*usual, *([" "] if " " in scores else [])], key=scores.__getitem__, default=None)
    if best is None:
        return next((mark for mark in "\t;|" if scores.get(mark, 0) > scores[None]), None)
    first = next((i for i, row in enumerate(splits[None]) if is_value(row[0])), None)
    if best not in ", " or first is None:
        return best
    if sum(is_value(row[0]) for row in splits[None][first:]) <= (len(lines) - first) / 2:
        return best
    return _one_column_or_more(lines, first, best, source)


def _usual_width(rows: list[list[str]]) -> int:
    """The commonest number of cells in the rows that hold a number, date or time, or else in all rows."""
    widths = Counter(len(row) for row in rows if any(map(is_value, row))) or Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width))


def _parted_by_spaces(rows: list[list[str]]) -> bool:
    """Whether spaces separate columns, given the rows as split at spaces.

    They do not if a header of one word stands above a time of day: then they are within a timestamp.
    """
    first = next((i for i, row in enumerate(rows) if re.search(r"\d", "".join(row))), 0)
    timestamp = re.search(TIME_OF_DAY, " ".join(rows[first]))
    return _usual_width(rows) > 1 and not (timestamp and first and len(rows[first - 1]) == 1)


def _one_column_or_more(lines: list[str], first: int, mark: str, source: Source) -> str | None:
    """`mark` if it is the delimiter in lines such as `1,5`, or None if each line is one value.

    The header above `first`, the first line of data, decides. If nothing does, the file is refused.
    """
    line = lines[first].strip()
    whole = [is_value(_fields(other, None)[0]) for other in lines[first:]]
    headers = [other for other in lines[:first] if not any(map(is_value, _fields(other, mark)))]
    header = headers[-1] if headers else None
    if header is not None and len(_fields(header, mark)) == 1:
        return None
    if mark == " " and is_date(line):
        return None
    if source.dialect.decimal == "," and all(whole):
        return None
    if mark == " " and header is not None and len(_fields(header, mark)) != len(_fields(line, mark)):
        return None
    if mark == "," and header is not None and (", " not in header or not all(whole)):
        return mark
    if mark == "," and header is None and is_date(line):
        return None if re.search(r":\d\d,\d{3}$|, ", line) else mark
    line = next((other.strip() for other in lines[first:] if mark in other.strip()), line)
    raise source.error(
        f"{shown(line)} could be one value or several. For several columns use "
        f"{source.spell('delimiter', ',' if mark == ',' else 'space')}; for one, "
        f"{source.spell('delimiter', 'tab')}."
    )


def _split_cells(text: str, delimiter: str | None, source: Source) -> CellGrid:
    """The rows of cells, with their line numbers. Without a delimiter each line is one cell."""
    if '"' in text and delimiter is not None:
        return _split_regular(text, delimiter) or _split_quoted(text, delimiter, source)
    if delimiter is None:
        lines = _unquoted(_lines(text)) if '"' in text else _lines(text)
        rows = pa.LargeListArray.from_arrays(np.arange(len(lines) + 1), lines)
    elif delimiter == " ":
        rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(_lines(text)))
    else:
        rows = pc.split_pattern(_lines(text), delimiter)
    pa.default_memory_pool().release_unused()
    return CellGrid(rows, np.arange(1, len(rows) + 1))


def _lines(text: str) -> pa.Array:
    return pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()


def _unquoted(lines: pa.Array) -> pa.Array:
    """The cells of a lone column. Below the header, `""` stays: it is how a missing value is written."""
    first = max(pc.index(pc.match_substring_regex(lines, r'^"?[-+.]?\d'), True).as_py(), 0)
    while first and lines[first - 1].as_py() == '""':
        first -= 1
    head = pc.replace_substring_regex(lines[:first], r'^\s*"(.*)"\s*$', r"\1")
    return pa.concat_arrays([head, pc.replace_substring_regex(lines[first:], r'^\s*"(.+)"\s*$', r"\1")])


def _split_regular(text: str, delimiter: str) -> CellGrid | None:
    """The cells, split in a few passes over the bytes. None unless quotation marks only enclose whole cells.

    A delimiter then ends a cell where an even number of them precede it. Arrow's own CSV reader cannot
    serve: it needs rows of one width, which titles and footnotes break, and gives no line numbers.
    """
    if not delimiter.isascii() or (delimiter == " " and re.search(r"  |\n | \n|\A | \Z", text)):
        return None
    data = np.frombuffer(bytearray((text + "\n").encode()), np.uint8)
    quotes = np.flatnonzero(data == _QUOTE)
    opening, closing, borders = quotes[::2], quotes[1::2], (ord(delimiter), _NEWLINE, _QUOTE)
    if (
        len(quotes) % 2
        or not (np.isin(data[opening - 1], borders) & np.isin(data[closing + 1], borders)).all()
    ):
        return None
    newlines = np.flatnonzero(data == _NEWLINE)
    outside = ~np.logical_xor.accumulate(data == _QUOTE)
    ends = np.flatnonzero(((data == ord(delimiter)) | (data == _NEWLINE)) & outside)
    last = np.flatnonzero(data[ends] == _NEWLINE)  # each row's last cell
    numbers = np.append(0, np.searchsorted(newlines, ends[last[:-1]]) + 1) + 1
    doubled = closing[:-1] + 1 == opening[1:]
    for blank in (ends, opening[np.append(True, ~doubled)], closing[np.append(~doubled, True)]):
        data[blank] = _SPACE  # the grid trims them
    del quotes, opening, closing, outside
    cells = pa.LargeStringArray.from_buffers(
        len(ends), pa.py_buffer(np.append(0, ends + 1)), pa.py_buffer(data)
    )
    cells = pc.replace_substring(cells, '""', '"') if doubled.any() else cells
    return CellGrid(pa.LargeListArray.from_arrays(np.append(0, last + 1), cells), numbers)


def _split_quoted(text: str, delimiter: str, source: Source) -> CellGrid:
    """Split with the csv module, which tells the line of every record even where a cell spans lines."""
    if delimiter == " ":
        text = re.sub(r"(?m) +$", "", text)
    elif '" ' in text:
        text = re.sub(f'(?m)" +(?={re.escape(delimiter)}|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    ends, chunks = [0], []
    usual_limit = csv.field_size_limit(max(len(text), csv.field_size_limit()))
    try:
        while True:
            chunk = []
            for record in itertools.islice(reader, _CHUNK_ROWS):
                chunk.append(record)
                ends.append(reader.line_num)
            chunks.append(pa.array(chunk, _ROWS))
            if not chunk:
                return CellGrid(pa.concat_arrays(chunks), np.array(ends[:-1]) + 1)
    except csv.Error:
        raise source.error(
            "a quotation mark is not closed, or text follows the closing one. Correct or remove it.",
            ends[-1] + 1,
        ) from None
    finally:
        csv.field_size_limit(usual_limit)

"""Split the text of a file into rows of cells."""

import csv
import io
import itertools
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles.dialect import Source
from mcstudy.datafiles.grid import CellGrid

_ROWS = pa.large_list(pa.large_string())
_QUOTE, _NEWLINE, _SPACE = b'"\n '


def split_cells(text: str, delimiter: str | None, source: Source) -> CellGrid:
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
    """Split in a few passes over the bytes, if quotation marks only ever enclose whole cells.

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
            for record in itertools.islice(reader, 500):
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

"""Arrow arrays made straight from buffers, and read from them.

pyarrow's own `array` and `to_numpy` import pandas wherever that is installed, which takes longer than a small study.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa


def _bits(flags: np.ndarray) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))


def from_numpy(values: np.ndarray, null: np.ndarray | None = None) -> pa.Array:
    present = _bits(~null) if null is not None and null.any() else None
    data = _bits(values) if values.dtype == bool else pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [present, data])


def to_floats(column: pa.ChunkedArray) -> np.ndarray:
    """A column of doubles, with NaN for null."""
    pieces = [np.empty(0)]
    for chunk in filter(len, column.chunks):
        (present, data), rows = chunk.buffers(), slice(chunk.offset, chunk.offset + len(chunk))
        values = np.frombuffer(data, float, rows.stop)[rows]
        if chunk.null_count:
            values = np.where(
                np.unpackbits(np.frombuffer(present, np.uint8), bitorder="little")[rows], values, np.nan
            )
        pieces.append(values)
    return np.concatenate(pieces)


def text(values: Sequence[str | None]) -> pa.Array:
    encoded = [(value or "").encode(errors="backslashreplace") for value in values]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    present = _bits(np.array([value is not None for value in values], bool))
    return pa.Array.from_buffers(
        pa.string(), len(values), [present, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    )


def coded_text(codes: np.ndarray, values: Sequence[str]) -> pa.Array:
    """The values that 32-bit codes stand for, and null for a negative code."""
    return pa.DictionaryArray.from_arrays(from_numpy(codes, codes < 0), text(values), safe=False)


def repeated_text(values: Sequence[str], times: Sequence[int]) -> pa.Array:
    code = {value: number for number, value in enumerate(dict.fromkeys(values))}
    return coded_text(np.repeat(np.array([code[value] for value in values], np.int32), times), list(code))

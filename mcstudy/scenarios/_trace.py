"""A recorded arrival trace, as gaps with mean 1."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.errors import InputError
from mcstudy.parameters import Context

OPTIONS = ("column", "kind", "encoding", "delimiter", "decimal", "date_order", "sheet", "header_row")


@dataclass(frozen=True, eq=False)
class Trace:
    gaps: np.ndarray
    digest: str
    name: str


def load_trace(parameters: Mapping[str, Any], context: Context) -> Trace:
    """The trace that the parameters `trace` and `trace_*` describe, read once per design."""
    from mcstudy.datafiles import Dialect, read_data

    options = {option: parameters.get(f"trace_{option}") for option in OPTIONS}
    file = parameters["trace"]
    key = ("trace", file, *options.values())
    if key not in context.loaded:
        column, kind = options.pop("column"), options.pop("kind")
        data = read_data(context.folder / file, Dialect(**options), spell=_as_key)
        gaps = data.gaps(column, kind)
        if not gaps.sum() > 0:
            raise InputError(f"{file} has no time between its arrivals, so it has no arrival rate.")
        gaps = np.ascontiguousarray(gaps / gaps.mean())
        name = f"the trace {file}" + (f" (column {column})" if column else "")
        context.loaded[key] = Trace(gaps, hashlib.sha256(gaps.tobytes()).hexdigest()[:16], name)
    return context.loaded[key]


def _as_key(option: str, value: str) -> str:
    return f"trace_{option} = {value}" if option == "header_row" else f'trace_{option} = "{value}"'

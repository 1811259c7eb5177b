"""Observations from what the user has: files, data frames or arrays."""

from dataclasses import replace
from typing import Any, Literal, cast

import pyarrow as pa

from mcstudy.datafiles import Dialect
from mcstudy.datafiles.frames import has_labels, is_frame, open_table
from mcstudy.datafiles.matching import Arrangement, Matched, match, select
from mcstudy.datafiles.matching.columns import response_columns
from mcstudy.errors import InputError, unknown
from mcstudy.validation.arrays import from_arrays
from mcstudy.validation.observations import Observations, Pairing

Rows = Literal["independent", "series"] | None

_ROWS = ("independent", "series")
_REAL, _SIMULATED = "the real data frame", "the simulated data frame"


def check_rows(rows: Any) -> Rows:
    if rows is None or (isinstance(rows, str) and rows in _ROWS):
        return cast(Rows, rows)
    raise InputError(f"rows: {unknown('kind of rows', rows, _ROWS)}")


def read_inputs(
    real: Any, simulated: Any, file: Any, simulated_file: Any, arrangement: Arrangement, dialect: Dialect
) -> tuple[Observations, list[str]]:
    """The observations and the warnings about them. With a `file`, `real` and `simulated` name columns."""
    if file is not None:
        named = select(real=real, simulated=simulated)
        arrangement = replace(arrangement, real=named.real, simulated=named.simulated)
        wanted = (*named.real, *named.simulated)
        data = open_table(file, "the data frame" if simulated_file is None else _REAL, dialect, wanted)
        other = data if simulated_file is None else open_table(simulated_file, _SIMULATED, dialect, wanted)
        found = match(data, other, arrangement)
        del data, other
        pa.default_memory_pool().release_unused()  # before the tests need it
    elif simulated_file is not None:
        raise InputError("simulated_file needs `file`, which holds the real data.")
    elif real is None or simulated is None:
        raise InputError("give the real and the simulated data, or a file and the names of its columns.")
    elif _have_keys(real, simulated, arrangement):
        found = _from_frames(real, simulated, arrangement, dialect)
    elif arrangement.arranges or dialect != Dialect():
        raise InputError(
            "on, replicate, per and a file's options need `file` or data frames. With arrays, leave them out."
        )
    else:
        found = from_arrays(real, simulated, arrangement)
    account = found.account
    sentences = account.sentences
    if (
        sentences
        and arrangement.paired
        and len(found.real) == found.simulated.shape[1]
        and not {"by", "per"} & set(account.facts)
    ):
        sentences = ["The rows are paired by their order.", *sentences]
    pairing = Pairing(tuple(sentences), account.facts | ({"notes": sentences} if sentences else {}))
    return Observations(*found[:5], pairing), account.warnings


def _have_keys(real: Any, simulated: Any, arrangement: Arrangement) -> bool:
    """Whether two frames or series say what belongs together, by their columns or their index."""
    if not all(is_frame(side) or hasattr(side, "to_frame") for side in (real, simulated)):
        return False
    if arrangement.arranges:
        return True
    if has_labels(real) and has_labels(simulated):
        one, other = real.index, simulated.index
        if one.dtype.kind == other.dtype.kind == "M" or len(one.intersection(other)) or any(one.names):
            return is_frame(simulated) or not is_frame(real)
    if _holds_replicates(real, simulated):
        return True
    if not (is_frame(real) and is_frame(simulated)):
        return False
    data = open_table(real, _REAL, Dialect())
    index = real.index.nlevels if has_labels(real) else 0
    return 0 < len(response_columns(data)) < len(data.columns) - index


def _holds_replicates(real: Any, simulated: Any) -> bool:
    """Whether one real column stands against named columns of its length, which no array's shape could mean."""
    names = list(getattr(simulated, "columns", ()))
    single = len(real.columns) == 1 if hasattr(real, "columns") else not is_frame(real)
    named = len(names) > 1 and all(isinstance(name, str) for name in names)
    return single and named and len(real) == len(simulated) != len(names)


def _from_frames(real: Any, simulated: Any, arrangement: Arrangement, dialect: Dialect) -> Matched:
    """The responses are the real frame's columns of numbers that the simulated frame has too, or else all."""
    data, other = open_table(real, _REAL, dialect), open_table(simulated, _SIMULATED, dialect)
    left, right = (response_columns(each, arrangement.key_names) for each in (data, other))
    shared = [name for name in left if other.find(name)]
    arrangement = replace(arrangement, real=tuple(shared or left), simulated=tuple(shared or right))
    return match(data, other, arrangement)

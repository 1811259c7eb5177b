"""Observations from what the user has: files, data frames or arrays."""

from dataclasses import replace
from typing import Any, Literal, cast

import pyarrow as pa

from mcstudy.datafiles import Dialect
from mcstudy.datafiles.frames import open_table
from mcstudy.datafiles.matching import Arrangement, match, select
from mcstudy.errors import InputError, unknown
from mcstudy.validation.arrays import from_arrays
from mcstudy.validation.frames import REAL, SIMULATED, from_frames, have_keys
from mcstudy.validation.observations import Observations, Pairing

Rows = Literal["independent", "series"] | None

_ROWS = ("independent", "series")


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
        data = open_table(file, "the data frame" if simulated_file is None else REAL, dialect, wanted)
        other = data if simulated_file is None else open_table(simulated_file, SIMULATED, dialect, wanted)
        found = match(data, other, arrangement)
        del data, other
        pa.default_memory_pool().release_unused()  # before the tests need it
    elif simulated_file is not None:
        raise InputError("simulated_file needs `file`, which holds the real data.")
    elif real is None or simulated is None:
        raise InputError("give the real and the simulated data, or a file and the names of its columns.")
    elif have_keys(real, simulated, arrangement):
        found = from_frames(real, simulated, arrangement, dialect)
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

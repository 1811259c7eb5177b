"""Two data frames or series whose columns the user does not name: which are keys, and which responses."""

from dataclasses import replace
from typing import Any

from mcstudy.datafiles import DataFile, Dialect
from mcstudy.datafiles.frames import has_labels, is_frame, open_table
from mcstudy.datafiles.matching import Arrangement, Matched, match
from mcstudy.datafiles.matching.candidates import compare
from mcstudy.datafiles.matching.columns import response_columns
from mcstudy.datafiles.matching.evidence import holds_results
from mcstudy.datafiles.matching.matched import Account
from mcstudy.datafiles.matching.names import names_id, names_replicate
from mcstudy.datafiles.matching.sides import read_side

REAL, SIMULATED = "the real data frame", "the simulated data frame"


def have_keys(real: Any, simulated: Any, arrangement: Arrangement) -> bool:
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
    data = open_table(real, REAL, Dialect())
    return 0 < len(_numeric(real, data, arrangement)) < len(_own_columns(real, data))


def _holds_replicates(real: Any, simulated: Any) -> bool:
    """Whether one real column stands against named columns of its length, which no array's shape could mean."""
    names = list(getattr(simulated, "columns", ()))
    single = len(real.columns) == 1 if hasattr(real, "columns") else not is_frame(real)
    named = len(names) > 1 and all(isinstance(name, str) for name in names)
    return single and named and len(real) == len(simulated) != len(names)


def from_frames(real: Any, simulated: Any, arrangement: Arrangement, dialect: Dialect) -> Matched:
    """The responses are the columns of numbers that both frames have, or else all of them."""
    data, other = open_table(real, REAL, dialect), open_table(simulated, SIMULATED, dialect)
    left, right = _numeric(real, data, arrangement), _numeric(simulated, other, arrangement)
    own, theirs = _own_columns(real, data), _own_columns(simulated, other)
    if len(own) == len(theirs) and not arrangement.arranges:
        results = [name for name in own if name not in left and _is_result(name, data, other)]
        if len(left) == len(right) == len(own) - len(results):  # no column is a key
            rest = iter(name for name in theirs if not data.find(name))
            partners = tuple(other.find(name) or next(rest) for name in own)
            return match(data, other, replace(arrangement, real=tuple(own), simulated=partners))
    shared = [name for name in left if other.find(name)]
    arrangement = replace(arrangement, real=tuple(shared or left), simulated=tuple(shared or right))
    return match(data, other, arrangement)


def _own_columns(frame: Any, data: DataFile) -> list[str]:
    """Without those made from a pandas index, which come last."""
    if not has_labels(frame):
        return list(data.columns)
    return list(data.columns[: len(frame.columns) if is_frame(frame) else 1])


def _numeric(frame: Any, data: DataFile, arrangement: Arrangement) -> list[str]:
    own = _own_columns(frame, data)
    return (
        own
        if len(own) == 1
        else [name for name in response_columns(data, arrangement.key_names) if name in own]
    )


def _is_result(name: str, data: DataFile, other: DataFile) -> bool:
    """Whether a column that is named like a key, such as "number", holds a response."""
    if not other.find(name) or names_id(name) or names_replicate(name):
        return False
    real, simulated = (read_side(each, [], Arrangement(), Account()) for each in (data, other))
    return holds_results(compare(real, simulated, (name, name), Account()))

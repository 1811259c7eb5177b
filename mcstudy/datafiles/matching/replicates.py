"""Long format: a column that tells the model's replicates apart."""

from dataclasses import replace

import numpy as np

from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching.keys import (
    Key,
    distinct,
    number,
    other_columns,
    places_within,
    read_keys,
    repeated,
    varying_timestamps,
)
from mcstudy.datafiles.matching.options import JoinLog, JoinOptions
from mcstudy.datafiles.matching.sides import Side, names_key, names_replicate, names_summary
from mcstudy.errors import InputError


def replicate_column(real: Side, simulated: Side, arrangement: JoinOptions) -> str | None:
    """The column that the user names, or one named like "replication" whose values repeat."""
    if arrangement.replicate is not None:
        return simulated.data.column(arrangement.replicate).name
    used = {simulated.data.find(name.rpartition("=")[2]) for name in (*arrangement.on, arrangement.per or "")}
    for name in filter(names_replicate, simulated.data.columns):
        if name in used or name in (*simulated.names, *real.names):
            continue
        text = simulated.data.column(name).text
        if not 1 < distinct(text) < len(text) or "" in text.unique().to_pylist():
            continue
        if real.data is simulated.data:
            if _real_repeats(real, split(simulated, name), arrangement):
                return name
        elif not real.data.find(name) or distinct(real.data.column(name).text) == 1:
            return name
    return None


def split(side: Side, column: str) -> Side:
    """The side with its rows assigned to replicates, which are in the order of their labels."""
    (key,) = read_keys([(side.data, column)], JoinLog())
    if key.values.null_count:
        raise side.data.source.error(
            f"column {shown(column)} names no replicate. Fill it in, or delete the row if it is a summary.",
            side.data.row(key.values.is_null().index(True).as_py()),
        )
    found = number([key.values])
    labels = tuple(map(str, found.keys.column(0).to_pylist()))
    if summaries := [label for label in labels if names_summary(label)]:
        raise side.data.source.error(
            f"the replicate {shown(summaries[0])} seems to sum up the others. Delete its rows, or change the label."
        )
    return replace(side, replicate=found.of_sides[0][side.at], replicates=labels)


def own_key(side: Side, besides: tuple[str, ...], account: JoinLog) -> Key | None:
    """In a file in long format, the first date or id that tells the rows of a replicate apart."""
    ids = [name for name in other_columns(side) if names_key(name) and name not in besides]
    keys = [read_keys([(side.data, name)], account)[0] for name in (*varying_timestamps(side), *ids)]
    keys = [key for key in keys if 1 < key.distinct < len(side)]
    return next((key for key in keys if not repeated(key.values, side.replicate)), keys[0] if keys else None)


def _real_repeats(real: Side, simulated: Side, arrangement: JoinOptions) -> bool:
    """Whether one file gives the same real values again in every replicate."""
    try:
        if arrangement.on and not arrangement.per:
            keys = [read_keys([(real.data, name)], JoinLog())[0].values for name in arrangement.on]
        else:
            key = own_key(simulated, real.names, JoinLog())
            unique = key is not None and not repeated(key.values, simulated.replicate)
            keys = [key.values if key and unique else places_within(simulated.replicate)]
    except InputError:
        return False
    count = distinct(*keys)
    return count < len(real) and distinct(*keys, *np.nan_to_num(real.values).T) == count


def check_not_long(real: Side, key: Key) -> None:
    """Refuse one file whose real values repeat with their key, as if there were that many observations."""
    count = key.distinct
    if not 3 <= count <= len(real) / 2 or distinct(real.values[:, 0]) <= count / 2:
        return
    if distinct(key.values, *np.nan_to_num(real.values).T) == count:
        raise real.data.source.error(
            f"each {shown(key.name)} has several rows with the same real value, as in long format. Name the "
            f"column that tells the replicates apart with {real.data.source.spell('replicate', 'COL')}, "
            f"or keep every row with {real.data.source.spell('on', 'row')}."
        )

"""Match event logs period by period."""

from dataclasses import replace

import numpy as np

from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching import joining, periods, slots
from mcstudy.datafiles.matching.arrangement import Arrangement
from mcstudy.datafiles.matching.indexing import Indexed, by_keys
from mcstudy.datafiles.matching.joining import Naming, Slotted
from mcstudy.datafiles.matching.keys import read_keys
from mcstudy.datafiles.matching.matched import Account, counted
from mcstudy.datafiles.matching.rows import OrderedSide, halves, named_keys
from mcstudy.datafiles.matching.sides import Side, complete
from mcstudy.datafiles.timestamps import timestamp_of
from mcstudy.errors import InputError


def joins_events(real: Side, simulated: Side, arrangement: Arrangement) -> bool:
    """Whether the events are paired first, and then summed up by the real file's periods."""
    if arrangement.aggregate.function == "count":
        return False
    if real.data is simulated.data:
        return len(simulated.replicates) == 1 and arrangement.paired
    own, other = _columns(real, simulated, arrangement)
    if own is not None and other is None:
        return True
    keys = [
        read_keys([(real.data, halves(real, name)[0])], Account())[0]
        for name in _others(real, own, arrangement)
    ]
    return bool(keys) and not slots.repeated(*(key.values for key in keys))


def per_period(
    real: Side, simulated: Side, arrangement: Arrangement, account: Account
) -> tuple[OrderedSide, OrderedSide]:
    one_file, how = real.data is simulated.data, arrangement.aggregate
    per = halves(real, arrangement.per or "")[0]
    if (
        one_file and len(simulated.replicates) > 1
    ):  # in long format, a real value may stand in one replicate only
        real = replace(real, replicate=simulated.replicate, replicates=simulated.replicates)
        real = real.take(np.isin(real.replicate, real.replicate[~real.incomplete]))
    sides = [complete(side, arrangement, account) for side in (real, simulated)]
    names = [_column(side, index, real, arrangement) for index, side in enumerate(sides)]
    if one_file:
        names[1] = names[0]
    if None in names:
        raise _no_periods(sides[names.index(None)], per)
    found, label = periods.periods(sides, [name or "" for name in names], per, account)
    groups = _others(real, names[0], arrangement)
    keys = named_keys(
        sides[0], sides[1], tuple(halves(real, name)[0] for name in groups) if one_file else groups, account
    )
    if keys and not slots.repeated(*(each[0].values for each in keys)):  # they have paired the events
        keys = []
    noun = per.lower() if per.isalpha() and label else "period"
    account.say(
        f"Each row is the {how.name} of the events of one {noun if label else shown(found[0].name)}"
        + (f", by {shown(found[0].name)}." if label else "."),
        per=per,
        aggregate=how.name,
    )
    if not arrangement.paired and not arrangement.on:
        apart = [
            by_keys([side], [[key]], arrangement, account, (noun, label))
            for side, key in zip(sides, found, strict=True)
        ]
        x, y = (_summed(each, arrangement, account)[0] for each in apart)
        return x, y
    x, y = _summed(by_keys(sides, [*keys, found], arrangement, account, (noun, label)), arrangement, account)
    return x, y


def _column(side: Side, index: int, real: Side, arrangement: Arrangement) -> str | None:
    on = [halves(real, name)[index] for name in arrangement.on]
    return periods.period_column(side, halves(real, arrangement.per or "")[index], on)


def _columns(real: Side, simulated: Side, arrangement: Arrangement) -> list[str | None]:
    return [_column(side, index, real, arrangement) for index, side in enumerate((real, simulated))]


def _others(real: Side, period: str | None, arrangement: Arrangement) -> tuple[str, ...]:
    """The keys that the user names besides the time."""
    lefts = {name: halves(real, name)[0] for name in arrangement.on}
    return tuple(
        name
        for name, left in lefts.items()
        if (left != "row" or real.data.find(left))
        and not timestamp_of(real.data, left)
        and real.data.find(left) != period
    )


def _no_periods(side: Side, per: str) -> InputError:
    source = side.data.source
    return source.error(
        f"there is neither a column {shown(per)} nor a time that gives such periods. Use {source.spell('per', 'COL')} "
        f"with one of {', '.join(map(shown, side.data.columns[:40]))}, or name a column of times with "
        f"{source.spell('on', 'COL')} and give day, hour, week or a length."
    )


def _summed(indexed: Indexed, arrangement: Arrangement, account: Account) -> list[OrderedSide]:
    naming, how = indexed.naming, arrangement.aggregate
    sides = []
    for index, (side, slot) in enumerate(indexed.sides):
        if arrangement.replicate is None and slots.distinct(slot, side.replicate) == slots.distinct(slot):
            side = side.as_one_replicate()  # the runs follow each other in time, so they are no replicates
        rows = Slotted(*periods.aggregated(side, slot, how))
        is_real = index == 0 and len(indexed.sides) > 1
        sides.append(joining.once(rows, naming) if is_real and len(side.replicates) > 1 else rows)
    additive = how.function in ("count", "sum")
    if additive:
        kept = _span(sides, indexed, account)
    else:
        kept = sides[0].occupied
        if len(sides) > 1 and not np.array_equal(kept, sides[1].occupied):
            kept = joining.shared_slots(sides[0], sides[1], naming, account)
        kept = joining.complete_slots(sides, kept, naming, arrangement, account)
    return [
        OrderedSide(joining.widened(rows, kept, 0.0 if additive else np.nan), indexed.places(kept))
        for rows in sides
    ]


def _span(sides: list[Slotted], indexed: Indexed, account: Account) -> np.ndarray:
    """For counts and sums: the periods with an event on either side, while both logs run."""
    naming: Naming = indexed.naming
    kept = np.unique(np.concatenate([rows.slot for rows in sides]))
    if len(sides) == 1:
        return kept
    if indexed.values is not None:
        kept = kept[
            (kept >= max(rows.slot.min() for rows in sides))
            & (kept <= min(rows.slot.max() for rows in sides))
        ]
    if not np.isin(sides[0].slot, sides[1].slot).any():
        joining.shared_slots(sides[0], sides[1], naming, account)  # refuses them
    joining.leave_out(sides[0], sides[1], kept, naming, account)
    for side, slot in sides:
        if len(empty := np.setdiff1d(kept, slot)):
            account.warn(
                f"{side.name} has no events in {counted(len(empty), naming.noun)}, each of which counts as 0: "
                f"{naming.some(empty)}. That is wrong if the log was not kept then."
            )
    return kept

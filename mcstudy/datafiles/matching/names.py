"""What the name of a column suggests about its role."""

import re

from mcstudy.datafiles.cells import folded, words

_CALENDAR = {"date", "day", "week", "month", "quarter", "year", "period", "doy"}
_TIMES = _CALENDAR | {
    *("hour", "minute", "interval", "slot", "time", "timestamp", "datetime"),
    *("t", "step", "timestep", "tick", "ticks", "epoch"),
}
_MOMENTS = {"time", "timestamp", "ts", "date", "epoch", "unix", "arrival", "submit", "submitted"}
_IDS = {
    *("id", "key", "no", "nr", "num", "number", "subrun", "trace", "case", "unit", "subject", "sample"),
    *("job", "customer", "call", "order", "patient", "request", "task", "batch", "shift", "observation"),
}
_REPLICATES = {"replicate", "replication", "rep", "repl", "repetition", "run", "seed", "iteration", "trial"}
_REPLICATES |= {"member", "realization", "realisation"}
_SUMMARIES = {"mean", "average", "avg", "median", "total", "sum", "sd", "std", "se", "min", "max", "all"}
_NUMBERING = {"id", "no", "nr", "num", "number", "index", "idx", "key"}
_PREFIXES = {"sim", "simulation", "model", "random", "ensemble"}


def _stem(name: str) -> str:
    """The one word that is left of a name such as "run number" or "sim_day"; otherwise nothing."""
    parts = words(name)
    core = [word for word in parts if word not in _NUMBERING | _PREFIXES] or parts[-1:]
    return core[0] if len(core) == 1 else ""


def names_time(name: str) -> bool:
    return _stem(name) in _TIMES or folded(name) in _TIMES


def names_replicate(name: str) -> bool:
    return _stem(name) in _REPLICATES or folded(name) in {f"{word}id" for word in _REPLICATES}


def names_key(name: str) -> bool:
    ending = words(name)[-1:] in (["id"], ["key"], ["no"], ["nr"]) or folded(name) in {f"{w}id" for w in _IDS}
    return ending or _stem(name) in _IDS or names_time(name) or names_replicate(name)


def names_id(name: str) -> bool:
    """Whether the name can only be that of an id. One such as "number" or "order" may be a result's."""
    endings = {f"{word}id" for word in _IDS}
    return words(name)[-1:] in (["id"], ["key"], ["subrun"]) or folded(name) in endings


def names_calendar(name: str) -> bool:
    return _stem(name) in _CALENDAR


def names_moment(name: str) -> bool:
    """Such as "SubmitTime" or "arrival_ts"."""
    return names_time(name) or bool(_MOMENTS.intersection(words(name)))


def names_rank(name: str) -> bool:
    """Ranks hold the same numbers in both files, as ids do, but are results."""
    return bool({"rank", "ranking", "percentile"}.intersection(words(name)))


def names_summary(name: str) -> bool:
    """Whether a column or a replicate seems to sum up the others, as "run_mean" does."""
    return bool(_SUMMARIES.intersection(words(name))) and not any(map(str.isdigit, name))


def names_index(name: str) -> bool:
    """The row numbers that pandas and R write, mostly without a name."""
    return re.fullmatch(r"column \d+|unnamed: ?0|index|row|#|\.\.\.1", name.lower()) is not None

"""What matching takes and gives: the user's options, the matched values, and the log of what was done."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mcstudy.datafiles.cells import folded
from mcstudy.errors import InputError, counted
from mcstudy.parameters import is_number

_QUANTILES = {"median": 0.5, "min": 0.0, "max": 1.0}


class Aggregate(NamedTuple):
    """How the events of a period become one value."""

    function: str  # mean, sum, count or quantile
    name: str  # as a sentence has it
    level: float = 0.5  # of a quantile


@dataclass(frozen=True, kw_only=True)
class JoinOptions:
    """Which columns hold the values, which rows belong together, and what counts as missing."""

    real: tuple[str, ...] = ()  # names or patterns
    simulated: tuple[str, ...] = ()
    on: tuple[str, ...] = ()
    replicate: str | None = None
    per: str | None = None
    aggregate: Aggregate = Aggregate("mean", "mean")  # noqa: RUF009
    missing: tuple[str, ...] = ()  # codes, as text
    drop_missing: bool = False
    paired: bool = True  # False for a method that takes two samples: then rows are joined only by `on`
    allow_unpaired: bool = False  # whether two samples can be tested too, should the rows be no pairs
    keep_order: bool = False  # whether rows that are already paired may stay out of time order

    @property
    def arranges(self) -> bool:
        """Whether the user has named a key, a replicate or a period."""
        return bool(self.on or self.replicate or self.per)

    @property
    def key_names(self) -> set[str]:
        """The folded names of the columns that `on`, `replicate` and `per` may refer to."""
        halves = [half for name in (*self.on, self.replicate, self.per) if name for half in name.split("=")]
        return {folded(part) for half in halves for part in (half, *half.split("+"))}


def select(
    *,
    real: Any = None,
    simulated: Any = None,
    on: Any = None,
    replicate: Any = None,
    per: Any = None,
    aggregate: Any = None,
    missing: Any = None,
    drop_missing: Any = False,
) -> JoinOptions:
    """`JoinOptions` from the keywords as a user gives them. Raises InputError if one is of the wrong kind."""
    if not isinstance(drop_missing, bool | np.bool_):
        raise InputError(f"drop_missing: give True or False, not {drop_missing!r:.60}.")
    if not isinstance(replicate, str | None):
        raise InputError(
            f"replicate: name the one column that tells the replicates apart, not {replicate!r:.60}."
        )
    if not (isinstance(per, str | None) or is_number(per)):
        raise InputError(f"per: give day, hour, week or the name of a column, not {per!r:.60}.")
    if aggregate is not None and per is None:
        raise InputError("aggregate: it sums up the rows of each period. Name the period, as in `--per day`.")
    return JoinOptions(
        real=_names("real", real),
        simulated=_names("simulated", simulated),
        on=_names("on", on),
        replicate=replicate,
        per=None if per is None else str(per),
        aggregate=_aggregate("mean" if aggregate is None else aggregate),
        missing=as_texts(missing, "missing", "the codes for a missing value, such as -9999"),
        drop_missing=bool(drop_missing),
    )


def _names(keyword: str, given: Any) -> tuple[str, ...]:
    names = _items(given)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{keyword}: with a file or a data frame, give the names of columns, as text.")
    return tuple(map(str, names))


def _items(given: Any) -> list[Any]:
    if given is None:
        return []
    return [given] if isinstance(given, str) or not hasattr(given, "__iter__") else list(given)


def _aggregate(given: Any) -> Aggregate:
    text = str(given).strip().lower()
    if text in ("mean", "sum", "count"):
        return Aggregate(text, text)
    if text in _QUANTILES:
        return Aggregate("quantile", {"min": "minimum", "max": "maximum"}.get(text, text), _QUANTILES[text])
    if found := re.fullmatch(r"(p|q|quantile[ =:]?)?(\d*\.?\d+)(%?)", text):
        number = float(found[2])
        level = number / 100 if found[1] == "p" or found[3] or (found[1] and number > 1) else number
        if level <= 1:
            return Aggregate("quantile", f"{level:g} quantile", level)
    raise InputError(
        f"aggregate: give mean, count, sum, median, min, max, or a quantile such as 0.9 or p90, not {given!r:.60}."
    )


def as_texts(given: Any, keyword: str, wanted: str) -> tuple[str, ...]:
    """One or several words or numbers, as text. The refusal of anything else says what is `wanted`."""
    codes = _items(given)
    if not all(isinstance(code, str) or is_number(code) for code in codes):
        raise InputError(f"{keyword}: give {wanted}, not {given!r:.60}.")
    return tuple(str(code).strip() for code in codes)


@dataclass
class JoinLog:
    """What was done to the rows. It is filled in along the way."""

    sentences: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)  # the sentences as plain values, for JSON
    agreeing: set[str] = field(default_factory=set)  # the columns in which the files match row by row

    def say(self, sentence: str, **facts: Any) -> None:
        self.sentences.append(sentence)
        self.facts |= facts

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def unused_key(self, message: str) -> None:
        """A warning that the answer gives first."""
        self.warn(message)
        self.facts.setdefault("unused_keys", []).append(message)

    def dropped(self, count: int, what: str, where: str) -> None:
        """Count rows that were dropped on request."""
        verb = "was" if count == 1 else "were"
        sentence = f"{counted(count, what)} with a missing value {verb} dropped: {where}."
        self.say(sentence, dropped=self.facts.get("dropped", 0) + count)


class Matched(NamedTuple):
    """Real and simulated values in the order of time, without missing ones."""

    real: np.ndarray  # [row, response]
    simulated: np.ndarray  # [replicate, row, response]
    names: tuple[str, ...]  # of the responses
    times: np.ndarray | None  # each real row's place in whole steps of time; None if there are no gaps
    simulated_times: np.ndarray | None  # likewise, where the rows are not paired
    log: JoinLog
    dates: np.ndarray | None = None  # of the real rows, if all have one

"""The unit in which results travel and are stored: some cases over one range of replications.

Beside p-values and outputs it holds their counts and sums, and the messages that users' functions raised or
warned with.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy.store.sums import SumsByMeasure, add_sums

CaseKey = tuple[str, str]  # the ids of a cell and of a method
UNDEFINED, FAILED, REJECTIONS = 0, 1, 2  # columns of counts; the rejections take one for each alpha
# By row and replication.
RowMessages = dict[tuple[int, int], str]
# One replication's p-value and outputs, by name, without those that it lacks.
Values = dict[str, float]
_MOST_NAMED = 10  # messages of one case. One that quotes its data differs in every replication
_OTHERS = ": (other messages)"
# For each message, how often it came and the first replication that gave it.
Messages = dict[str, tuple[int, int]]
# Threads add in any order, which can move a sum in single precision by this share of it.
_RELATIVE_ROUNDING = 1e-6
_ABSOLUTE_ROUNDING = 1e-12  # what is left where numbers near 1 should cancel


class ResultBlock(NamedTuple):
    """The results of replications `start` to `stop - 1`, with a row for each case."""

    cases: tuple[CaseKey, ...]
    start: int
    stop: int
    counts: np.ndarray  # [case, column]
    errors: RowMessages
    p_values: np.ndarray | None  # [case, replication - start], NaN where there is none; None if not kept
    warnings: RowMessages
    outputs: dict[tuple[int, str], np.ndarray]  # by row and name, laid out as p-values; empty if not kept
    sums: dict[int, SumsByMeasure]  # by row
    # By row and replication, a few that are kept where the rest are not.
    samples: dict[int, dict[int, Values]]

    def by_replication(self, replications: range) -> dict[int, dict[int, Values]]:
        """By row, the values of those of these replications that the block has."""
        wanted = range(max(self.start, replications.start), min(self.stop, replications.stop))
        if self.p_values is None or not wanted:
            return {}
        columns = [{"p_value": row} for row in self.p_values]
        for (row, name), values in self.outputs.items():
            columns[row][name] = values
        return {row: values_at(own, self.start, wanted) for row, own in enumerate(columns)}


def values_at(columns: Mapping[str, np.ndarray], start: int, replications: range) -> dict[int, Values]:
    """By replication, its values in columns that begin at replication `start`."""
    return {
        number: {
            name: value for name, x in columns.items() if not math.isnan(value := float(x[number - start]))
        }
        for number in replications
    }


def agree(one: Any, other: Any) -> bool:
    """Whether two numbers, or arrays of them, differ by rounding error at most."""
    return bool(np.allclose(one, other, rtol=_RELATIVE_ROUNDING, atol=_ABSOLUTE_ROUNDING, equal_nan=True))


def count(p_values: np.ndarray, failed: np.ndarray | int, alphas: Sequence[float]) -> np.ndarray:
    """The undefined, the failed and the rejections at each alpha, along the last axis. A test rejects at p <= alpha."""
    missing = np.count_nonzero(np.isnan(p_values), axis=-1)
    rejections = [np.count_nonzero(p_values <= alpha, axis=-1) for alpha in alphas]
    return np.stack([missing - failed, failed + 0 * missing, *rejections], axis=-1)


def joined(blocks: Iterable[ResultBlock]) -> list[ResultBlock]:
    """The same results, with neighbouring ranges of the same cases as one block."""
    runs: list[list[ResultBlock]] = []
    for block in sorted(blocks, key=lambda block: (block.cases, block.start)):
        if runs and (runs[-1][-1].cases, runs[-1][-1].stop) == (block.cases, block.start):
            runs[-1].append(block)
        else:
            runs.append([block])
    return [run[0] if len(run) == 1 else _join(run) for run in runs]


def _join(run: list[ResultBlock]) -> ResultBlock:
    kept = [block.p_values for block in run if block.p_values is not None]
    outputs = {
        key: np.concatenate(
            [block.outputs.get(key, np.full(block.stop - block.start, np.nan)) for block in run]
        )
        for key in dict.fromkeys(key for block in run for key in block.outputs)
    }
    sums: dict[int, SumsByMeasure] = {}
    samples: dict[int, dict[int, Values]] = {}
    for block in run:
        for row, more in block.sums.items():
            add_sums(sums.setdefault(row, {}), more)
        for row, sample in block.samples.items():
            samples.setdefault(row, {}).update(sample)
    return ResultBlock(
        run[0].cases,
        run[0].start,
        run[-1].stop,
        np.sum([block.counts for block in run], axis=0),
        {key: message for block in run for key, message in block.errors.items()},
        np.concatenate(kept, axis=1) if kept else None,
        {key: message for block in run for key, message in block.warnings.items()},
        outputs,
        sums,
        samples,
    )


def add_messages(messages: Messages, more: Mapping[str, Sequence[int]]) -> None:
    """Add further counts of messages to `messages`, and keep the earliest replication of each."""
    for message, (times, first) in more.items():
        before, earliest = messages.get(message, (0, first))
        messages[message] = before + times, min(first, earliest)


class MessageCounts:
    """By case, its few earliest messages by name, and the others by their type of exception or warning.

    Parts come in any order, so a message may be counted among the others before it proves to be an early
    one. Where `inexact`, call `restart` and add everything again: then the order cannot matter.
    """

    def __init__(self) -> None:
        self.by_case: dict[int, Messages] = {}
        self.inexact = False
        self._settled = False

    def add(self, number: int, more: Mapping[str, Sequence[int]]) -> None:
        messages = self.by_case.setdefault(number, {})
        if self._settled:
            for message, found in more.items():
                add_messages(messages, {message if message in messages else _kind(message): found})
            return
        add_messages(messages, more)
        named = [message for message in messages if not message.endswith(_OTHERS)]
        for message in sorted(named, key=lambda message: messages[message][1])[_MOST_NAMED:]:
            add_messages(messages, {_kind(message): messages.pop(message)})
            self.inexact = True

    def restart(self) -> None:
        self._settled = True
        for messages in self.by_case.values():
            messages.update({message: (0, first) for message, (_, first) in messages.items()})
            for message in [message for message in messages if message.endswith(_OTHERS)]:
                del messages[message]


def _kind(message: str) -> str:
    return message.partition(":")[0] + _OTHERS

"""The outcome of matching, and the account of how it came about."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np


@dataclass
class Account:
    """What was done to the rows. It is filled in along the way."""

    sentences: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)  # the sentences as plain values, for JSON

    def say(self, sentence: str, **facts: Any) -> None:
        self.sentences.append(sentence)
        self.facts |= facts

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def dropped(self, count: int, what: str, where: str) -> None:
        """Count rows that were dropped on request."""
        verb = "was" if count == 1 else "were"
        sentence = f"{counted(count, what)} with a missing value {verb} dropped: {where}."
        self.say(sentence, dropped=self.facts.get("dropped", 0) + count)


class Matched(NamedTuple):
    real: np.ndarray  # [row, response]
    simulated: np.ndarray  # [replicate, row, response]
    names: tuple[str, ...]  # of the responses
    times: np.ndarray | None  # each real row's place in whole steps of time; None if there are no gaps
    simulated_times: np.ndarray | None  # likewise, where the rows are not paired
    account: Account


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(first: list[str], count: int) -> str:
    """The first few of `count` things."""
    return ", ".join(first) + (f" and {count - len(first):,} more" if count > len(first) else "")

"""Counts of the messages that users' functions raise or warn with."""

from collections.abc import Mapping, Sequence

_MOST_NAMED = 10
_OTHERS = ": (other messages)"

# For each message, how often it came and the first replication that gave it.
Messages = dict[str, tuple[int, int]]


def add_messages(messages: Messages, more: Mapping[str, Sequence[int]]) -> None:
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

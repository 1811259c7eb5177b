"""A level that results show by name, and that reaches a function as an object."""

from typing import Any, Self

from mcstudy.functions.shipping import Cargo
from mcstudy.parameters import Context


class Named(Cargo, str):
    value: Any

    def __new__(cls, name: str, value: Any) -> Self:
        made = str.__new__(cls, name)
        made.value = value
        return made

    @classmethod
    def shipped(cls, name: str, value: Any, context: Context) -> "Named":
        """The level as part of its design's shipment, with a fingerprint."""
        if (key := ("object", name, id(value))) not in context.loaded:
            context.loaded[key] = made = cls(name, value)
            made.load(context, (value,))  # in a tuple, a library's function counts by its name
        return context.loaded[key]

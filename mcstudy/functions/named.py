"""A level that results show by name, and that reaches a function as an object."""

import functools
import pickle
from typing import Any, Self

from mcstudy.functions.fingerprint import Fingerprint
from mcstudy.functions.shipping import pack


class Named(str):
    value: Any

    def __new__(cls, name: str, value: Any) -> Self:
        made = super().__new__(cls, name)
        made.value = value
        return made

    @functools.cached_property
    def fingerprint(self) -> Fingerprint:
        return Fingerprint((self.value,))  # in a tuple, a library's function counts by its name

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (str(self), self._packed)

    @functools.cached_property
    def _packed(self) -> bytes:
        return pack(self.value, self.fingerprint.modules, f"the level {self}")


@functools.lru_cache(maxsize=256)
def _unpack(name: str, packed: bytes) -> Named:
    return Named(name, pickle.loads(packed))

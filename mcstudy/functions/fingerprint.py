"""Follow a function to all the code and data that it uses, for its fingerprint."""

import contextlib
import dis
import functools
import gc
import hashlib
import pickle
import random
import sys
import types
from typing import Any

import numpy as np

from mcstudy.functions.installed import is_local
from mcstudy.functions.signature import is_compiled
from mcstudy.functions.vectorized import Vectorized

CACHED: Any = type(functools.cache(print))
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...), np.generic)


def is_own(definition: Any) -> bool:
    """Whether a function or class is the user's. On a worker its module is missing."""
    module = sys.modules.get(definition.__module__)
    return module is None or definition.__module__ == "__main__" or is_local(module)


def global_names(code: types.CodeType) -> list[str]:
    """The global variables that some code, and the code nested in it, reads."""
    names = [
        step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    ]
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            names += global_names(constant)
    return list(dict.fromkeys(names))


class Fingerprint:
    """A hash of a function's code, defaults, helpers and constants, and the user's modules among them.

    Comments, docstrings, line numbers and unrelated functions in the same file do not count. Stored studies
    hold these hashes, so what is hashed, and in which order, must not change. Release 1.0.0 overlooked
    a few things, such as the arguments of a named partial. `as_released` overlooks them too.
    """

    def __init__(self, function: Any, *, as_released: bool = False) -> None:
        self._as_released = as_released
        self.differs_from_release = False
        self._hasher = hashlib.sha256()
        self._seen: dict[int, Any] = {}
        self.modules: set[str] = set()
        self.names: set[str] = set()  # of the variables, attributes and keywords in the user's code
        self.functions: list[types.FunctionType] = []  # the user's, in the order that they are met
        self.generators: list[Any] = []  # of random numbers
        self._caches: list[Any] = []
        self._add(function, entry=True)
        # A function's own tail is among its attributes. One that is set on a wrapper, such as numba's, is not.
        wrapped = (
            function
            if isinstance(function, types.FunctionType)
            else getattr(function, "__wrapped__", function)
        )
        if (tail := getattr(function, "tail", None)) != getattr(wrapped, "tail", None) and self._extends():
            self._text("tail", tail)
        self.hash = self._hasher.hexdigest()[:16]
        for cache in self._caches:  # their contents do not count, but may hold a generator
            self.generators += [item for item in gc.get_referents(cache) if isinstance(item, _GENERATORS)]
            if cache.cache_parameters()["maxsize"] is None:
                for table in (item for item in gc.get_referents(cache) if isinstance(item, dict)):
                    self.generators += [item for item in table.values() if isinstance(item, _GENERATORS)]

    def _extends(self) -> bool:
        """Whether to hash something in another way than release 1.0.0 did."""
        self.differs_from_release = not self._as_released
        return self.differs_from_release

    def _text(self, *parts: Any) -> None:
        self._hasher.update(repr(parts).encode())

    def _add(self, value: Any, entry: bool = False) -> None:
        value = value.py_func if is_compiled(value) else value
        if isinstance(value, _PLAIN):
            self._text(value)
        elif isinstance(value, tuple):
            self._add_all("tuple", value)
        elif isinstance(value, set | frozenset):
            self._text("set", sorted(map(repr, value)))
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            self._add_object(value, entry)

    def _add_all(self, kind: str, values: Any) -> None:
        self._text(kind, len(values))
        for value in values:
            self._add(value)

    def _add_object(self, value: Any, entry: bool) -> None:
        if isinstance(value, _GENERATORS):
            self.generators.append(value)
        if isinstance(value, list):
            self._add_all("list", value)
        elif isinstance(value, dict):
            self._add_all("dict", list(value.items()))
        elif isinstance(value, np.ndarray):
            self._text(value.dtype.str, value.shape)
            self._add(value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).digest())
        elif isinstance(value, types.CodeType):
            steps = [
                (step.opname, step.argval) for step in dis.get_instructions(value) if step.opname != "NOP"
            ]
            self._note_names(value)
            self._add_all("code", [*steps, value.co_varnames, value.co_exceptiontable])
        elif isinstance(value, types.ModuleType):
            self._add_module(value)
        elif isinstance(value, types.FunctionType | type):
            self._add_definition(value, entry)
        elif isinstance(value, np.random.RandomState):  # scipy's distributions hold the unseeded global one
            self._text("RandomState")
        elif value is vars(random)["_inst"] and self._extends():  # as `from random import gauss` does
            self._text("Random")
        elif isinstance(value, property):
            self._add(value.fget)
        elif hasattr(value, "__wrapped__"):
            self._add_wrapper(value)
        else:
            self._add(type(value))
            # An opaque object counts by its type alone.
            with contextlib.suppress(TypeError, AttributeError, pickle.PicklingError):
                state = value.__reduce_ex__(4)
                self._add(
                    state if isinstance(state, str) else (*state[1:3], *(list(x or ()) for x in state[3:5]))
                )

    def _note_names(self, code: types.CodeType) -> None:
        self.names.update(code.co_names)
        for keywords in (constant for constant in code.co_consts if isinstance(constant, tuple)):
            self.names.update(keyword for keyword in keywords if isinstance(keyword, str))

    def _add_wrapper(self, wrapper: Any) -> None:
        self._add(wrapper.__wrapped__)
        if isinstance(wrapper, functools.partial) and self._extends():
            self._add((wrapper.func, wrapper.args, wrapper.keywords))
        elif isinstance(wrapper, Vectorized):
            self._text("vectorized", wrapper.block)
        elif isinstance(wrapper, CACHED):
            self._caches.append(wrapper)

    def _add_module(self, module: types.ModuleType) -> None:
        self._text(module.__name__)
        if is_local(module):
            self.modules.add(module.__name__)
            members = [item for item in vars(module).items() if not item[0].startswith("__")]
            self._add_all("module", members)

    def _add_definition(self, value: Any, entry: bool) -> None:
        if not (is_own(value) or entry):
            self._text(value.__module__, value.__qualname__)
            self._add(getattr(value, "__wrapped__", None))
            return
        if is_local(sys.modules.get(value.__module__)) and value.__module__ != "__main__":
            self.modules.add(value.__module__)
        if isinstance(value, type):
            skipped = ("__doc__", "__module__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__")
            members = [item for item in vars(value).items() if item[0] not in skipped]
            self._add_all("class", [*value.__bases__, *members])
            return
        self.functions.append(value)
        used = [(name, value.__globals__.get(name)) for name in global_names(value.__code__)]
        closure = [_contents(cell) for cell in value.__closure__ or ()]
        self._add_all("function", [value.__code__, value.__defaults__, value.__kwdefaults__, vars(value)])
        self._add_all("uses", [*used, *closure])


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # the variable has no value yet
        return None

"""Follow a function to all the code and data that it uses, for its fingerprint."""

import contextlib
import dis
import functools
import hashlib
import os
import pickle
import site
import sys
import sysconfig
import types
from pathlib import Path
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...), np.generic)


@functools.cache
def _installed_folders() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    folders = [paths["stdlib"], paths["purelib"], paths["platlib"], *site.getsitepackages()]
    folders += [site.getusersitepackages(), str(Path(__file__).parent.parent)]
    return tuple(f"{folder}{os.sep}" for folder in folders)


def is_local_file(file: object) -> bool:
    """Whether this is the path of a user's own source file, and not of one in an installed package."""
    return isinstance(file, str) and file.endswith(".py") and not file.startswith(_installed_folders())


def is_local(module: types.ModuleType | None) -> bool:
    return is_local_file(getattr(module, "__file__", None))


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
    """A digest of a function's code, defaults, helpers and constants, and the user's modules among them.

    Comments, docstrings, line numbers and unrelated functions in the same file do not count.
    """

    def __init__(self, function: Any) -> None:
        self._hash = hashlib.sha256()
        self._seen: dict[int, Any] = {}
        self.modules: set[str] = set()
        self._add(function, entry=True)
        self.digest = self._hash.hexdigest()[:16]

    def _text(self, *parts: Any) -> None:
        self._hash.update(repr(parts).encode())

    def _add(self, value: Any, entry: bool = False) -> None:
        value = getattr(value, "py_func", value) if type(value).__module__.startswith("numba") else value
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
            self._add_all("code", [*steps, value.co_varnames, value.co_exceptiontable])
        elif isinstance(value, types.ModuleType):
            self._add_module(value)
        elif isinstance(value, types.FunctionType | type):
            self._add_definition(value, entry)
        elif isinstance(value, np.random.RandomState):  # scipy's distributions hold the unseeded global one
            self._text("RandomState")
        elif isinstance(value, property):
            self._add(value.fget)
        elif hasattr(value, "__wrapped__"):
            self._add(value.__wrapped__)
        else:
            self._add(type(value))
            # An opaque object counts by its type alone.
            with contextlib.suppress(TypeError, AttributeError, pickle.PicklingError):
                state = value.__reduce_ex__(4)
                self._add(
                    state if isinstance(state, str) else (*state[1:3], *(list(x or ()) for x in state[3:5]))
                )

    def _add_module(self, module: types.ModuleType) -> None:
        self._text(module.__name__)
        if is_local(module):
            self.modules.add(module.__name__)
            members = [item for item in vars(module).items() if not item[0].startswith("__")]
            self._add_all("module", members)

    def _add_definition(self, value: Any, entry: bool) -> None:
        module = sys.modules.get(value.__module__)
        own = module is None or value.__module__ == "__main__" or is_local(module)
        if not (own or entry):
            self._text(value.__module__, value.__qualname__)
            self._add(getattr(value, "__wrapped__", None))
            return
        if is_local(module) and value.__module__ != "__main__":
            self.modules.add(value.__module__)
        if isinstance(value, type):
            skipped = ("__doc__", "__module__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__")
            members = [item for item in vars(value).items() if item[0] not in skipped]
            self._add_all("class", [*value.__bases__, *members])
            return
        used = [(name, value.__globals__.get(name)) for name in global_names(value.__code__)]
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        self._add_all("function", [value.__code__, value.__defaults__, value.__kwdefaults__, vars(value)])
        self._add_all("uses", [*used, *closure])

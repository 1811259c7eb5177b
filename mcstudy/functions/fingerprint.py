"""Follow a function to the code and data that it uses, and hash them.

The fingerprint sees an edit to a branch that is seldom taken. It cannot see everything, such as a file that a
function reads. For that, `engine/checks.py` computes stored replications again.
"""

import collections
import contextlib
import copyreg
import dis
import functools
import hashlib
import importlib.machinery
import pickle
import random
import sys
import types
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from mcstudy.functions.loading import is_local, is_local_file
from mcstudy.functions.signature import Vectorized, is_compiled

CACHED: Any = type(functools.cache(print))
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...), np.generic)
# A user's module may hold any public name of ours, which counts by its module. So one that moves is listed here.
_RELEASED_HOMES = {
    ("mcstudy.analysis.status", "status"): "mcstudy.analysis.study",
    ("mcstudy.functions.signature", "vectorized"): "mcstudy.functions.vectorized",
    ("mcstudy.api.benchmark", "benchmark"): "mcstudy.api.comparing",
}


class Fingerprint(NamedTuple):
    """Hashes of a function's code, defaults, helpers and constants. Comments and line numbers do not count."""

    hash: str  # as release 1.1 made it. Ids are built from it, so it never changes
    full: str  # it also covers what that release overlooked, and tells whether there has been an edit
    first: str  # as release 1.0 made it

    @classmethod
    def of(cls, value: Any, walk: "Walk | None" = None) -> "Fingerprint":
        """The fingerprint of any value. `walk` saves a pass if the value has been walked already."""
        released = Walk(value, "1.1")
        first = Walk(value, "1.0") if released.differs_from_first else released
        return cls(released.digest, (walk or Walk(value)).digest, first.digest)

    def __str__(self) -> str:
        """As a manifest holds it. What an older release stored is the start of this."""
        return f"{self.hash}-{self.full}"


class Walk:
    """One pass over all the code and data that a value leads to. `digest` is their hash.

    With `release`, it hashes just what that release did, in the same order. Stored ids rest on that, so it must
    never change.
    """

    def __init__(self, value: Any, release: Literal["1.0", "1.1"] | None = None) -> None:
        self._release = release
        self._hasher = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}  # by id, each object with its place in the walk
        self._imported: set[str] = set()  # files
        self.differs_from_first = False
        self.names: set[str] = set()  # of the variables, attributes and keywords in the user's code
        self.generators: list[Any] = []  # of random numbers
        self.compiled: list[Any] = []  # numba's functions
        self._add(value, entry=True)
        # A function's own tail is among its attributes. One that is set on a wrapper, such as numba's, is not.
        wrapped = value if isinstance(value, types.FunctionType) else getattr(value, "__wrapped__", value)
        if (tail := getattr(value, "tail", None)) != getattr(
            wrapped, "tail", None
        ) and self._hashes_more_than_first_release():
            self._text("tail", tail)
        self.digest = self._hasher.hexdigest()[:16]

    def _hashes_more_than_first_release(self) -> bool:
        """Whether to hash something that release 1.0 overlooked."""
        self.differs_from_first = self._release != "1.0"
        return self.differs_from_first

    def _text(self, *parts: Any) -> None:
        self._hasher.update(repr(parts).encode())

    def _add(self, value: Any, entry: bool = False) -> None:
        if is_compiled(value):
            if is_own(value.py_func) and hasattr(value, "_reset_overloads"):
                self.compiled.append(value)
            value = value.py_func
        if isinstance(value, _PLAIN):
            self._text(value)
        elif isinstance(value, tuple):
            self._add_all("tuple", value)
        elif isinstance(value, set | frozenset):
            self._text("set", sorted(map(repr, value)))
        elif id(value) not in self._seen:
            self._seen[id(value)] = len(self._seen), value
            self._add_object(value, entry)
        elif not self._release:
            self._text("again", self._seen[id(value)][0])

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
            if isinstance(value, collections.defaultdict) and not self._release:
                self._add(value.default_factory)
        elif isinstance(value, np.ndarray):
            self._text(value.dtype.str, value.shape)
            self._add(value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).digest())
        elif isinstance(value, types.CodeType):
            self._note_names(value)
            self._add_all("code", [*_steps(value), value.co_varnames, value.co_exceptiontable])
            if not self._release:
                self._add_imports(value)
        elif isinstance(value, types.ModuleType):
            self._add_module(value)
        elif isinstance(value, types.FunctionType | type):
            self._add_definition(value, entry)
        elif isinstance(value, np.random.RandomState):  # scipy's distributions hold the unseeded global one
            self._text("RandomState")
        elif value is vars(random)["_inst"] and self._hashes_more_than_first_release():
            # `from random import gauss` brings this generator along.
            self._text("Random")
        elif isinstance(value, property):
            self._add(value.fget)
        elif isinstance(value, types.MethodType) and not self._release:
            self._add((value.__func__, value.__self__))
        elif isinstance(value, types.MappingProxyType) and not self._release:
            self._add(dict(value))
        elif hasattr(value, "__wrapped__"):
            self._add_wrapper(value)
        else:
            self._add_state(value)

    def _add_state(self, value: Any) -> None:
        """What pickling would keep. An object that cannot be pickled counts by its type alone."""
        self._add(type(value))
        reduce = None if self._release else copyreg.dispatch_table.get(type(value))  # as for NumPy's ufuncs
        with contextlib.suppress(TypeError, AttributeError, pickle.PicklingError):
            state: Any = reduce(value) if reduce else value.__reduce_ex__(4)
            self._add(
                state if isinstance(state, str) else (*state[1:3], *(list(x or ()) for x in state[3:5]))
            )

    def _add_imports(self, code: types.CodeType) -> None:
        """The user's modules that the code imports as it runs. They count by their files, as they may not be loaded."""
        module = ""
        for step, name in _steps(code):
            if step in ("IMPORT_NAME", "IMPORT_FROM"):
                module = name if step == "IMPORT_NAME" else module
                for file in _own_files(module if step == "IMPORT_NAME" else f"{module}.{name}"):
                    if file not in self._imported:
                        self._imported.add(file)
                        with contextlib.suppress(OSError, SyntaxError, ValueError):  # the import will say so
                            self._add(compile(Path(file).read_bytes(), file, "exec", optimize=2))

    def _note_names(self, code: types.CodeType) -> None:
        self.names.update(code.co_names)
        for keywords in (constant for constant in code.co_consts if isinstance(constant, tuple)):
            self.names.update(keyword for keyword in keywords if isinstance(keyword, str))

    def _add_wrapper(self, wrapper: Any) -> None:
        self._add(wrapper.__wrapped__)
        if isinstance(wrapper, functools.partial) and self._hashes_more_than_first_release():
            self._add((wrapper.func, wrapper.args, wrapper.keywords))
        elif isinstance(wrapper, Vectorized):
            self._text("vectorized", wrapper.block)

    def _add_module(self, module: types.ModuleType) -> None:
        self._text(module.__name__)
        if is_local(module):
            members = [item for item in vars(module).items() if not item[0].startswith("__")]
            self._add_all("module", members)

    def _add_definition(self, value: Any, entry: bool) -> None:
        if not (is_own(value) or entry):
            self._text(
                _RELEASED_HOMES.get((value.__module__, value.__qualname__), value.__module__),
                value.__qualname__,
            )
            self._add(getattr(value, "__wrapped__", None))
            return
        if isinstance(value, type):
            skipped = ("__doc__", "__module__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__")
            members = [item for item in vars(value).items() if item[0] not in skipped]
            self._add_all("class", [*value.__bases__, *members])
            return
        used = [(name, value.__globals__.get(name)) for name in global_names(value.__code__)]
        closure = [_contents(cell) for cell in value.__closure__ or ()]
        self._add_all("function", [value.__code__, value.__defaults__, value.__kwdefaults__, vars(value)])
        self._add_all("uses", [*used, *closure])


def _own_files(module: str) -> Iterator[str]:
    """The user's files that importing this name would run, found without running any."""
    folders = None
    for part in module.split("."):
        if not (found := part and importlib.machinery.PathFinder.find_spec(part, folders)):
            return
        if is_local_file(found.origin):
            yield str(found.origin)
        if not found.loader or not (folders := found.submodule_search_locations):
            return


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # the variable has no value yet
        return None


def is_own(definition: Any) -> bool:
    """Whether a function or class is the user's."""
    module = sys.modules.get(definition.__module__)
    return module is None or definition.__module__ == "__main__" or is_local(module)


def is_sentinel(value: Any) -> bool:
    """Whether it is an object of the user's that is equal only to itself, so that a copy is another thing."""
    kind: Any = type(value)
    return kind is object or (kind.__eq__ is object.__eq__ and is_own(kind))


def nested_code(code: types.CodeType) -> Iterator[types.CodeType]:
    """The code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested_code(constant)


def global_names(code: types.CodeType) -> list[str]:
    """The global variables that some code, and the code nested in it, reads."""
    steps = (step for each in nested_code(code) for step in _steps(each))
    return list(dict.fromkeys(name for step, name in steps if step in ("LOAD_GLOBAL", "LOAD_NAME")))


_known_steps: dict[int, list[tuple[str, Any]]] = {}  # by id, since equal code may hold other objects


def _steps(code: types.CodeType) -> list[tuple[str, Any]]:
    """The name and argument of each instruction. They are slow to list, and a run walks its functions many times."""
    if id(code) not in _known_steps:
        listed = dis.get_instructions(code)
        _known_steps[id(code)] = [(step.opname, step.argval) for step in listed if step.opname != "NOP"]
        weakref.finalize(code, _known_steps.pop, id(code), None)
    return _known_steps[id(code)]

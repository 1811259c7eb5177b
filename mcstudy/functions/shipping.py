"""Give workers a faithful copy of a design's functions and levels, so that they need none of the user's files.

cloudpickle copies each function by itself. Here all objects travel in one piece, so `is` holds between them,
and the functions of a module share one dictionary again. A copy can still lack something, such as a library's
setting. That is for `engine/checks.py` to find, and not for this module to guess.
"""

import builtins
import contextlib
import dis
import functools
import importlib
import importlib.util
import io
import marshal
import operator
import pickle
import pkgutil
import random
import re
import sys
import threading
import types
import uuid
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NoReturn, Self, cast

import cloudpickle
import numpy as np

from mcstudy.functions import call_tracker
from mcstudy.functions.fingerprint import (
    CACHED,
    Fingerprint,
    Walk,
    global_names,
    is_own,
    is_sentinel,
    nested_code,
)
from mcstudy.functions.loading import importing_beside, is_local, is_local_file
from mcstudy.functions.returns import let_numba_return_samples
from mcstudy.functions.worker import NotSent
from mcstudy.parameters import Context
from mcstudy.private_names import unpickled_functions

# A formula, a query or an expression, such as "y ~ np.log(x)" or "x > @cut", may name a global variable.
_EXPRESSION, _WORD = re.compile(r"[~(@]"), re.compile(r"[^\W\d]\w*")
_LONGEST_EXPRESSION = 10_000  # characters. Longer text is data, and would be slow to search
_LOCKS = {type(threading.Lock()): False, type(threading.RLock()): True}  # whether each is reentrant
_FUNCTION_ATTRIBUTES = ("__defaults__", "__kwdefaults__", *functools.WRAPPER_ASSIGNMENTS)
_packing = threading.RLock()  # cloudpickle has one list of the modules that it copies
# By an object's digest after users' functions have run in this process, the fingerprint that it had before.
_before_own_changes: dict[str, Fingerprint] = {}
_installed: set[str] = set()  # the copied modules that a worker has put in sys.modules


class Shipment:
    """All of one design's functions and levels. It is packed when a worker first needs it."""

    def __init__(self) -> None:
        self.shippables: list[Shippable] = []
        self.texts: set[str] = set()  # the levels that are text, any of which may be a formula
        self.sentinels: list[Any] = []  # packing finds them
        self.stays_here = False  # set once the workers' copy has proved unfaithful
        self._packed: tuple[tuple[int, int], str, bytes] | None = None
        _shipments.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.stays_here:
            raise pickle.PicklingError("the workers' copy gives other results")
        with _packing:
            if self._packed is None or self._packed[0] != (len(self.shippables), len(self.texts)):
                self._packed = (len(self.shippables), len(self.texts)), uuid.uuid4().hex, _pack(self)
        return _arrived, self._packed[1:]


class Shippable:
    """A user's function or level, with its fingerprint. Pickling it sends the whole shipment, once."""

    content: Any  # what the fingerprint is of

    def load(self, context: Context, content: Any) -> None:
        """Take the fingerprint of `content`, and join the design's shipment."""
        walk = Walk(content)
        self.content, self.names, self.generators = content, walk.names, walk.generators
        self.is_partly_compiled = bool(walk.compiled)
        self.fingerprint = _before_own_changes.get(walk.digest) or Fingerprint.of(content, walk)
        self.shipment = shipment_of(context)
        self.sentinels = self.shipment.sentinels  # one list for all, since one function's data go to another
        self._place = len(self.shipment.shippables)
        self.shipment.shippables.append(self)

    def arrive(self) -> None:
        """Called in a worker, once all of the shipment is there."""

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.getitem, (self.shipment, self._place)


class NamedLevel(Shippable, str):
    """A level that results show by name, and that reaches a function as the object `value`."""

    value: Any

    def __new__(cls, name: str, value: Any) -> Self:
        made = str.__new__(cls, name)
        made.value = value
        return made

    @classmethod
    def shipped(cls, name: str, value: Any, context: Context) -> "NamedLevel":
        """The level as part of its design's shipment, with a fingerprint."""
        if (key := ("object", name, id(value))) not in context.loaded:
            context.loaded[key] = made = cls(name, value)
            made.load(context, (value,))  # in a tuple, a library's function counts by its name
        return context.loaded[key]


def shipment_of(context: Context) -> Shipment:
    """The one shipment of the design that is being loaded."""
    if "shipment" not in context.loaded:
        context.loaded["shipment"] = Shipment()
    return context.loaded["shipment"]


_shipments: weakref.WeakSet[Shipment] = weakref.WeakSet()


@contextlib.contextmanager
def ignore_self_mutation() -> Iterator[None]:
    """What functions change in here, such as a memo that they fill, is no edit by their user.

    numba freezes a function's global variables when it compiles it. So what is first compiled in here is
    forgotten again, or the user's next change to such a variable would go unheard.
    """
    items = [item for shipment in list(_shipments) for item in shipment.shippables]
    contents = {id(item.content): item.content for item in items}  # many runs' designs share a function
    walks = {key: Walk(content) for key, content in contents.items()}
    uncompiled = [each for walk in walks.values() for each in walk.compiled if not each.signatures]
    try:
        yield
    finally:
        digests = {key: Walk(content).digest for key, content in contents.items()}
        for item in items:
            before, after = walks[id(item.content)].digest, digests[id(item.content)]
            if after != before and (known := _before_own_changes.get(before)):
                _before_own_changes[after] = known
            elif after != before and item.fingerprint.full == before:
                _before_own_changes[after] = item.fingerprint
        for function in uncompiled:
            function._reset_overloads()


# Packing


def _pack(shipment: Shipment) -> bytes:
    """The functions and levels as one pickle, and then one for each further variable that a formula may name."""
    packed = io.BytesIO()
    with contextlib.ExitStack() as registered:
        pickler = _Pickler(packed, registered, shipment.texts)
        shipment.sentinels.clear()
        pickler.dump(shipment.shippables)
        pickler.dump(_Reduced(list.extend, (shipment.sentinels, pickler.sentinels.copy())))
        shipment.sentinels += pickler.sentinels
        while wanted := pickler.still_wanted():
            for item in wanted:
                size = packed.tell()
                try:
                    pickler.dump(item)
                except Exception:  # the word may mean something else, so do without it
                    return packed.getvalue()[:size]
    return packed.getvalue()


class _Namespace:
    """The global variables of a user's module, script or notebook. It arrives as an empty module."""

    def __init__(self, variables: dict[str, Any]) -> None:
        self.variables = variables
        self.sent: set[str] = set()

    def take(self, names: Any) -> dict[str, Any]:
        found = {name: self.variables[name] for name in names if name in self.variables}
        self.sent.update(found)
        return found

    def everything(self) -> list[str]:
        return [name for name in self.variables if name == "__all__" or not name.startswith("__")]

    def __reduce__(self) -> tuple[Any, ...]:
        kept = ("__name__", "__file__", "__package__", "__path__")
        about = {name: self.variables[name] for name in kept if name in self.variables}
        if "__path__" in about:
            about["__path__"] = list(about["__path__"])
        return _new_module, (about, " ".join(self.everything()).encode())


class _Pickler(cloudpickle.Pickler):
    """Sends the user's code by value. A module that is imported goes whole, and of another what is named."""

    def __init__(self, file: io.BytesIO, registered: contextlib.ExitStack, texts: set[str]) -> None:
        super().__init__(file)
        self._registered, self._texts = registered, set(texts)
        self._namespaces: dict[int, _Namespace] = {}
        self._docstrings: set[str | None] = set()
        self._attributes: set[str] = set()  # the names in the code that is sent
        self._libraries: set[str] = set()
        self._sets: list[Any] = []
        self.sentinels: list[Any] = []

    def still_wanted(self) -> list[Any]:
        """Submodules such as scipy.stats, which `import scipy` does not bring, and variables in formulas."""
        found: list[Any] = []
        for name in sorted(sys.modules.keys() - self._libraries):
            parent, _, last = name.rpartition(".")
            if parent in self._libraries and last in self._attributes:
                self._libraries.add(name)
                found.append(_Reduced(_imported, (name,)))
        words = {word for text in self._texts - self._docstrings for word in _words(text)}
        for space in list(self._namespaces.values()):
            variables = space.take(sorted(words - space.sent))
            found += [_Reduced(_set_variables, (space, {name: value})) for name, value in variables.items()]
        return found

    def persistent_id(self, value: Any) -> Any:
        """A set of strings goes sorted, since its order in a worker depends on the order of insertion."""
        if type(value) is str and len(value) < _LONGEST_EXPRESSION and _EXPRESSION.search(value):
            self._texts.add(value)
        elif type(value) in (set, frozenset) and value and all(type(item) is str for item in value):
            self._sets.append(value)  # while it lives, its id is its own
            return id(value), type(value), sorted(value)
        return None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Shippable):
            state = {name: item for name, item in vars(value).items() if name != "shipment"}
            text = (str(value),) if isinstance(value, str) else ()
            return _new_shippable, (type(value), *text), state
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, types.ModuleType):
            return self._module(value)
        if isinstance(value, type):
            self._docstrings.add(str(value.__doc__))
            self._copy_classes_of(sys.modules.get(value.__module__))
            return super().reducer_override(value)
        if isinstance(value, CACHED) and is_own(value):  # it would go by name
            extras = {key: item for key, item in vars(value).items() if key != "cache_parameters"}
            return _cached, (value.__wrapped__, value.cache_parameters()), extras
        if is_sentinel(value):
            self.sentinels.append(value)
        try:
            return self._object(value)
        except Exception as error:
            return _Absent, (f"{type(value).__name__} cannot be sent to a worker: {error}",)

    def _object(self, value: Any) -> Any:
        kind = type(value)
        if kind is types.CellType:  # functions that share a variable go on sharing it
            with contextlib.suppress(ValueError):
                return _new_cell, (), (value.cell_contents,), None, None, _fill_cell
            return _new_cell, ()
        if kind is types.CodeType:  # cloudpickle would drop the name of its file
            return marshal.loads, (marshal.dumps(value),)
        if kind is np.ufunc and (home := _installed_home(value)):
            return pkgutil.resolve_name, (f"{home}:{value.__name__}",)
        if kind in _LOCKS:
            return _new_lock, (_LOCKS[kind],)
        if kind in (weakref.WeakKeyDictionary, weakref.WeakValueDictionary):
            return kind, (), None, None, iter(list(value.items()))
        # A copy of a global generator would not hear the function's own np.random.seed or random.seed.
        for getter in (_numpy_global, _python_global):
            if value is getter():
                return getter, ()
        reducer = self.dispatch_table.get(kind)
        return reducer(value) if reducer else value.__reduce_ex__(pickle.HIGHEST_PROTOCOL)

    def _namespace(self, variables: dict[str, Any]) -> _Namespace:
        return self._namespaces.setdefault(id(variables), _Namespace(variables))

    def _module(self, module: types.ModuleType) -> Any:
        if _is_library(module):
            self._libraries.add(module.__name__)
            return _imported, (module.__name__,)
        space = self._namespace(vars(module))
        return _itself, (space,), space.take(space.everything()), None, None, _set_variables

    def _function(self, function: types.FunctionType) -> Any:
        if _is_library_function(function):
            return NotImplemented
        code, variables, imports = function.__code__, {}, []
        home: Any = sys.modules.get(function.__globals__.get("__name__", ""))
        if not (_is_library(home) and vars(home) is function.__globals__):
            home, names = self._namespace(function.__globals__), global_names(code)
            variables = home.take(home.everything() if "globals" in names else names)
            imports = _local_imports(function)
            self._docstrings.add(function.__doc__)
            for each in nested_code(code):
                self._attributes.update(each.co_names)
                self._texts.update(_strings(each.co_consts))
        attributes = {name: getattr(function, name) for name in _FUNCTION_ATTRIBUTES}
        state = variables, attributes, vars(function), imports
        return _new_function, (code, home, function.__closure__), state, None, None, _fill_function

    def _copy_classes_of(self, module: Any) -> None:
        if is_local(module) and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self._registered.callback(cloudpickle.unregister_pickle_by_value, module)


class _Reduced:
    """Arrives as `function(*arguments)`."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def _words(text: str) -> list[str]:
    return _WORD.findall(text) if _EXPRESSION.search(text) else []


def _strings(constants: tuple[Any, ...]) -> Iterator[str]:
    for constant in constants:
        if isinstance(constant, str):
            yield constant
        elif isinstance(constant, tuple):
            yield from _strings(constant)


def _is_library(module: Any) -> bool:
    """Whether a worker can import this module for itself."""
    name = getattr(module, "__name__", "__main__")
    if name == "__main__" or sys.modules.get(name) is not module or is_local(module):
        return False
    folders = () if vars(module).get("__file__") else vars(module).get("__path__", ())
    return not any(is_local_file(str(Path(folder, "__init__.py"))) for folder in folders)


def _is_library_function(function: types.FunctionType) -> bool:
    found: Any = sys.modules.get(function.__module__)
    if not _is_library(found):
        return False
    for name in function.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is function


def _local_imports(function: types.FunctionType) -> list[types.ModuleType]:
    """The user's modules that a function imports in its body. Those not imported yet are imported now."""
    names = []
    for code in nested_code(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                with contextlib.suppress(ImportError):
                    package = function.__globals__.get("__package__")
                    parts = importlib.util.resolve_name("." * level.argval + step.argval, package).split(".")
                    names += [".".join(parts[:length]) for length in range(1, len(parts) + 1)]
                    names += [".".join([*parts, member]) for member in members.argval or ()]
    found = []
    for name in dict.fromkeys(names):
        with importing_beside(function.__globals__), contextlib.suppress(Exception, SystemExit):
            if _is_local_name(name.partition(".")[0]):  # if the import fails, the call will say why
                found.append(importlib.import_module(name))
    return found


def _is_local_name(name: str) -> bool:
    if name in sys.modules:
        return not _is_library(sys.modules[name])
    spec: Any = importlib.util.find_spec(name)
    return is_local_file(spec.origin or str(Path(next(iter(spec.submodule_search_locations)), "__init__.py")))


def _installed_home(ufunc: np.ufunc) -> str | None:
    """scipy's ufuncs name no module, so pickle would take the first that holds one, which may be the user's."""
    for name, module in list(sys.modules.items()):
        holds_it = getattr(module, "__dict__", {}).get(ufunc.__name__) is ufunc
        if holds_it and name != "__mp_main__" and _is_library(module):
            return name
    return None


# Unpacking

_last_arrival: dict[str, list[Shippable]] = {}


def _arrived(token: str, packed: bytes) -> list[Shippable]:
    """The shipment's functions and levels, unpacked once for all of a run's jobs, so that a worker compiles once."""
    if token not in _last_arrival:
        _last_arrival.clear()
        if call_tracker.in_worker():
            _forget_earlier_runs()
        unpickler = _Unpickler(io.BytesIO(packed))
        shippables = unpickler.load()
        with contextlib.suppress(Exception):  # at the end, or at a variable that only may be needed
            while True:
                unpickler.load()
        let_numba_return_samples()
        for item in shippables:
            item.arrive()
        _last_arrival[token] = shippables
    return _last_arrival[token]


def _forget_earlier_runs() -> None:
    """cloudpickle and numba would hand out a class or compiled function that they have seen before."""
    for name, module in list(sys.modules.items()):
        if name in _installed or is_local_file(getattr(module, "__dict__", {}).get("__file__")):
            del sys.modules[name]
    _installed.clear()
    sys.modules.setdefault("__main__", types.ModuleType("__main__"))
    importlib.invalidate_caches()
    getattr(cloudpickle.cloudpickle, "_DYNAMIC_CLASS_TRACKER_BY_ID", {}).clear()
    if "numba" in sys.modules:
        unpickled_functions.or_else({}).clear()


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._sets: dict[int, Any] = {}

    def persistent_load(self, sorted_set: Any) -> Any:
        number, kind, items = sorted_set
        return self._sets.setdefault(number, kind(items))


class _Absent:
    """Stands for a value that cannot travel, which is an error only if it is used."""

    def __init__(self, reason: str) -> None:
        vars(self)["_reason"] = reason

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise NotSent(self._reason)

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):
            raise AttributeError(name)
        self._refuse()

    __call__ = __setattr__ = __getitem__ = __setitem__ = __contains__ = __bool__ = __len__ = _refuse
    __iter__ = __next__ = __enter__ = __exit__ = __array__ = __float__ = __index__ = _refuse


def _new_shippable(kind: type, *text: str) -> Any:
    return str.__new__(kind, *text) if text else object.__new__(kind)


def _new_module(about: dict[str, Any], names: bytes) -> types.ModuleType:
    name = str(about.get("__name__"))
    module = types.ModuleType(name)

    def left_behind(attribute: str) -> NoReturn:
        if attribute in names.decode().split():
            raise NotSent(f"{name}.{attribute} was not sent to the worker")
        raise AttributeError(f"module {name!r} has no attribute {attribute!r}")

    vars(module).update(about, __builtins__=vars(builtins), __getattr__=left_behind)
    if (
        call_tracker.in_worker()
        and name not in _installed
        and (name == "__main__" or name not in sys.modules)
    ):
        sys.modules[name] = module
        _installed.add(name)
    return module


def _imported(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        return _Absent(f"a worker cannot import {name}: {error}")


def _itself(value: Any) -> Any:
    return value


def _set_variables(module: types.ModuleType, variables: dict[str, Any]) -> None:
    vars(module).update(variables)


def _new_function(code: types.CodeType, home: types.ModuleType, closure: Any) -> types.FunctionType:
    return types.FunctionType(code, vars(home), None, None, closure)


def _fill_function(function: types.FunctionType, state: tuple[Any, ...]) -> None:
    variables, attributes, extras, _imports = state
    function.__globals__.update(variables)
    for name, value in attributes.items():
        setattr(function, name, value)
    vars(function).update(extras)


def _new_cell() -> types.CellType:
    return types.CellType()


def _fill_cell(cell: types.CellType, state: tuple[Any]) -> None:
    (cell.cell_contents,) = state


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _new_lock(reentrant: bool) -> Any:
    return threading.RLock() if reentrant else threading.Lock()


def _numpy_global() -> Any:
    return cast(Any, np.random.random_sample).__self__


def _python_global() -> Any:
    return cast(Any, random.random).__self__

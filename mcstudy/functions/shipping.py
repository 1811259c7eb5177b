"""Pack a user's objects with the user's modules behind them, so that a worker needs none of their files."""

import functools
import io
import marshal
import pkgutil
import random
import sys
import threading
import types
from collections.abc import Callable, Set
from typing import Any

import cloudpickle
import numpy as np

from mcstudy.errors import InputError
from mcstudy.functions.fingerprint import CACHED, is_own
from mcstudy.functions.installed import is_local

_LOCKS = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}
_registry_lock = threading.RLock()


def pack(value: Any, modules: Set[str], name: str) -> bytes:
    """`pickle.loads` unpacks it. `name` is for the message if it cannot be packed."""
    with _registry_lock:
        registered = cloudpickle.list_registry_pickle_by_value()
        by_value = [sys.modules[module] for module in modules - registered if module in sys.modules]
        for module in by_value:
            cloudpickle.register_pickle_by_value(module)
        try:
            packed = io.BytesIO()
            _Pickler(packed).dump(value)
            return packed.getvalue()
        except Exception as error:
            raise InputError(
                f"{name} cannot be sent to a worker ({error}). Mend that, or run with one worker."
            ) from error
        finally:
            for module in by_value:
                cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CACHED) and is_own(value):  # it would go by name
            extras = {key: item for key, item in vars(value).items() if key != "cache_parameters"}
            return _cached, (value.__wrapped__, value.cache_parameters()), extras
        if isinstance(value, types.CodeType):  # cloudpickle would drop the name of its file
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, np.ufunc) and (home := _installed_home(value)):
            return pkgutil.resolve_name, (f"{home}:{value.__name__}",)
        if type(value) in _LOCKS:
            return _new_lock, (_LOCKS[type(value)] is threading.RLock,)
        # A copy of a global generator would not hear the function's own np.random.seed or random.seed.
        if value is _numpy_global():
            return _numpy_global, ()
        if value is _python_global():
            return _python_global, ()
        return super().reducer_override(value)


def _installed_home(ufunc: np.ufunc) -> str | None:
    """scipy's ufuncs name no module, so pickle would take the first that holds one, which may be the user's."""
    for name, module in list(sys.modules.items()):
        holds_it = getattr(module, "__dict__", {}).get(ufunc.__name__) is ufunc
        if holds_it and name not in ("__main__", "__mp_main__") and not is_local(module):
            return name
    return None


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _new_lock(reentrant: bool) -> Any:
    return threading.RLock() if reentrant else threading.Lock()


def _numpy_global() -> Any:
    return np.random.mtrand._rand


def _python_global() -> Any:
    return vars(random)["_inst"]

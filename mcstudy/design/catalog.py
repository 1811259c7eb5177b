"""The built-in scenarios and methods, found by their modules' names."""

import functools
import importlib
import pkgutil
from typing import Any, Literal

from mcstudy.errors import InputError, unknown

Kind = Literal["scenario", "method"]


@functools.cache
def names(kind: Kind) -> list[str]:
    package = importlib.import_module(f"mcstudy.{kind}s")
    return sorted(module.name for module in pkgutil.iter_modules(package.__path__) if module.name[0] != "_")


def built_in(kind: Kind, name: object) -> Any:
    """The class of a built-in: the one in its module whose name is the module's, in CamelCase."""
    if name not in names(kind):
        raise InputError(f"{unknown(kind, name, names(kind))} Or name your own as file.py:function.")
    module = importlib.import_module(f"mcstudy.{kind}s.{name}")
    return getattr(module, str(name).title().replace("_", ""))

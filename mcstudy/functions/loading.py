"""Find the function that "file.py:name" or "package.module:name" refers to, and tell which modules are the user's.

A user's own modules are loaded afresh, fingerprinted and sent to workers, and installed ones are not. A path's
prefix cannot tell them apart: clusters put packages on PYTHONPATH, Homebrew links its prefix, and on Windows a
virtual environment's root counts among its site folders.
"""

import ast
import codecs
import contextlib
import csv
import functools
import hashlib
import importlib
import inspect
import os
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mcstudy.errors import InputError, unknown
from mcstudy.parameters import Context

# The modules that designs' files brought in, each with the folder that it was found from. They are dropped before
# the next design is loaded, so that an edit is seen, and so that two designs can have helpers of the same name.
_helpers: dict[str, str] = {}
_running: set[Path] = set()
_LOADED_FILE = "_mcstudy_file_"  # starts the module name of a file that a design names
_PACKAGE = Path(__file__).resolve().parent.parent
_STANDARD_LIBRARY = Path(os.__file__).resolve().parent
_SITE_FOLDERS = ("site-packages", "dist-packages")
# These are known even where a system's packaging has stripped their lists of files.
_REQUIREMENTS = ("numpy", "scipy", "numba", "llvmlite", "pyarrow", "matplotlib", "pydantic", "joblib")


def find(reference: str, context: Context) -> Callable[..., Any]:
    """The function that a reference names. Its file or module is loaded once for each design."""
    source, _, name = reference.rpartition(":")
    if ("module", source) not in context.loaded:
        context.loaded["module", source] = _load(source, context)
    module = context.loaded["module", source]
    function = getattr(module, name, None)
    if not callable(function):
        own = [
            key
            for key, value in vars(module).items()
            if inspect.isroutine(value) and value.__module__ == module.__name__
        ]
        raise InputError(f"{source}: {unknown('function', name, own)}")
    return function


def _load(source: str, context: Context) -> types.ModuleType:
    """Import a module, or run a file afresh. Either may import the files beside it."""
    folder = context.folder
    path = (folder / source).resolve() if source.lower().endswith(".py") else None
    if path and not path.is_file():
        raise InputError(f"there is no file {path}. A path in a design starts at the design's folder.")
    if script := _running_script(path or folder / f"{source}.py"):
        return script
    if path in _running:
        raise _NamesItself
    if path and context.loaded.get("home") != path.parent:  # files of one design and folder share helpers
        context.loaded["home"] = path.parent
        while _helpers:
            sys.modules.pop(_helpers.popitem()[0], None)
    try:
        with _importing_from(str(path.parent if path else folder), afresh=bool(path)):
            return _run_file(path) if path else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise InputError(f"{source} cannot be loaded: {type(error).__name__}: {error}") from error


def importing_beside(variables: dict[str, Any]) -> contextlib.AbstractContextManager[Any]:
    """If these are the globals of a design's file or of its helper, let imports find the files beside that."""
    name = str(variables.get("__name__"))
    if not (name.startswith(_LOADED_FILE) or name in _helpers):
        return contextlib.redirect_stdout(sys.stderr)
    return _importing_from(_helpers.get(name) or str(Path(variables["__file__"]).parent), afresh=True)


@contextlib.contextmanager
def _importing_from(home: str, *, afresh: bool) -> Iterator[None]:
    before = set(sys.modules)
    sys.path.insert(0, home)
    importlib.invalidate_caches()
    # Cached bytecode would hide an edit that keeps a file's size and falls in the same second.
    usual, sys.dont_write_bytecode = sys.dont_write_bytecode, afresh or sys.dont_write_bytecode
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.dont_write_bytecode = usual
        sys.path.remove(home)
        for name in set(sys.modules) - before:
            if afresh and is_local(sys.modules[name]) and str(sys.modules[name].__file__).startswith(home):
                _helpers[name] = home


class _NamesItself(BaseException):
    """A file that is being loaded has started a study of its own functions, so all that they need is defined."""


def _run_file(path: Path) -> types.ModuleType:
    module = types.ModuleType(f"{_LOADED_FILE}{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    _running.add(path)
    try:
        with contextlib.suppress(_NamesItself):
            exec(compile(_source(path), path, "exec", dont_inherit=True), vars(module))
    finally:
        _running.remove(path)
    return module


def _source(path: Path) -> bytes | str:
    """Python reads a file's own declaration of its encoding, but not the UTF-16 that PowerShell writes."""
    data = path.read_bytes()
    return data.decode("utf-16") if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else data


def _running_script(path: Path) -> types.ModuleType | None:
    """The main script, if it is this file and has no main guard. Loading it would run it a second time."""
    script = sys.modules["__main__"]
    file = getattr(script, "__file__", None)
    if file is None or Path(file).resolve() != path.resolve():
        return None
    tests = [node.test for node in ast.parse(path.read_bytes()).body if isinstance(node, ast.If)]
    return None if any("__name__" in ast.unparse(test) for test in tests) else script


def is_local(module: types.ModuleType | None) -> bool:
    """Whether this is a module of the user's own, which may be edited and which workers may lack."""
    if module is not None and getattr(module, "__name__", "").startswith(_LOADED_FILE):
        return True
    return is_local_file(getattr(module, "__file__", None))


def is_local_file(file: object) -> bool:
    """Whether this is the path of Python source that belongs neither to Python nor to an installed package."""
    return isinstance(file, str) and file.endswith(".py") and not _is_installed(file)


@functools.cache
def _is_installed(file: str) -> bool:
    return any(map(_belongs_to_a_package, {Path(file).absolute(), Path(file).resolve()}))


def _belongs_to_a_package(path: Path) -> bool:
    for folder in path.parents:
        inside = path.relative_to(folder)
        top = inside.parts[0]
        if folder == _PACKAGE or folder.name in _SITE_FOLDERS or folder.suffix == ".egg":
            return True
        if folder == _STANDARD_LIBRARY and top.removesuffix(".py") in sys.stdlib_module_names:
            return True
        if top in _REQUIREMENTS and os.path.isfile(folder / top / "__init__.py"):  # noqa: PTH113 (never raises)
            return True
        if inside.as_posix() in _installed_files(folder):
            return True
    return False


@functools.cache
def _installed_files(folder: Path) -> frozenset[str]:
    """What installers put into a folder, by their own records. An editable install lists no source."""
    files: set[str] = set()
    with contextlib.suppress(OSError, ValueError, csv.Error):
        for record in folder.glob("*.dist-info/RECORD"):
            files.update(row[0] for row in csv.reader(record.read_text("utf-8").splitlines()) if row)
        for record in folder.glob("*.egg-info/installed-files.txt"):
            files.update(line.removeprefix("../") for line in record.read_text("utf-8").splitlines())
    return frozenset(files)

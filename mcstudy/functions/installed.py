"""Tell a user's own source files from those of Python and of installed packages.

A path's prefix cannot tell. Clusters put packages on PYTHONPATH, Homebrew links its prefix, and on
Windows a virtual environment's root counts among its site folders.
"""

import contextlib
import csv
import functools
import os
import sys
import types
from pathlib import Path

LOADED_FILE = "_mcstudy_file_"  # starts the module name of a file that a design names

_PACKAGE = Path(__file__).resolve().parent.parent
_STANDARD_LIBRARY = Path(os.__file__).resolve().parent
_SITE_FOLDERS = ("site-packages", "dist-packages")
# These are known even where a system's packaging has stripped their lists of files.
_REQUIREMENTS = ("numpy", "scipy", "numba", "llvmlite", "pyarrow", "matplotlib", "pydantic", "joblib")


def is_local(module: types.ModuleType | None) -> bool:
    """Whether this is a module of the user's own, which may be edited and which workers may lack."""
    if module is not None and getattr(module, "__name__", "").startswith(LOADED_FILE):
        return True
    return is_local_file(getattr(module, "__file__", None))


def is_local_file(file: object) -> bool:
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

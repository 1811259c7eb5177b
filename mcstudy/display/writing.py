"""Write a table, figure or report where the user asks."""

import contextlib
import os
import shutil
import uuid
from pathlib import Path

from mcstudy.errors import InputError
from mcstudy.store.folder import MANIFEST, PART_NAME, PERFORMANCE, SUMMARY, replace


def write(path: str | Path, content: bytes) -> Path:
    """Its folder is made if need be. A reader sees the old file or the new one, never a part of either."""
    path = Path(path).expanduser()
    try:
        if path.is_file() and (
            path.name in (MANIFEST, SUMMARY, PERFORMANCE) or PART_NAME.fullmatch(path.name)
        ):
            raise InputError(f"{path} is part of a study's results. Choose another name.")
        path.parent.mkdir(parents=True, exist_ok=True)
        if _can_be_replaced(path):
            _write_beside_and_replace(path, content)
        else:
            path.write_bytes(content)
    except OSError as error:
        hint = (
            "Close any program that has it open, or choose"
            if isinstance(error, PermissionError)
            else "Choose"
        )
        raise InputError(
            f"cannot write {path}: {error.strerror or error}. {hint} another file with --out."
        ) from error
    return path


def _can_be_replaced(path: Path) -> bool:
    """A link, a device or a pipe is written through, and a file that is read-only stays protected."""
    if path.is_symlink() or not os.access(path.parent, os.W_OK):
        return False
    return not path.exists() or (path.is_file() and os.access(path, os.W_OK))


def _write_beside_and_replace(path: Path, content: bytes) -> None:
    scratch = path.with_name(f".mcstudy-{uuid.uuid4().hex[:12]}.tmp")
    try:
        scratch.write_bytes(content)
        with contextlib.suppress(OSError):
            shutil.copymode(path, scratch)
        replace(scratch, path)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink(missing_ok=True)

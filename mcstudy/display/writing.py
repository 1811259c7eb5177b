"""Write a table, figure or report where the user asks."""

from pathlib import Path

from mcstudy.errors import InputError
from mcstudy.store.folder import MANIFEST, PART_NAME, SUMMARY


def write(path: str | Path, content: bytes) -> Path:
    """Its folder is made if need be."""
    path = Path(path).expanduser()
    if path.is_file() and (path.name in (MANIFEST, SUMMARY) or PART_NAME.fullmatch(path.name)):
        raise InputError(f"{path} is part of a study's results. Choose another name.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another file with --out.") from error
    return path

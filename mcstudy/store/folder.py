"""A study's folder: its files' names, its lock, and writes that are whole or absent.

A shard is the share of a study that one task of an array job computes. It has such a folder of its own, inside
the study's.
"""

import contextlib
import errno
import hashlib
import numbers
import os
import re
import sys
import time
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import filelock

from mcstudy.errors import InputError, RunError, StudyWarning

MANIFEST, SUMMARY, REPLICATES, FIGURE = "manifest.json", "summary.parquet", "replicates", "overview.png"
PERFORMANCE, DAMAGED, OUTDATED = "performance.parquet", "damaged", "outdated"
_LOCK, _UNFINISHED = ".mcstudy.lock", ".mcstudy.tmp"
_ENOTSUPP = 524  # the Linux kernel's own code, which Cray's file systems let through
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, _ENOTSUPP)
_REPLACE_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 1, 1, 1)  # seconds, about five in all
PART_NAME = re.compile(r"part-(\d+)-([0-9a-f]{16})\.parquet")
_MOST_SHARDS = 100_000  # each is a folder that a merge must read
_SHARD_FOLDER = re.compile(r"shard-(\d+)-of-(\d+)")


@contextlib.contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Be the folder's only writer. The operating system frees the lock when the process dies."""
    if not (folder / MANIFEST).exists() and not part_paths(folder):
        for name in (SUMMARY, PERFORMANCE, REPLICATES, FIGURE):
            if _is_taken(folder / name):
                raise InputError(
                    f"{folder} holds {name} but is not a study's folder. Choose another with --out."
                )
    lock = filelock.FileLock(folder / _LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if _has_locks(folder):
            lock.acquire(timeout=1)  # long enough to outlast a look by `is_running`
            _remove_unfinished(folder)
        else:
            message = (
                f"the file system of {folder} has no locks, so a second run on it would not be noticed. That "
                "would waste time, but harm no result."
            )
            warnings.warn(message, StudyWarning, stacklevel=2)
    except filelock.Timeout:
        raise InputError(
            f"another run is writing to {folder}. Wait for it, stop it, or choose another --out."
        ) from None
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror}. Choose another folder with --out."
        ) from error
    try:
        yield
    finally:
        lock.release()


def _is_taken(path: Path) -> bool:
    """A folder that is empty but for hidden files is free."""
    if path.is_dir():
        return path.name != REPLICATES or any(not each.name.startswith(".") for each in path.iterdir())
    return path.exists()


def _has_locks(folder: Path) -> bool:
    """Some network file systems have none. filelock would take that for a lock that is held."""
    if sys.platform == "win32":
        return True
    import fcntl

    with (folder / _LOCK).open("a+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True


def _remove_unfinished(folder: Path) -> None:
    for path in folder.glob(f"{_UNFINISHED}*"):
        with contextlib.suppress(OSError):
            path.unlink()


def is_running(folder: Path) -> bool:
    """Whether a run holds the folder's lock."""
    if not (folder / _LOCK).exists():
        return False
    try:
        if not _has_locks(folder):
            return False
        with filelock.FileLock(folder / _LOCK, timeout=0.1):
            return False
    except filelock.Timeout:
        return True
    except OSError:  # a read-only copy
        return False


@contextlib.contextmanager
def scratch_file(folder: Path) -> Iterator[Path]:
    """A path to write to, and then to `publish`. Each is new, in case the folder could not be locked.

    It is absolute, since pyarrow takes a relative path with a colon for a URI.
    """
    path = folder.absolute() / f"{_UNFINISHED}-{uuid.uuid4().hex}"
    try:
        yield path
    except OSError as error:
        mend = "close any program that holds its files" if isinstance(error, PermissionError) else "make room"
        raise RunError(
            f"cannot write to {folder}: {error.strerror or error}. What was stored is safe: {mend}, and run "
            "the same command to go on."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            path.unlink(missing_ok=True)


def publish(scratch: Path, path: Path) -> None:
    """Put a finished scratch file in its place, so that a reader sees all of it or none."""
    with scratch.open("r+b") as file:
        os.fsync(file.fileno())
    path.parent.mkdir(exist_ok=True)
    replace(scratch, path)


def replace(source: Path, target: Path) -> None:
    """Rename over `target`. Windows refuses while a reader or a virus scanner holds either file, so wait."""
    for pause in _REPLACE_PAUSES:
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def wherever_now(part: Path) -> Path:
    """The part's path, or its path in outdated/ if a later run has set it aside."""
    return part if part.exists() else part.parent.parent / OUTDATED / part.name


def part_paths(folder: Path) -> list[Path]:
    """The parts, oldest first. Other files beside them, such as .DS_Store, do not count."""
    paths = [
        path
        for path in (folder / REPLICATES).glob("part-*")
        if PART_NAME.fullmatch(path.name) and not path.is_dir()
    ]
    return sorted(paths, key=lambda path: (part_number(path), path.name))


def part_number(path: Path) -> int:
    return int(path.name.split("-")[1])


def last_part_number(folder: Path) -> int:
    return max(map(part_number, part_paths(folder)), default=0)


def part_path(folder: Path, number: int, checksum: str) -> Path:
    return folder / REPLICATES / f"part-{number:06d}-{checksum}.parquet"


def file_digest(path: Path) -> str:
    """The checksum of a file's bytes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


class Shard(NamedTuple):
    """Share `number` of a study that is split into `of` shares."""

    number: int  # from 1
    of: int

    def __str__(self) -> str:
        return f"{self.number}/{self.of}"

    @property
    def folder_name(self) -> str:
        return f"shard-{self.number}-of-{self.of}"


def as_shard(given: Any) -> Shard:
    """The shard that a user wrote as "I/N" or (I, N), checked."""
    pair = given
    if isinstance(given, str) and (found := re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", given)):
        pair = int(found[1]), int(found[2])
    whole = isinstance(pair, tuple | list) and all(
        isinstance(each, numbers.Integral) and not isinstance(each, bool) for each in pair
    )
    if not (whole and len(pair) == 2 and 1 <= pair[0] <= pair[1] <= _MOST_SHARDS):
        raise InputError(
            f"shard must be I/N, such as 3/8, where I counts from 1 to N and N is at most {_MOST_SHARDS:,}, "
            f"not {given!r}."
        )
    return Shard(*map(int, pair))


def shard_folders(folder: Path) -> list[Path]:
    """The shards that have begun inside a folder, in order."""
    found = [
        (int(name[2]), int(name[1]), manifest.parent)
        for manifest in folder.glob(f"shard-*/{MANIFEST}")
        if (name := _SHARD_FOLDER.fullmatch(manifest.parent.name))
    ]
    return [path for *_, path in sorted(found)]

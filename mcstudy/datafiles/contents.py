"""The bytes of a data file, unpacked if it is compressed."""

import bz2
import gzip
import io
import lzma
import stat
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from mcstudy import limits
from mcstudy.datafiles.dialect import Source, shown

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = ("xl/", "content.xml", "[Content_Types].xml")
_OTHER_ARCHIVES = (b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a")
_CHUNK_BYTES = 1 << 24
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def contents(path: Path, source: Source) -> bytes:
    data = _read(path, source)
    try:
        data = _unpacked(data, source)
    except _DAMAGED as error:
        raise source.error(
            f"the compressed file is damaged, cut short or has a password ({error}). Pack it again."
        ) from None
    if data.startswith(_OTHER_ARCHIVES) or data[257:263] in (b"ustar\0", b"ustar "):
        raise source.error(
            "the file is compressed in a form other than gzip, zip, bzip2 or xz. Unpack it first."
        )
    return data


def is_workbook(data: bytes) -> bool:
    """A zip file that cannot be opened counts as one, since most zip files here are workbooks."""
    if not data.startswith(_ZIP):
        return data.startswith(_OLD_WORKBOOK)
    try:
        return any(name.startswith(_WORKBOOK_PARTS) for name in zipfile.ZipFile(io.BytesIO(data)).namelist())
    except _DAMAGED:
        return True


def _read(path: Path, source: Source) -> bytes:
    try:
        path = path.expanduser()
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            found = "a folder" if path.is_dir() else "a pipe or a device"
            raise source.error(f"this is {found}. Name a CSV, TSV, xlsx or Parquet file.")
        source.check_size(status.st_size, "the file has")
        return path.read_bytes()
    except FileNotFoundError:
        raise source.error(f"there is no such file in {path.absolute().parent}. Check the path.") from None
    except OSError as error:
        raise source.error(f"the file cannot be read: {error.strerror}.") from None


def _unpacked(data: bytes, source: Source) -> bytes:
    stream = _stream(data, source)
    if stream is None:
        return data
    with stream:  # measured first, so that a file past the limit never fills the memory
        size = 0
        while size <= limits.DATA_FILE_BYTES and (chunk := stream.read(_CHUNK_BYTES)):
            size += len(chunk)
        source.check_size(size, "the file unpacks to at least")
        stream.seek(0)
        return stream.read()


def _stream(data: bytes, source: Source) -> Any:
    if data.startswith(b"\x1f\x8b"):
        return gzip.open(io.BytesIO(data))
    if data.startswith(b"BZh") and data[4:10] == b"1AY&SY":
        return bz2.open(io.BytesIO(data))
    if data.startswith(b"\xfd7zXZ"):
        return lzma.open(io.BytesIO(data))
    if data.startswith(_ZIP) and not is_workbook(data):
        archive = zipfile.ZipFile(io.BytesIO(data))
        return archive.open(_only_member(archive, source))
    return None


def _only_member(archive: zipfile.ZipFile, source: Source) -> str:
    """Folders, what macOS adds, and a README or licence beside the data do not count."""
    names = [
        name
        for name in archive.namelist()
        if not name.endswith("/")
        and not any(p.startswith((".", "__MACOSX")) for p in PurePosixPath(name).parts)
    ]
    tables = [name for name in names if not PurePosixPath(name).name.lower().startswith(("readme", "licen"))]
    if len(tables) != 1:
        held = f"several files: {', '.join(map(shown, tables[:10]))}" if tables else "no data file"
        raise source.error(f"the zip file holds {held}. Unpack it, and name the one to read.")
    return tables[0]

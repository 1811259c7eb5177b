"""Find and parse design files."""

import codecs
import re
import shutil
import tomllib
from pathlib import Path
from typing import Any

from mcstudy import limits
from mcstudy.errors import InputError, unknown

_PACKAGE = Path(__file__).parent.parent
# A wheel holds the designs inside the package, and a checkout beside it.
BUNDLED = _PACKAGE / "designs" if (_PACKAGE / "designs").is_dir() else _PACKAGE.parent / "designs"

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def bundled_designs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUNDLED.glob("*.toml"), key=lambda path: path.stem)}


def locate(source: str | Path) -> Path:
    """A file if there is one, and else the bundled design of that name."""
    path, bundled = Path(source).expanduser(), bundled_designs()
    if path.is_file():
        return path
    if str(source) in bundled:
        return bundled[str(source)]
    if path.is_dir():
        raise InputError(f"{source} is a folder. Name a design file or a bundled design.")
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"there is no design file {source}.")
    raise InputError(unknown("design", str(source), [*bundled, *sorted(Path().glob("*.toml"))]))


def write_starter(path: Path, like: str | None) -> Path:
    """Write the starter design, or a copy of a bundled one with the data files that it names."""
    bundled = bundled_designs()
    if like is not None and like not in bundled:
        raise InputError(unknown("design", like, bundled))
    text = (bundled[like] if like else Path(__file__).with_name("starter.toml")).read_text(encoding="utf-8")
    path = path if path.suffix else path.with_suffix(".toml")
    if path.exists():
        raise InputError(f"{path} exists. Choose another name.")
    path.parent.mkdir(parents=True, exist_ok=True)
    # Without a name of its own, the copy takes the file's, and so gets its own folder of results.
    path.write_text(re.sub(r"(?m)^name = .*\n", "", text, count=1), encoding="utf-8")
    for data in BUNDLED.iterdir():
        if f'"{data.name}' in text and data.suffix != ".toml" and not path.with_name(data.name).exists():
            shutil.copyfile(data, path.with_name(data.name))
    return path


def parse(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > limits.DESIGN_BYTES:
            raise InputError(
                f"{path} is over the limit of {limits.DESIGN_BYTES:,} bytes. Write levels as ranges."
            )
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: this is not UTF-8 or UTF-16 text. Save it as UTF-8."
        ) from error
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_hint(text, str(error))}") from error


def _hint(text: str, complaint: str) -> str:
    """The line at fault, and the mend for what copying from a page or a word processor leaves in it."""
    place = re.search(r"at line (\d+), column \d+\)$", complaint)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    said = f" The line is {line[:80]!r}." if place else ""
    if re.search("[“”„‘’]", line):
        return f'{said} Use straight quotes (").'
    if re.search(r"[^\S \t]|[\u200b\ufeff]", line):
        return f"{said} Replace its no-break or invisible space with a plain one."
    return said + " Delete the code fence." * line.startswith("```")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:  # UTF-16 without a mark: a design starts with an ASCII character
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"

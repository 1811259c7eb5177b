"""Find and parse design files."""

import contextlib
import re
import shutil
import tomllib
import warnings
from pathlib import Path
from typing import Any

from mcstudy import limits
from mcstudy.design.decoding import decode, without_paste_marks
from mcstudy.design.spelling import as_meant
from mcstudy.errors import InputError, StudyWarning, unknown

_PACKAGE = Path(__file__).parent.parent
# A wheel holds the designs inside the package, and a checkout beside it.
BUNDLED = _PACKAGE / "designs" if (_PACKAGE / "designs").is_dir() else _PACKAGE.parent / "designs"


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
        text, guess = decode(data)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} is not valid {error.encoding} text, and may be cut short. Save it as UTF-8."
        ) from error
    design = _loaded(path, text.replace("\r\n", "\n").replace("\r", "\n"))
    if guess and (words := re.findall(r"[^\s'\"]*[^\0-\x7f][^\s'\"]*", repr(design))):
        warnings.warn(
            f"{path} is not UTF-8, and was read as {guess}. If {words[0][:40]!r} is garbled, save the file as UTF-8.",
            StudyWarning,
            stacklevel=2,
        )
    return as_meant(design)


def _loaded(path: Path, text: str) -> dict[str, Any]:
    with contextlib.suppress(RecursionError, ValueError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(without_paste_marks(text))
    except (RecursionError, ValueError) as error:
        place = re.search(r"at line (\d+), column \d+\)$", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        said = f" The line is {line[:80]!r}." if place else ""
        hint = ' Use straight quotes (").' if re.search("[“”„‘’]", line) else ""
        raise InputError(f"{path} is not valid TOML: {error}.{said}{hint}") from error

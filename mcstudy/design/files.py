"""Find a design file, and read it into a dict, however an editor saved it or a web page left it.

Reading has three steps: decode the bytes, parse the TOML, and correct values such as "0.8" for a number or
"FIFO" for fifo. A value is changed only where it would be refused as it stands. What goes to a user's function
never is.
"""

import codecs
import contextlib
import re
import shutil
import tomllib
import unicodedata
import warnings
from pathlib import Path
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from mcstudy import limits
from mcstudy.design import catalog
from mcstudy.errors import InputError, StudyWarning, unknown

_PACKAGE = Path(__file__).parent.parent
# A wheel holds the designs inside the package, and a checkout beside it.
BUNDLED = _PACKAGE / "designs" if (_PACKAGE / "designs").is_dir() else _PACKAGE.parent / "designs"
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Each code page with what its non-ASCII text has to look like, from the most telling on.
_CODE_PAGES = [
    ("cp1252", r"(?:[\0-\x7f]|[^\0-\x7f]{1,2}(?![^\0-\x7f])|[À-ÿ]{3}(?=[a-z]))*"),
    ("cp1251", r"(?:[^А-яЁё\x80-\x9fЂ-Џђ-џ]|(?<![А-яЁё])(?:[А-ЯЁ]?[а-яёіїє]+|[А-ЯЁ]{1,5})(?![А-яЁё]))*"),
    ("euc-kr", r"[\0-\x7f가-힣\u3000-\u303f]*"),
    ("cp932", r"(?=.*[ぁ-ヶ])[^\uff61-\uff9f]*"),
    ("gb2312", r".*"),
    ("cp932", r"[^\uff61-\uff9f]*"),
    ("cp949", r"[\0-\x7f가-힣\u3000-\u303f]*"),
    ("big5", r".*"),
    ("gbk", r".*"),
]
_STRING_OR_COMMENT = r'''"""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*'''
_PASTED = re.compile(
    rf"""(?P<kept>{_STRING_OR_COMMENT})|[“„](?P<double>[^"“”\n]*)[”“]|‘(?P<single>[^'’\n]*)’"""
    r"|(?P<space>[^\S \t\n])|(?P<wide>[！-～−])|[\u200b\ufeff]|\x1b\[[\d;]*m",
    re.DOTALL,
)
_SETTINGS: dict[str, Any] = {
    **dict.fromkeys(("seed", "replications", "alpha", "target_mcse", "timeout"), float),
    "keep": Literal["p_values", "counts"],
}
_KINDS: tuple[catalog.Kind, ...] = ("scenario", "method")


def parse(path: Path) -> dict[str, Any]:
    """A design file's keys and values. Raises InputError if it cannot be read as TOML."""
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
    design = _toml(path, text.replace("\r\n", "\n").replace("\r", "\n"))
    if guess and (words := re.findall(r"[^\s'\"]*[^\0-\x7f][^\s'\"]*", repr(design))):
        warnings.warn(
            f"{path} is not UTF-8, and was read as {guess}. If {words[0][:40]!r} is garbled, save the file as UTF-8.",
            StudyWarning,
            stacklevel=2,
        )
    return _with_values_corrected(design)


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


def bundled_designs() -> dict[str, Path]:
    """The files of the designs that come with mcstudy, by name."""
    return {path.stem: path for path in sorted(BUNDLED.glob("*.toml"), key=lambda path: path.stem)}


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


def decode(data: bytes) -> tuple[str, str | None]:
    """The text, and its legacy code page if that had to be guessed. A file that marks its encoding must keep to it."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding), None
    if b"\0" in data[:2]:  # UTF-16 without a mark: a design starts with an ASCII character
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le"), None
    text = data.decode("utf-8-sig", "surrogateescape")
    strays = re.findall("[\udc80-\udcff]", text)
    if not strays:
        return text, None
    if len(re.findall("[^\0-\x7f]", text)) >= 2 * len(strays):  # UTF-8, but for a letter that was pasted in
        return re.sub(
            "[\udc80-\udcff]", lambda stray: _western(stray[0].encode(errors="surrogateescape")), text
        ), "cp1252"
    for page, looks in _CODE_PAGES:
        try:
            if re.fullmatch(looks, text := data.decode(page), re.DOTALL):
                return text, page
        except UnicodeDecodeError:
            continue
    return _western(data), "cp1252"


def _western(data: bytes) -> str:
    return data.decode("cp1252", "replace")


def _toml(path: Path, text: str) -> dict[str, Any]:
    """The text as TOML: as it stands, or else without what pasting from a web page adds."""
    with contextlib.suppress(RecursionError, ValueError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(_without_paste_marks(text))
    except (RecursionError, ValueError) as error:
        place = re.search(r"at line (\d+), column \d+\)$", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        said = f" The line is {line[:80]!r}." if place else ""
        hint = ' Use straight quotes (").' if re.search("[“”„‘’]", line) else ""
        raise InputError(f"{path} is not valid TOML: {error}.{said}{hint}") from error


def _without_paste_marks(text: str) -> str:
    """Without a code fence, and with plain quotes and spaces where TOML needs them. Lines keep their numbers."""
    text = re.sub(r"\A(\s*)```\w*[ \t]*$|^```\s*\Z", lambda fence: fence[1] or "", text, flags=re.MULTILINE)
    return _PASTED.sub(_as_typed, text)


def _as_typed(found: re.Match[str]) -> str:
    """What a keyboard would have given in place of a match of `_PASTED`."""
    if found["double"] is not None:
        return f'"{found["double"]}"'
    if found["single"] is not None:
        return f"'{found['single']}'"
    if found["wide"]:
        return "-" if found["wide"] == "−" else chr(ord(found["wide"]) - ord("！") + ord("!"))
    return found["kept"] or (" " if found["space"] else "")


def _with_values_corrected(design: dict[str, Any]) -> dict[str, Any]:
    """The design, with text that a setting or a built-in would refuse replaced by what it must mean."""
    found = {
        key: _corrected(value, _SETTINGS[key]) if key in _SETTINGS else value for key, value in design.items()
    }
    for kind in _KINDS:
        if isinstance(blocks := design.get(f"{kind}s"), list):
            found[f"{kind}s"] = [
                _corrected_block(kind, block) if isinstance(block, dict) else block for block in blocks
            ]
    return found


def _corrected_block(kind: catalog.Kind, block: dict[str, Any]) -> dict[str, Any]:
    use = block.get("use")
    if not isinstance(use, str) or (use := _tidy(use).lower()) not in catalog.names(kind):
        return block
    if not any(_readings(text) for key, value in block.items() if key != "use" for text in _texts(value)):
        return block | {"use": use}  # without importing the built-in, which takes a while
    return _corrected_levels(block, catalog.built_in(kind, use).model_fields) | {"use": use}


def _corrected_levels(block: Any, fields: dict[str, Any]) -> Any:
    if isinstance(block, list):
        return [_corrected_levels(each, fields) for each in block]
    if not isinstance(block, dict):
        return block
    found = {
        key: _corrected(value, fields[key].annotation) if key in fields else value
        for key, value in block.items()
    }
    return found | ({"exclude": _corrected_levels(block["exclude"], fields)} if "exclude" in block else {})


def _texts(value: Any) -> list[str]:
    if isinstance(value, list | dict):
        return [
            text for item in (value.values() if isinstance(value, dict) else value) for text in _texts(item)
        ]
    return [value] if isinstance(value, str) else []


def _corrected(value: Any, annotation: Any) -> Any:
    """The value, or the first other reading of its text that the type accepts."""
    if isinstance(value, list):
        return [_corrected(item, annotation) for item in value]
    if isinstance(value, dict):
        return {key: _corrected(item, float) for key, item in value.items()}
    if not isinstance(value, str) or not _readings(value):
        return value
    adapter = TypeAdapter(annotation, config={"strict": True, "arbitrary_types_allowed": True})
    for reading in (value, *_readings(value)):
        for shaped in (reading, (reading,), ((reading,),)):  # a number may stand in a list or a matrix
            try:
                adapter.validate_python(shaped)
            except ValidationError:
                continue
            return reading
    return value


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().removesuffix(".")


def _readings(text: str) -> list[Any]:
    """What else the text could mean."""
    tidy = _tidy(text)
    if re.fullmatch(r"[-+]?\d{1,19}", tidy):
        return [int(tidy)]
    if re.fullmatch(r"[-+]?\d*\.?\d+(?:e[-+]?\d+)?", tidy, re.IGNORECASE):
        return [float(tidy)]
    if tidy.lower() in ("true", "false"):
        return [tidy.lower() == "true"]
    return [each for each in dict.fromkeys((tidy, tidy.lower())) if each != text]

"""The text of a design file, however an editor saved it or a web page left it."""

import codecs
import re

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


def without_paste_marks(text: str) -> str:
    """Without a code fence, and with plain quotes and spaces where TOML needs them. Lines keep their numbers."""
    text = re.sub(r"\A(\s*)```\w*[ \t]*$|^```\s*\Z", lambda fence: fence[1] or "", text, flags=re.MULTILINE)
    return _PASTED.sub(_plain, text)


def _plain(found: re.Match[str]) -> str:
    if found["double"] is not None:
        return f'"{found["double"]}"'
    if found["single"] is not None:
        return f"'{found['single']}'"
    if found["wide"]:
        return "-" if found["wide"] == "−" else chr(ord(found["wide"]) - ord("！") + ord("!"))
    return found["kept"] or (" " if found["space"] else "")

"""Read a design file's values as they were meant: "0.8" as a number, or "FIFO" as fifo.

A value is changed only where it would be refused as it stands. What goes to a user's function never is.
"""

import re
import unicodedata
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from mcstudy.design import catalog

_SETTINGS: dict[str, Any] = {
    **dict.fromkeys(("seed", "replications", "alpha", "target_mcse", "timeout"), float),
    "keep": Literal["p_values", "counts"],
}
_KINDS: tuple[catalog.Kind, ...] = ("scenario", "method")


def as_meant(design: dict[str, Any]) -> dict[str, Any]:
    found = {
        key: _level(value, _SETTINGS[key]) if key in _SETTINGS else value for key, value in design.items()
    }
    for kind in _KINDS:
        if isinstance(blocks := design.get(f"{kind}s"), list):
            found[f"{kind}s"] = [
                _block(kind, block) if isinstance(block, dict) else block for block in blocks
            ]
    return found


def _block(kind: catalog.Kind, block: dict[str, Any]) -> dict[str, Any]:
    use = block.get("use")
    if not isinstance(use, str) or (use := _tidy(use).lower()) not in catalog.names(kind):
        return block
    if not any(_readings(text) for key, value in block.items() if key != "use" for text in _texts(value)):
        return block | {"use": use}  # without importing the built-in, which takes a while
    return _levels(block, catalog.built_in(kind, use).model_fields) | {"use": use}


def _levels(block: Any, fields: dict[str, Any]) -> Any:
    if isinstance(block, list):
        return [_levels(each, fields) for each in block]
    if not isinstance(block, dict):
        return block
    found = {
        key: _level(value, fields[key].annotation) if key in fields else value for key, value in block.items()
    }
    return found | ({"exclude": _levels(block["exclude"], fields)} if "exclude" in block else {})


def _texts(value: Any) -> list[str]:
    if isinstance(value, list | dict):
        return [
            text for item in (value.values() if isinstance(value, dict) else value) for text in _texts(item)
        ]
    return [value] if isinstance(value, str) else []


def _level(value: Any, annotation: Any) -> Any:
    if isinstance(value, list):
        return [_level(item, annotation) for item in value]
    if isinstance(value, dict):
        return {key: _level(item, float) for key, item in value.items()}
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

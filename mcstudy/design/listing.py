"""Descriptions of the bundled designs and the built-in scenarios and methods."""

import typing
from typing import Any, Literal, NamedTuple

from mcstudy.design import catalog, files
from mcstudy.parameters import SAME, level_text


class Parameter(NamedTuple):
    name: str
    default: str
    meaning: str


class Entry(NamedTuple):
    name: str
    description: str
    parameters: list[Parameter]


def designs() -> list[Entry]:
    return [
        Entry(name, files.parse(path).get("description", ""), [])
        for name, path in files.bundled_designs().items()
    ]


def built_ins(kind: catalog.Kind) -> list[Entry]:
    classes = {name: catalog.built_in(kind, name) for name in catalog.names(kind)}
    return [
        Entry(
            name, found.__doc__.splitlines()[0], [_parameter(*field) for field in found.model_fields.items()]
        )
        for name, found in classes.items()
    ]


def _parameter(name: str, field: Any) -> Parameter:
    if field.default is SAME:
        return Parameter(name, f"as {name.removesuffix('_model')}", "the same for the model")
    choices = _choices(field.annotation)
    meaning = (field.description or "") + (
        f" ({', '.join(map(repr, choices))})".replace("'", '"') if choices else ""
    )
    return Parameter(
        name,
        "required" if field.is_required() else "" if field.default is None else level_text(field.default),
        meaning,
    )


def _choices(annotation: Any) -> list[Any]:
    inner = typing.get_args(annotation)
    return (
        list(inner)
        if typing.get_origin(annotation) is Literal
        else [c for part in inner for c in _choices(part)]
    )

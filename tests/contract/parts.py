"""Every built-in scenario and method, found by discovery, with each choice that its parameters offer."""

import contextlib
import typing
from pathlib import Path

from mcstudy.design.catalog import built_in, names
from mcstudy.design.grid import Block
from mcstudy.errors import InputError
from mcstudy.parameters import Context

# Levels that keep the work small, or that a part cannot do without. Each goes to the parts that have it.
LEVELS = {
    "scenario": {"n": 6, "k": 24, "s": 3},
    "method": {"b": 39, "tolerance": 0.5},
}
PILOT = {
    "file": str(Path(__file__).parents[1] / "released" / "data" / "short.csv"),
    "real": "real",
    "simulated": "run1",
}


def choices(annotation):
    inner = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Literal:
        return list(inner)
    return [choice for part in inner for choice in choices(part)]


def build(kind, use, **levels):
    fields = built_in(kind, use).model_fields
    usual = {name: level for name, level in LEVELS[kind].items() if name in fields}
    if kind == "scenario" and "file" in fields:
        usual |= PILOT
    (part,) = Block(kind, 1, {"use": use, **usual, **levels}, Context()).expand()
    return part


def variants(kind, use):
    """The part as it is by default, and then with one choice changed, where the others allow that."""
    found = [build(kind, use)]
    for name, field in built_in(kind, use).model_fields.items():
        for choice in choices(field.annotation):
            if choice != field.default:
                with contextlib.suppress(InputError):
                    found.append(build(kind, use, **{name: choice}))
    return found


SCENARIOS, METHODS = names("scenario"), names("method")

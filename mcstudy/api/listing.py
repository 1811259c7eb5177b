"""What comes with mcstudy, and a design file to start from."""

import inspect
import itertools
import shutil
import textwrap
import typing
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, NamedTuple

from mcstudy.design import files
from mcstudy.design.catalog import Kind, built_in, names
from mcstudy.display.escaping import printable
from mcstudy.errors import InputError, unknown
from mcstudy.parameters import SAME, level_text

_FIRST_DESIGNS = ("kleijnen-vs-stuart", "bootstrap-queue", "benchmark")
# The starts of the names of the designs that `reproduce` and the manual's page on it use.
_PAPERS_DESIGNS = ("andronov-", "balci-sargent", "decimation-", "kleijnen-cheng-", "moors-strijbosch-")
_WIDEST_NAME = 32  # a longer one gets a line of its own


class ListedParameter(NamedTuple):
    name: str
    default: str
    meaning: str
    group: str


class Listed(NamedTuple):
    name: str
    kind: str
    description: str
    parameters: list[ListedParameter]


class Catalog:
    """What `catalog` returns. It prints as `mcstudy list` does.

    Attributes
    ----------
    entries
        Each has `name`, `kind` ("design", "scenario" or "method"), `description` and `parameters`.
        Each parameter has `name`, `default`, `meaning` and `group`, all as text.
    """

    def __init__(self, entries: list[Listed], text: str) -> None:
        self.entries, self._text = entries, text

    def __repr__(self) -> str:
        return printable(self._text)


def catalog(name: str | None = None, *, all: bool = False) -> Catalog:
    """List the bundled designs and the built-in scenarios and methods, as `mcstudy list` does.

    Parameters
    ----------
    name
        Explain this one: its parameters, its formula and its source.
    all
        Whether to list the designs behind the reproduced papers too.

    Returns
    -------
    Catalog
        It prints the list, and has it as data in `entries`.

    Examples
    --------
    >>> [parameter.name for parameter in mcstudy.catalog("gamma_pair").entries[0].parameters]
    ['n', 'rho', 'p', 'q']
    """
    entries = [*_designs(), *_built_ins("scenario"), *_built_ins("method")]
    if name is not None:
        named = {entry.name: entry for entry in entries}
        if name not in named:
            raise InputError(unknown("name", name, named))
        return Catalog([named[name]], _explained(named[name]))
    shown = [entry for entry in entries if all or not entry.name.startswith(_PAPERS_DESIGNS)]
    return Catalog(shown, _overview(shown, folded=len(entries) - len(shown)))


def new(file: str | Path = "design.toml", *, like: str | None = None) -> Path:
    """Write a commented design file to start from. It never overwrites one.

    Parameters
    ----------
    file
        The file to write.
    like
        A bundled design to copy, with the files that it names. By default it is a short starter.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> mcstudy.Design.read(mcstudy.new("mine.toml")).name
    'mine'
    """
    return files.write_starter(Path(file).expanduser(), like)


def _designs() -> list[Listed]:
    found = files.bundled_designs()
    papers = [name for name in found if name.startswith(_PAPERS_DESIGNS)]
    order = dict.fromkeys([*_FIRST_DESIGNS, *(name for name in found if name not in papers), *papers])
    return [Listed(name, "design", files.parse(found[name]).get("description", ""), []) for name in order]


def _built_ins(kind: Kind) -> list[Listed]:
    classes = {name: built_in(kind, name) for name in names(kind)}
    return [
        Listed(name, kind, found.__doc__.splitlines()[0], _parameters(found))
        for name, found in classes.items()
    ]


def _parameters(part: Any) -> list[ListedParameter]:
    groups = getattr(part, "groups", {})
    group_of = {name: group for group, members in groups.items() for name in members}
    listed = [
        ListedParameter(
            name, *_default_and_meaning(name, field), group_of.get(name.removesuffix("_model"), "")
        )
        for name, field in part.model_fields.items()
    ]
    order = ["", *groups]
    return sorted(listed, key=lambda parameter: order.index(parameter.group))


def _default_and_meaning(name: str, field: Any) -> tuple[str, str]:
    if field.default is SAME:
        return f"as {name.removesuffix('_model')}", "the same for the model"
    meaning = field.description or ""
    if choices := dict.fromkeys(_choices(field.annotation)):
        meaning += f" ({', '.join(map(repr, choices))})".replace("'", '"')
    if field.is_required():
        return "required", meaning
    return "" if field.default is None else level_text(field.default), meaning


def _choices(annotation: Any) -> list[Any]:
    inner = typing.get_args(annotation)
    if typing.get_origin(annotation) is Literal:
        return list(inner)
    return [choice for part in inner for choice in _choices(part)]


def _overview(entries: list[Listed], folded: int) -> str:
    lines = []
    for kind in ("design", "scenario", "method"):
        lines.append(f"{kind.title()}s")
        lines += _columns((entry.name, _in_short(entry)) for entry in entries if entry.kind == kind)
        lines.append("")
    lines.append("`mcstudy run NAME` runs a design. `mcstudy list NAME` explains a scenario or a method.")
    if folded:
        lines.append(f"`mcstudy list --all` adds the {folded} designs behind the reproduced papers.")
    return "\n".join(lines)


def _in_short(entry: Listed) -> str:
    """The description, and a line of names for each group of parameters."""
    lines = [entry.description]
    for group, members in itertools.groupby(entry.parameters, lambda parameter: parameter.group):
        listed = ", ".join(parameter.name for parameter in members)
        lines.append(f"{group}: {listed}" if group else listed)
    return "\n".join(lines)


def _explained(entry: Listed) -> str:
    """A built-in's parameters, and then its module's docstring, which is therefore written for users."""
    name = entry.name
    lines, group = [f"{name}: {entry.description}"], ""
    if entry.kind == "design":
        return f"{lines[0]}\nRun it with `mcstudy run {name}`, or copy it with `mcstudy new --like {name}`."
    rows = _columns((f"{p.name} = {p.default}" if p.default else p.name, p.meaning) for p in entry.parameters)
    for parameter, row in zip(entry.parameters, rows, strict=True):
        if parameter.group != group:
            group = parameter.group
            lines += ["", group]
        lines.append(row)
    module = inspect.getmodule(built_in(typing.cast(Kind, entry.kind), name))
    return "\n".join([*lines, "", inspect.getdoc(module) or ""]).rstrip()


def _columns(pairs: Iterable[tuple[str, str]]) -> list[str]:
    rows = list(pairs)
    indent = max((len(left) for left, _ in rows if len(left) <= _WIDEST_NAME), default=0) + 4
    width = max(30, shutil.get_terminal_size((110, 24)).columns - indent - 1)
    next_line, texts = "\n" + " " * indent, []
    for left, right in rows:
        lines = [line for paragraph in right.splitlines() for line in textwrap.wrap(paragraph, width)]
        start = f"  {left}".ljust(indent) if len(left) <= _WIDEST_NAME else f"  {left}{next_line}"
        texts.append(start + next_line.join(lines))
    return texts

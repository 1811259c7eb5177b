"""list and new."""

import shlex
import shutil
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from mcstudy.errors import InputError, unknown

_WIDEST_NAME = 32  # a longer one gets a line of its own


def list_(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Explain this one's parameters.")
    ] = None,
) -> None:
    """List the bundled designs, scenarios and methods."""
    from mcstudy.design import listing

    sections = {
        "Designs": listing.designs(),
        "Scenarios": listing.built_ins("scenario"),
        "Methods": listing.built_ins("method"),
    }
    if name is None:
        for title, entries in sections.items():
            print(title)
            _columns(
                (entry.name, f"{entry.description}\n{', '.join(p.name for p in entry.parameters)}")
                for entry in entries
            )
            print()
        print("`mcstudy list NAME` explains the parameters of one.")
        return
    named = {entry.name: entry for section in sections.values() for entry in section}
    if name not in named:
        raise InputError(unknown("name", name, named))
    print(f"{name}: {named[name].description}")
    _columns((p.name + f" = {p.default}" * bool(p.default), p.meaning) for p in named[name].parameters)


def _columns(pairs: Iterable[tuple[str, str]]) -> None:
    rows = list(pairs)
    indent = max((len(left) for left, _ in rows if len(left) <= _WIDEST_NAME), default=0) + 4
    width = max(30, shutil.get_terminal_size((110, 24)).columns - indent - 1)
    for left, right in rows:
        lines = [line for paragraph in right.splitlines() for line in textwrap.wrap(paragraph, width)]
        start = f"  {left}".ljust(indent) if len(left) <= _WIDEST_NAME else f"  {left}\n{' ' * indent}"
        print(start + f"\n{' ' * indent}".join(lines))


def new(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="The design file to write.")] = Path(
        "design.toml"
    ),
    like: Annotated[
        str | None, typer.Option(metavar="DESIGN", help="Start from this bundled design.")
    ] = None,
) -> None:
    """Write a commented design file to start from."""
    from mcstudy.design.files import write_starter

    path = write_starter(file, like)
    print(f"Wrote {path}. Edit it, then: mcstudy run {shlex.quote(str(path))}")

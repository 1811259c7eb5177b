"""The groups of cells within which methods can be compared."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord


class CellGroup(NamedTuple):
    shared: dict[str, Any]  # what sets these cells apart: "scenario" and parameters; empty for all cells
    cells: list[CellRecord]
    methods: list[MethodRecord]  # each applies to all of the cells


def groups(
    manifest: Manifest, cells: Sequence[CellRecord], methods: Sequence[MethodRecord], by: Sequence[str]
) -> list[CellGroup]:
    """One for each scenario, each level of the parameters `by`, and each set of methods that apply.

    So no mean mixes different cells for different methods.
    """
    members: dict[tuple[str, str, tuple[str, ...]], list[CellRecord]] = defaultdict(list)
    for cell in cells:
        applying = {manifest.methods[index].id for index in cell.methods}
        if ids := tuple(method.id for method in methods if method.id in applying):
            members[cell.scenario, repr([cell.parameters.get(name) for name in by]), ids].append(cell)
    found = []
    for key, own in members.items():
        rest = [cell for other in members if other != key and other[0] == key[0] for cell in members[other]]
        shared = {"scenario": key[0]} | _setting(own, rest, by)
        found.append(CellGroup(shared, own, [method for method in methods if method.id in key[2]]))
    return found


def _setting(members: list[CellRecord], rest: list[CellRecord], by: Sequence[str]) -> dict[str, Any]:
    """The levels of the members in each parameter that is asked for, or that tells them from the rest."""
    setting = {}
    for name in members[0].parameters:
        levels = list(
            {repr(cell.parameters.get(name)): cell.parameters.get(name) for cell in members}.values()
        )
        if name in by or (rest and all(cell.parameters.get(name) not in levels for cell in rest)):
            setting[name] = levels[0] if len(levels) == 1 else levels
    return setting

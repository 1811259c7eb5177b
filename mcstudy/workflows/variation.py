"""A design in which one parameter, of its scenarios or of its methods, is free to take any value."""

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from mcstudy.contract import Method, Scenario
from mcstudy.design.catalog import Kind
from mcstudy.design.definition import Design, naming_file
from mcstudy.design.grid import Block, context_of, key_of, one_use_each
from mcstudy.design.levels import levels_of
from mcstudy.errors import InputError, StudyWarning, unknown

Case = tuple[Scenario, Method]
Place = tuple[int, int]  # a block, and a position among its combinations of levels


class Problem(NamedTuple):
    """A cell and a method, but for the free parameter."""

    cell: Place
    method: Place


class Variation:
    """Builds a design's cells and methods at any value of `factor`. `kind` says which of the two has it."""

    def __init__(self, design: Design, factor: str) -> None:
        self.design, self.factor, self._context = design, factor, context_of(design)
        self._blocks: dict[Kind, Sequence[Mapping[str, Any]]] = {
            "scenario": [each for block in design.scenarios for each in one_use_each(block)],
            "method": [each for block in design.methods for each in one_use_each(block)],
        }
        self.kind = self._owner()
        self._parts = functools.cache(self._expanded)

    def _owner(self) -> Kind:
        """Whose parameter it is. The methods that lack it do not depend on it, and are left out."""
        keys = {
            kind: [self._block(kind, number, block).keys for number, block in enumerate(blocks)]
            for kind, blocks in self._blocks.items()
        }
        of_scenario = any(self.factor in own for own in keys["scenario"])
        if of_scenario and not any(self.factor in block for block in self._blocks["method"]):
            return "scenario"
        having = [
            block
            for block, own in zip(self._blocks["method"], keys["method"], strict=True)
            if self.factor in own
        ]
        if not having:
            known = dict.fromkeys(key for listed in keys.values() for own in listed for key in own)
            with naming_file(self.design):
                raise InputError(f"vary: {unknown('key', self.factor, known)}")
        self._blocks["method"] = having
        return "method"

    def _block(self, kind: Kind, number: int, given: Mapping[str, Any]) -> Block:
        with naming_file(self.design):
            return Block(kind, number + 1, given, self._context)

    def _unexcluded(self, block: Mapping[str, Any]) -> dict[str, Any]:
        """Without the exclusions that involve the parameter."""
        given = block.get("exclude", [])
        listed = [given] if isinstance(given, Mapping) else given
        kept = [item for item in listed if self.factor not in item]
        return {**block, "exclude": kept}

    def levels(self) -> list[Any]:
        """The levels that the design gives the parameter."""
        blocks = (block for block in self._blocks[self.kind] if self.factor in block)
        return [level for block in blocks for level in levels_of(self.factor, block[self.factor])]

    def _given(self, kind: Kind, value: float | None) -> list[Mapping[str, Any]]:
        if kind != self.kind:
            return list(self._blocks[kind])
        return [self._unexcluded(block) | {self.factor: value} for block in self._blocks[kind]]

    def design_at(self, value: float) -> Design:
        """The design with the parameter at this value, and a fixed number of replications."""
        scenarios, methods = self._given("scenario", value), self._given("method", value)
        return dataclasses.replace(
            self.design, scenarios=scenarios, methods=methods, keep="p_values", target_mcse=None
        )

    def _expanded(self, kind: Kind, number: int, value: float | None) -> list[Any]:
        with warnings.catch_warnings(action="ignore", category=StudyWarning):
            return self._block(kind, number, self._given(kind, value)[number]).expand()

    def _part(self, kind: Kind, place: Place, value: float) -> Any:
        return self._parts(kind, place[0], value if kind == self.kind else None)[place[1]]

    def _places(self, kind: Kind, value: float) -> list[Place]:
        """Where each distinct cell, or method, first occurs in the design."""
        found: dict[Hashable, Place] = {}
        for number in range(len(self._blocks[kind])):
            for position, part in enumerate(self._parts(kind, number, value if kind == self.kind else None)):
                found.setdefault(key_of(part), (number, position))
        return list(found.values())

    def problems(self, value: float) -> list[Problem]:
        """Every pair of a cell and a method, with the parameter at this value."""
        methods = self._places("method", value)
        return [Problem(cell, method) for cell in self._places("scenario", value) for method in methods]

    def case(self, problem: Problem, value: float) -> Case:
        """The problem's cell and method, with the parameter at this value."""
        return self._part("scenario", problem.cell, value), self._part("method", problem.method, value)

    def cells(self, value: float) -> list[Scenario]:
        """All the design's cells, with the parameter at this value."""
        return [self._part("scenario", place, value) for place in self._places("scenario", value)]

    def settings(self, value: float) -> list[Any]:
        """What the parameter is in each cell or method that is asked to have this value."""
        parts = (self._part(self.kind, place, value) for place in self._places(self.kind, value))
        return [part.parameters().get(self.factor) for part in parts]

    def accepts(self, value: float) -> bool:
        """Whether the design is free of errors with the parameter at this value."""
        with contextlib.suppress(InputError):
            return bool(self.settings(value))
        return False


def is_size(cell: Scenario, method: Method) -> bool:
    """Whether the method's rejection rate in this cell is a type I error, and so no power."""
    return bool(method.null_holds(cell)) if method.has_own_null else bool(cell.valid)

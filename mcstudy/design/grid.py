"""A design expanded: its cells, its methods, and which methods apply to each cell."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from mcstudy import limits
from mcstudy.contract import Method, Scenario, Shape
from mcstudy.design.blocks import Block
from mcstudy.design.catalog import Kind
from mcstudy.design.definition import Design, alphas_of, home, where
from mcstudy.design.levels import Levels
from mcstudy.design.method_trials import methods_by_trial
from mcstudy.design.scenario_trials import scenarios_by_trial
from mcstudy.errors import InputError, StudyWarning
from mcstudy.functions.named import Named
from mcstudy.parameters import Context, Parameters, describe, shown_parameters
from mcstudy.scenarios._function import FunctionScenario


@dataclass(frozen=True)
class Grid:
    design: Design
    cells: list[Scenario]
    methods: list[Method]
    fitting: list[tuple[int, ...]]  # for each cell, the indices of the methods that apply to it
    notes: tuple[str, ...] = ()  # what trials found out about users' methods and statistics


@contextmanager
def _naming(design: Design) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where(design)}{error}") from error.__cause__


def expand(design: Design) -> Grid:
    """Check all of a design and cross its factors. This runs the code that it names."""
    with _naming(design):
        return _expand(design)


def expand_cells(design: Design) -> list[Scenario]:
    """The cells alone, whether or not a method applies to them."""
    with _naming(design):
        return _distinct(_blocks("scenario", design.scenarios, context_of(design), limits.CELLS))[0]


def tried_again(grid: Grid) -> Grid:
    """The grid with what new trials find out about its users' functions."""
    design = grid.design
    own = [cell.binding for cell in grid.cells if isinstance(cell, FunctionScenario)]
    with _naming(design):
        tried = iter(scenarios_by_trial(own))
        cells = [next(tried) if isinstance(cell, FunctionScenario) else cell for cell in grid.cells]
        methods, notes = methods_by_trial(
            grid.methods, cells, grid.fitting, design.seed, design.timeout, label
        )
    return Grid(design, cells, methods, grid.fitting, notes)


def build_method(given: Mapping[str, Any], context: Context | None = None) -> list[Method]:
    """The methods of one block that stands outside a design."""
    context = context or Context()
    return [method for each in one_use_each(given) for method in Block("method", 0, each, context).expand()]


def label(part: Parameters) -> str:
    """A cell or method in a message, with the parameters that are not defaults."""
    shown = part.identity()
    if "statistic" in part.parameters():
        shown = {"statistic": part.parameters()["statistic"]} | shown
    return describe(part.name, shown)


def context_of(design: Design) -> Context:
    return Context(home(design), timeout=design.timeout)


def _expand(design: Design) -> Grid:
    context = context_of(design)
    scenario_blocks = _blocks("scenario", design.scenarios, context, limits.CELLS)
    method_blocks = _blocks("method", design.methods, context, limits.METHODS)
    cases = sum(block.size for block in scenario_blocks) * sum(block.size for block in method_blocks)
    if cases > limits.CASES:
        raise InputError(
            f"cells times methods are {cases:,}, over the limit of {limits.CASES:,}. Split the design."
        )
    methods, method_titles = _distinct(method_blocks)
    cells, cell_titles = _distinct(scenario_blocks)
    for cell, title in zip(cells, cell_titles, strict=True):
        if (size := 8 * cell.shape.values) > limits.REPLICATE_BYTES:
            raise InputError(
                f"{title}: one replication of {label(cell)} takes {size:,} bytes, over the limit of "
                f"{limits.REPLICATE_BYTES:,} for a job. Lower n or s."
            )
    in_cells = {name for shown in shown_parameters(cells) for name in shown}
    for shown, title in zip(shown_parameters(methods), method_titles, strict=True):
        for name in in_cells & shown.keys():
            raise InputError(
                f"{title}: {name}: a scenario has this parameter too, so their result columns clash. Rename one."
            )
    fitting = _fit(Counter(cell.shape for cell in cells), methods, method_titles, alphas_of(design)[0])
    cells = [cell for cell in cells if fitting[cell.shape]]
    applying = [fitting[cell.shape] for cell in cells]
    methods, notes = methods_by_trial(methods, cells, applying, design.seed, design.timeout, label)
    return Grid(design, cells, methods, applying, notes)


def one_use_each(block: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The block, or one for each of the `Levels` of its `use`."""
    use = block.get("use")
    if isinstance(use, Levels):
        return [{**block, "use": Named(name, item)} for name, item in use.items()]
    return [block]


def _blocks(kind: Kind, given: Sequence[Mapping[str, Any]], context: Context, limit: int) -> list[Block]:
    blocks, total = [], 0
    numbered = ((number, each) for number, block in enumerate(given, 1) for each in one_use_each(block))
    for number, block in numbered:
        blocks.append(Block(kind, number, block, context))
        if (total := total + blocks[-1].size) > limit:
            what = "cells" if kind == "scenario" else "methods"
            raise InputError(
                f"{blocks[-1].title}: with it the design has {total:,} {what} before exclusions, over the limit "
                f"of {limit:,}. Use fewer levels, or split the design."
            )
    return blocks


def _distinct(blocks: list[Block]) -> tuple[list[Any], list[str]]:
    """What the blocks hold, each once, and the title of the first block that holds it."""
    found: dict[Any, tuple[Any, str]] = {}
    labels = {block.label for block in blocks}
    uses: dict[str, tuple[str, bool]] = {}
    for block in blocks:
        parts = block.expand()
        name, source = parts[0].name, (parts[0].use, block.function is None)
        if uses.setdefault(name, source) != source and name in labels:
            raise InputError(
                f"{block.title}: another {block.kind} is called {name} too. Choose another label."
            )
        for part in parts:
            found.setdefault((part.use, part.compiled, *part.parameters().items()), (part, block.title))
    return [part for part, _ in found.values()], [title for _, title in found.values()]


def _fit(
    shapes: Counter[Shape], methods: list[Method], titles: list[str], alpha: float
) -> dict[Shape, tuple[int, ...]]:
    """The methods that apply to each shape. Says once where some do not, or can never reject."""
    fitting: dict[Shape, list[int]] = {shape: [] for shape in shapes}
    notes: dict[str, list[Method]] = defaultdict(list)
    for index, (method, title) in enumerate(zip(methods, titles, strict=True)):
        misfits: Counter[str] = Counter()
        powerless = 0
        for shape, cells in shapes.items():
            if reason := method.misfit(shape):
                misfits[reason] += cells
            else:
                fitting[shape].append(index)
                powerless += cells * (method.smallest_p(shape) > alpha)
        if misfits.total() == shapes.total():
            raise InputError(f"{title}: {label(method)} applies to no cell: {'; '.join(misfits)}.")
        for reason, cells in misfits.items():
            notes[f"left out of {_cells(cells)}: {reason}"].append(method)
        if powerless:
            notes[
                f"can never reject at alpha = {alpha:g} in {_cells(powerless)}: its p-values cannot be that "
                "small. Raise b, n or s"
            ].append(method)
    for note, concerned in notes.items():
        named = "; ".join(map(label, concerned[:6])) + (
            f" and {len(concerned) - 6} more" if len(concerned) > 6 else ""
        )
        warnings.warn(f"{named}: {note}.", StudyWarning, stacklevel=2)
    return {shape: tuple(indices) for shape, indices in fitting.items()}


def _cells(count: int) -> str:
    return "1 cell" if count == 1 else f"{count:,} cells"

"""Expand a design into a grid: its cells, its methods, and which methods apply to each cell.

Each block of the design crosses its own factors. A cell or method that several blocks hold counts once.
"""

import itertools
import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from mcstudy import limits
from mcstudy.columns import RESERVED
from mcstudy.contract import TARGET, Method, Scenario, Shape
from mcstudy.design.catalog import Kind, built_in
from mcstudy.design.definition import KEYS, LONGEST_NAME, Design, alphas_of, home, label, naming_file, reword
from mcstudy.design.levels import Levels, levels_of
from mcstudy.design.trials import Refusals, methods_by_trial, refusals_by_trial, scenarios_by_trial
from mcstudy.errors import InputError, StudyWarning, unknown
from mcstudy.functions import scipy_tests
from mcstudy.functions.function import METHOD, SCENARIO, STATISTIC, Binding, UserFunction, names_function
from mcstudy.functions.loading import find
from mcstudy.functions.shipping import NamedLevel, shipment_of
from mcstudy.functions.signature import has_parameter
from mcstudy.methods._function import FunctionMethod, ScipyMethod
from mcstudy.parameters import Context, Parameters, level_text, shown_parameters
from mcstudy.scenarios._function import FunctionScenario

_MOST_NAMED = 6  # methods in one note, which must stay readable


@dataclass(frozen=True)
class Grid:
    """A design with all its factors crossed and checked."""

    design: Design
    cells: list[Scenario]
    methods: list[Method]
    fitting: list[tuple[int, ...]]  # for each cell, the indices of the methods that apply to it
    notes: tuple[str, ...] = ()  # what trials found out about users' methods and statistics


def expand(design: Design) -> Grid:
    """The design's grid, or an InputError that names the block at fault. This runs the code that it names."""
    with naming_file(design):
        return _expand(design)


def _expand(design: Design) -> Grid:
    context = context_of(design)
    scenario_blocks = _blocks("scenario", design.scenarios, context, limits.CELLS)
    method_blocks = _blocks("method", design.methods, context, limits.METHODS)
    _check_size(*(sum(block.size for block in blocks) for blocks in (scenario_blocks, method_blocks)))
    methods, method_titles = _distinct(method_blocks)
    cells, cell_titles = _distinct(scenario_blocks)
    _check_size(len(cells), len(methods))  # each target has become a cell
    has_targets = any(cell.targets for cell in cells)
    for cell, title in zip(cells, cell_titles, strict=True):
        if has_targets and not cell.targets and TARGET in cell.parameters():
            raise InputError(f"{title}: {TARGET}: another scenario's targets take this column. Rename it.")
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
    refusals = refusals_by_trial(methods, cells, design)
    shapes = Counter(cell.shape for cell in cells)
    fitting = _fit(shapes, methods, method_titles, alphas_of(design)[0], refusals)
    cells = [cell for cell in cells if fitting[cell.shape]]
    applying = [fitting[cell.shape] for cell in cells]
    methods, notes = methods_by_trial(methods, cells, applying, design)
    for method, title in zip(methods, method_titles, strict=True):
        if method.calibrated_tail and (design.keep == "counts" or design.target_mcse):
            key = 'keep = "counts"' if design.keep == "counts" else "target_mcse"
            raise InputError(
                f"{title}: a method with a tail gets its critical value from all the replications of a valid cell, "
                f"so its rejections cannot be counted as they come. Drop {key}."
            )
    return Grid(design, cells, methods, applying, notes)


def _check_size(cells: int, methods: int) -> None:
    if cells > limits.CELLS:
        raise InputError(
            f"cells times targets are {cells:,}, over the limit of {limits.CELLS:,}. Split the design."
        )
    if cells * methods > limits.CASES:
        raise InputError(
            f"cells times methods are {cells * methods:,}, over the limit of {limits.CASES:,}. Split the design."
        )


def expand_cells(design: Design) -> list[Scenario]:
    """The cells alone, whether or not a method applies to them."""
    with naming_file(design):
        return _distinct(_blocks("scenario", design.scenarios, context_of(design), limits.CELLS))[0]


def tried_again(grid: Grid) -> Grid:
    """The grid with what new trials find out about its users' functions."""
    design = grid.design
    own = {cell.binding: None for cell in grid.cells if isinstance(cell, FunctionScenario)}
    with naming_file(design):
        tried = {label(cell): cell for cell in scenarios_by_trial(list(own))}
        cells = [cell if cell.compiled else tried.get(label(cell), cell) for cell in grid.cells]
        methods, notes = methods_by_trial(grid.methods, cells, grid.fitting, design)
    return Grid(design, cells, methods, grid.fitting, notes)


def build_method(given: Mapping[str, Any], context: Context | None = None) -> list[Method]:
    """The methods of one block that stands outside a design."""
    context = context or Context()
    return [method for each in one_use_each(given) for method in Block("method", 0, each, context).expand()]


def key_of(part: Parameters) -> Hashable:
    """What is equal for cells, or methods, that are the same."""
    return part.use, part.compiled, *part.parameters().items()


def context_of(design: Design) -> Context:
    """A new context in which to load the design's files."""
    return Context(home(design), timeout=design.timeout)


def one_use_each(block: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The block, or one for each of the `Levels` of its `use`."""
    use = block.get("use")
    if isinstance(use, Levels):
        return [{**block, "use": NamedLevel(name, item)} for name, item in use.items()]
    return [block]


class Block:
    """The factors of a block. Nothing is crossed until `expand`, so `size` can be checked first."""

    def __init__(self, kind: Kind, number: int, given: Mapping[str, Any], context: Context) -> None:
        self.kind, self.context = kind, context
        self.title = f"{kind}s block {number}" if number else kind
        with self._naming_block():
            self._read(given)

    @contextmanager
    def _naming_block(self) -> Iterator[None]:
        """Start the message of any error in a level with this block's title."""
        try:
            yield
        except ValidationError as error:
            raise InputError(f"{self.title}: {reword(error)}") from None
        except InputError as error:
            raise InputError(f"{self.title}: {error}") from error.__cause__

    def _read(self, given: Mapping[str, Any]) -> None:
        use = given.get("use")
        self.label: str | None = None
        if isinstance(use, NamedLevel):
            use, self.label = use.value, str(use)
        if use is None or isinstance(use, list | tuple | Mapping):
            raise InputError(f'use: name one {self.kind} in each block, as in use = "name".')
        keys = {key: value for key, value in given.items() if key not in ("use", "exclude")}
        if "label" in keys and not self._has_factor_called_label(use, keys):
            if self.label:
                raise InputError("label: the Levels of use have names already. Drop it.")
            self.label = _checked_label(keys.pop("label"))
        self.function: UserFunction | None = None
        if names_function(use):
            role = SCENARIO if self.kind == "scenario" else METHOD
            self.function = UserFunction.resolve(use, role, self.context, self.label, keys)
            self.source: Any = FunctionScenario if self.kind == "scenario" else FunctionMethod
            if scipy_tests.test_in(self.function.call):
                self.source = ScipyMethod
            known = self.function.defaults  # an installed function's `method`, say, is shown as `method_`
            keys = {
                f"{key}_" if key in RESERVED and f"{key}_" in known else key: x for key, x in keys.items()
            }
        else:
            self.source = built_in(self.kind, use)
        self.title += f" ({self.label or (self.function.name if self.function else use)})"
        self.factors = {key: self._levels(key, value) for key, value in keys.items()}
        functions = [self.function] if self.function else self._statistics()
        for function in functions:
            for name in function.defaults.keys() & {*RESERVED, "use", "exclude"}:
                raise InputError(
                    f"{name}: this parameter of {function.name} clashes with a result column or key. Rename it."
                )
            self._check_named_levels(function)
        self.keys = [
            *(() if self.function else self.source.model_fields),
            *(k for f in functions for k in f.defaults),
        ]
        self._check_keys(self.factors)
        self.exclusions = self._exclusions(given.get("exclude", []))
        self.size = math.prod(map(len, self.factors.values()))

    def _has_factor_called_label(self, use: Any, keys: Mapping[str, Any]) -> bool:
        statistics = keys.get("statistic", [])
        if isinstance(statistics, Levels):
            statistics = list(statistics.values())
        listed = statistics if isinstance(statistics, list | tuple) else [statistics]
        return any(
            has_parameter(find(level, self.context) if isinstance(level, str) else level, "label")
            for level in ([use] if names_function(use) else listed)
            if names_function(level)
        )

    def _levels(self, key: str, value: Any) -> list[Any]:
        is_own = bool(self.function) or (self.source.open_ended and key not in self.source.model_fields)
        if isinstance(value, Levels) and is_own:
            return [NamedLevel.shipped(name, item, self.context) for name, item in value.items()]
        if isinstance(value, Levels) and key == "statistic" and self.source.open_ended:
            return [NamedLevel(name, item) for name, item in value.items()]
        depth = self.source.depths.get(key, 0)
        if self.function and isinstance(self.function.defaults.get(key), tuple | list):
            depth = 1
        levels = levels_of(key, value, depth, as_written=is_own)
        if is_own:
            shipment_of(self.context).texts.update(level for level in levels if isinstance(level, str))
        return levels

    def _statistics(self) -> list[UserFunction]:
        levels = self.factors.get("statistic", []) if self.source.open_ended else []
        return [found for found in map(self._statistic, levels) if isinstance(found, UserFunction)]

    def _statistic(self, level: Any) -> Any:
        """A user's statistic, or else the level. A lambda or a partial is called as its block is."""
        name = None
        if isinstance(level, NamedLevel):
            name, level = str(level), level.value
        elif callable(level) and getattr(level, "__name__", "<lambda>") == "<lambda>":
            name = self.label
        return UserFunction.resolve(level, STATISTIC, self.context, name) if names_function(level) else level

    def _check_named_levels(self, function: UserFunction) -> None:
        for key in function.defaults.keys() & self.factors.keys():
            for level in self.factors[key]:
                if isinstance(level, NamedLevel):
                    hashed = level.fingerprint
                    if self.context.loaded.setdefault(("level", function.name, key, level), hashed) != hashed:
                        raise InputError(
                            f"{key}: two different levels are called {level}. Give each its own name."
                        )

    def _check_keys(self, given: Mapping[str, Any], prefix: str = "") -> None:
        for key in given:
            if key not in self.keys:
                top = key in KEYS
                hint = f" {key} belongs at the top of the design, above the first block." if top else ""
                raise InputError(
                    prefix + unknown("key", key, dict.fromkeys([*self.keys, "exclude", "label"])) + hint
                )

    def _exclusions(self, given: Any) -> list[dict[str, list[Any]]]:
        listed = [given] if isinstance(given, Mapping) else given
        if not isinstance(listed, list | tuple) or not all(
            isinstance(item, Mapping) and item for item in listed
        ):
            raise InputError("exclude: give a list of combinations, as in exclude = [{ n = 25, s = 10 }].")
        for item in listed:
            self._check_keys(item, "exclude: ")
        return [{key: self._levels(key, value) for key, value in item.items()} for item in listed]

    def expand(self) -> list[Any]:
        """Each combination of levels that is not excluded, with the last factor changing fastest."""
        made, unmatched = [], set(range(len(self.exclusions)))
        idle = {
            (key, level)
            for key, levels in self.factors.items()
            for level in levels
            if not (callable(level) or isinstance(level, NamedLevel) or self.function)
        }
        kept: set[tuple[str, Any]] = set()
        with self._naming_block():
            for combination in itertools.product(*self.factors.values()):
                levels = dict(zip(self.factors, combination, strict=True))
                matched = self._excluded_by(levels)
                unmatched -= matched
                if not matched:
                    made.append(self.build(levels))
                    if idle:
                        kept.update(item for item in levels.items() if not callable(item[1]))
                        idle.difference_update(made[-1].parameters().items())  # -= would copy it
            if not made:
                raise InputError("exclude: it leaves nothing of this block.")
            self._refuse_idle(idle & kept)
            if self.source is FunctionScenario:
                made = scenarios_by_trial(made)
        for index in sorted(unmatched):
            warnings.warn(
                f"{self.title}: entry {index + 1} of exclude matches nothing.", StudyWarning, stacklevel=2
            )
        return made

    def _excluded_by(self, levels: dict[str, Any]) -> set[int]:
        if not self.exclusions:
            return set()
        values = self.function.defaults | levels if self.function else self.source.with_defaults(levels)
        return {
            index
            for index, exclusion in enumerate(self.exclusions)
            if all(values.get(key) in excluded for key, excluded in exclusion.items())
        }

    def _refuse_idle(self, idle: set[tuple[str, Any]]) -> None:
        """Refuse a level that other parameters override everywhere, since it would be ignored without a word."""
        defaults = {} if self.function else self.source.with_defaults({})
        for key, level in sorted(idle, key=repr):
            if level is not None and level != defaults.get(key):
                raise InputError(
                    f"{key}: {level_text(level)} has no effect, because the block's other parameters fix {key} "
                    "or leave it unused. Change those, or drop it."
                )

    def build(self, levels: Mapping[str, Any]) -> Any:
        """A cell or method. For a user's scenario it is a `Binding`, which a trial turns into a cell."""
        if self.function:
            binding = Binding(self.function, self.function.arguments(levels))
            return binding if self.kind == "scenario" else self.source(binding=binding)
        if self.source.open_ended and "statistic" in levels:
            levels = {**levels, "statistic": self._statistic(levels["statistic"])}
        made = self.source.build(levels, self.context)
        return made.labelled(self.label) if self.label else made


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
    found: dict[Hashable, tuple[Any, str]] = {}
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
            found.setdefault(key_of(part), (part, block.title))
    return [part for part, _ in found.values()], [title for _, title in found.values()]


def _fit(
    shapes: Counter[Shape], methods: list[Method], titles: list[str], alpha: float, refusals: Refusals
) -> dict[Shape, tuple[int, ...]]:
    """The methods that apply to each shape. Says once where some do not, or can never reject."""
    fitting: dict[Shape, list[int]] = {shape: [] for shape in shapes}
    notes: dict[str, list[Method]] = defaultdict(list)
    for index, (method, title) in enumerate(zip(methods, titles, strict=True)):
        misfits: Counter[str] = Counter()
        powerless = 0
        for shape, cells in shapes.items():
            if reason := method.misfit(shape) or refusals.get((index, shape)):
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
        named = "; ".join(map(label, concerned[:_MOST_NAMED]))
        if len(concerned) > _MOST_NAMED:
            named += f" and {len(concerned) - _MOST_NAMED} more"
        warnings.warn(f"{named}: {note}.", StudyWarning, stacklevel=2)
    return {shape: tuple(indices) for shape, indices in fitting.items()}


def _cells(count: int) -> str:
    return "1 cell" if count == 1 else f"{count:,} cells"


def _checked_label(given: Any) -> str:
    if not (isinstance(given, str) and given.strip() and len(given) <= LONGEST_NAME):
        raise InputError(f"label: must be text of 1 to {LONGEST_NAME} characters, not {given!r}.")
    return given

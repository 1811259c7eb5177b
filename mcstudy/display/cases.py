"""The entries of a table or figure, and ways to group them by their factors."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from mcstudy.analysis.measures import PRECISION_GAIN, RATE, Measure
from mcstudy.analysis.rates import Bounds, many_missing
from mcstudy.analysis.sizes import Size
from mcstudy.columns import POWER, TYPE_I_ERROR
from mcstudy.display.labels import level_label, listing, varying, wording
from mcstudy.errors import counted
from mcstudy.parameters import is_number
from mcstudy.store.manifest import CellRecord, MethodRecord

NULL_HOLDS = "null holds"  # the kind of a rate where something differs, but not what the method tests
_RELATIVE = ("relative_bias", "relative_se_error", PRECISION_GAIN)  # shares that may lie beyond 0 to 1
_Item = TypeVar("_Item")
_Key = TypeVar("_Key", bound=Hashable)


class Case(NamedTuple):
    """A cell and a method, with the value of one measure, such as the rejection rate at one alpha.

    The value, its error and its interval are None if no replication gave a result.
    """

    cell: CellRecord  # without the parameters that merely follow from others
    parameters: dict[str, Any]  # all of the cell's
    method: MethodRecord
    alpha: float
    size: Size | None
    derived: Mapping[str, Any]  # its null_holds and measure as factors, under names that no parameter has
    estimand: str | None
    null_holds: bool | None
    replications: int
    undefined: int
    failed: int
    rejections: int
    value: float | None
    mcse: float | None
    ci_low: float | None
    ci_high: float | None
    measure: Measure = RATE
    is_calibrating: bool = False  # whether the rate is alpha by construction
    members: Sequence[Any] = ()  # of an average: the cases behind it, whose counts it adds up

    @property
    def ids(self) -> tuple[str, str]:
        """Its cell's and its method's."""
        return self.cell.id, self.method.id

    @property
    def is_rate(self) -> bool:
        return self.measure is RATE

    @property
    def rate(self) -> float | None:
        return self.value if self.is_rate else None

    @property
    def ideal(self) -> float | None:
        """Where the value should be: alpha for a rate, the method's confidence for a coverage, and so on.

        An average has one only if all its members have the same.
        """
        methods = methods_of(self.members) or [self.method]
        ideals = {self.measure.ideal(method, self.alpha) for method in methods}
        return ideals.pop() if len(ideals) == 1 else None

    @property
    def missing(self) -> int:
        return self.undefined + self.failed

    @property
    def trials(self) -> int:
        return self.replications - self.missing

    @property
    def verdict(self) -> str | None:
        return self.size.verdict if self.size else None

    @property
    def is_size(self) -> bool:
        """Whether the value is a type I error."""
        return self.is_rate and self.estimand == TYPE_I_ERROR

    @property
    def is_beside_the_null(self) -> bool:
        """Whether the value is called a power, although what differs is not what the method tests."""
        return self.is_rate and self.estimand == POWER and bool(self.null_holds)

    @property
    def kind(self) -> str | None:
        """What a rate or an adjusted power is, if that is known. Different kinds are never mixed."""
        if not (self.is_rate or self.measure.name == "adjusted_power"):
            return None
        return NULL_HOLDS if self.null_holds and self.estimand == POWER else self.estimand

    @property
    def bounds(self) -> Bounds | None:
        """Where a share, such as a rate, could lie with its missing replications, if those are many."""
        if self.value is None or not self.missing:
            return None
        if any(case.bounds for case in self.members):
            ends = [
                case.bounds or (case.value, case.value) for case in self.members if case.value is not None
            ]
            return Bounds(*(sum(side) / len(ends) for side in zip(*ends, strict=True)))
        return None if self.members else self.measure.bounds(self.value, self.trials, self.missing)

    @property
    def has_many_missing(self) -> bool:
        if self.value is None or not (self.undefined or self.failed):
            return False
        if self.members:
            return any(case.has_many_missing or case.value is None for case in self.members)
        return many_missing(self.trials, self.missing) or self.bounds is not None

    def level(self, name: str) -> Any:
        """None where the factor does not apply. The level of "method" is its id."""
        if name in self.parameters:
            level = self.parameters[name]
            return _frozen(level) if type(level) is list else level
        if name == "scenario":
            return self.cell.scenario
        if name == "method":
            return self.method.id
        if name == "alpha":
            return self.alpha
        if name == "estimand":
            return self.estimand
        if name in self.derived:
            return self.derived[name]
        return _frozen(self.method.parameters.get(name))


def _frozen(level: Any) -> Any:
    return tuple(map(_frozen, level)) if isinstance(level, list) else level


def levels(cases: Iterable[Case], name: str) -> list[Any]:
    """The levels that a factor has among the cases, in order."""
    return levels_in_order([case.level(name) for case in cases])


def levels_in_order(found: Iterable[Any]) -> list[Any]:
    """Each once: None first, then numbers in increasing order, then the rest in the design's order."""
    return sorted(
        dict.fromkeys(found),
        key=lambda level: (0, 0) if level is None else (1, level) if is_number(level) else (2, 0),
    )


def grouped(items: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    groups: dict[_Key, list[_Item]] = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def by_levels(cases: Sequence[Case], names: Sequence[str]) -> dict[tuple[Any, ...], list[Case]]:
    """The cases at each combination of levels that occurs, in order."""
    groups = grouped(cases, lambda case: tuple(map(case.level, names)))
    ranks = [
        {level: rank for rank, level in enumerate(levels_in_order(own))} for own in zip(*groups, strict=True)
    ]
    order = sorted(groups, key=lambda key: list(map(dict.__getitem__, ranks, key)))
    return {key: groups[key] for key in order}


def cells_of(cases: Iterable[Case]) -> list[CellRecord]:
    return list({case.cell.id: case.cell for case in cases}.values())


def cells_in_order(cases: Sequence[Case]) -> list[CellRecord]:
    """As the rows of a table have them."""
    return [own[0].cell for own in by_levels(cases, ["scenario", *cell_factors(cases)]).values()]


def methods_of(cases: Iterable[Case]) -> list[MethodRecord]:
    return list({case.method.id: case.method for case in cases}.values())


def effects(cases: Iterable[Case]) -> set[str]:
    """The parameters that make a model wrong."""
    cells = cells_of(cases)
    names = {name for cell in cells if cell.valid is False for name in cell.reference or ()}
    # Where a twin stands still, it is the real system that moves away from it.
    moving = varying(cells) if any(name.endswith("_model") for name in names) else ()
    return {name if name in moving else name.removesuffix("_model") for name in names}


def cell_factors(cases: Sequence[Case]) -> list[str]:
    """The parameters that vary within a scenario; those that make a model wrong come last."""
    cells, wrong = cells_of(cases), effects(cases)
    uses = dict.fromkeys(cell.scenario for cell in cells)
    names = (name for use in uses for name in varying([cell for cell in cells if cell.scenario == use]))
    return sorted(dict.fromkeys(names), key=lambda name: (name == "estimand", name in wrong))


def method_factors(cases: Sequence[Case]) -> list[str]:
    """The parameters that vary within a method."""
    methods = methods_of(cases)
    uses = dict.fromkeys(method.method for method in methods)
    return list(dict.fromkeys(n for use in uses for n in varying([m for m in methods if m.method == use])))


def varies(cases: Sequence[Case], name: str) -> bool:
    first = cases[0].level(name)
    return any(case.level(name) != first for case in cases)


def measures_of(cases: Iterable[Case]) -> list[str]:
    """The names of the cases' measures, other than the rejection rate."""
    return list(dict.fromkeys(case.measure.name for case in cases if not case.is_rate))


def unaveraged(cases: Sequence[Case]) -> Sequence[Case]:
    """The cases behind these averages, or these cases themselves if they are none."""
    return [member for case in cases for member in case.members] if cases and cases[0].members else cases


def replications_text(cases: Sequence[Case]) -> str:
    cases = unaveraged(cases)
    fewest, most = (pick(case.replications for case in cases) for pick in (min, max))
    return f"{fewest:,} to {most:,} replications" if fewest < most else counted(most, "replication")


def quantity_text(cases: Sequence[Case], *, plain: bool = True) -> str:
    """What the values of these cases are, for the middle of a sentence. `plain` is as in `measure_text`."""
    measures = list(dict.fromkeys(case.measure for case in cases))
    if len(measures) > 2:
        return "performance"
    if measures == [RATE] and cases[0].estimand and not varies(cases, "estimand"):
        return level_label("estimand", cases[0].estimand) + (" (%)" if scale(RATE) > 1 else "")
    return listing([measure_text(measure, plain=plain, capital=False) for measure in measures])


def measure_text(measure: Measure, *, plain: bool = True, capital: bool = True) -> str:
    """The author's label, or else with `plain` a heading such as "Empirical SE", and without it the name."""
    text = "Rejection rate" if measure is RATE else measure.heading if plain else measure.name
    if not capital and (plain or measure is RATE) and text[1:2].islower():
        text = text[0].lower() + text[1:]
    return wording().names.get(measure.name, text) + (" (%)" if scale(measure) > 1 else "")


def scale(measure: Measure) -> int:
    """What a measure's values are multiplied by to be shown: 100 for percentages, and otherwise 1."""
    if not wording().percent:
        return 1
    return 100 if measure.is_share or measure.name.startswith(_RELATIVE) else 1

"""A user's function with its levels: how they reach it, and how results show them.

Levels arrive as they were written. Ids and columns spell 2.0 as 2, which is one level. Release 1.0.0
also passed it as 2, and passed every default. So where the two ways could differ, a trial compares them.
A count written as 20.0 then still arrives as 20, and a cell whose results differ gets an id of its own.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

from mcstudy.functions.function import EMPTY, UserFunction
from mcstudy.functions.named import Named
from mcstudy.functions.objects import same
from mcstudy.functions.signature import hides_defaults, is_compiled
from mcstudy.parameters import whole

_MOST_SPELLINGS = 32


class Spelling(NamedTuple):
    counts: tuple[str, ...] = ()  # the parameters whose whole floats arrive as ints
    with_defaults: bool = False  # whether defaults are passed too
    matters: bool = False  # whether results differ from those of whole numbers and passed defaults


@dataclasses.dataclass(frozen=True, eq=False)
class Binding:
    function: UserFunction
    levels: dict[str, Any]
    spelling: Spelling = Spelling()  # noqa: RUF009 (a tuple)

    def __reduce__(self) -> tuple[Any, ...]:
        return Binding, (self.function, self.levels, self.spelling)

    def spelled(self, spelling: Spelling) -> Self:
        return dataclasses.replace(self, spelling=spelling)

    @functools.cached_property
    def arguments(self) -> dict[str, Any]:
        """What results show: the levels and the plain defaults, in the order of the signature."""
        levels = self._levels(self.spelling.counts if self.spelling.matters else tuple(self.levels))
        if not (self.spelling.matters and hides_defaults(self.function.call)):
            levels = self._defaults() | levels
        ordered = {name: levels[name] for name in self.function.defaults if name in levels}
        return {name: str(level) if isinstance(level, Named) else level for name, level in ordered.items()}

    @functools.cached_property
    def keywords(self) -> dict[str, Any]:
        """What a call passes."""
        function, levels = self.function, self._levels(self.spelling.counts)
        # numba's dispatcher is slow to fill in defaults.
        every = self.spelling.with_defaults or is_compiled(function.call)
        passed = {
            name: value
            for name, value in self._defaults().items()
            if every or value is not function.defaults[name]
        }
        return passed | {name: _object(level) for name, level in levels.items()}

    @property
    def values(self) -> dict[str, Any]:
        """Every parameter, as the function sees it."""
        defaults = {name: value for name, value in self.function.defaults.items() if value is not EMPTY}
        return defaults | self.keywords

    @functools.cached_property
    def positional(self) -> tuple[Any, ...]:
        values = self.values
        return tuple(values[name] for name in self.function.defaults)

    @functools.cached_property
    def key(self) -> str:
        """Equal for bindings of a function that pass it the same."""
        return repr((self.levels, self.spelling, [level.fingerprint.full for level in self.named.values()]))

    @property
    def named(self) -> dict[str, Named]:
        return {key: level for key, level in self.levels.items() if isinstance(level, Named)}

    def fingerprints(self) -> dict[str, str]:
        return self.function.fingerprints() | {
            f"the level {level} of {key} in {self.function.name}": str(level.fingerprint)
            for key, level in self.named.items()
        }

    def _levels(self, counts: tuple[str, ...]) -> dict[str, Any]:
        return {
            name: self._typed(name, whole(level) if name in counts else level)
            for name, level in self.levels.items()
        }

    def _defaults(self) -> dict[str, Any]:
        return {name: self._typed(name, value) for name, value in self.function.factor_defaults().items()}

    def _typed(self, name: str, value: Any) -> Any:
        return float(value) if name in self.function.floats and type(value) is int else value

    def spellings(self) -> list[Spelling]:
        """As written first, then with ever more ints, and last as the first release had it."""
        written, rounded = self._levels(()), self._levels(tuple(self.levels))
        doubtful = tuple(name for name in written if repr(written[name]) != repr(rounded[name]))
        hidden = hides_defaults(self.function.call) and bool(self._defaults().keys() - written.keys())
        found = [Spelling(counts) for counts in itertools.islice(_subsets(doubtful), _MOST_SPELLINGS)]
        return list(dict.fromkeys([*found, Spelling(doubtful, hidden)]))

    def later_spellings(self) -> list[Spelling]:
        """Those in which more levels are ints."""
        return [other for other in self.spellings() if set(other.counts) > set(self.spelling.counts)]

    def settled(self, attempt: Callable[[Self], Any]) -> Self | None:
        """With the first spelling that works, or None if none does. `attempt` returns results, or else None."""
        *others, released = self.spellings()
        for spelling in others:
            if (results := attempt(self.spelled(spelling))) is not None:
                before = attempt(self.spelled(released))
                return self.spelled(
                    spelling._replace(matters=before is not None and not same(results, before))
                )
        return self.spelled(released) if not others or attempt(self.spelled(released)) is not None else None


def _subsets(names: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    for size in range(len(names) + 1):
        yield from itertools.combinations(names, size)


def _object(level: Any) -> Any:
    return level.value if isinstance(level, Named) else level

"""What scenarios and methods have in common: checked parameters, an identity and fingerprints."""

import functools
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, model_validator

from mcstudy import limits

CODE_FOR = "mcstudy's code for "  # starts the name of a built-in's fingerprint
_ROUNDING = 1e-14  # of the largest level: the error that a few steps of arithmetic leave
_LEVELS_PER_ROUNDING = 50  # np.arange's error grows with each step, so that much is allowed for this many
# What a cancellation leaves has only a few binary digits, unlike a level that is meant to be tiny.
_RESIDUE_BITS = 16

# The default of a twin such as `rho_model`: whatever `rho` is.
SAME: Any = type("Same", (), {"__repr__": lambda self: "SAME", "__reduce__": lambda self: "SAME"})()

Real = Annotated[float, Field(ge=-1e12, le=1e12)]
Positive = Annotated[float, Field(gt=0, le=1e12)]
Correlation = Annotated[float, Field(ge=-1, le=1)]
SampleSize = Annotated[int, Field(ge=1, le=limits.N)]
ModelReplicates = Annotated[int, Field(ge=1, le=limits.S)]
Customers = Annotated[int, Field(ge=1, le=limits.K)]


@dataclass
class Context:
    """Where a design's relative paths start, and what has already been loaded from there."""

    folder: Path = field(default_factory=Path.cwd)
    loaded: dict[Any, Any] = field(default_factory=dict)
    timeout: float | None = None  # the seconds that a trial call of a user's function may take


class Parameters(BaseModel):
    """A scenario or method with all its parameters set.

    Fields are the parameters; None means that one does not apply. The class's docstring and the
    fields' descriptions are shown to users. A validator's ValueError becomes a design's error.
    """

    model_config = ConfigDict(
        frozen=True,
        strict=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
        protected_namespaces=(),
    )

    # It goes up only when results change. Stored studies must then be recomputed to be extended.
    revision: ClassVar[int] = 1
    # Parameters that results show only where a design moves them, or their twins, from the default.
    # One that is added to a released built-in belongs here, so that older designs keep their columns.
    optional: ClassVar[tuple[str, ...]] = ()
    # Parameters whose single level is a list of numbers (depth 1) or a matrix (depth 2).
    depths: ClassVar[Mapping[str, int]] = {}
    # Whether `build` takes keys beyond the fields, and passes them to a user's function.
    open_ended: ClassVar[bool] = False

    _label: str | None = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _fill_twins(cls, given: dict[str, Any]) -> dict[str, Any]:
        return cls.settle(cls.with_defaults(given))

    @classmethod
    @functools.cache
    def defaults(cls) -> dict[str, Any]:
        return {name: spec.default for name, spec in cls.model_fields.items() if not spec.is_required()}

    @classmethod
    def with_defaults(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        values = {**cls.defaults(), **given}
        return {
            name: values.get(name.removesuffix("_model")) if value is SAME else value
            for name, value in values.items()
        }

    @classmethod
    def settle(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Overwrite parameters that others make irrelevant, so that equal things are one cell."""
        return values

    @classmethod
    def build(cls, levels: Mapping[str, Any], context: Context) -> Self:
        """Check the levels, and load what they name."""
        return cls.model_validate(dict(levels))

    @property
    def use(self) -> str:
        """The name in a design, which for a built-in is its module's."""
        return type(self).__module__.rpartition(".")[2]

    @property
    def name(self) -> str:
        """The name in results: the `label` of its block, or else `use`."""
        return self._label or self.use

    def labelled(self, label: str) -> Self:
        made = self.model_copy()
        made._label = label
        return made

    @property
    def block_size(self) -> int:
        """A vectorized function computes this many replications at once, so batches should end at multiples."""
        return 1

    @property
    def compiled(self) -> bool:
        """Whether none of a user's code is involved. Then threads can run it, and it needs no trial."""
        return True

    def parameters(self) -> dict[str, Any]:
        """The parameters that apply, with defaults filled in."""
        return {name: value for name, value in self.__dict__.items() if value is not None}

    def identity(self) -> dict[str, Any]:
        """The parameters that differ from their defaults, so that a later parameter changes no id."""
        values, defaults = self.parameters(), self.defaults()
        return {
            name: value
            for name, value in values.items()
            if value
            != (values.get(name.removesuffix("_model")) if defaults.get(name) is SAME else defaults.get(name))
        }

    def fingerprints(self) -> dict[str, str]:
        """What identifies the code and data behind this, under names that complete "... has changed"."""
        return {CODE_FOR + self.use: f"revision {self.revision}"}


def shown_parameters(parts: Sequence[Parameters]) -> list[dict[str, Any]]:
    """Each part's parameters, without the optional ones that no part of its kind sets."""
    used = {
        (type(part), name.removesuffix("_model"))
        for part in parts
        if part.optional
        for name in part.identity()
    }
    return [
        {
            name: level
            for name, level in part.parameters().items()
            if (base := name.removesuffix("_model")) not in part.optional or (type(part), base) in used
        }
        for part in parts
    ]


def describe(use: str, parameters: Mapping[str, Any]) -> str:
    """A scenario or method as one line of a message."""
    listed = ", ".join(f"{name} = {level_text(value)}" for name, value in parameters.items())
    return f"{use} ({listed})" if listed else use


def exact_alpha(alpha: Any) -> Any:
    """1 - 5/6 as 1/6. Exact tests give such p-values, and rounding error would turn p <= alpha."""
    if not (isinstance(alpha, float) and 0 < alpha < 1):
        return alpha
    nearest = float(Fraction(alpha).limit_denominator(100_000))
    return nearest if 0 < nearest < 1 and abs(nearest - alpha) <= 4e-16 else alpha


def without_drift(levels: list[Any]) -> list[Any]:
    """Levels from np.arange or np.linspace as the decimals that were meant.

    Else 5.6e-17 would be a wrong model beside 0, and 0.7999999999999999 one beside 0.8.
    """
    scale = max((abs(level) for level in levels if isinstance(level, float)), default=0.0)
    steps = max(1.0, len(levels) / _LEVELS_PER_ROUNDING)
    return [
        without_rounding_error(level, scale * steps) if isinstance(level, float) else level
        for level in levels
    ]


def without_rounding_error(level: float, scale: float) -> float:
    """The level without the rounding error of arithmetic on numbers as large as `scale`.

    One of up to 12 digits is taken as written. A longer one becomes its first 9, if those are as good as equal to it.
    """
    if float(f"{level:.12g}") == level:
        return level
    short = float(f"{level:.9g}")
    if abs(short - level) <= min(_ROUNDING * scale, 1e-12 * abs(level)):
        return short
    is_residue = abs(level) <= _ROUNDING * scale and (math.frexp(level)[0] * 2**_RESIDUE_BITS).is_integer()
    return 0.0 if is_residue else level


def is_number(value: Any) -> bool:
    """Whether it is a real number of Python or NumPy. True and False are none."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole(level: Any) -> Any:
    """The level with 1.0 as 1, also inside lists."""
    if isinstance(level, tuple):
        return tuple(map(whole, level))
    return int(level) if isinstance(level, float) and level.is_integer() and abs(level) <= 2**53 else level


def level_text(value: Any) -> str:
    """A level as a user would write it, without quotes."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(level_text, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)

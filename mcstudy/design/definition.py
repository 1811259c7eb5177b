"""A design as its author wrote it: its keys, their checks, and how messages name its parts and their faults."""

import dataclasses
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from mcstudy import limits
from mcstudy.design import files
from mcstudy.design.levels import Levels, is_array, levels_of
from mcstudy.errors import InputError, unknown
from mcstudy.parameters import Parameters, describe, exact_alpha

LONGEST_NAME = 200  # characters, of a design or a label
_LONGEST_SHOWN = 60  # characters of a wrong value, in a message
_WANTED = {
    "int_type": "a whole number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "tuple_type": "a list",
    "greater_than": "above {gt}",
    "greater_than_equal": "at least {ge}",
    "less_than": "below {lt}",
    "less_than_equal": "at most {le}",
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Design:
    """Scenarios and methods crossed over factors. The fields are the keys of a design file.

    Parameters
    ----------
    scenarios, methods
        Blocks: dicts with a `use`, a level or a list of levels for each parameter, and maybe `exclude`.
        `use` and `statistic` may be functions.
    name, description
        Shown in results. The name is also that of the default folder.
    seed
        Fixes all random numbers.
    replications
        Replications of each cell, or their cap if there is a `target_mcse`.
    alpha
        The nominal levels of the summary.
    target_mcse
        Run each cell until all its rates have at most this Monte Carlo standard error.
    keep
        "p_values" stores each replication's p-value, and "counts" only the counts at `alpha`.
    timeout
        The seconds that one call of a user's function may take. A replication that takes longer counts
        as failed.
    file
        The file that the design was read from. Relative paths start beside it, or else at the
        working folder.
    """

    scenarios: Sequence[Mapping[str, Any]]
    methods: Sequence[Mapping[str, Any]]
    name: str = "study"
    description: str = ""
    seed: int = 0
    replications: int = 1000
    alpha: float | Sequence[float] = 0.05
    target_mcse: float | None = None
    keep: Literal["p_values", "counts"] = "p_values"
    timeout: float | None = None
    file: Path | None = None

    def __post_init__(self) -> None:
        with naming_file(self):
            self._check()

    def _check(self) -> None:
        given = {key: getattr(self, key) for key in _Settings.model_fields}
        for key in ("seed", "replications"):
            if not isinstance(given[key], list | tuple | dict):
                given[key] = levels_of(key, given[key])[0]
        given["alpha"] = tuple(dict.fromkeys(map(exact_alpha, levels_of("alpha", self.alpha))))
        try:
            settings = _Settings(**given)
        except ValidationError as error:
            raise InputError(reword(error)) from None
        for key, value in settings:
            object.__setattr__(self, key, tuple(sorted(value)) if key == "alpha" else value)
        for key in ("scenarios", "methods"):
            blocks = getattr(self, key)
            if not (
                isinstance(blocks, list | tuple) and blocks and all(isinstance(b, Mapping) for b in blocks)
            ):
                raise InputError(
                    f"{key}: give one or more blocks: [[{key}]] in a file, a list of dicts in Python."
                )

    @classmethod
    def read(cls, source: str | Path) -> Self:
        """Read a design file, or the bundled design of this name."""
        path = files.locate(source)
        given = files.parse(path)
        for key in given:
            if key not in KEYS:
                raise InputError(f"{path}: {unknown('key', key, KEYS)}")
        keys: dict[str, Any] = {"name": path.stem, "scenarios": [], "methods": [], **given}
        return cls(**keys, file=path.absolute())


class _Settings(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)

    name: str = Field(min_length=1, max_length=LONGEST_NAME)
    description: str
    seed: int = Field(ge=0, le=2**63 - 1)
    replications: int = Field(ge=1, le=limits.REPLICATIONS)
    alpha: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = Field(max_length=limits.ALPHAS)
    target_mcse: Annotated[float, Field(gt=0, lt=0.5)] | None
    keep: Literal["p_values", "counts"]
    timeout: Annotated[float, Field(gt=0)] | None


KEYS = (*_Settings.model_fields, "scenarios", "methods")


def as_design(design: Design | str | Path, **changes: Any) -> Design:
    """The design, read if need be, with each change that is not None."""
    if not isinstance(design, Design | str | Path):
        raise InputError(
            f"a design is a mcstudy.Design, a file or a bundled design's name, not {type(design)}."
        )
    found = design if isinstance(design, Design) else Design.read(design)
    return dataclasses.replace(found, **{key: value for key, value in changes.items() if value is not None})


def as_stored(design: Design) -> dict[str, Any]:
    """The design's keys as plain data, with Python objects by name."""
    return {key: _as_data(getattr(design, key)) for key in KEYS}


def _as_data(value: Any) -> Any:
    if isinstance(value, Levels):
        return list(value)
    if isinstance(value, Mapping):
        return {key: _as_data(item) for key, item in value.items()}
    if is_array(value) or isinstance(value, np.generic):
        return _as_data(value.tolist())
    if isinstance(value, list | tuple | range):
        return [_as_data(item) for item in value]
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    return str(value) if isinstance(value, os.PathLike) else value


def alphas_of(design: Design) -> tuple[float, ...]:
    """The design's nominal levels, in increasing order."""
    return cast(tuple[float, ...], design.alpha)


@contextmanager
def naming_file(design: Design) -> Iterator[None]:
    """Start the message of any InputError with the name of the design's file, if it has one."""
    try:
        yield
    except InputError as error:
        name = f"{Path(design.file).name}: " if design.file else ""
        raise InputError(f"{name}{error}") from error.__cause__


def label(part: Parameters, *without: str) -> str:
    """A cell or method in a message, with its statistic and the parameters that are not defaults, less `without`."""
    statistic = {name: level for name, level in part.parameters().items() if name == "statistic"}
    shown = statistic | part.identity()
    return describe(part.name, {name: level for name, level in shown.items() if name not in without})


def home(design: Design) -> Path:
    """Where the design's relative paths start."""
    return Path(design.file).parent if design.file else Path.cwd()


def default_folder(design: Design) -> Path:
    """results/NAME, without the characters that a file system may refuse."""
    return Path("results") / (re.sub(r'[\x00-\x1f/\\:*?"<>|]', "-", design.name).strip(". ") or "study")


def reword(error: ValidationError) -> str:
    """pydantic's first complaint as "key: what is wrong"."""
    problems = error.errors()
    # Of the alternatives of a union, report the one that the input came nearest to.
    problem: Any = max(
        (p for p in problems if p["loc"][:1] == problems[0]["loc"][:1]), key=lambda p: len(p["loc"])
    )
    kind, context, given = problem["type"], problem.get("ctx", {}), problem["input"]
    key = f"{problem['loc'][0]}: " if problem["loc"] else ""
    if kind == "value_error":
        return f"{key}{str(context['error']).rstrip('.')}."
    if kind == "missing":
        return f"{key}it has no default, so give it a value."
    if kind == "literal_error":
        return key + unknown("value", given, re.findall(r"'([^']*)'", context["expected"]))
    if kind in _WANTED:
        bounds = {
            name: f"{bound:,.0f}" if abs(bound) >= 1000 else f"{bound:g}" for name, bound in context.items()
        }
        return f"{key}must be {_WANTED[kind].format(**bounds)}, not {_shown(given)}."
    return f"{key}{problem['msg']}, not {_shown(given)}."


def _shown(value: object) -> str:
    text = repr(list(value) if isinstance(value, tuple) else value)
    return text if len(text) <= _LONGEST_SHOWN else f"{text[: _LONGEST_SHOWN - 3]}..."

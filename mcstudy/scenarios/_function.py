"""A user's plain function as a scenario."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from pydantic import InstanceOf

from mcstudy.contract import Batch, Replications, Scenario, Shape
from mcstudy.errors import InputError
from mcstudy.functions.function import BadReturn, UserFunction, recorded
from mcstudy.functions.wrapper import TRIALS, Wrapper
from mcstudy.sample import Sample


class FunctionScenario(Wrapper, Scenario):
    """Its shape and validity are those of a trial replicate, and every replicate must share them."""

    found: InstanceOf[Shape]
    found_valid: bool

    @classmethod
    def by_trial(cls, function: UserFunction, arguments: dict[str, Any]) -> Self:
        """The cell, from the first trial replicate that raises nothing."""
        trials = Replications(0, 0, TRIALS)
        for rng, again in zip(trials.generators("trial"), trials.generators("trial"), strict=True):
            try:
                real, simulated, valid = _one(function, arguments, rng)
                repeated = _one(function, arguments, again)
            except BadReturn as error:
                raise InputError(f"{function.name}: {error}.") from error
            except (Exception, SystemExit) as error:
                failure = error
                continue
            if not (np.array_equal(real, repeated[0]) and np.array_equal(simulated, repeated[1])):
                raise InputError(
                    f"{function.name} is not reproducible. Draw all its random numbers from rng."
                )
            return cls(
                function=function, arguments=arguments, found=_shape(real, simulated), found_valid=valid
            )
        raise InputError(f"{function.name} raised {type(failure).__name__}: {failure}") from failure

    @property
    def shape(self) -> Shape:
        return self.found

    @property
    def valid(self) -> bool:
        return self.found_valid

    @property
    def family(self) -> int:
        return id(self)

    def reference(self) -> Self | None:
        """Unknown for a wrong model: the design looks for it by trying other levels."""
        return self if self.valid else None

    def cost(self) -> float:
        return 1e5

    @classmethod
    def draw(cls, cells: Sequence[Self], replications: Replications) -> Iterator[Batch]:
        for cell in cells:
            n, s, responses, n_simulated = cell.shape
            last = (responses,) if responses > 1 else ()
            real = np.zeros((len(replications), n, *last))
            simulated = np.zeros((len(replications), s, n_simulated or n, *last))
            failures: dict[int, BaseException] = {}
            for row, rng in enumerate(replications.generators(cell.function.purpose)):
                with recorded(failures, row):
                    x, y, valid = _one(cell.function, cell.arguments, rng)
                    if (_shape(x, y), valid) != (cell.shape, cell.valid):
                        raise BadReturn(
                            "the shapes, and valid, must be the same in every replicate of a cell"
                        )
                    real[row], simulated[row] = x, y
            yield Batch(real, simulated, failures)


def _one(
    function: UserFunction, arguments: dict[str, Any], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, bool]:
    sample = function.call(rng, **arguments)
    if not isinstance(sample, Sample):
        raise BadReturn(
            f"a scenario must return mcstudy.Sample(real, simulated, valid=...), not {type(sample)}"
        )
    if not isinstance(sample.valid, bool | np.bool_):
        raise BadReturn(f"valid must be True or False, not {sample.valid!r}")
    try:
        real, simulated = np.array(sample.real, dtype=float), np.array(sample.simulated, dtype=float)
    except (TypeError, ValueError) as error:
        raise BadReturn(f"real and simulated must be arrays of numbers ({error})") from error
    if simulated.shape == real.shape:
        simulated = simulated[None]
    if real.ndim not in (1, 2) or simulated.shape[1:] != real.shape or simulated.size == 0:
        raise BadReturn(
            f"real has shape {real.shape} and simulated {simulated.shape}, but they must be (n,) and (s, n), "
            "or (n, responses) and (s, n, responses)"
        )
    if not (np.isfinite(real).all() and np.isfinite(simulated).all()):
        raise ValueError("the sample holds NaN or infinity")
    if real.shape[1:] == (1,):
        real, simulated = real[..., 0], simulated[..., 0]
    return real, simulated, bool(sample.valid)


def _shape(real: np.ndarray, simulated: np.ndarray) -> Shape:
    return Shape(len(real), len(simulated), real.shape[1] if real.ndim > 1 else 1)

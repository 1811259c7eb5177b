"""The assumptions of Balci and Sargent (1982), section 3.

With standard normal vectors T, which the runs share, and E, which is a run's own,

    X = A (sqrt(rho) T + sqrt(1 - rho) E_0),    Y_j = bias + A (sqrt(rho) T + sqrt(1 - rho) E_j)

where A A' = covariance / (2 (1 - rho)). So Y - X has the mean `bias` and the covariance `covariance`.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from mcstudy.contract import Batch, Equality, Replications, Scenario, Shape
from mcstudy.errors import InputError
from mcstudy.kernels.variates import normals
from mcstudy.parameters import ModelReplicates, Real, SampleSize
from mcstudy.scenarios._runs import Matrix

_MOST_RESPONSES = 100
_SMALLEST_EIGENVALUE = 1e-12  # of the correlation matrix, so that units do not matter
_ASYMMETRY = 1e-9  # between two correlations, which is more than rounding explains


class Multinormal(Scenario):
    """Normal pairs with several responses, set by the mean and the covariance of their differences."""

    depths: ClassVar[Mapping[str, int]] = {"bias": 1, "covariance": 2}

    n: SampleSize = Field(15, description="pairs")
    s: ModelReplicates = Field(1, description="replicates of the model")
    bias: Annotated[tuple[Real, ...], Field(min_length=1, max_length=_MOST_RESPONSES)] = Field(
        (0.0, 0.0), description="the model's mean minus the real one, a number per response"
    )
    covariance: Matrix = Field(((1.0, 0.0), (0.0, 1.0)), description="of the differences, as a list of rows")
    rho: float = Field(0.5, ge=0, lt=1, description="correlation of a real response and the model's")

    @classmethod
    def with_defaults(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """Either of `bias` and `covariance` sets the size of the other's default."""
        sizes = [len(given[name]) for name in cls.depths if isinstance(given.get(name), tuple)]
        size = min(sizes[0], _MOST_RESPONSES + 1) if sizes else 2
        identity = tuple(map(tuple, np.eye(size).tolist()))
        return super().with_defaults({"bias": (0.0,) * size, "covariance": identity, **given})

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if len(cholesky(self.covariance)) != len(self.bias):
            raise ValueError(
                f"bias: it needs a number for each of the covariance's {len(self.covariance)} rows, "
                f"not {len(self.bias)}. Write several levels as a list of lists"
            )
        return self

    @property
    def shape(self) -> Shape:
        return Shape(self.n, self.s, len(self.bias))

    def reference(self) -> Self:
        return self.model_copy(update={"bias": (0.0,) * len(self.bias)})

    def holds(self, equality: Equality) -> bool:
        """Only the means can differ."""
        return self.valid

    @property
    def truth(self) -> float | None:
        if self.valid:
            return 0.0
        return -self.bias[0] if len(self.bias) == 1 else None

    @property
    def real_mean(self) -> float | None:
        return 0.0 if len(self.bias) == 1 else None

    def cost(self) -> float:
        return (8.0 + len(self.bias)) * self.shape.values

    @classmethod
    def draw(cls, cells: Sequence[Self], replications: Replications) -> Iterator[Batch]:
        n, s, responses, _ = cells[0].shape
        key, draws = replications.key("multinormal"), np.empty((s + 2, len(replications), n, responses))
        for role, out in enumerate(draws):
            normals(key, replications.start, role, out.reshape(len(replications), -1))
        spread, runs = None, draws
        for cell in cells:
            if (cell.covariance, cell.rho) != spread:
                spread = cell.covariance, cell.rho
                standard = math.sqrt(cell.rho / (1 - cell.rho)) * draws[0] + draws[1:]
                runs = _mixed(standard, cholesky(cell.covariance) / math.sqrt(2))
            real, simulated = runs[0], np.add(runs[1:].swapaxes(0, 1), cell.bias, order="C")
            yield Batch(real, simulated) if responses > 1 else Batch(real[..., 0], simulated[..., 0])


def _mixed(standard: np.ndarray, triangle: np.ndarray) -> np.ndarray:
    """`standard @ triangle.T`, summed in an order that does not depend on the size of the batch."""
    out = np.zeros_like(standard)
    for i, j in zip(*np.nonzero(triangle), strict=True):
        out[..., i] += triangle[i, j] * standard[..., j]
    return out


def cholesky(covariance: Sequence[Sequence[float]]) -> np.ndarray:
    """The lower triangle L with L L' = covariance. A matrix that is no covariance raises an InputError."""
    size = len(covariance)
    if not size or any(len(row) != size for row in covariance):
        raise InputError("covariance: it must be square, with a row and a column for each response")
    matrix = np.array(covariance, float)
    if not (np.diag(matrix) > 0).all():
        raise InputError("covariance: the variances on its diagonal must be positive")
    spreads = np.sqrt(np.diag(matrix))
    correlation = matrix / spreads / spreads[:, None]
    for i, j in np.argwhere(np.abs(correlation - correlation.T) > _ASYMMETRY):
        raise InputError(
            f"covariance: it must be symmetric, but row {i + 1}, column {j + 1} holds {matrix[i, j]} "
            f"and row {j + 1}, column {i + 1} holds {matrix[j, i]}"
        )
    if not np.linalg.eigvalsh(correlation)[0] > _SMALLEST_EIGENVALUE:
        raise InputError(
            "covariance: it is not positive definite. "
            "Check the entries off the diagonal, or drop a response that the others determine"
        )
    return spreads[:, None] * np.linalg.cholesky(correlation)

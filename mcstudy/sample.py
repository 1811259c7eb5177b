"""What a user's scenario returns."""

from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True)
class Sample:
    """One replication of a real system and its model. Every method can take it.

    Parameters
    ----------
    real
        The real system's responses, of shape (n,), or (n, responses).
    simulated
        The model's s replicates, of shape (s, m), or (s, m, responses). Without the first axis, s is 1.
        m need not be n, and both may vary from one replication to the next.
    valid
        Whether the model is right, so that a rejection is a type I error.
    truth
        The number that methods estimate, for their bias and coverage. Built-in methods estimate the real
        mean less the model's.

    Examples
    --------
    >>> def demand(rng, *, days=20, bias=0.0):
    ...     real, simulated = rng.normal(size=days), rng.normal(bias, size=(3, days))
    ...     return mcstudy.Sample(real, simulated, valid=bias == 0, truth=-bias)
    >>> demand(np.random.default_rng(0)).simulated.shape
    (3, 20)
    """

    real: Any
    simulated: Any
    _: KW_ONLY
    valid: bool
    truth: Any = None


class Data:
    """One replication of any data, for methods of your own.

    Parameters
    ----------
    *values
        Any objects, such as lists of groups or data frames. A method takes one parameter for each.
    valid
        Whether the null hypothesis holds, so that a rejection is a type I error. None if unknown.
    truth
        The number that methods estimate, for their bias and coverage. It may vary by replication.
        Either or both may be a dict by target, such as a regression's coefficients. Methods then answer for each.

    Examples
    --------
    >>> def groups(rng, *, sizes=(5, 8, 12), shift=0.0):
    ...     values = [rng.normal(shift * (i == 0), size=n) for i, n in enumerate(sizes)]
    ...     return mcstudy.Data(values, valid=shift == 0, truth=shift)
    >>> [len(group) for group in groups(np.random.default_rng(0)).values[0]]
    [5, 8, 12]
    """

    __slots__ = ("truth", "valid", "values")

    def __init__(self, *values: Any, valid: bool | None = None, truth: Any = None) -> None:
        self.values, self.valid, self.truth = values, valid, truth

    def __repr__(self) -> str:
        return f"Data({', '.join(map(repr, self.values))}, valid={self.valid!r}, truth={self.truth!r})"

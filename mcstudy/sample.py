"""What a user's scenario returns."""

from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True)
class Sample:
    """One replicate of a scenario.

    Parameters
    ----------
    real
        The real system's responses, of shape (n,), or (n, responses).
    simulated
        The model's s replicates, of shape (s, n), or (s, n, responses). The shape of `real` means s = 1.
    valid
        Whether the model is right, so that a rejection is a type I error.
    """

    real: Any
    simulated: Any
    _: KW_ONLY
    valid: bool

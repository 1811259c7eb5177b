"""What the scenarios that run a real system and a model share: types of parameters, and a batch from the runs."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from mcstudy import limits
from mcstudy.contract import Batch

SIDES = ("", "_model")  # the endings of the real system's parameters, and of the model's

Matrix = tuple[tuple[float, ...], ...]
Servers = Annotated[int, Field(ge=1, le=100_000)]
Warmup = Annotated[int, Field(ge=0, le=limits.K)]


def batch_of(real: np.ndarray, model: Sequence[np.ndarray], cause: str) -> Batch:
    """A replication fails, with this cause, if one of its subruns has NaN for a response."""
    simulated = np.stack(model, axis=1)
    missing = [np.isnan(values).reshape(len(real), -1).any(axis=1) for values in (real, simulated)]
    failed = np.flatnonzero(missing[0] | missing[1]).tolist()
    if not failed:
        return Batch(real, simulated)
    return Batch(np.nan_to_num(real), np.nan_to_num(simulated), dict.fromkeys(failed, ValueError(cause)))

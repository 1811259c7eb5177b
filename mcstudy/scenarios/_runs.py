"""A batch from the responses of separate runs."""

from collections.abc import Sequence

import numpy as np

from mcstudy.contract import Batch


def batch_of(real: np.ndarray, model: Sequence[np.ndarray], cause: str) -> Batch:
    """A replication fails, with this cause, if one of its subruns has NaN for a response."""
    simulated = np.stack(model, axis=1)
    missing = [np.isnan(values).reshape(len(real), -1).any(axis=1) for values in (real, simulated)]
    failed = np.flatnonzero(missing[0] | missing[1]).tolist()
    if not failed:
        return Batch(real, simulated)
    return Batch(np.nan_to_num(real), np.nan_to_num(simulated), dict.fromkeys(failed, ValueError(cause)))

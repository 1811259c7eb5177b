"""How many replicates each cell gets under a `target_mcse`.

Cells grow in stages. A stage's size depends only on the counts at the end of the last, so it is the
same for any number of workers, and after any interruption.
"""

import math

import numpy as np

from mcstudy.store.result_blocks import FAILED, REJECTIONS, UNDEFINED

FIRST_STAGE = 200
_Z = 2.0


def next_stage(counts: np.ndarray, done: int, target_mcse: float, cap: int) -> int:
    """The replicates that a cell should have, given the counts of its methods in the first `done`.

    Each rate is taken at the end of its Wilson interval nearest 1/2. So a run of no rejections is no
    proof of a small error, and a stop hardly depends on which way the rate happens to be off.
    """
    defined = (done - counts[:, UNDEFINED] - counts[:, FAILED])[:, None]
    if not defined.all():
        return min(cap, 4 * done)
    rarer = np.minimum(counts[:, REJECTIONS:], defined - counts[:, REJECTIONS:])
    reach = _Z * np.sqrt(rarer * (1 - rarer / defined) + _Z**2 / 4)
    rate = np.minimum(0.5, (rarer + _Z**2 / 2 + reach) / (defined + _Z**2))
    needed = math.ceil(np.max(rate * (1 - rate) / target_mcse**2 * done / defined))
    return done if needed <= done else min(cap, 4 * done, max(needed, math.ceil(1.1 * done)))

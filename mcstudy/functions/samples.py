"""Read what a user's scenario returns."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from mcstudy.contract import DataShape, Shape
from mcstudy.functions.function import BadReturn
from mcstudy.functions.numba_samples import CompiledData, CompiledSample
from mcstudy.functions.objects import copied
from mcstudy.functions.ragged import shape_of
from mcstudy.functions.stacking import block_copied, rows_of
from mcstudy.sample import Data, Sample

_SAMPLES, _DATA = (Sample, CompiledSample), (Data, CompiledData)


class Drawn(NamedTuple):
    """A copy of one replication's data or, with a leading axis, of a block's."""

    values: tuple[Any, ...]  # those of a Sample are its real and its simulated array
    is_sample: bool
    valid: bool | None
    truth: Any

    @property
    def shape(self) -> Shape:
        return shape_of(*self.values) if self.is_sample else DataShape.of(len(self.values))

    def row(self, row: int) -> "Drawn":
        truth = None if self.truth is None else float(self.truth[row])
        return self._replace(values=rows_of(self.values, row), truth=truth)


def not_finite() -> ValueError:
    return ValueError("the sample holds NaN or infinity. For missing values, return mcstudy.Data")


def read(returned: Any) -> Drawn:
    """One replication. A scenario may reuse its arrays, so they are copied."""
    if isinstance(returned, _SAMPLES):
        values, is_sample = _arrays(returned, 0), True
    elif isinstance(returned, _DATA) and returned.values:
        values, is_sample = copied(returned.values), False
    else:
        raise _wrong_kind(returned)
    valid, truth = returned.valid, returned.truth
    if valid is not True and valid is not False:
        valid = _valid(valid, is_sample)
    return Drawn(values, is_sample, valid, None if truth is None else _truth(truth))


def read_block(returned: Any, size: int) -> Drawn:
    """What a vectorized scenario returned for `size` replications."""
    if isinstance(returned, _SAMPLES):
        values, is_sample = _arrays(returned, 1), True
    elif isinstance(returned, _DATA) and returned.values:
        values, is_sample = tuple(block_copied(value, size) for value in returned.values), False
    else:
        raise _wrong_kind(returned)
    valid, truth = returned.valid, returned.truth
    if np.ndim(valid) == 1 and len(set(valid)) == 1:
        valid = valid[0]
    if truth is not None:
        truth = np.full(size, _truth(truth)) if np.ndim(truth) == 0 else np.array(truth, dtype=float)
        if truth.shape != (size,):
            raise BadReturn(f"truth must be a number, or one for each of the {size} rows, not {truth.shape}")
    if is_sample and any(len(array) != size for array in values):
        raise BadReturn(
            f"real has shape {np.shape(returned.real)} and simulated {np.shape(returned.simulated)}, but the "
            f"first axis of both must have the length size = {size}"
        )
    return Drawn(values, is_sample, _valid(valid, is_sample), truth)


def _wrong_kind(returned: Any) -> BadReturn:
    what = "Data without values" if isinstance(returned, _DATA) else type(returned).__name__
    return BadReturn(
        f"a scenario must return mcstudy.Sample(real, simulated, valid=...) or mcstudy.Data(*values), not {what}"
    )


def _arrays(sample: Any, leading: int) -> tuple[np.ndarray, np.ndarray]:
    """The real array as (n,) and the simulated one as (s, m), after `leading` axes and before any responses."""
    try:
        real, simulated = _floats(sample.real), _floats(sample.simulated)
    except (TypeError, ValueError) as error:
        raise BadReturn(
            f"real and simulated must be arrays of numbers ({error}). For other data, return mcstudy.Data"
        ) from error
    axes = real.ndim - leading
    if axes in (1, 2) and simulated.ndim == real.ndim:
        simulated = simulated[:, None] if leading else simulated[None]
    if axes == 1 and simulated.ndim == real.ndim + 1 and real.size and simulated.size:
        return real, simulated
    if axes == 2 and simulated.shape[leading + 2 :] == real.shape[-1:] and real.size and simulated.size:
        return (real[..., 0], simulated[..., 0]) if real.shape[-1] == 1 else (real, simulated)
    if axes in (1, 2) and not (real.size and simulated.size):
        raise ValueError("the sample is empty")
    size = "size, " if leading else ""
    raise BadReturn(
        f"real has shape {np.shape(sample.real)} and simulated {np.shape(sample.simulated)}, but they must be "
        f"({size}n{'' if leading else ','}) and ({size}s, m), or ({size}n, responses) and ({size}s, m, responses)"
    )


def _floats(values: Any) -> np.ndarray:
    """A copy as an array of floats, in which masked values are NaN."""
    if type(values) is not np.ndarray:
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(float), np.nan)
        if isinstance(values, list | tuple) and values and isinstance(values[0], list | tuple | np.ndarray):
            values = [row if type(row) is np.ndarray else _floats(row) for row in values]
    return np.array(values, float, order="C")


def _valid(valid: Any, is_sample: bool) -> bool | None:
    if isinstance(valid, bool | np.bool_):
        return bool(valid)
    if valid is None and not is_sample:
        return None
    raise BadReturn(f"valid must be True or False, not {valid!r}")


def _truth(truth: Any) -> float:
    if isinstance(truth, np.ndarray) and truth.ndim == 0:
        truth = truth[()]
    if not isinstance(truth, numbers.Real | np.bool_) or math.isinf(truth):
        raise BadReturn(f"truth must be one finite number, not {truth!r}"[:200])
    return float(truth)

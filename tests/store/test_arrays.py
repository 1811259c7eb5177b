import numpy as np
import pyarrow as pa
import pytest

from mcstudy.store.arrays import to_floats


@pytest.mark.parametrize("missing", [0, 0.3, 1])
def test_floats_are_pyarrows_own_however_the_column_is_cut(missing):
    rng = np.random.default_rng(0)
    values = np.append(rng.normal(size=97), [np.inf, np.nan, -0.0])
    whole = pa.array(values, mask=rng.random(100) < missing)
    for chunks in ([], [whole], [whole[:0], whole[3:20], whole[41:42], whole[99:]]):
        column = pa.chunked_array(chunks, pa.float64())
        assert np.array_equal(to_floats(column), column.to_numpy(), equal_nan=True)

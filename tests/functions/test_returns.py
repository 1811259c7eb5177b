import numpy as np
import pandas as pd
import pytest

from mcstudy.functions.returns import read


def test_a_series_with_names_is_read_as_a_dict():
    found = read(pd.Series({"p_value": 0.2, "estimate": 3}))
    assert (found.p_value, found.outputs) == (0.2, {"estimate": 3})
    assert read(pd.Series([0.2, 0.4]), 2).p_value.tolist() == [0.2, 0.4]


@pytest.mark.parametrize("missing", [None, pd.NA, np.ma.masked])
def test_each_kind_of_missing_value_is_nan(missing):
    found = read({"p_value": missing, "estimate": missing})
    assert np.isnan([found.p_value, found.outputs["estimate"]]).all()


def test_masked_rows_of_a_vectorized_output_are_missing():
    found = read({"estimate": np.ma.array([1, 2], mask=[False, True])}, 2)
    assert found.outputs["estimate"] == pytest.approx([1, np.nan], nan_ok=True)

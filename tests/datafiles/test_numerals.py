import numpy as np
import pytest

from mcstudy.datafiles.numerals import suspects


@pytest.mark.parametrize(
    ("value", "is_code"), [(1e4, False), (1e8, False), (9999.9999, True), (np.float32(-999.9), True)]
)
def test_a_round_outlier_is_no_code_though_nines_round_to_it_in_single_precision(value, is_code):
    values = np.append(np.linspace(1, 2, 20), value)
    assert any(suspect.sure for suspect in suspects(values)) == is_code

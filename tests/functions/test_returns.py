import numpy as np
import pandas as pd
import pytest

from mcstudy import Data, Sample
from mcstudy.functions.data import same
from mcstudy.functions.returns import read, read_draw, reader_of_samples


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


class Bunch(dict):
    pvalue = property(lambda self: self["pvalue"])


@pytest.mark.parametrize("kind", [pd.Series, Bunch, lambda entries: pd.DataFrame([entries])])
def test_a_mapping_with_the_attribute_pvalue_keeps_its_other_numbers(kind):
    found = read(kind({"estimate": 3.0, "se": 0.2, "pvalue": 0.01, "reject": 0.0}))
    assert (found.kind, found.p_value) == ("p_value", 0.01)
    assert found.outputs == {"estimate": 3.0, "se": 0.2, "reject": 0.0}


@pytest.mark.parametrize(
    ("name", "value"), [("test", "Welch"), ("bias", 1.0), ("se", -1.0), ("p_value", 0.5), ("ci", (0, 1))]
)
def test_an_entry_that_cannot_be_kept_gives_a_warning_and_leaves_the_p_value(name, value):
    with pytest.warns(UserWarning, match=f"'{name}' is left out"):
        found = read(pd.Series({"pvalue": 0.01, "statistic": 2.5, name: value, "estimate": 3.0}))
    assert (found.p_value, found.statistic, found.outputs) == (0.01, 2.5, {"estimate": 3.0})


def test_a_plain_dicts_pvalue_is_a_further_number():
    found = read({"pvalue": 0.01, "reject": False})
    assert (found.kind, found.p_value, found.outputs) == ("reject", 1, {"pvalue": 0.01})


REAL, SIMULATED = np.arange(3.0), np.ones((2, 3))


def test_the_usual_sample_is_read_quickly_as_it_is_read_in_full_and_is_copied():
    sample = Sample(REAL, SIMULATED, valid=True)
    found = reader_of_samples((REAL, SIMULATED), True, pytest.fail)(sample)
    assert same(found, read_draw(sample))
    assert not any(map(np.shares_memory, found.values, (REAL, SIMULATED)))


@pytest.mark.parametrize(
    "returned",
    [
        Sample(REAL, SIMULATED, valid=False),
        Sample(REAL, SIMULATED, valid=1),
        Sample(REAL, SIMULATED, valid=True, truth=0.0),
        Sample(REAL[:2], SIMULATED, valid=True),
        Sample(REAL, SIMULATED[0], valid=True),
        Sample(np.ma.array(REAL, mask=True), SIMULATED, valid=True),
        Sample(REAL, SIMULATED.astype(str), valid=True),
        Data(REAL, SIMULATED, valid=True),
    ],
)
def test_any_other_sample_is_read_in_full(returned):
    assert reader_of_samples((REAL, SIMULATED), True, lambda _: "in full")(returned) == "in full"

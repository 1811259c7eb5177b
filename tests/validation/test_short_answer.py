"""What the answer says by default, and what it leaves to `details`."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import mcstudy
from mcstudy.validation.answer import number


def words(result):
    return " ".join(str(result).split())


def dated(differences, start="2021-01-01"):
    days = pd.date_range(start, periods=len(differences))
    model = 100 + np.arange(len(days)) % 7
    return {
        "real": "real",
        "simulated": "model",
        "file": pd.DataFrame({"date": days, "real": model + differences, "model": model}),
    }


@pytest.mark.parametrize("tolerance", [(), 0.1, 9])
def test_one_verdict_in_a_dozen_lines_and_the_rest_on_request(validate, ar1, tolerance):
    data = 1 + ar1(0.7, 60), np.zeros(60)
    short, long = (validate(*data, tolerance=tolerance, details=details) for details in (False, True))
    assert len(str(short).splitlines()) <= 12 and "paired by their order" in words(short)
    assert len(re.findall("rejected|close enough|too few data", words(short))) == 1
    assert "paired_t" in words(long) and "paired_t" not in words(short)
    assert short.to_dict() == long.to_dict()


@pytest.mark.parametrize(
    ("shift", "details", "warned"), [(0, False, True), (50, False, False), (50, True, True)]
)
def test_a_warning_that_cannot_change_the_conclusion_waits_for_details(shift, details, warned):
    differences = shift + np.append(np.tile([-0.3, -0.1, -0.1, -0.3], 5), 6)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = mcstudy.validate(np.arange(21) + differences, np.arange(21), details=details)
    assert any("skewed" in str(each.message) for each in caught) == ("skewness" in words(result)) == warned
    assert "skewed" in result.warnings[0]


@pytest.mark.parametrize(
    ("value", "text"),
    [(8372.4, "8,370"), (3.14e-5, "0.0000314"), (-1234567, "-1,230,000"), (-0.0, "0"), (1e40, "1e+40")],
)
def test_numbers_are_written_as_people_write_them(value, text):
    assert number(value, 3) == text


@pytest.mark.parametrize("unit", [1e-5, 1e7])
def test_no_number_of_the_answer_has_an_exponent(validate, paired, unit):
    real, simulated = paired()
    assert not re.search(
        r"\de[+-]\d", str(validate(unit * (real + 3), unit * simulated, tolerance="1%", details=True))
    )


def test_columns_that_agree_to_rounding_are_the_same(validate, rng):
    real = rng.uniform(5, 12, size=10)
    for model in np.nextafter(real, 99), [float(f"{each:.15g}") for each in real]:
        result = validate(real, model)
        assert (result.rejected, result.responses[0].difference) == (
            False,
            0,
        ) and "rounding" in result.warnings[0]
    assert validate(real, real + 1e-9).rejected


def test_automatic_batches_warn_if_no_size_is_long_enough(validate, ar1, rng):
    wave = np.sin(np.arange(400) / 50) + rng.normal(size=400)
    assert "No size is long enough" in validate(wave, ar1(0, 400), batch="auto").warnings[0]


def test_a_verdict_on_less_than_a_year_names_its_period(validate, rng):
    assert "covers only 2021-01-01 to 2021-02-09" in words(validate(**dated(rng.normal(size=40))))
    years = [words(validate(**dated(rng.normal(size=365)), rows="series")) for _ in range(20)]
    assert sum("2021" in each for each in years) <= 2  # two checks at 1%: a mean of 0.4 and 3 standard errors
    flood = rng.normal(size=365) + 9 * (abs(np.arange(365) - 135) < 12)
    assert "covers only 2021-01-01 to 2021-12-31" in words(validate(**dated(flood)))


def test_a_season_is_named_and_so_is_an_error_in_every_month(validate, rng):
    season = 10 * np.cos(2 * np.pi * (np.arange(730) - 15) / 365) + rng.normal(size=730)
    said = words(validate(**dated(season)))
    assert re.search("seasons, from -[0-9.]+ in July to [0-9.]+ in January.* 2021-01-01 to 2022-12-31", said)
    assert "twelve" not in said
    assert "too low in all twelve months" in words(validate(**dated(season + 12)))
    assert "too high in all twelve months" in words(validate(**dated(season[:365] - 12)))


@pytest.mark.parametrize(("name", "said"), [(None, "paired by their index"), ("road", "paired by 'road'")])
def test_the_answer_names_the_index_that_pairs_the_rows(validate, name, said):
    real = pd.Series([1.0, 4.0, 2.0, 8.0], pd.Index(list("abcd"), name=name))
    assert said in words(validate(real, (real * 1.1)[::-1], rows="independent"))

"""validate, plan and pilot take the same input options, in Python and on the command line."""

import inspect

import pytest

import mcstudy
from mcstudy.api.input_options import FLAGS, check_options


@pytest.mark.parametrize("name", ["validate", "plan", "pilot"])
def test_each_option_is_in_the_signature_and_the_docstring(name):
    function = getattr(mcstudy, name)
    assert list(inspect.signature(function).parameters)[-len(FLAGS) :] == list(FLAGS)
    assert [option for option in FLAGS if option not in function.__doc__] == []


@pytest.mark.parametrize("name", ["validate", "plan", "pilot"])
def test_a_misspelled_option_is_refused(name):
    with pytest.raises(TypeError, match=rf"{name}\(\).*'drop_mising'"):
        getattr(mcstudy, name)(tolerance=1, drop_mising=True)


def test_each_option_reaches_the_part_that_uses_it():
    rows, join, dialect = check_options("validate", {"rows": "series", "on": "day", "decimal": ","})
    assert (rows, join.on, dialect.decimal) == ("series", ("day",), ",")

"""Every public name is documented, its example runs, and the reference page is that of the docstrings."""

import doctest
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mcstudy
from docs import make_reference
from docs.make_reference import entries, members, sections

PUBLIC = {name: getattr(mcstudy, name) for name in mcstudy.__all__ if name != "__version__"}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]
CLASSES = [name for name, value in PUBLIC.items() if inspect.isclass(value)]


def named(section):
    return {name.strip(" *") for names, _ in entries(section) for name in names.split(",")}


def test_the_page_is_up_to_date():
    assert make_reference.PAGE.read_text("utf-8") == make_reference.page(), "Run docs/make_reference.py"


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_each_parameter_and_returns_something_public(name):
    found = sections(PUBLIC[name].__doc__)
    assert named(found["Parameters"]) == set(inspect.signature(PUBLIC[name]).parameters)
    assert found["Returns"]
    assert ">>>" in found["Examples"]
    returned = inspect.signature(PUBLIC[name]).return_annotation
    if inspect.isclass(returned) and returned.__module__.startswith("mcstudy"):
        assert returned in PUBLIC.values()


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_each_of_its_members(name):
    assert PUBLIC[name].__doc__
    assert [shown for shown, meaning in members(PUBLIC[name]) if not meaning] == []


@pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")
@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")])
def test_an_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"mcstudy": mcstudy, "np": np, "__name__": "__main__"}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, None, None)
    failed, _ = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    plt.close("all")
    assert not failed

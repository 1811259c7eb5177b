import pytest

import mcstudy
from mcstudy.design.files import bundled_designs


def designs(found):
    return [entry.name for entry in found.entries if entry.kind == "design"]


def test_the_list_leads_with_a_few_designs_and_says_how_to_see_the_rest(cli):
    few, every = designs(mcstudy.catalog()), designs(mcstudy.catalog(all=True))
    assert few[0] == "kleijnen-vs-stuart"
    assert len(few) <= 10
    assert sorted(every) == sorted(bundled_designs())
    assert f"adds the {len(every) - len(few)} designs" in cli("list")[1]
    assert "moors-strijbosch-gamma" in cli("list", "--all")[1]


def test_a_folded_design_is_still_explained_and_an_unknown_name_is_refused():
    assert "mcstudy run moors-strijbosch-gamma" in str(mcstudy.catalog("moors-strijbosch-gamma"))
    with pytest.raises(mcstudy.InputError, match="Did you mean 'queue'"):
        mcstudy.catalog("qeue")


def test_a_built_in_is_explained_by_its_parameters_and_then_its_formula(cli):
    text = cli("list", "kleijnen")[1]
    assert text.index("transform = none") < text.index("F = ((sum D^2 - SSE) / 2)")


def test_new_writes_a_design_that_reads_and_never_overwrites(tmp_path):
    path = mcstudy.new(tmp_path / "mine", like="kleijnen-vs-stuart")
    assert mcstudy.Design.read(path).name == "mine"
    with pytest.raises(mcstudy.InputError, match="exists"):
        mcstudy.new(path)

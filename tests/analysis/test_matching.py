import itertools

from mcstudy.analysis.matching import Matching
from tests.analysis.made_up import cell, manifest, method


def matches(cells, *, built_in=(), **facts):
    """The ids that match the cell "wrong", which must be the same in every order of the cells."""
    found, test = set(), method("test", **facts)
    for order in itertools.permutations(cells):
        made = manifest(order, [method("other"), test], built_in)
        (wrong,) = [own for own in made.cells if own.id == "wrong"]
        found.add(frozenset(own.id for own in Matching(made).matches(wrong, test)))
    (ids,) = found
    return ids


def test_every_valid_cell_within_the_fewest_changes_matches_whichever_the_run_named():
    valid = [cell("edge", n=10, d=0), cell("deep", n=10.0, d=-1), cell("larger", n=20, d=0)]
    for named in (0, -1):
        assert matches([*valid, cell("wrong", {"d": named}, n=10, d=1)]) == {"edge", "deep"}


def test_a_cell_of_another_size_or_scenario_does_not_stand_in():
    valid = [cell("larger", n=20, d=0), cell("other", scenario="yours", n=10, d=0)]
    assert matches([*valid, cell("wrong", {"d": 0}, n=10, d=1)]) == set()
    assert matches([cell("valid", n=10, d=0), cell("wrong", None, n=10, d=1)]) == set()


def test_two_errors_take_two_changes():
    cells = [cell("valid", n=[1, 2], d=0, sd=1), cell("larger", n=[1, 3], d=0, sd=1)]
    assert matches([*cells, cell("wrong", {"d": 0, "sd": 1}, n=[1.0, 2], d=1, sd=2)]) == {"valid"}


def test_the_model_is_changed_rather_than_the_real_system():
    real, model = cell("real", a=1, a_model=1), cell("model", a=2, a_model=2)
    wrong = cell("wrong", {"a": 2}, a=1, a_model=2)
    assert (matches([real, model, wrong]), matches([model, wrong])) == ({"real"}, {"model"})


def test_a_built_in_scenario_names_its_match():
    named, alike = cell("named", p=1, q=1), cell("alike", {"q": 1}, p=1, q=5)._replace(valid=True)
    rest = [cell("other", p=2, q=2), cell("wrong", {"q": 1}, p=1, q=2)]
    assert matches([named, alike, *rest], built_in=["mine"]) == {"named"}
    assert matches([alike, *rest], built_in=["mine"]) == {"alike"}


def own(name, holds, reference=None, **parameters):
    return cell(name, reference, nulls=[None, holds], **parameters)


def test_a_methods_own_null_hypothesis_matches_by_what_decides_it():
    cells = [own("edge", True, n=10, d=1), own("far", True, n=10, d=2), own("unknown", None, n=10, d=3)]
    larger = own("larger", True, n=20, d=1)
    assert matches([*cells, larger, own("wrong", False, {}, n=10, d=0)], own_null=True) == {"edge", "far"}
    assert (
        matches([larger, own("power", False, n=20, d=0), own("wrong", False, n=10, d=0)], own_null=True)
        == set()
    )


def test_without_two_cells_that_show_what_decides_it_the_models_errors_do():
    cells = [own("edge", True, {"a": 0, "b": 0}, a=1, b=1), own("wrong", False, {}, a=0, b=0)]
    assert matches(cells, own_null=True) == {"edge"}


def test_a_null_hypothesis_that_is_validity_matches_as_validity_does():
    cells = [own("valid", True, {}, a=0, b=0), own("one", False, {"a": 0}, a=1, b=0)]
    assert matches([*cells, own("wrong", False, {"a": 0, "b": 0}, a=1, b=1)], own_null=True) == {"valid"}


def test_a_null_hypothesis_is_validity_only_if_it_is_so_in_every_cell():
    zero, power = own("zero", True, {}, d=0), own("wrong", False, {"d": 0}, d=1)
    assert matches([zero, own("edge", True, {"d": 0}, d=0.5), power], own_null=True) == {"zero", "edge"}
    cells = [own("edge", True, {}, d=0, sd=1), own("other", False, {"d": 0}, d=1, sd=1)]
    assert matches([*cells, own("wrong", False, {}, d=0, sd=2)], own_null=True) == {"edge"}


def test_the_order_of_a_cells_keys_does_not_matter():
    assert matches([cell("valid", n=5, k=2, d=0), cell("wrong", {"d": 0}, d=1, k=2, n=5)]) == {"valid"}


def test_of_two_changes_neither_is_to_the_real_system_if_the_model_will_do():
    cells = [cell("real", a=1, a_model=1, d=0), cell("model", a=2, a_model=2, d=0)]
    assert matches([*cells, cell("wrong", {"a": 2, "d": 0}, a=1, a_model=2, d=1)]) == {"real"}


def test_a_match_has_the_same_target():
    cells = [cell("same", b=0, target="x1"), cell("other", b=1, target="x2")]
    made = manifest([*cells, cell("wrong", {"b": 0}, b=1, target="x1")], [method("test")])
    made.targets = "target"
    assert [own.id for own in Matching(made).matches(made.cells[-1], made.methods[0])] == ["same"]


def test_true_is_not_the_level_1():
    assert matches([cell("valid", a=True, d=0), cell("wrong", {"d": 0}, a=1, d=1)]) == set()

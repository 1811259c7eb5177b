import pytest

from mcstudy.published import balci_sargent
from mcstudy.published.paper import Runner


@pytest.fixture(scope="module")
def findings(tmp_path_factory):
    return balci_sargent.reproduce(Runner(tmp_path_factory.mktemp("paper"), 40, workers=1, progress=False))


def test_only_the_users_risk_disagrees_in_the_example(findings):
    (wrong,) = [each for each in findings.compared if each.table == "section 5" and not each.agrees]
    assert (wrong.cell, wrong.printed, round(wrong.regenerated, 3)) == ("user's risk", 0.075, 0.331)
    assert "takes N = 26" in findings.tables["section-5"].text()


def test_the_rounded_validation_sample_gives_the_independently_computed_statistics(findings):
    ours = {each.cell: each.regenerated for each in findings.compared}
    assert ours["T2 of Table 5"] == pytest.approx(0.6051, abs=5e-5)
    exponents = [value for cell, value in ours.items() if "exponent" in cell]
    assert exponents == pytest.approx([3.45, 1.50, 5.18, 1.33], abs=0.005)


def test_the_risks_are_shown_for_15_pairs_and_for_26(findings):
    formula = {(n, risk): float(value) for n, risk, value, *_ in findings.tables["risk"].rows}
    assert formula["26", "user's"] <= 0.075 < formula["15", "user's"]

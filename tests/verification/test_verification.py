"""The quick part of `python -m benchmarks.verification`: few replications, and so only gross faults."""

import numpy as np
import pytest

from benchmarks import default_verdict, verification
from mcstudy.design.catalog import names
from mcstudy.methods.paired_t import PairedT

COUNT = 300
SHORT = [condition for condition in verification.CONDITIONS if condition.n <= 30]


@pytest.mark.parametrize("name", names("method"))
def test_size_and_coverage_hold_inside_the_assumptions(name):
    with np.errstate(all="ignore"):
        for method in (each for each in verification.methods() if each.use == name):
            measures = [verification.size]
            if verification.has_interval(method):
                measures.append(verification.misses)
            rates = [measure(method, condition, COUNT) for measure in measures for condition in SHORT]
            assert [rate for rate in rates if rate and rate.fails] == []


def test_a_method_that_claims_too_much_is_caught():
    class Overconfident(PairedT):
        @property
        def facts(self):
            return super().facts._replace(independent_rows=False)

    (series,) = (condition for condition in SHORT if condition.phi)
    assert verification.size(Overconfident(), series, COUNT).fails
    assert verification.misses(Overconfident(), series, COUNT).fails
    assert not verification.size(PairedT(), series, COUNT).fails


def test_the_default_of_validate_meets_its_limits():
    assert default_verdict.measured(COUNT)[1] == []


def test_the_pages_table_has_every_method():
    page = verification.PAGE.read_text("utf-8")
    assert [name for name in names("method") if f"| {name} " not in page] == []

"""The measures that are computed when they are asked for, against plain formulas and exact values."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import mcstudy
from mcstudy.analysis.measures import measure_named
from mcstudy.analysis.study import Study
from mcstudy.analysis.values import Values
from mcstudy.errors import InputError
from tests.analysis.made_up import NOISE, MadeUp, R, cell, method

RNG = np.random.default_rng(26)
ESTIMATES, SE, TAU = 2 + RNG.exponential(size=R), RNG.uniform(0.8, 1.2, R), RNG.normal(size=R)
GIVEN = {"estimate": ESTIMATES, "se": SE, "truth": np.full(R, 2.5), "tau": TAU}
CASE = ("c", "m")


def values_of(**by_method):
    methods = [method(name, gives_rate=False) for name in by_method]
    return Values(MadeUp([cell("c")], methods, outputs=lambda _, own: by_method[own.id]))


def measured(name, **outputs):
    values = values_of(m=outputs)
    return values.of(*values.named([name]))[CASE]


def run(folder, scenario, *methods, **options):
    design = mcstudy.Design(scenarios=[scenario], methods=list(methods), **options)
    return mcstudy.run(design, out=folder, workers=1, progress=False)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("estimate", lambda b, se: b.mean()),
        ("mse", lambda b, se: np.mean((b - 2.5) ** 2)),
        ("relative_bias", lambda b, se: b.mean() / 2.5 - 1),
        ("empirical_se", lambda b, se: b.std(ddof=1)),
        ("relative_se_error", lambda b, se: np.sqrt(np.mean(se**2)) / b.std(ddof=1) - 1),
        ("bias_eliminated_coverage", lambda b, se: np.mean(abs(b - b.mean()) <= 1.959963984540054 * se)),
        ("estimate:median", lambda b, se: np.median(b)),
        ("se:sd", lambda b, se: se.std(ddof=1)),
        ("estimate:q0.9", lambda b, se: np.quantile(b, 0.9)),
        (lambda o: np.mean(o["se"] * (o["estimate"] - o["truth"])), lambda b, se: np.mean(se * (b - 2.5))),
    ],
)
def test_a_measure_is_its_formula_and_its_error_is_its_spread_over_studies(name, formula):
    rng, studies = np.random.default_rng(1), 400
    again = [formula(2 + rng.exponential(size=R), rng.uniform(0.8, 1.2, R)) for _ in range(studies)]
    found = measured(name, **GIVEN)
    assert (found.value, found.replications) == (pytest.approx(formula(ESTIMATES, SE), rel=1e-12), R)
    # The spread is known to 3.5%, and one study's error to 10% at worst, for a quantile.
    assert abs(math.log(found.mcse / np.std(again))) < 3 * math.hypot(0.035, 0.1)


def test_a_truth_that_varies_is_taken_replication_by_replication():
    truth = 1 + SE
    outputs = {"estimate": truth * (1.1 + NOISE), "truth": truth}
    assert measured("estimate", **outputs).value == pytest.approx(outputs["estimate"].mean())
    assert measured("relative_bias", **outputs).value == pytest.approx(0.1)
    assert math.isnan(measured("relative_bias", estimate=NOISE, truth=0 * NOISE).value)


def test_a_quantile_beyond_the_replications_has_no_error_and_one_beside_infinities_is_finite():
    assert math.isnan(measured("tau:q0.0001", tau=TAU).mcse)
    assert measured("tau:median", tau=np.where(NOISE > 1, np.inf, NOISE)).value == pytest.approx(0, abs=1e-9)


def test_the_gain_in_precision_is_paired_and_has_the_normal_error_for_normal_estimates():
    other = 0.8 * NOISE + 0.3 * TAU
    values = values_of(m={"estimate": other}, base={"estimate": NOISE})
    found = values.of(*values.named(["precision_gain:base"]))
    ratio, rho = NOISE.var() / other.var(), np.corrcoef(NOISE, other)[0, 1]
    assert found[CASE].value == pytest.approx(ratio - 1)
    assert found[CASE].mcse == pytest.approx(2 * ratio * math.sqrt((1 - rho**2) / (R - 1)), rel=0.1)
    assert found["c", "base"][:2] == (0, 0)


def test_a_function_gets_the_replications_with_a_result_and_its_resamples_pair_methods():
    lost = np.where(TAU > 1, np.nan, 1)
    values = values_of(m={"x": NOISE * lost}, twin={"x": NOISE * lost + 1}, other={"y": NOISE})
    (measure,) = values.named([lambda o: o["x"].mean()])
    found = values.of(measure)
    assert (list(found), found[CASE].replications) == ([CASE, ("c", "twin")], np.sum(TAU <= 1))
    first, second = (values.rows(case[:1], case[1], [measure])[0] for case in found)
    assert first.shares == pytest.approx(second.shares)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("tau:q5", "between 0 and 1"),
        ("rho:median", "output rho"),
        ("msee", "Did you mean 'mse'"),
        ("fdr", "targets"),
        ("precision_gain:nobody", "unknown method"),
        (lambda o: o["tau"], "one number"),
        (lambda o: 1 / 0, "ZeroDivisionError"),
        (lambda o: o["rho"].mean(), "output"),
        (3, "name or a function"),
    ],
)
def test_a_measure_that_cannot_be_had_names_the_cause(name, cause):
    with pytest.raises(InputError, match=cause):
        measured(name, **GIVEN)


@pytest.mark.parametrize("name", ["mse", "fdr", "tau:median"])
def test_a_methods_own_output_keeps_its_name(name):
    assert measured(name, **GIVEN, **{name: 0 * TAU + 7}).value == 7


@pytest.mark.parametrize("wild", [[np.inf], [np.inf, -np.inf]])
def test_an_infinite_estimate_is_a_bias(wild):
    values = values_of(m={"estimate": np.append(NOISE[len(wild) :], wild), "truth": 0 * NOISE})
    assert values.misses(measure_named("bias"), [CASE]) == [CASE]


@mcstudy.vectorized
def normal(rng, size, *, fails=0.5):
    return mcstudy.Data(np.c_[rng.normal(2, 1, size), rng.random(size) < fails], truth=2.0)


@mcstudy.vectorized
def own_interval(x, confidence=0.8):
    half = np.where(x[:, 1], np.nan, special.ndtri(0.9))
    return {"estimate": x[:, 0], "se": np.ones(len(x)), "low": x[:, 0] - half, "high": x[:, 0] + half}


@mcstudy.vectorized
def se_only(x, confidence=0.99):
    return {"estimate": x[:, 0], "se": np.ones(len(x))}


@pytest.mark.parametrize("keep", ["p_values", "counts"])
def test_a_method_has_its_own_intervals_or_walds_at_its_confidence_and_never_both(tmp_path, keep):
    scenario = {"use": normal, "fails": [0.5, 1]}
    results = run(tmp_path / "s", scenario, {"use": own_interval}, {"use": se_only}, keep=keep)
    widths = [(row["fails"], row["method"], row["value"]) for row in results.measure("width").to_pylist()]
    own, wald = (pytest.approx(2 * special.ndtri(level)) for level in (0.9, 0.995))
    assert widths == [(0.5, "own_interval", own), (0.5, "se_only", wald), (1, "se_only", wald)]
    assert abs(results.measure("coverage")["replications"][0].as_py() - 500) < 4 * 250**0.5
    bias = results.measure("bias")["value"].to_numpy()
    assert results.measure("estimate")["value"].to_numpy() == pytest.approx(bias + 2)
    assert results.measure("relative_bias")["value"].to_numpy() == pytest.approx(bias / 2)
    if keep == "counts":
        with pytest.raises(InputError, match=r"estimate:median.*keep"):
            results.measure("estimate:median")
        return
    (tmp_path / "mine.py").write_text("def largest(o):\n    return o['estimate'].max()\n")
    where = {"fails": 1, "method": "se_only"}
    (row,) = results.measure(f"{tmp_path / 'mine.py'}:largest", where=where).to_pylist()
    assert row["value"] == results.outputs(where=where)["estimate"].to_numpy().max()


def test_a_released_study_gets_the_error_of_the_fourth_moment_from_its_rows(tmp_path):
    stored = Path(__file__).parents[1] / "released/1.1/stored/estimates"
    study = Study(shutil.copytree(stored, tmp_path / "study"))
    case, found = next(iter(Values(study).of(measure_named("empirical_se")).items()))
    x, n = study.outputs(*case)["estimate"], found.replications
    kurtosis = stats.kurtosis(x, fisher=False)
    assert found.mcse == pytest.approx(x.std(ddof=1) * math.sqrt((kurtosis - (n - 3) / (n - 1)) / (4 * n)))


TARGETS, SHIFT = "abcde", 2.5


@mcstudy.vectorized
def scores(rng, size, *, false=2):
    shifts = SHIFT * (np.arange(5) < false)
    valid = {name: bool(shift == 0) for name, shift in zip(TARGETS, shifts, strict=True)}
    return mcstudy.Data(rng.normal(shifts, size=(size, 5)), valid=valid)


@mcstudy.vectorized
def corrected(z, how="none"):
    p = special.ndtr(-z)
    p = {"none": p, "bonferroni": np.minimum(1, 5 * p), "bh": stats.false_discovery_control(p, axis=1)}[how]
    return {name: {"p_value": p[:, index]} for index, name in enumerate(TARGETS)}


@pytest.fixture(scope="module")
def family(tmp_path_factory):
    methods = {"use": corrected, "how": ["none", "bonferroni", "bh"]}
    folder = tmp_path_factory.mktemp("family") / "study"
    return run(folder, {"use": scores, "false": [0, 2, 5]}, methods, replications=10_000)


POWER = special.ndtr(SHIFT + special.ndtri(0.01))  # of one test under Bonferroni's correction


@pytest.mark.parametrize(
    ("name", "how", "exact"),
    [
        ("fwer", "none", {0: 1 - 0.95**5, 2: 1 - 0.95**3}),
        ("fwer", "bonferroni", {0: 1 - 0.99**5, 2: 1 - 0.99**3}),
        ("fdr", "bh", {0: 0.05, 2: 0.05 * 3 / 5}),  # q m0 / m
        ("mean_power", "bonferroni", {2: POWER, 5: POWER}),
        ("any_power", "bonferroni", {2: 1 - (1 - POWER) ** 2, 5: 1 - (1 - POWER) ** 5}),
        ("all_power", "bonferroni", {2: POWER**2, 5: POWER**5}),
    ],
)
def test_a_family_has_one_row_with_its_exact_error_or_power(family, name, how, exact):
    table = family.measure(name, where={"how": how})
    assert ("target" in table.column_names, table["false"].to_pylist()) == (False, list(exact))
    assert all(abs(row["value"] - exact[row["false"]]) < 4 * row["mcse"] for row in table.to_pylist())


@pytest.mark.parametrize("name", ["fwer", "fdr"])
def test_only_uncorrected_tests_fail_to_control_an_error_over_all_true_nulls(family, name):
    values = Values(Study(family.folder))
    verdicts = list(values.verdicts(measure_named(name)).values())
    assert [own.verdict for own in verdicts[:3]] == ["liberal", "holds", "holds"]


def test_a_part_of_a_family_is_refused(family):
    with pytest.raises(InputError, match="Leave target out of where"):
        family.measure("fwer", where={"target": ["a", "c"]})

import itertools

import numpy as np
import pytest

from mcstudy.analysis import factor_effects as module
from mcstudy.analysis.factor_effects import (
    JointErrors,
    factor_effects,
    independent_errors,
    joint_errors,
)
from mcstudy.analysis.measures import RATE, measure_named
from mcstudy.analysis.values import Values
from tests.analysis.made_up import NOISE, MadeUp, cell, method, z_test

GRID = np.array(list(itertools.product(range(3), range(2), range(4))))
A, B, C = (GRID - GRID.mean(axis=0)).T
ALL = np.arange(len(GRID))
SOME = np.delete(ALL, [0, 1, 5, 14, 23])


def split(errors, rows=ALL, names="abc", **further):
    levels = {name: GRID[rows, "abc".index(name)].tolist() for name in names} | further
    return {"".join(sorted(own.factors)) or own.kind: own for own in factor_effects(levels, errors)}


def errors_of_means(draws):
    """`draws` has a row of estimates for each cell."""
    cells = [cell(str(n), d=n)._replace(replications=len(own)) for n, own in enumerate(draws)]
    values = Values(MadeUp(cells, [method("m")], outputs=lambda own, _: {"x": draws[int(own.id)]}))
    return joint_errors(values, measure_named("x"), values.cases)


def shares(values, rows=ALL, names="abc", **further):
    found = split(independent_errors(values[rows], 0 * values[rows]), rows, names, **further)
    return {name: own.share for name, own in found.items()}


def test_a_balanced_design_splits_as_its_orthogonal_parts_do():
    parts = {"c": 2 * C, "a": A, "ab": A * B, "abc": A * B * C / 2}
    total = sum(parts.values())
    expected = {name: part @ part / (total @ total) for name, part in parts.items()}
    found = shares(total + 7)
    assert found == pytest.approx(expected | {"error": 0})
    assert list(found) == [*expected, "error"]


def test_an_unbalanced_design_has_type_two_sums_of_squares_in_any_order():
    values = A + B * C + np.random.default_rng(0).normal(size=len(GRID))

    def residual(*terms):
        keys = [GRID[SOME][:, ["abc".index(name) for name in term]] for term in terms]
        columns = [(own == level).all(axis=1) for own in keys for level in np.unique(own, axis=0)]
        design = np.column_stack([np.ones(len(SOME)), *columns])
        return np.square(values[SOME] - design @ np.linalg.lstsq(design, values[SOME])[0]).sum()

    found, total = shares(values, SOME), residual()
    assert found["a"] == pytest.approx((residual("b", "c") - residual("a", "b", "c")) / total)
    assert found["bc"] == pytest.approx((residual("ab", "ac") - residual("ab", "ac", "bc")) / total)
    assert found["abc"] == pytest.approx(residual("ab", "ac", "bc") / total)
    assert (sum(found.values()), list(found)[-2:]) == (pytest.approx(1), ["overlap", "error"])
    assert shares(values, SOME[::-1], "cab") == pytest.approx(found)


def test_factors_that_change_together_are_one_and_a_constant_is_none():
    found = shares(A + B, names="ab", twin=[f"level {a}" for a in A], fixed=[1] * len(A))
    assert found.keys() == {"a with twin", "b", "error"}
    assert shares(0 * A) == {}


def test_what_is_not_split_further_is_named(monkeypatch):
    grid = np.array(list(itertools.product((-1, 1), repeat=4)))
    errors = independent_errors(grid[:, :3].prod(axis=1), np.zeros(16))
    found = factor_effects(dict(zip("abcd", grid.T.tolist(), strict=True)), errors)
    assert [(own.kind, own.share) for own in found] == [("higher interactions", 1), ("error", 0)]
    monkeypatch.setattr(module, "_MOST_COLUMNS", 10)
    assert "interactions" in shares(A + B * C, SOME)
    assert "bc" in shares(A + B * C)


@pytest.mark.parametrize("rows", [ALL, SOME])
def test_monte_carlo_error_is_taken_out_although_cells_share_random_numbers(rows):
    """The noise is common to the cells of each level of b, so it looks like an effect of b. There is none."""
    rng, studies, replications, found = np.random.default_rng(0), 120, 8, []
    for _ in range(studies):
        noise = rng.normal(size=(2, replications))[GRID[rows, 1]] + rng.normal(size=(len(rows), replications))
        draws = (2 * A + C)[rows, None] + noise
        own = split(errors_of_means(draws), rows)
        total = np.var(draws.mean(axis=1)) * len(rows)
        found.append([own["b"].share * total, own["error"].share * total, own["a"].share, own["a"].mcse])
    b, error, a, mcse = np.array(found).T
    expected = (len(rows) - 1 + 2 * np.var(B[rows]) * len(rows)) / replications
    assert abs(b.mean()) < 4 * b.std() / studies**0.5
    assert abs(error.mean() - expected) < 4 * error.std() / studies**0.5
    assert np.sqrt(np.square(mcse).mean()) == pytest.approx(
        a.std(), rel=0.3
    )  # 4 errors of a standard deviation


def test_independent_errors_are_exact_for_few_cases_and_unbiased_for_many():
    found = split(independent_errors(A, np.full(24, 0.1)))
    assert (found["error"].share, found["b"].share) == pytest.approx((0.23 / 16, -0.01 / 16))
    errors = independent_errors(np.zeros(6000), np.ones(6000))
    assert errors.batches.size <= 2**21
    assert np.square(errors.batches.sum(axis=0)).sum() == pytest.approx(6000, rel=0.3)


def test_the_error_of_a_share_is_its_derivative_along_the_errors():
    values, direction = 2 * A + B + A * C, A - 3 * B + A * B
    found = split(JointErrors(values, 1e-6 * direction[:, None]))
    moved, still = shares(values + 1e-6 * direction), shares(values)
    for name in ("a", "b", "ac"):
        assert found[name].mcse == pytest.approx(abs(moved[name] - still[name]), rel=1e-4)


def test_shares_sum_to_one_with_the_error_and_terms_come_first():
    grid = np.array(list(itertools.product((-1, 1), repeat=4)))
    errors = independent_errors(grid[:, 0] + 3 * grid.prod(axis=1), np.full(16, 0.5))
    found = factor_effects(dict(zip("abcd", grid.T.tolist(), strict=True)), errors)
    assert [own.kind for own in found] == [*["term"] * 10, "higher interactions", "error"]
    assert sum(own.share for own in found) == pytest.approx(1)


def test_batches_hold_the_unbiased_covariance_of_few_replications():
    draws = np.random.default_rng(0).normal(size=(3, 7))
    errors = errors_of_means(draws)
    assert errors.batches @ errors.batches.T == pytest.approx(np.cov(draws) / 7)


def test_a_studys_errors_come_from_its_p_values_and_outputs():
    cells = [cell("short", d=1)._replace(replications=2), cell("long", d=2)._replace(replications=500)]
    study = MadeUp(cells, [method("z")], lambda *_: z_test(1)[:500], lambda *_: {"estimate": NOISE[:500]})
    ids = [("long", "z")]
    assert np.square(joint_errors(Values(study), RATE, ids).batches).sum() == pytest.approx(
        np.var(z_test(1)[:500] <= 0.05) / 499
    )
    measure = Values(study).of(measure_named("estimate"))[ids[0]]
    assert np.square(
        joint_errors(Values(study), measure_named("estimate"), ids).batches
    ).sum() == pytest.approx(measure.mcse**2)


@pytest.mark.parametrize("shared", [0.0, 3.0])
def test_pure_noise_is_clear_once_in_a_hundred_and_a_real_effect_always(shared):
    """Errors may be `shared` within a level of a, which leaves few degrees of freedom."""
    rng, tries = np.random.default_rng(0), 600
    levels = {"a": [0] * 4 + [1] * 4, "b": [0, 1, 2, 3] * 2}
    root = np.column_stack([np.eye(8), shared * np.eye(2)[levels["a"]]])

    def clear(truth):
        errors = JointErrors(truth + root @ rng.normal(size=10), root)
        found = {own.factors: own.is_clear for own in factor_effects(levels, errors)}
        return [found[key] for key in (("a",), ("b",), ("a", "b"), ())]

    rates = np.mean([clear(0.0) for _ in range(tries)], axis=0)
    assert rates == pytest.approx(0.01, abs=3 * (0.01 * 0.99 / tries) ** 0.5)
    assert all(clear(5.0 * np.array(levels["b"]))[1] for _ in range(20))

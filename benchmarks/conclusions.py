"""python -m benchmarks.conclusions [seeds] [kind ...]

Measures how often each kind of conclusion of `compare` and the report is wrong, over many made-up studies
whose truth is known. It prints the table of conclusions.md, and exits with 1 if a rate is above its limit
beyond chance.
"""

import itertools
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from mcstudy.analysis.comparison import compare_methods
from mcstudy.analysis.measures import measure_named
from mcstudy.analysis.ranking import Ranking
from mcstudy.analysis.regions import breaches, regions
from mcstudy.analysis.sizes import _sizes, simultaneous_z
from mcstudy.analysis.values import Values
from tests.analysis.made_up import MadeUp, cell, method

R, ALPHA = 1000, 0.05
Rng = np.random.Generator
Draw = Callable[[Rng], np.ndarray]
BIAS, COVERAGE, FWER, RMSE = map(measure_named, ("bias", "coverage", "fwer", "rmse"))


class Check(NamedTuple):
    kind: str
    truth: str
    is_wrong: Callable[[Rng], bool]  # of one new study
    limit: float | None = 0.05  # None where nothing is promised


def normal(rng: Rng) -> np.ndarray:
    """This and the next three have mean 0 and variance 1."""
    return rng.normal(size=R)


def student(rng: Rng) -> np.ndarray:
    return rng.standard_t(3, R) / 3**0.5


def lognormal(rng: Rng) -> np.ndarray:
    return (rng.lognormal(size=R) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1))


def rare(rng: Rng, chance: float = 0.002) -> np.ndarray:
    return ((rng.random(R) < chance) - chance) / np.sqrt(chance * (1 - chance))


def at_random(draw: Draw, share: float = 0.1) -> Draw:
    return lambda rng: np.where(rng.random(R) < share, np.nan, draw(rng))


def gives_up(rng: Rng) -> np.ndarray:
    """On the 4% of the largest errors."""
    return np.where(abs(errors := normal(rng)) > 2.06, np.nan, errors)


def z_test(rng: Rng, shift: float) -> np.ndarray:
    return special.ndtr(-normal(rng) - shift)


def sign_test(rng: Rng, shift: float) -> np.ndarray:
    """Of ten values."""
    return stats.binom.sf(np.arange(-1, 10), 10, 0.5)[rng.binomial(10, special.ndtr(shift / 3), R)]


def z_gives_up(rng: Rng, shift: float) -> np.ndarray:
    """On some of the data sets on which it would not reject."""
    return np.where(((p := z_test(rng, shift)) > 0.05) & (p < 0.07), np.nan, p)


def z_fails(rng: Rng, shift: float) -> np.ndarray:
    return at_random(lambda rng: z_test(rng, shift), 0.03)(rng)


def z_better(rng: Rng, shift: float) -> np.ndarray:
    return z_test(rng, 1.05 * shift)


def _ranking(study: MadeUp, *measures: object) -> Ranking:
    study.manifest.cells[:] = study.cells = [own._replace(replications=R) for own in study.cells]
    found = compare_methods(Values(study), study.cells, study.methods, measures=measures)
    return (found.measures if measures else found.tests)[0]


def tests(
    rng: Rng, *p_values: Callable[[Rng, float], np.ndarray], shifts: Sequence[float] = (0, 2)
) -> Ranking:
    """Of tests on independent data, in a cell for each shift. They are named "0", "1" and so on."""
    cells = [cell(str(d), {"d": 0} if d else {}, d=d) for d in shifts]
    methods = [method(str(number)) for number in range(len(p_values))]
    return _ranking(
        MadeUp(cells, methods, lambda own, test: p_values[int(test.id)](rng, own.parameters["d"]))
    )


def estimators(rng: Rng, *errors: Draw, by: object = RMSE, cells: int = 1) -> Ranking:
    """Likewise of estimators, whose intervals are those of standard normal errors."""

    def outputs(_: object, own: object) -> dict[str, np.ndarray]:
        estimate = errors[int(own.id)](rng)
        return {"estimate": estimate, "low": estimate - 1.96, "high": estimate + 1.96, "truth": np.zeros(R)}

    methods = [method(str(number), gives_rate=False) for number in range(len(errors))]
    return _ranking(MadeUp([cell(str(i), i=i) for i in range(cells)], methods, outputs=outputs), by)


def has_lead(ranking: Ranking) -> bool:
    return bool(ranking.rivals) and not ranking.contested


def first_is_behind(ranking: Ranking) -> bool:
    return any(own.method.id == "0" and not own.tied for own in ranking.rivals)


def has_fault(
    measure: object, draw: Draw, cells: int = 3, *, constant: bool = False
) -> Callable[[Rng], bool]:
    def is_wrong(rng: Rng) -> bool:
        fault = estimators(rng, draw, by=measure, cells=cells).methods[0].faults.get(measure)
        return fault is not None and fault.is_constant == constant

    return is_wrong


def verdict_is(verdict: str, p_values: Callable[[Rng, float], np.ndarray]) -> Callable[[Rng], bool]:
    return lambda rng: tests(rng, p_values, shifts=[0]).methods[0].verdict == verdict


def of_size(size: float) -> Callable[[Rng, float], np.ndarray]:
    return lambda rng, _: rng.random(R) * ALPHA / size


def family_verdict_is(verdict: str, rate: float) -> Callable[[Rng], bool]:
    """Of a test of three targets with this family-wise error."""

    def is_wrong(rng: Rng) -> bool:
        draw = of_size(1 - (1 - rate) ** (1 / 3))
        study = MadeUp([cell(name, target=name) for name in "abc"], [method("z")], lambda *_: draw(rng, 0))
        study.manifest.targets = "target"
        return _ranking(study, FWER).methods[0].control[FWER].verdict == verdict

    return is_wrong


GRID = [cell(repr(own), a=own[0], b=own[1], c=str(own[2])) for own in itertools.product(range(10), repeat=3)]


def names_sound_cell(size: float, liberal: float, missing: float = 0.0) -> Callable[[Rng], bool]:
    """Among 1,000 cells. Those with a = 0 have the type I error `liberal`, and the others `size`."""
    chances = np.array([size if own.parameters["a"] else liberal for own in GRID])

    def is_wrong(rng: Rng) -> bool:
        trials = np.full(len(GRID), round(R * (1 - missing)))
        sizes = _sizes(rng.binomial(trials, chances), trials, R - trials, ALPHA, simultaneous_z(len(GRID)))
        worst = breaches(GRID, {own.id: size for own, size in zip(GRID, sizes, strict=True)}).worst
        return any(own.parameters["a"] or liberal == size for own in worst)

    return is_wrong


def names_region(share: float) -> Callable[[Rng], bool]:
    return lambda rng: bool(
        regions(GRID, {own.id for own, u in zip(GRID, rng.random(len(GRID)), strict=True) if u < share})
    )


def names_winner(ranking: Ranking) -> bool:
    return bool(ranking.wins or ranking.ahead)


SHIFTS = np.linspace(0, 3, 21).tolist()
CHECKS = [
    Check("lead", "Two equal z tests", lambda r: has_lead(tests(r, z_test, z_test))),
    Check("lead", "The same, with no valid cell", lambda r: has_lead(tests(r, z_test, z_test, shifts=[2]))),
    Check("lead", "Two equal sign tests, n = 10", lambda r: has_lead(tests(r, sign_test, sign_test))),
    Check("lead", "Equal tests; one gives up on hard data", lambda r: has_lead(tests(r, z_test, z_gives_up))),
    Check("lead", "Equal tests; one fails at random", lambda r: has_lead(tests(r, z_test, z_fails))),
    Check("lead", "Equal rmse: normal errors", lambda r: has_lead(estimators(r, normal, normal))),
    Check(
        "lead", "Equal rmse; one gives up on hard data", lambda r: has_lead(estimators(r, normal, gives_up))
    ),
    Check("lead", "Equal rmse: t errors, 3 degrees", lambda r: has_lead(estimators(r, student, student))),
    Check("lead", "Equal rmse: events of chance 0.002", lambda r: has_lead(estimators(r, rare, rare))),
    Check(
        "lead", "Equal rmse: normal against lognormal", lambda r: has_lead(estimators(r, normal, lognormal))
    ),
    Check("lead", "Equal rmse: normal against t", lambda r: has_lead(estimators(r, normal, student)), None),
    Check(
        "lead",
        "Equal rmse: normal against rare events",
        lambda r: has_lead(estimators(r, normal, rare)),
    ),
    Check("lead", "By bias; both unbiased", lambda r: has_lead(estimators(r, normal, lognormal, by=BIAS))),
    Check(
        "tie", "One of five equal tests is called behind", lambda r: first_is_behind(tests(r, *[z_test] * 5))
    ),
    Check(
        "tie",
        "The better test is called behind one that gives up",
        lambda r: first_is_behind(tests(r, z_better, z_gives_up)),
    ),
    Check(
        "tie",
        "Rmse 1 and 1.15 are called tied",
        lambda r: not has_lead(estimators(r, normal, lambda r: 1.15 * normal(r))),
        None,
    ),
    Check(
        "tie",
        "Rmse 1 and 1.5, with 1% missing, are called tied",
        lambda r: not has_lead(estimators(r, at_random(normal, 0.01), lambda r: 1.5 * normal(r))),
        None,
    ),
    Check("biased", "Unbiased: normal", has_fault(BIAS, normal)),
    Check("biased", "Unbiased: 10% missing at random", has_fault(BIAS, at_random(normal))),
    Check("biased", "Unbiased: t, 3 degrees", has_fault(BIAS, student)),
    Check("biased", "Unbiased: lognormal", has_fault(BIAS, lognormal)),
    Check("biased", "Unbiased: events of chance 0.002", has_fault(BIAS, rare)),
    Check("undercovers", "Coverage 0.95", has_fault(COVERAGE, normal)),
    Check("undercovers", "Coverage 0.95, 10% missing at random", has_fault(COVERAGE, at_random(normal))),
    Check(
        "undercovers",
        "Coverage 0.95, t errors",
        has_fault(COVERAGE, lambda r: r.standard_t(3, R) * 1.96 / stats.t.isf(0.025, 3)),
    ),
    Check("size", "Liberal, at 1.1 alpha", verdict_is("liberal", of_size(1.1 * ALPHA)), 0.025),
    Check("size", "Conservative, at 0.9 alpha", verdict_is("conservative", of_size(0.9 * ALPHA)), 0.025),
    Check("size", "Holds, at 1.5 alpha", verdict_is("holds", of_size(1.5 * ALPHA))),
    Check("size", "Liberal, at alpha with 3% missing", verdict_is("liberal", z_fails), 0.025),
    Check("size", "Holds, for a sign test of size 0.011", verdict_is("holds", sign_test)),
    Check("size", "Not controlled, at a fwer of 1.1 alpha", family_verdict_is("liberal", 1.1 * ALPHA), 0.025),
    Check("size", "Controlled, at a fwer of 1.5 alpha", family_verdict_is("holds", 1.5 * ALPHA)),
    Check("worst", "Any of 1,000 cells at 1.1 alpha is named", names_sound_cell(0.055, 0.055), 0.025),
    Check("worst", "The same, with 30% missing", names_sound_cell(0.055, 0.055, 0.3), 0.025),
    Check("worst", "A sound cell is named beside 100 at 2 alpha", names_sound_cell(0.05, 0.1), 0.025),
    Check("worst", "Shared levels are named for a random 1% of cells", names_region(0.01)),
    Check("worst", "Shared levels are named for a random 20%", names_region(0.2)),
    Check("biased", "Unbiased: events of chance 0.01", has_fault(BIAS, lambda r: rare(r, 0.01))),
    Check(
        "biased",
        "Chance 0.002: a note that the error never varies",
        has_fault(BIAS, rare, constant=True),
        None,
    ),
    Check(
        "wins",
        "Equal z tests: one wins in any of 20 cells",
        lambda r: names_winner(tests(r, z_test, z_test, shifts=SHIFTS)),
    ),
    Check(
        "wins",
        "The same; one gives up on hard data",
        lambda r: names_winner(tests(r, z_test, z_gives_up, shifts=SHIFTS)),
    ),
    Check(
        "wins",
        "Equal rmse, t errors: one wins in any of 5 cells",
        lambda r: names_winner(estimators(r, student, student, cells=5)),
    ),
]


def measured(seeds: int, kinds: Sequence[str] = ()) -> Iterator[tuple[str, bool]]:
    """The lines of a table, each with whether it misses its limit."""
    yield from (("| Conclusion | Case | Wrong | Limit |", False), ("|---|---|---:|---:|", False))
    for number, check in enumerate(CHECKS):
        if check.kind in kinds or not kinds:
            wrong = sum(check.is_wrong(np.random.default_rng([number, seed])) for seed in range(seeds))
            missed = check.limit is not None and wrong > stats.binom.isf(0.001, seeds, check.limit)
            rate = f"**{wrong / seeds:.3f}**" if missed else f"{wrong / seeds:.3f}"
            yield f"| {check.kind} | {check.truth} | {rate} | {check.limit or '-'} |", missed


def main(seeds: int = 1000, kinds: Sequence[str] = ()) -> int:
    failed = False
    for line, missed in measured(seeds, kinds):
        print(line, flush=True)
        failed |= missed
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:2]), kinds=sys.argv[2:]))

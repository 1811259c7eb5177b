"""python -m benchmarks.verification [replications]

Measures every method's type I error and every interval's coverage, inside and outside its assumptions, and
writes the tables into verification.md. With another number of replications than that page's, it only prints them.
Then it prints the error rates of conclusions. It exits with 1 if a method fails inside its assumptions.
"""

import math
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.conditions import ALPHA, SEED, Condition
from mcstudy.contract import Method, Replications
from mcstudy.design.catalog import built_in, names
from mcstudy.design.definition import label
from mcstudy.design.grid import build_method
from mcstudy.validation.estimates import IntervalSource
from mcstudy.validation.mimicry import mimicry
from mcstudy.validation.observations import Observations

LIMIT = 1.5 * ALPHA  # Bradley's liberal criterion
PAGE, REPLICATIONS = Path(__file__).with_suffix(".md"), 2500

CONDITIONS = [
    Condition("Normal", 60),
    Condition("Few rows", 10),
    Condition("Trace", 60, trace=True),
    Condition("Skewed", 20, skewed=True),
    Condition("Smooth model", 20, noise=0.3),
    Condition("Short series", 30, phi=0.5),
    Condition("Long series", 300, phi=0.8),
]

# Methods that are not listed here are measured at their defaults.
LEVELS: dict[str, list[dict[str, Any]]] = {
    "anova": [{"transform": ["none", "log"]}],
    "batch_means": [{"paired": [False, True]}],
    "block_bootstrap": [{"b": 199}],
    "bootstrap": [{"statistic": ["T1", "T2", "T3", "T4", "T5", "T6"], "b": 199}],
    "kleijnen": [{"transform": ["none", "log"]}],
    "neyman": [{"b": 199}],
    "paired_t": [{"replicates": ["first", "mean"]}],
    "permutation": [{"statistic": ["T1", "T2", "T3", "T4", "T5", "T6", "energy"], "b": 199}],
    "series_t": [{"paired": [True, False]}],
    "tost": [{"tolerance": 3.0, "paired": [True, False]}],
}

# What is known to fail although `Method.facts` allow it. The page gives the reasons.
KNOWN_FAULTS: dict[str, Sequence[str]] = {
    "anova": ["Smooth model"],
    "batch_means": ["Short series"],
    "batch_means (paired = true)": ["Short series"],
    "bootstrap (statistic = T2)": [condition.name for condition in CONDITIONS],
    "bootstrap (statistic = T3)": [condition.name for condition in CONDITIONS],
    "bootstrap (statistic = T5)": ["Skewed"],
}


class Rate(NamedTuple):
    """A share of errors: of rejections, or of intervals that miss."""

    value: float
    replications: int
    promised: bool  # whether it should be at most alpha
    is_error: bool = True  # False where the null hypothesis does not hold

    @property
    def fails(self) -> bool:
        """Four standard errors, since there are some hundred rates."""
        return self.promised and self.value > LIMIT + 4 * math.sqrt(LIMIT * (1 - LIMIT) / self.replications)


Table = dict[str, list[Rate | None]]


def methods() -> list[Method]:
    blocks = [{"use": name, **levels} for name in names("method") for levels in LEVELS.get(name, [{}])]
    return [method for block in blocks for method in build_method(block)]


def _name(method: Method) -> str:
    return label(method).replace(", b = 199", "").replace(" (b = 199)", "")


def _null_holds(method: Method, condition: Condition) -> bool:
    if method.parameters().get("transform") == "log":
        return condition.noise == 1
    return condition.noise == 1 or method.facts.tests in ("means", "tolerance", None)


def _promised(method: Method, condition: Condition) -> bool:
    facts = method.facts
    return not (
        facts.tests is None
        or not _null_holds(method, condition)
        or (condition.phi and facts.independent_rows)
        or (condition.skewed and facts.normality)
        or (condition.trace and facts.basis in ("samples", "series"))
        or method.cautions(condition.shape)
        or condition.name in KNOWN_FAULTS.get(_name(method), ())
    )


def _share(errors: np.ndarray, defined: np.ndarray, promised: bool, is_error: bool = True) -> Rate | None:
    return (
        Rate(float(errors[defined].mean()), int(defined.sum()), promised, is_error) if defined.any() else None
    )


def size(method: Method, condition: Condition, count: int) -> Rate | None:
    """A test of equivalence errs when it accepts a model that is off by just its tolerance."""
    if method.misfit(condition.shape):
        return None
    if method.facts.basis == "ranks":  # five replicates are too few for it ever to reject
        condition = condition._replace(s=39)
    batch = condition.draw(count, method.parameters().get("tolerance", 0.0))
    p_value = method.test(batch, Replications(SEED, 0, count)).p_value
    return _share(
        p_value <= ALPHA, ~np.isnan(p_value), _promised(method, condition), _null_holds(method, condition)
    )


def misses(method: Method, condition: Condition, count: int) -> Rate | None:
    if method.misfit(condition.shape):
        return None
    asking = method.model_copy(update={"confidence": 1 - ALPHA})
    outputs = asking.test(condition.draw(count, 1.0), Replications(SEED, 0, count)).outputs
    missed = (outputs["low"] > 1) | (outputs["high"] < 1)
    return _share(missed, ~np.isnan(outputs["low"]), _promised(method, condition))


def _table(
    measure: Callable[[Method, Condition, int], Rate | None], chosen: Sequence[Method], count: int
) -> Table:
    """Column by column, so that the methods share each condition's data."""
    columns = [[measure(method, condition, count) for method in chosen] for condition in CONDITIONS]
    return {_name(method): [column[i] for column in columns] for i, method in enumerate(chosen)}


def sizes(count: int) -> Table:
    return _table(size, methods(), count)


def has_interval(method: Method) -> bool:
    return "confidence" in type(method).model_fields and method.parameters().get("transform") != "log"


def coverages(count: int) -> Table:
    table = _table(misses, [*filter(has_interval, methods())], count)
    for name in ("hotelling", "series_t"):
        method = built_in("method", name)()
        table[f"{name}, 3 responses at once"] = [_joint_misses(method, each, count) for each in CONDITIONS]
    table["The measure M"] = [_misses_of_m(each, count) for each in CONDITIONS]
    table["One real value among 39"] = [_misses_of_rank(each, count) for each in CONDITIONS]
    return table


def _joint_misses(method: Method, condition: Condition, count: int) -> Rate | None:
    bounds = method.interval(condition._replace(responses=3).draw(count, 1.0), ALPHA)
    assert bounds is not None
    missed = np.logical_or.reduce((bounds[0] > 1) | (bounds[1] < 1), axis=1)
    return _share(missed, np.ones(count, bool), _promised(method, condition))


def _misses_of_m(condition: Condition, count: int) -> Rate:
    batch = condition.draw(count)
    truth = (1 + condition.noise**2) / (2 if condition.trace else 1)
    found = [mimicry(x, y[0]) for x, y in zip(batch.real, batch.simulated, strict=True)]
    missed = np.mean([m is None or not m.ci_low <= truth <= m.ci_high for m in found])
    return Rate(float(missed), count, not condition.phi and not condition.skewed)


def _misses_of_rank(condition: Condition, count: int) -> Rate | None:
    """The 40 rows of the real data stand for the real value and the replicates."""
    if condition.phi or condition.noise != 1 or condition.trace or condition.n == 10:
        return None
    missed = []
    for values in condition._replace(n=40).draw(count).real:
        data = Observations(values[:1, None] + 1, values[1:, None, None], ("response",))
        (interval,) = IntervalSource(None, data).intervals(ALPHA)
        missed.append(interval is None or not interval[0] <= 1 <= interval[1])
    return Rate(float(np.mean(missed)), count, True)


def markdown(table: Table, *, complement: bool = False) -> Iterator[str]:
    def cell(rate: Rate | None) -> str:
        if rate is None:
            return "-"
        text = f"{1 - rate.value if complement else rate.value:.3f}"
        if not rate.is_error:
            return f"({text})"
        text = f"**{text}**" if rate.value > LIMIT else text
        return text if rate.promised else f"{text} †"

    yield f"| Method | {' | '.join(each.name for each in CONDITIONS)} |"
    yield "|---|" + "---|" * len(CONDITIONS)
    for name, rates in table.items():
        yield f"| {name} | {' | '.join(map(cell, rates))} |"


def failures(table: Table) -> list[str]:
    return [
        f"{name} on {condition.name}: {rate.value:.3f}"
        for name, rates in table.items()
        for condition, rate in zip(CONDITIONS, rates, strict=True)
        if rate and rate.fails
    ]


def with_tables(page: str, tables: Sequence[str]) -> str:
    """The page with these in place of its first tables of the same headings. All else stays."""
    done = ""
    for table in tables:
        heading = re.escape(table.partition("\n")[0])
        before, page = re.split(rf"^{heading}(?:\n\|.*)*", page, maxsplit=1, flags=re.MULTILINE)
        done += before + table
    return done + page


def main(count: int) -> int:
    with np.errstate(all="ignore"):
        of_tests, of_intervals = sizes(count), coverages(count)
    tables = ["\n".join(markdown(of_tests)), "\n".join(markdown(of_intervals, complement=True))]
    if count == REPLICATIONS:
        PAGE.write_text(with_tables(PAGE.read_text("utf-8"), tables), "utf-8")
        print(f"Wrote {PAGE}\n", flush=True)
    else:
        print(*tables, "", sep="\n\n")
    failed = failures(of_tests) + failures(of_intervals)
    for line in failed:
        print(f"Failed: {line}", file=sys.stderr)
    return 1 if failed else 0


def of_conclusions(count: int) -> int:
    """Print how often calibrated powers and comparisons are wrong. One of their studies counts as several draws."""
    from benchmarks import calibration, conclusions

    table, missed = calibration.measured(count * 2 // 5)
    print(*table, *(f"Failed: {line}" for line in missed), "", sep="\n")
    return conclusions.main(count * 4 // 25) | bool(missed)


if __name__ == "__main__":
    replications = int(sys.argv[1]) if len(sys.argv) > 1 else REPLICATIONS
    sys.exit(main(replications) | of_conclusions(replications))

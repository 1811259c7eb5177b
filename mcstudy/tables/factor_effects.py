"""Which factors matter, as a table: each one's share in the variation of a rate or measure."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mcstudy.analysis.factor_effects import (
    Effect,
    JointErrors,
    factor_effects,
    joint_errors,
    without_negatives,
)
from mcstudy.analysis.measures import RATE, Measure, MeasureName
from mcstudy.analysis.rates import many_missing
from mcstudy.columns import POWER, TYPE_I_ERROR
from mcstudy.display.cases import (
    NULL_HOLDS,
    Case,
    cell_factors,
    grouped,
    measure_text,
    method_factors,
    methods_of,
    scale,
)
from mcstudy.display.flags import interval_notes, shown_text
from mcstudy.display.labels import factor_text, listing, setting
from mcstudy.display.main_effects import LEAST_SHARE, noise_notes
from mcstudy.display.selection import Selection
from mcstudy.display.text_table import TextTable
from mcstudy.errors import InputError, counted

_SOURCES = {
    "interactions": "all interactions",
    "higher interactions": "higher interactions",
    "overlap": "not separable",
    "error": "Monte Carlo error",
}
_KEY = (
    "A share is of the sum of squares over the cells and methods, which count equally. Each has its Monte Carlo "
    "error taken out, down to 0. Shares depend on the levels in the design."
)
_UNBALANCED = (
    "Not every combination of levels is there. Each source gets only what it adds to the others of its order, "
    "and the rest is not separable. That is negative where sources mask each other."
)
_COUNTS_ONLY = (
    "This study keeps only counts, so errors are taken as independent. Cells share random numbers, "
    "so the share of Monte Carlo error is probably too large."
)


class _Quantity(NamedTuple):
    """A rate or measure in one scenario."""

    name: str
    cases: list[Case]  # those that have it
    errors: JointErrors
    left_out: int  # those that lack it
    incomplete: int  # those from which many replications are missing
    kinds: set[str | None]  # of rate, such as power, that it pools


def factor_count(selection: Selection) -> int:
    """The most factors that vary within a scenario, the method among them."""
    return max(
        len(_factors(own)) for own in grouped(selection.cases, lambda case: case.cell.scenario).values()
    )


def _factors(cases: Sequence[Case]) -> list[str]:
    """The variants of a single method are told apart by their parameters."""
    several = len({method.method for method in methods_of(cases)}) > 1
    return [*cell_factors(cases), *(["method"] if several else method_factors(cases))]


def effect_table(
    selection: Selection, measures: Sequence[MeasureName] = (), digits: int | None = None
) -> TextTable:
    """Each factor's share in the variation of these measures, by default the rate or else all, by scenario."""
    if measures:
        chosen = selection.measures_named(measures)
    else:
        chosen = [RATE] if selection.with_rates().cases else selection.measures()
    rows, notes, decimals = [], [_KEY], 3 if digits is None else digits + 2 * (scale(RATE) > 1)
    for scenario, cases in grouped(selection.cases, lambda case: case.cell.scenario).items():
        for own in _quantities(selection, cases, chosen):
            levels = {name: [case.level(name) for case in own.cases] for name in _factors(own.cases)}
            effects = factor_effects(levels, own.errors)
            shown = without_negatives(effects)
            rows += [[scenario, own.name, _source(effect), *_figures(effect, decimals)] for effect in shown]
            notes += _pooling_notes(selection, own.kinds) + _notes(own, effects, f"{scenario}, {own.name}")
    if not rows:
        raise InputError(
            "effects: nothing varies over the selected cells and methods, so there is nothing to split."
        )
    notes += interval_notes(selection, selection.cases, chosen)
    if not selection.study.has_p_values:
        notes.append(_COUNTS_ONLY)
    header = ["scenario", "quantity", "source", "share" + " (%)" * (scale(RATE) > 1), "mcse"]
    fixed = [column for column in (0, 1) if len({row[column] for row in rows}) == 1]
    title = f"{selection.study.name}: which factors matter"
    if fixed:
        title += f" ({', '.join(rows[0][column] for column in fixed)})"
    header, *rows = (
        [text for column, text in enumerate(row) if column not in fixed] for row in (header, *rows)
    )
    return TextTable(header, rows, title=title, notes=dict.fromkeys(notes), stub=3 - len(fixed))


def _quantities(selection: Selection, cases: list[Case], measures: Sequence[Measure]) -> Iterator[_Quantity]:
    """Each measure that some of a scenario's cases have. The rate counts once for each alpha."""
    by_alpha = list(grouped(cases, lambda case: case.alpha).values())
    for measure in measures:
        for own in by_alpha if measure.depends_on_alpha else by_alpha[:1]:
            values, by_id = selection.only(own).values, {c.ids: c for c in own}
            given = values.of(measure, by_id)
            known = {key: found for key, found in given.items() if math.isfinite(found.value + found.mcse)}
            if not known:
                continue
            if measure is RATE:
                name = f"rejection rate at {setting('alpha', values.alpha)}"
                incomplete = sum(by_id[key].has_many_missing for key in known)
            else:
                counts = ((found.replications, by_id[key].replications) for key, found in known.items())
                name = measure_text(measure, plain=False)
                incomplete = sum(many_missing(used, done - used) for used, done in counts)
                name += f" at {setting('alpha', values.alpha)}" * measure.depends_on_alpha
            errors = joint_errors(values, measure, list(known))
            kept = [by_id[key] for key in known]
            kinds = {case._replace(measure=measure).kind for case in kept}
            yield _Quantity(name, kept, errors, len(given) - len(known), incomplete, kinds)


def _source(effect: Effect) -> str:
    return " × ".join(map(factor_text, effect.factors)) if effect.kind == "term" else _SOURCES[effect.kind]


def _figures(effect: Effect, decimals: int) -> list[str]:
    return [
        shown_text(RATE, effect.share, decimals),
        "" if effect.mcse is None else shown_text(RATE, effect.mcse, decimals),
    ]


def _pooling_notes(selection: Selection, kinds: set[str | None]) -> list[str]:
    """A note if unlike kinds of rate are split as one, with the filters that give each alone.

    They stay pooled because programs read this table's columns and numbers.
    """
    if len(kinds) < 2:
        return []
    holds = f" --where {selection.study.column('null_holds')}="
    ways = {
        POWER: ("powers", "--where estimand=power" + f"{holds}false" * (NULL_HOLDS in kinds)),
        TYPE_I_ERROR: ("type I errors", '--where "estimand=type I error"'),
        NULL_HOLDS: ("rates where only a test's own null holds", f"--where estimand=power{holds}true"),
    }
    names, filters = zip(*(way for kind, way in ways.items() if kind in kinds), strict=True)
    return [
        f"This pools {listing([*names, *['other rates'] * (None in kinds)])}, which favours a factor that tells "
        f"them apart. A run's summary and the effects plot take each alone, as does {' or '.join(filters)}."
    ]


def _notes(own: _Quantity, effects: Sequence[Effect], label: str) -> list[str]:
    notes = []
    named = {name for effect in effects for term in effect.factors for name in (term, *term.split(" with "))}
    if any(effect.kind == "overlap" for effect in effects):
        notes.append(_UNBALANCED)
    if not effects:
        notes.append(f"{label}: it does not vary.")
    elif idle := [factor_text(name) for name in _factors(own.cases) if name not in named]:
        notes.append(f"{label}: no row for what adds nothing to the other factors: {listing(idle)}.")
    doubtful = [_source(each) for each in effects if not each.is_clear and each.share >= LEAST_SHARE]
    if noisy := noise_notes(effects, label):
        notes += noisy
    elif doubtful:
        notes.append(f"{label}: Monte Carlo error alone could give the share of {listing(doubtful)}.")
    if own.left_out:
        notes.append(f"{label}: left out, as it is not known, in {counted(own.left_out, 'case')}.")
    if own.incomplete:
        notes.append(f"{label}: many replications are missing in {counted(own.incomplete, 'case')}.")
    return notes

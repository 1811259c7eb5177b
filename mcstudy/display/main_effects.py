"""What a large design is shown by: the factors that matter most, with the others averaged out.

A share that a reader sees comes from `analysis.factor_effects`, as those in the table of effects do.
"""

import contextlib
import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.analysis.factor_effects import (
    Effect,
    combined,
    explained,
    factor_effects,
    independent_errors,
    joint_errors,
    level_codes,
    without_negatives,
)
from mcstudy.columns import POWER, TYPE_I_ERROR
from mcstudy.display.averaging import averaged_ways
from mcstudy.display.cases import Case, by_levels, cell_factors, cells_of, grouped, method_factors, methods_of
from mcstudy.display.labels import setting
from mcstudy.display.selection import Selection
from mcstudy.errors import InputError

MANY_CELLS = 200  # with more in a scenario, no figure can show each
SHARE_KEY = "A share is of the variation over cells and methods, less Monte Carlo error."
LEAST_SHARE = 0.005  # of a factor that a summary names; a smaller one would be shown as 0%
MOST_METHODS = 6  # in a panel
TOGETHER = (
    "Some factors vary together. "
    "Each gets only what it adds to the others, so one that matters can have no share."
)
_NOISY = 0.5  # the share of Monte Carlo error beyond which the other shares say little
_KINDS = (POWER, TYPE_I_ERROR)  # these come first


class Part(NamedTuple):
    """Cases that may be averaged together: those of one measure, alpha, scenario, target and kind of rate."""

    words: list[str]  # that tell its alpha, scenario and target from those of other parts
    selection: Selection
    strengths: dict[str, float]  # rough shares, noise included, to lay figures out by; the largest first
    codes: dict[str, np.ndarray]  # each case's level of each factor, the method among them
    hidden: list[str]  # the factors that are always averaged over
    residuals: np.ndarray  # each value less its method's mean

    def shares(self, label: str) -> tuple[dict[str, Effect], list[str]]:
        """Each factor's share less Monte Carlo error, the largest first, and any warnings, which `label` begins."""
        cases, effects = self.selection.cases, []
        numbers = np.array([(case.value, case.mcse) for case in cases], float)
        if (known := np.isfinite(numbers).all(axis=1)).any():
            values, mcse = numbers[known].T
            errors = independent_errors(values, mcse)
            # Errors that are too small to move a share are not worth reading the replications for.
            if mcse @ mcse > LEAST_SHARE * len(values) * values.var():
                ids = [case.ids for case in itertools.compress(cases, known)]
                # A study that has lost some replications still has a summary.
                with contextlib.suppress(InputError, OSError):
                    errors = joint_errors(self.selection.values, cases[0].measure, ids)
            levels = {name: own[known].tolist() for name, own in self.codes.items()}
            effects = factor_effects(levels, errors, highest_order=1)
        found = {own.factors: own for own in without_negatives(effects)}
        shares = {name: found.get((name,), Effect("term", (name,), 0.0, None)) for name in self.strengths}
        notes = noise_notes(effects, label)
        notes += [TOGETHER for own in effects if own.kind == "overlap"]
        return dict(sorted(shares.items(), key=lambda item: -item[1].share)), notes

    def strongest_pair(self) -> tuple[str, str] | None:
        """The two factors that explain most together, their interaction included."""
        pairs = itertools.combinations(self.strengths, 2)
        return max(
            pairs,
            key=lambda pair: explained(
                combined([self.codes[n] for n in pair]), self.residuals, adjusted=True
            ),
            default=None,
        )

    def means(self, kept: Sequence[Sequence[str]], *, bound: bool = False) -> list[Selection]:
        """For each list of factors, the averages over all the others. `bound` is as in `analysis.averages`."""
        ways = [[*(name for name in self.strengths if name not in own), *self.hidden] for own in kept]
        if not any(ways):
            return [self.selection] * len(ways)
        return averaged_ways(self.selection, ways, bound=bound)


def noise_notes(effects: Sequence[Effect], label: str) -> list[str]:
    """A warning if most of the variation is, or could well be, Monte Carlo error."""
    if not effects or (effects[-1].is_clear and effects[-1].share <= _NOISY):
        return []
    return [
        f"{label}: Monte Carlo error alone could give most of this variation, or more. So the factors' shares "
        "may be mostly noise. Take more replications before you read them."
    ]


def is_large(selection: Selection) -> bool:
    """Whether a scenario has too many cells to show each, apart from its targets, and factors to sum them up by."""
    targets = selection.study.manifest.targets
    if len(cells_of(selection.cases)) <= MANY_CELLS:
        return False
    scenes = grouped(selection.cases, lambda case: (case.cell.scenario, targets and case.level(targets)))
    return any(len(cells_of(own)) > MANY_CELLS and len(cell_factors(own)) > 1 for own in scenes.values())


def parts(selection: Selection, hidden: Collection[str] = ()) -> Iterator[Part]:
    """Those in which some factor varies. The largest scenario comes first, and powers before type I errors."""
    targets = selection.study.manifest.targets
    apart = [name for name in ("alpha", "scenario", targets) if name and name not in hidden]
    for of_measure in grouped(selection.cases, lambda case: case.measure).values():
        scenes = by_levels(of_measure, apart)
        differs = [len(set(column)) > 1 for column in zip(*scenes, strict=True)]
        for key, scene in sorted(scenes.items(), key=lambda item: -len(item[1])):
            words = [
                setting(n, at, symbols=True) for n, at, own in zip(apart, key, differs, strict=True) if own
            ]
            by_kind = grouped((case for case in scene if case.value is not None), lambda case: case.kind)
            for kind in sorted(by_kind, key=lambda kind: (*_KINDS, kind).index(kind)):
                part = _part(words, selection.only(by_kind[kind]), list(hidden))
                if part.strengths:
                    yield part


def _part(words: list[str], selection: Selection, hidden: list[str]) -> Part:
    """Methods' parameters count as factors where the methods are too many for a panel."""
    cases: list[Case] = selection.cases
    names = cell_factors(cases) + (method_factors(cases) if len(methods_of(cases)) > MOST_METHODS else [])
    codes: dict[str, np.ndarray] = {}
    for name in sorted(names, key=lambda name: name not in hidden):
        own = level_codes([case.level(name) for case in cases])
        if not any(np.array_equal(own, other) for other in codes.values()):  # else it only goes along
            codes[name] = own
    labels = selection.method_labels(without=names)
    method = level_codes(labels[case.method.id] for case in cases)
    values = np.nan_to_num(np.array([case.value for case in cases], float), posinf=0, neginf=0)
    residuals = values - (np.bincount(method, values) / np.bincount(method))[method]
    shares = {name: explained(own, residuals) for name, own in codes.items() if name not in hidden}
    strengths = dict(sorted(shares.items(), key=lambda item: -item[1]))
    if not any(np.array_equal(method, own) for own in codes.values()):
        codes["method"] = method
    return Part(words, selection, strengths, codes, hidden, residuals)


def weakest(selection: Selection, axes: Collection[str], most: int) -> list[str]:
    """The factors to average over, the weakest first, until those on no axis leave `most` combinations of levels.

    Scenarios and targets are never among them.
    """
    strengths: dict[str, float] = {}
    for part in parts(selection):
        for name, share in part.strengths.items():
            strengths[name] = strengths.get(name, 0) + share * len(part.selection.cases)
    cases = list({case.cell.id: case for case in selection.cases}.values())
    names = sorted(
        (n for n in strengths if n in selection.cell_names and n not in axes), key=strengths.__getitem__
    )
    codes = [level_codes(case.level(name) for case in cases) for name in (*names, "scenario")]
    fitting = (count for count in range(len(names)) if combined(codes[count:]).max() < most)
    return names[: next(fitting, len(names))]

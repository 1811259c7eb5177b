"""How one test fares against the best of its rivals, on each kind of data.

The best of many rivals is partly the luckiest. So the gap is the least of the gaps to all rivals that keep their
level, and its interval is that of Hsu's (1984) comparisons with the best: to win, a test must beat each rival at
the plain level, and to lose, it must trail one of them beyond chance among all.
"""

from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

from mcstudy.analysis.calibration import Calibration
from mcstudy.analysis.comparison import RankedMethod, Ranking
from mcstudy.analysis.estimates import Interval, MonteCarloEstimate
from mcstudy.analysis.power import Powers, lead
from mcstudy.analysis.sizes import simultaneous_z
from mcstudy.columns import Z95
from mcstudy.store.manifest import CellRecord, MethodRecord

Result = Literal["wins", "ties", "loses", "liberal", "unknown", "left out"]


class Score(NamedTuple):
    """One row of a scorecard. Powers are the lesser of raw and size-adjusted, averaged over the wrong models."""

    kind: str  # of data: a scenario's name in the study
    own: RankedMethod | None  # None where the test does not apply
    rival: RankedMethod | None  # the most powerful one that is not liberal
    gap: Interval | None  # own power less the rival's; None unless both have a rank

    @property
    def result(self) -> Result:
        if self.own is None:
            return "left out"
        if self.gap is None:
            return "liberal" if self.own.verdict == "liberal" else "unknown"
        return "wins" if self.gap.low > 0 else "loses" if self.gap.high < 0 else "ties"


class Scorecard(NamedTuple):
    method: MethodRecord | None  # None: each row has the best of the rivals, against the next best
    scores: list[Score]


def scorecard(
    calibration: Calibration,
    rankings: Sequence[Ranking],
    method: MethodRecord | None,
    rivals: Collection[str],
) -> Scorecard:
    """A score for each scenario that the rankings cover. `rivals` are the ids of methods."""
    scores = []
    for kind in dict.fromkeys(ranking.shared["scenario"] for ranking in rankings if ranking.shared):
        # A test with a null hypothesis of its own meets its rivals in a later, joint ranking.
        of_kind = [ranking for ranking in rankings if ranking.shared.get("scenario") == kind]
        ranking = next((each for each in reversed(of_kind) if _entry(each, method)), of_kind[0])
        ranked = [each for each in ranking.ranked if each.method.id in rivals]
        own = _entry(ranking, method) if method else ranked.pop(0) if ranked else None
        gap = None
        if own and own.rank and ranked:
            first, *others = (_mean_powers(calibration, ranking.cells, x.method) for x in (own, *ranked))
            gap = gap_to_best(first, others, picked=method is None)
        scores.append(Score(kind, own, ranked[0] if ranked else None, gap))
    return Scorecard(method, scores)


def gap_to_best(own: Powers, rivals: Sequence[Powers], *, picked: bool = False) -> Interval | None:
    """Own power less the greatest of the rivals', with a 95% interval.

    If `own` was `picked` for its power, it too may be the luckiest.
    """
    among_all = simultaneous_z(len(rivals))
    plain, wide = (
        [gap for rival in rivals if (gap := lead(own, rival, z))]
        for z in (among_all if picked else Z95, among_all)
    )
    if not plain:
        return None
    return Interval(
        min(gap.value for gap in plain), min(gap.low for gap in plain), min(gap.high for gap in wide)
    )


def _entry(ranking: Ranking, method: MethodRecord | None) -> RankedMethod | None:
    return next((each for each in ranking.methods if each.method == method), None)


def _mean_powers(calibration: Calibration, cells: Sequence[CellRecord], method: MethodRecord) -> Powers:
    """Of a ranked method, which has both powers in every cell."""
    rows = calibration.power_rows(cells, method)
    return Powers(*(MonteCarloEstimate(float(own.values.mean()), own.shares.mean(axis=0)) for own in rows))

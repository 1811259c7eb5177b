"""How one test fares against the best of its rivals, on each kind of data.

The best of many rivals is partly the luckiest. So the gap is the least of the gaps to all rivals that keep their
level, and its interval is that of Hsu's (1984) comparisons with the best: to win, a test must beat each rival at
the plain level, and to lose, it must trail one of them beyond chance among all.
"""

from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

import numpy as np

from mcstudy.analysis.calibration import Calibration
from mcstudy.analysis.estimates import Interval
from mcstudy.analysis.leads import Gaps, Scores, Total
from mcstudy.analysis.ranking import RankedMethod, Ranking
from mcstudy.analysis.scores import PowerScores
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
    replications: int  # of each cell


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
    return Scorecard(method, scores, calibration.study.manifest.design["replications"])


def gap_to_best(own: Scores, rivals: Sequence[Scores], *, picked: bool = False) -> Interval:
    """Own mean power less the greatest of the rivals', with a 95% interval.

    If `own` was `picked` for its power, it too may be the luckiest.
    """
    gaps, among_all = [Gaps(own, rival) for rival in rivals], simultaneous_z(len(rivals))
    value, low, _ = np.hstack([gap.lead(among_all if picked else Z95) for gap in gaps]).min(axis=1).tolist()
    return Interval(value, low, min(float(gap.lead(among_all)[2, 0]) for gap in gaps))


def _entry(ranking: Ranking, method: MethodRecord | None) -> RankedMethod | None:
    return next((each for each in ranking.methods if each.method == method), None)


def _mean_powers(calibration: Calibration, cells: Sequence[CellRecord], method: MethodRecord) -> Scores:
    total = Total()
    total.add(PowerScores(calibration).scores(cells, method))
    return total.whole()

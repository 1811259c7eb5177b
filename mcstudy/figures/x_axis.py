"""The x axis of a panel of curves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from mcstudy.display.cases import Case, cells_of, is_number, levels
from mcstudy.display.labels import brief, cell_labels
from mcstudy.figures import marks
from mcstudy.figures.facets import Facet, axis_label
from mcstudy.figures.lettering import text_width


class XAxis:
    """Where cases stand along a panel: at their number, or at 0, 1, 2 for text and for whole cells."""

    def __init__(self, facet: Facet) -> None:
        self.x, self.label, self.ticks = facet.x, "", []
        if self.x is None:
            names = cell_labels(cells_of(facet.cases), symbols=True)
            self.levels: list[Any] = list(names)
            self.numeric, self.ticks = False, list(names.values())
            return
        self.levels = [level for level in levels(facet.cases, self.x) if level is not None]
        self.numeric = bool(self.levels) and all(map(is_number, self.levels))
        at = {case.level(self.x): case for case in facet.cases}
        if (
            self.numeric
            and len(self.levels) == 2
            and skips_valid_cell(self.x, *map(at.__getitem__, self.levels))
        ):
            self.numeric = False  # there is nothing to join, so methods stand side by side
        self.label = axis_label(facet.cases, self.x)
        if not self.numeric:
            self.ticks = list(map(brief, self.levels)) or ["any"]

    def places(self, case: Case) -> list[float]:
        """A method that lacks the factor has the same value at every level."""
        level: Any = case.cell.id if self.x is None else case.level(self.x)
        if level is None:
            return self.levels if self.numeric else list(range(len(self.ticks)))
        return [level if self.numeric else self.levels.index(level)]

    def apply(self, ax: Axes) -> None:
        if not self.numeric:
            ax.set_xlim(-0.5, len(self.ticks) - 0.5)
            ax.grid(False, axis="x")
            return
        values = np.array(self.levels, float)
        logs = np.log(values) if values[0] > 0 and values[-1] >= 8 * values[0] and len(values) > 2 else None
        spread = values
        if logs is not None and _unevenness(logs) < _unevenness(values):
            ax.set_xscale("log")
            ax.xaxis.set_minor_locator(NullLocator())
            spread = logs
        ends = spread[[0, -1]] + np.array([-0.07, 0.07]) * (np.ptp(spread) or abs(spread[0]) or 1)
        ax.set_xlim(*(np.exp(ends) if spread is logs else ends))
        texts = [f"{level:g}" if len(brief(level)) > 7 else brief(level) for level in self.levels]
        room = 0.87 * ax.bbox.width / ax.figure.dpi / (np.ptp(spread) or 1)
        needed, kept = max(map(text_width, texts)) + 0.05, [0]
        for place in range(1, len(texts)):
            if (spread[place] - spread[kept[-1]]) * room >= needed:
                kept.append(place)
        if len(kept) == len(texts) or spread is logs:
            ax.set_xticks(values[kept], [texts[place] for place in kept])
        else:
            marks.few_ticks(ax, "x", 5, whole=all(isinstance(level, int) for level in self.levels))


def _unevenness(values: np.ndarray) -> float:
    return float(np.diff(values).max() / np.ptp(values))


def skips_valid_cell(x: str | None, left: Case, right: Case) -> bool:
    """Whether the valid cell's level lies between two neighbours, so that a line would hide a dip."""
    if x is None or left.measure or not (left.cell.reference and right.cell.reference):
        return False
    valid: Any = left.cell.reference.get(x)
    shared = is_number(valid) and valid == right.cell.reference.get(x)
    return shared and left.level(x) < valid < right.level(x)

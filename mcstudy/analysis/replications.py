"""The stored replications of one method in one cell, as the arrays that measures are computed from."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mcstudy.analysis import families
from mcstudy.store.manifest import CellRecord, MethodRecord
from mcstudy.store.sums import confidence_of, series_of_outputs

if TYPE_CHECKING:
    from mcstudy.analysis.study import Study


@dataclass
class Replications:
    """What is stored of one method in one cell. Arrays are read on first use, and have NaN for no result."""

    study: "Study"
    cell: CellRecord
    method: MethodRecord
    alpha: float
    family: Sequence[CellRecord] = ()  # if the cell is the first of a family of targets
    kept: np.ndarray | None = None  # by replication, whether it counts; all do by default

    @functools.cached_property
    def p_values(self) -> np.ndarray:
        return self._of_kept(self.study.p_values(self.cell.id, self.method.id))

    @functools.cached_property
    def outputs(self) -> dict[str, np.ndarray]:
        """By name: `estimate`, `se`, `low`, `high`, `truth` and further outputs, where there are any."""
        return {
            name: self._of_kept(x) for name, x in self.study.outputs(self.cell.id, self.method.id).items()
        }

    @functools.cached_property
    def terms(self) -> dict[str, np.ndarray]:
        """Each replication's term in the mean behind a stored measure, by that measure's name.

        "bias" is estimate - truth, "rmse" its square, "model_se" the squared standard error, "coverage" 1 or 0,
        and "width" the interval's. "estimate" is NaN where the truth is known. Further outputs keep their names.
        """
        return series_of_outputs(self.outputs, confidence_of(self.method.parameters))

    def output(self, name: str) -> np.ndarray:
        """An output, the p-value or the interval's width. It is empty if the method does not give it."""
        if name == "p_value":
            return self.p_values
        return (self.terms if name == "width" else self.outputs).get(name, np.zeros(0))

    @property
    def errors(self) -> np.ndarray:
        """The estimates less the truth, or themselves if that is not known."""
        errors = self.terms["bias"]
        return np.where(np.isnan(errors).all(axis=-1, keepdims=True), self.terms["estimate"], errors)

    @functools.cached_property
    def rejections(self) -> families.Rejections | None:
        """Over the family's targets; None if it is not known which null hypotheses are true."""
        manifest = self.study.manifest
        if any(manifest.estimand(cell, self.method) is None for cell in self.family):
            return None
        targets = (
            (replace(self, cell=cell).p_values, manifest.is_size(cell, self.method)) for cell in self.family
        )
        return families.rejections(targets, self.alpha, len(self.p_values))

    def _of_kept(self, values: np.ndarray) -> np.ndarray:
        return values if self.kept is None else np.where(self.kept[..., : values.shape[-1]], values, np.nan)


@dataclass
class Stack(Replications):
    """The same for several cells at once. Each array has a row for each, as long as the longest."""

    cells: Sequence[CellRecord] = ()

    @functools.cached_property
    def p_values(self) -> np.ndarray:
        return self._stacked({"p": self.study.p_values(cell.id, self.method.id)} for cell in self.cells)["p"]

    @functools.cached_property
    def outputs(self) -> dict[str, np.ndarray]:
        return self._stacked(self.study.outputs(cell.id, self.method.id) for cell in self.cells)

    def _stacked(self, by_cell: Iterable[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
        shape = len(self.cells), max(cell.replications for cell in self.cells)
        found: dict[str, np.ndarray] = defaultdict(lambda: np.full(shape, np.nan))
        for row, own in enumerate(by_cell):
            for name, values in own.items():
                found[name][row, : len(values)] = values
        return {name: self._of_kept(values) for name, values in found.items()}

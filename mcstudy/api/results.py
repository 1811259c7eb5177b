"""A study's results, as users hold them."""

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa

from mcstudy.analysis.study import Study


class Results:
    """What `run` and `load` return."""

    def __init__(self, study: Study) -> None:
        self._study = study

    @property
    def folder(self) -> Path:
        """Where the study is stored."""
        return self._study.folder

    @property
    def summary(self) -> pa.Table:
        """A row for each cell, method and alpha."""
        return self._study.summary


def load(folder: str | Path, *, alpha: float | Sequence[float] | None = None) -> Results:
    """Open a study, even one that is unfinished or still running. This runs none of its code.

    With `alpha`, the rates are for those levels, and come from the stored p-values.
    """
    return Results(Study(folder, alpha))


def study_of(results: Results | str | Path) -> Study:
    """The study behind results, or in a folder."""
    return results._study if isinstance(results, Results) else Study(results)

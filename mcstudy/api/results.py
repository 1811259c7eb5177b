"""A study's results, as users hold them."""

import importlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from mcstudy.analysis.study import Study
from mcstudy.display.selection import Selection
from mcstudy.errors import InputError
from mcstudy.tables.overview import first_look
from mcstudy.tables.p_values import p_value_table


class Results:
    """What `run` and `load` return. It prints, and shows in a notebook, as a table."""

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

    def to_pandas(self) -> Any:
        """The summary as a pandas DataFrame."""
        _optional("pandas")
        return self.summary.to_pandas()

    def to_polars(self) -> Any:
        """The summary as a polars DataFrame."""
        return _optional("polars").from_arrow(self.summary)

    def p_values(self, *, where: Mapping[str, Any] | None = None) -> pa.Table:
        """A row for each cell, method and replicate, with the parameters, `replicate` and `p_value`.

        The p-value is null if it is undefined, failed or not yet computed. `where` is as in `table`.
        """
        return p_value_table(Selection(self._study, where))

    def __repr__(self) -> str:
        return repr(first_look(Selection(self._study)))

    def _repr_html_(self) -> str:
        return first_look(Selection(self._study)).html()


def _optional(package: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(f"to_{package}() needs {package}. Install it: pip install {package}") from error


def load(folder: str | Path, *, alpha: float | Sequence[float] | None = None) -> Results:
    """Open a study, even one that is unfinished or still running. This runs none of its code.

    With `alpha`, the rates are for those levels, and come from the stored p-values.
    """
    return Results(Study(folder, alpha))


def study_of(results: Results | str | Path) -> Study:
    """The study behind results, or in a folder."""
    if not isinstance(results, Results | str | Path):
        raise InputError(
            f"give what run or load returned, or a study's folder, not {type(results).__name__}."
        )
    return results._study if isinstance(results, Results) else Study(results)

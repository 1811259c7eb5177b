"""A study's results, as users hold them."""

import importlib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mcstudy.analysis.measures import MeasureName, Value
from mcstudy.analysis.study import Study
from mcstudy.analysis.values import Values
from mcstudy.display.selection import Selection
from mcstudy.errors import InputError, StudyWarning
from mcstudy.parameters import Context
from mcstudy.store import arrays
from mcstudy.tables.overview import first_look
from mcstudy.tables.replications import output_table, p_value_table


class Results:
    """What `run` and `load` return. It prints, and shows in a notebook, as tables.

    Attributes
    ----------
    folder : pathlib.Path
        Where the study is stored.
    summary : pyarrow.Table
        The rejection rates: a row for each cell, method and alpha.
    performance : pyarrow.Table
        Bias, coverage and the other measures: a row for each cell, method and `measure`, with its `value`,
        `mcse` and `replications`. It is empty if the methods give nothing but p-values.
    """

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

    @property
    def performance(self) -> pa.Table:
        """A row for each cell, method and performance measure."""
        return self._study.performance

    def to_pandas(self) -> Any:
        """The summary as a pandas DataFrame."""
        _optional("pandas")
        return self.summary.to_pandas()

    def to_polars(self) -> Any:
        """The summary as a polars DataFrame."""
        return _optional("polars").from_arrow(self.summary)

    def p_values(self, *, where: Mapping[str, Any] | None = None) -> pa.Table:
        """A row for each cell, method and replication, with the parameters, `replicate` and `p_value`.

        The p-value is null if it is undefined, failed or not yet computed. `where` is as in `table`.
        """
        return p_value_table(Selection(self._study, where))

    def outputs(self, *, where: Mapping[str, Any] | None = None) -> pa.Table:
        """A row for each cell, method and replication, with all that the method returned.

        After the parameters come `replication` and `p_value`. Then come `estimate`, `se`, `low`, `high`, `truth`
        and further outputs, each if any selected method has it. What a replication lacks is null.
        """
        return output_table(Selection(self._study, where))

    def measure(self, measure: MeasureName, *, where: Mapping[str, Any] | None = None) -> pa.Table:
        """A row for each cell and method that has the measure: the parameters, `value`, `mcse` and `replications`.

        `measure` is a name such as "mse" or "estimate:median", or a function of one cell's replications.
        `where` is as in `table`. A measure of p-values has a row for each alpha, and one over targets has no
        `target`.
        """
        if len(measures := loaded_measures(measure)) != 1:
            raise InputError("measure: give one name or function.")
        return _measure_table(Selection(self._study, where), measures[0])

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, first_look(self._selection())))

    def _repr_html_(self) -> str:
        return "\n".join(table.html() for table in first_look(self._selection()))

    def _selection(self) -> Selection:
        """What is shown when the results are printed."""
        return Selection(self._study)


def loaded_measures(measure: MeasureName | Sequence[MeasureName] | None) -> list[MeasureName]:
    """An argument's measures as a list, in which each `file.py:name` has become its function.

    This is the only code that reading runs, so never pass it text that came from a file.
    """
    if measure is None:
        return []
    names = [measure] if isinstance(measure, str) or not isinstance(measure, Iterable) else measure
    context, found = Context(), []
    for name in names:
        if isinstance(name, str) and (path := name.rpartition(":")[0]).lower().endswith(".py"):
            from mcstudy.functions.loading import find

            if not Path(path).is_file():
                raise InputError(f"measure: there is no file {Path(path).resolve()}.")
            name = find(name, context)
        found.append(name)
    return found


def _measure_table(selection: Selection, name: MeasureName) -> pa.Table:
    study, pieces = selection.study, []
    for alpha in dict.fromkeys(case.alpha for case in selection.cases):
        values = Values(study, alpha)
        cases = {(case.cell.id, case.method.id) for case in selection.cases if case.alpha == alpha}
        (measure,) = values.named([name], cases, selection.labels)
        *numbers, has = values.columns(measure, cases)
        rows = np.flatnonzero(has & np.array([case in cases for case in values.cases]))
        by_alpha, left_out = "rate" in measure.needs, study.manifest.targets if measure.over_targets else None
        names = ["scenario", *selection.cell_names, "method", *selection.method_names, *["alpha"] * by_alpha]
        summary = study.summary.take(arrays.from_numpy(rows * len(study.alphas) + study.alphas.index(alpha)))
        table = summary.select([name for name in names if name != left_out])
        for heading, column in zip(Value._fields, numbers, strict=True):
            table = table.append_column(
                study.column(heading), arrays.from_numpy(column[rows], np.isnan(column[rows]))
            )
        for heading in ("cell_id", "method_id"):
            table = table.append_column(heading, summary[heading])
        pieces.append(table)
        if not by_alpha:
            break
    return pa.concat_tables(pieces)


def _optional(package: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(f"to_{package}() needs {package}. Install it: pip install {package}") from error


def load(folder: str | Path, *, alpha: float | Sequence[float] | None = None) -> Results:
    """Open a study, even one that is unfinished or still running. This runs none of its code.

    Parameters
    ----------
    folder
        The folder that a run wrote.
    alpha
        Nominal levels, in place of the design's. Their rates come from the stored p-values.

    Returns
    -------
    Results

    Examples
    --------
    >>> design = mcstudy.Design(scenarios=[{"use": "binormal", "n": 20}], methods=[{"use": "paired_t"}])
    >>> _ = mcstudy.run(design, out="study", workers=1, progress=False)
    >>> mcstudy.load("study", alpha=[0.01, 0.1]).summary["alpha"].to_pylist()
    [0.01, 0.1]
    """
    study = Study(folder, alpha)
    if alpha is not None and study.has_p_values and any(method.tail for method in study.manifest.methods):
        for note in study.statistics.notes():
            warnings.warn(note, StudyWarning, stacklevel=2)
    return Results(study)


def study_of(results: Results | str | Path) -> Study:
    """The study behind results, or in a folder."""
    if not isinstance(results, Results | str | Path):
        raise InputError(
            f"give what run or load returned, or a study's folder, not {type(results).__name__}."
        )
    return results._study if isinstance(results, Results) else Study(results)

"""Compare the methods of a study."""

import contextlib
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from mcstudy.analysis.comparison import compare_methods
from mcstudy.analysis.measures import Measure, MeasureName
from mcstudy.api.results import Results, loaded_measures, study_of
from mcstudy.display.cases import cells_of
from mcstudy.display.escaping import Printable, printable
from mcstudy.display.formats import screen_width
from mcstudy.display.selection import Selection
from mcstudy.display.text_table import TextTable
from mcstudy.engine.progress import progress_display
from mcstudy.errors import InputError, unknown
from mcstudy.store.manifest import MethodRecord
from mcstudy.tables.ranking_notes import cautions
from mcstudy.tables.rankings import measure_rows, places, power_rows, ranking_rows, ranking_tables

_QUIET_SECONDS = 2.0  # a shorter wait needs no sign of life
_COUNTS_ONLY = 'The tests are not ranked, as that needs p-values. Run the study with keep = "p_values".'


class Comparison:
    """What `compare` and `benchmark` return. It prints, and shows in a notebook, as tables.

    In its Arrow tables, the ends of an interval are in columns that end in `_low` and `_high`. Where many
    replications are missing, those that end in `_at_least` and `_at_most` hold the bounds.

    Attributes
    ----------
    notes
        Sentences on what keeps power from being adjusted well, such as a valid cell that is missing.
    """

    def __init__(
        self,
        selection: Selection,
        *,
        by: Sequence[str] = (),
        baseline: MethodRecord | None = None,
        each_cell: bool = False,
        yours: Collection[str] = (),
        measures: Sequence[Measure] = (),
        average: Collection[str] = (),
        progress: Callable[[float], None] = lambda fraction: None,
    ) -> None:
        """For the cases of one alpha. The methods with the ids `yours` are pointed out at the end."""
        self._selection, self._each_cell, self._yours = selection, each_cell, yours
        study, cells, values = selection.study, cells_of(selection.cases), selection.values
        self._rankings, self._measures = compare_methods(
            values,
            cells,
            selection.chosen_methods,
            by=by,
            average=average,
            baseline=baseline,
            measures=measures,
            progress=progress,
        )
        self.notes = []
        if self._rankings and not self._measures:
            study.require_replications("Ranking tests")
        if self._rankings and not study.has_p_values:
            self._rankings, self.notes = [], [_COUNTS_ONLY]
        elif self._rankings:
            self.notes = cautions(selection, study.calibration(values.alpha))
        if not (self._rankings or self._measures):
            raise InputError(f"{study.folder} has no results of these methods yet. Run the design.")

    @property
    def ranking(self) -> pa.Table:
        """A row for each group of cells and test: its `rank`, `verdict`, `size`, and the means of `powers`.

        `among_best` says that it cannot be told from the best, and `replications_needed` what would decide its
        level. `missing` counts the results that it lacks. If it or the best lacks any, `common_lead` is the best's
        lead on the replications that both have, and `lead_at_least` that with the missing ones at their worst.
        """
        return pa.Table.from_pylist(ranking_rows(self._selection, self._rankings))

    @property
    def powers(self) -> pa.Table:
        """A row for each test and cell that gives its `power`, with `adjusted_power` and `usable_power`.

        `difference`, `adjusted_difference` and `usable_difference` are those less the baseline's.
        """
        return pa.Table.from_pylist(power_rows(self._selection, self._rankings))

    @property
    def performance(self) -> pa.Table:
        """A row for each group of cells, method and measure: its mean `value`, `mcse` and `difference`.

        The rows of the measure that ranks have `rank`, `among_best` and the leads, as in `ranking`. Those of `fwer`
        and `fdr` have a `verdict`.
        """
        return pa.Table.from_pylist(measure_rows(self._selection.labels, self._measures))

    def to_dict(self) -> dict[str, Any]:
        """The three tables and the notes as plain data, which `compare --json` prints."""
        tables = {name: getattr(self, name).to_pylist() for name in ("ranking", "powers", "performance")}
        return tables | {"notes": self.notes}

    def markdown(self) -> str:
        """The tables in Markdown."""
        return Printable("\n\n".join(table.markdown() for table in self._tables()))

    def latex(self) -> str:
        """The tables in LaTeX, with each interval below its estimate."""
        return "\n\n".join(table.latex() for table in self._tables(stacked=True))

    def _tables(self, *, stacked: bool = False) -> list[TextTable]:
        selection, layout = self._selection, {"each_cell": self._each_cell, "stacked": stacked}
        tests = ranking_tables(selection, self._rankings, **layout)
        measures = ranking_tables(selection, self._measures, **layout)
        (tests or measures)[-1].notes += self.notes
        (measures or tests)[-1].notes += places(self._rankings, selection.labels, self._yours)
        return tests + measures

    def __repr__(self) -> str:
        return printable("\n\n".join(str(table.text(width=screen_width())) for table in self._tables()))

    def _repr_html_(self) -> str:
        return "\n".join(table.html() for table in self._tables())


def compare(
    results: Results | str | Path,
    *,
    baseline: str | None = None,
    by: str | Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
    alpha: float | None = None,
    each_cell: bool = False,
    measure: MeasureName | Sequence[MeasureName] | None = None,
    average: str | Sequence[str] = (),
    progress: bool = True,
) -> Comparison:
    """Judge each test's size, rank the tests by power, and compare the methods' performance measures.

    Tests are ranked by the lesser of their raw and their size-adjusted power. Methods that estimate
    are ranked by their root mean squared error.

    Parameters
    ----------
    results
        What `run` or `load` returned, or a study's folder.
    baseline
        The method that differences subtract; by default each ranking's best.
    by
        Parameters of the scenarios. Each level gets its own ranking, as each scenario always does.
    where
        The level, or list of levels, to keep of each factor, "method" among them.
    alpha
        The nominal level. Of a design's several, the default is 0.05, or else the smallest.
    each_cell
        Whether to show each cell's powers and measures too.
    measure
        What to rank by in their place: any measure of `table`. Of a list, the others are shown beside the first.
    average
        "target", to average over a scenario's targets. Otherwise each gets its own ranking.
    progress
        Whether to show progress, if it takes more than two seconds.

    Returns
    -------
    Comparison
        It prints as tables, and holds the same numbers in `ranking`, `powers` and `performance`.

    Examples
    --------
    >>> design = mcstudy.Design(
    ...     scenarios=[{"use": "binormal", "n": 30, "rho": 0.8, "mu_y": [0.0, 0.3]}],
    ...     methods=[{"use": "welch"}, {"use": "paired_t"}],
    ...     replications=2500,
    ... )
    >>> found = mcstudy.compare(mcstudy.run(design, out="study", workers=1, progress=False))
    >>> [(row["rank"], row["method"], row["verdict"]) for row in found.ranking.to_pylist()]
    [(1, 'paired_t', 'holds'), (2, 'welch', 'conservative')]
    """
    study = study_of(results).at(alpha)
    selection, _ = Selection(study, where).at_one_alpha()
    factors, averaged = ([own] if isinstance(own, str) else list(own) for own in (by, average))
    for option, names in (("by", factors), ("average", averaged)):
        for name in names:
            if name not in selection.cell_names:
                raise InputError(
                    f"{option}: {unknown('parameter of a scenario', name, selection.cell_names)}"
                )
    if both := set(factors) & set(averaged):
        raise InputError(f"average: {min(both)} is in by too. Leave it out of one of them.")
    base = selection.baseline(baseline) if baseline else None
    measures = selection.measures_named(loaded_measures(measure))
    with late_progress(study.name, progress) as tell:
        return Comparison(
            selection,
            by=factors,
            average=averaged,
            baseline=base,
            each_cell=each_cell,
            measures=measures,
            progress=tell,
        )


@contextlib.contextmanager
def late_progress(
    name: str, shown: bool, doing: str = "comparing the methods", done: str = "compared"
) -> Iterator[Callable[[float], None]]:
    """Yields a function of the fraction that is done. Its display opens only once the wait is long."""
    began, display = time.monotonic(), None

    def tell(fraction: float) -> None:
        nonlocal display
        if not display and time.monotonic() - began > _QUIET_SECONDS:
            display = stack.enter_context(progress_display(name, shown))
            display(0.0, doing)
        if display:
            display(fraction, doing)

    with contextlib.ExitStack() as stack:
        yield tell
        if display:
            display(1.0, done)

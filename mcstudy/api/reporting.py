"""Tables, figures and the report of a study."""

import functools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcstudy.analysis.measures import MeasureName
from mcstudy.api.results import Results, loaded_measures, study_of
from mcstudy.display.averaging import averaged
from mcstudy.display.flags import statistic_notes
from mcstudy.display.selection import Selection
from mcstudy.display.text_table import TextTable, table_format
from mcstudy.display.writing import write
from mcstudy.errors import InputError, StudyWarning
from mcstudy.store.folder import FIGURE
from mcstudy.tables.factor_effects import effect_table
from mcstudy.tables.factor_table import FactorTable, Layout
from mcstudy.tables.overview import first_look, summary, to_show
from mcstudy.tables.worst_cells import worst_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def table(
    results: Results | str | Path,
    *,
    measure: MeasureName | Sequence[MeasureName] = (),
    rows: str | Sequence[str] = (),
    columns: str | Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
    alpha: float | Sequence[float] | None = None,
    average: str | Sequence[str] = (),
    digits: int | None = None,
    percent: bool = False,
    mcse: bool = True,
    labels: Mapping[Any, str] | None = None,
    worst: int | None = None,
    effects: bool = False,
    format: str | None = None,
    out: str | Path | None = None,
) -> TextTable:
    """Rejection rates or performance measures, with their Monte Carlo errors, laid out by factor.

    Parameters
    ----------
    results
        What `run` or `load` returned, or a study's folder.
    measure
        One or more performance measures, such as "bias", "estimate:median" or your own function of a
        cell's replications. By default the table has the rejection rates,
        or every measure if the methods only estimate.
    rows, columns
        Factors: parameters, "scenario", "method", "alpha", "estimand", "null_holds" or "measure". By default
        the columns are the methods, or the measures if there are several. Any other factor that varies
        joins the rows, so nothing is averaged unless you ask.
    where
        The level, or list of levels, to keep of each factor.
    alpha
        Nominal levels, in place of the design's.
    average
        Factors to average over, with equal weights. Type I errors and powers are never mixed, and the errors
        allow for shared random numbers.
    digits
        Decimal places; by default enough to show the Monte Carlo error.
    percent
        Show rates, coverages and other shares as percentages.
    mcse
        If False, a note gives the largest Monte Carlo error, in place of the brackets.
    labels
        Your own text for a factor, a level, a method or a measure, by the one that we show. A key such as
        "n=10" stands for that factor's level alone.
    worst
        List so many of each method's worst cells instead, allowing for the number of cells.
    effects
        Show which factors matter instead: each one's share in the variation of the rate or the measures.
    format
        "text", "markdown", "latex", "csv" or "html": how `out` is written, or without it how the table prints.
    out
        A file to write. Its ending gives the format, if that is not given.

    Returns
    -------
    TextTable
        It prints, shows in a notebook, and has `text`, `markdown`, `latex`, `csv`, `html` and `save`.

    Examples
    --------
    >>> scenario = {"use": "binormal", "n": 20, "mu_y": [0.0, 0.5]}
    >>> design = mcstudy.Design(scenarios=[scenario], methods=[{"use": "paired_t"}], replications=200)
    >>> results = mcstudy.run(design, out="study", workers=1, progress=False)
    >>> mcstudy.table(results, out="rates.tex").header
    [['mu_y', 'estimand', 'paired_t']]
    """
    format = table_format(format, out)
    selection = Selection(study_of(results).at(alpha), where)
    measures, rows, columns = loaded_measures(measure), _names(rows, "rows"), _names(columns, "columns")
    if digits is not None and not (isinstance(digits, int) and 0 <= digits <= 10):
        raise InputError(f"digits must be a whole number from 0 to 10, not {digits!r}.")
    if worst is not None and not (isinstance(worst, int) and worst >= 1):
        raise InputError(f"worst must be a whole number of cells, 1 or more, not {worst!r}.")
    if effects and (rows or columns or average or worst):
        raise InputError(
            "a table of effects has a row for each factor, so it takes no rows, columns, average or worst."
        )
    if worst and (rows or columns):
        raise InputError("a table of the worst cells has a row for each, so it takes no rows or columns.")
    whole = to_show(selection, measures).worded(labels, percent=percent)
    with whole.wording.in_use():
        shown = averaged(whole, _names(average, "average"))
        if effects:
            found = effect_table(selection, measures, digits)
        elif worst:
            found = worst_table(shown, worst, digits, mcse=mcse)
        else:
            found = FactorTable(Layout(shown, rows, columns), digits, mcse=mcse)
            found._summary = functools.partial(summary, whole)
    if out is None:
        found.format = format
    else:
        found.save(out, format=format)
    return found


def plot(
    results: Results | str | Path,
    *,
    kind: str = "power",
    measure: MeasureName | Sequence[MeasureName] = (),
    x: str | None = None,
    y: str | None = None,
    lines: str | None = None,
    baseline: str | None = None,
    where: Mapping[str, Any] | None = None,
    alpha: float | Sequence[float] | None = None,
    average: str | Sequence[str] = (),
    percent: bool = False,
    labels: Mapping[Any, str] | None = None,
    ax: Any = None,
    out: str | Path | None = None,
) -> "Figure":
    """Draw a figure. Each factor that varies and is on no axis makes panels.

    Only if a large design would take far too many are its weakest factors averaged over, and the title says so.

    Parameters
    ----------
    results, where, alpha, average, percent, labels
        As in `table`.
    kind
        "power" (curves), "size", "heatmap", "nested-loop", "discrepancy", "size-power", "difference", "zip",
        or "effects" (the mean at each level of each factor).
    measure
        Performance measures to draw in place of the rejection rates, as curves, a heat map, a nested
        loop or effects. If the methods only estimate, the default is bias and coverage, or the nearest to those.
    x, y
        The factors along the axes; by default chosen from the design. Only a heat map has a `y`.
    lines
        The factor that has a curve for each level; by default the method.
    baseline
        The method that a difference subtracts; by default the first.
    ax
        Matplotlib axes to draw on, one for each panel. The title and notes are then left out.
    out
        A .png, .svg or .pdf file to write. An SVG follows your setting of `svg.fonttype`.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure, or that of `ax`.

    Examples
    --------
    >>> scenario = {"use": "binormal", "n": [10, 20], "mu_y": [0.0, 0.5]}
    >>> design = mcstudy.Design(scenarios=[scenario], methods=[{"use": "paired_t"}], replications=200)
    >>> results = mcstudy.run(design, out="study", workers=1, progress=False)
    >>> figure = mcstudy.plot(results, x="n", lines="method", out="power.png")
    >>> [ax.get_xlabel() for ax in figure.axes]
    ['n', 'n']
    """
    from mcstudy.figures import canvas, charts, style

    if out is not None:
        style.format_of(out)
    selection = Selection(study_of(results).at(alpha), where)
    options = {"x": x, "y": y, "lines": lines, "baseline": baseline}
    every_alpha = alpha is not None or ax is not None or "alpha" in (where or ())
    chart = charts.chart(
        selection,
        kind,
        loaded_measures(measure),
        every_alpha=every_alpha,
        average=_names(average, "average"),
        labels=labels,
        percent=percent,
        **options,
    )
    if ax is None and len(chart.panels) > canvas.MOST_PANELS:
        shown = f"{canvas.MOST_PANELS} of {len(chart.panels):,}"
        warnings.warn(
            f"the figure shows {shown} panels. Choose others with --where.", StudyWarning, stacklevel=2
        )
    figure = canvas.in_new_figure(chart) if ax is None else canvas.on_axes(chart, ax)
    if out is not None:
        style.save(figure, out)
    return figure


def report(
    results: Results | str | Path,
    *,
    where: Mapping[str, Any] | None = None,
    alpha: float | Sequence[float] | None = None,
    out: str | Path | None = None,
    measure: MeasureName | Sequence[MeasureName] = (),
    progress: bool = True,
) -> Path:
    """Write one HTML file with a study's findings, an explorer of its results, tables and the design.

    Parameters
    ----------
    results, where, alpha
        As in `table`.
    out
        The file to write; by default report.html in the study's folder.
    measure
        Measures to show beside the rates, in place of the usual ones. The findings rank by the first, as
        `compare` does.
    progress
        Whether to show progress, if it takes more than two seconds.

    Returns
    -------
    pathlib.Path
        The file, which opens without a network.

    Examples
    --------
    >>> scenario, method = {"use": "binormal", "n": 20, "mu_y": 0.5}, {"use": "paired_t"}
    >>> design = mcstudy.Design(scenarios=[scenario], methods=[method], replications=200)
    >>> mcstudy.report(mcstudy.run(design, out="study", workers=1, progress=False)).name
    'report.html'
    """
    from mcstudy.api.comparing import late_progress
    from mcstudy.reports.page import report_html

    study = study_of(results)
    with late_progress(study.name, progress, "writing the report", "report written") as tell:
        selection = Selection(study.at(alpha), where)
        measures = selection.measures_named(loaded_measures(measure)) if measure else []
        page = report_html(selection, where or {}, tell, measures)
        return write(
            study.folder / "report.html" if out is None else out, page.encode(errors="backslashreplace")
        )


def closing_text(results: Results) -> str:
    """The tables that a run ends with, without the notes on critical values that it has just given as warnings."""
    selection = Selection(study_of(results))
    tables, given = first_look(selection), statistic_notes(selection, selection.cases)
    for own in tables:
        own.notes = [note for note in own.notes if note not in given]
    return "\n\n".join(map(repr, tables))


def draw_overview(results: Results) -> None:
    """Write the figure that a run ends with into the study's folder."""
    from mcstudy.figures import canvas, charts, style

    chart = charts.overview_chart(Selection(study_of(results)))
    figure, path = canvas.in_new_figure(chart), results.folder / FIGURE
    try:
        style.save(figure, path)
    except InputError as error:  # the results are stored, so the run has not failed
        reason = getattr(error.__cause__, "strerror", None) or error
        warnings.warn(
            f"cannot write {path}: {reason}. Any figure there is an older one.", StudyWarning, stacklevel=2
        )


def _names(given: str | Sequence[str] | None, option: str) -> list[str]:
    names: Any = [given] if isinstance(given, str) else () if given is None else given
    if not isinstance(names, Iterable):
        raise InputError(f"{option} must be a name or a list of names, not {given!r}.")
    return list(names)

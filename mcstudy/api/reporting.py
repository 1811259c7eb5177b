"""Tables, figures and the report of a study."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcstudy.api.results import Results, study_of
from mcstudy.display.selection import Selection
from mcstudy.display.text_table import TextTable, table_format
from mcstudy.display.writing import write
from mcstudy.store.folder import FIGURE
from mcstudy.tables.overview import first_look
from mcstudy.tables.rate_table import Layout, RateTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def table(
    results: Results | str | Path,
    *,
    rows: str | Sequence[str] = (),
    columns: str | Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
    alpha: float | Sequence[float] | None = None,
    digits: int | None = None,
    format: str | None = None,
    out: str | Path | None = None,
) -> TextTable:
    """Rejection rates with their Monte Carlo errors, laid out by factor.

    The table prints, shows in a notebook, and has `text()`, `markdown()`, `latex()`, `csv()` and `html()`.

    Parameters
    ----------
    results
        What `run` or `load` returned, or a study's folder.
    rows, columns
        Factors: parameters, "scenario", "method", "alpha" or "estimand". By default methods are the
        columns. Any other factor that varies joins the rows, so nothing is averaged.
    where
        The level, or list of levels, to keep of each factor.
    alpha
        Nominal levels, in place of the design's.
    digits
        Decimal places; by default enough to show the Monte Carlo error.
    """
    rows, columns = ([names] if isinstance(names, str) else names for names in (rows, columns))
    format = table_format(format, out)
    found = RateTable(Layout(_selection(results, where, alpha), rows, columns, digits))
    if out is None:
        found.format = format
    else:
        found.save(out, format=format)
    return found


def plot(
    results: Results | str | Path,
    *,
    kind: str = "power",
    x: str | None = None,
    y: str | None = None,
    lines: str | None = None,
    baseline: str | None = None,
    where: Mapping[str, Any] | None = None,
    alpha: float | Sequence[float] | None = None,
    ax: Any = None,
    out: str | Path | None = None,
) -> "Figure":
    """Draw a figure. Each factor that varies and is on no axis makes panels, so nothing is averaged.

    Parameters
    ----------
    results, where, alpha
        As in `table`.
    kind
        "power", "size", "heatmap", "nested-loop", "discrepancy", "size-power" or "difference".
    x, y
        The factors along the axes; by default chosen from the design. Only a heat map has a `y`.
    lines
        The factor that has a power curve for each level; by default the method.
    baseline
        The method that a difference subtracts; by default the first.
    ax
        Matplotlib axes to draw on, one for each panel.
    out
        A .png, .svg or .pdf file to write.
    """
    from mcstudy.figures import canvas, charts, style

    if out is not None:
        style.format_of(out)
    chosen = alpha is not None or ax is not None or "alpha" in (where or ())
    make = charts.chart if chosen else charts.uncluttered
    chart = make(_selection(results, where, alpha), kind, x=x, y=y, lines=lines, baseline=baseline)
    if ax is None:
        canvas.warn_if_cut(chart)
    figure = canvas.compose(chart, ax)
    if out is not None:
        style.save(figure, out)
    return figure


def report(
    results: Results | str | Path,
    *,
    where: Mapping[str, Any] | None = None,
    alpha: float | Sequence[float] | None = None,
    out: str | Path | None = None,
) -> Path:
    """Write one HTML file with findings, figures, tables and the design, and return its path.

    By default it is report.html in the study's folder. The other arguments are as in `table`.
    """
    from mcstudy.reports.page import report_html

    selection = _selection(results, where, alpha)
    path = selection.study.folder / "report.html" if out is None else out
    return write(path, report_html(selection, where or {}).encode(errors="backslashreplace"))


def overview(results: Results) -> tuple[str, Path]:
    """What a run ends with: a short table, and the path of the figure that this writes."""
    from mcstudy.figures import canvas, charts, style

    selection = Selection(study_of(results))
    chart = charts.uncluttered(selection, "power")
    if len(chart.panels) > charts.FEW_PANELS:
        chart = charts.uncluttered(selection, "nested-loop")
    figure = canvas.compose(chart, most=charts.FEW_PANELS)
    path = style.save(figure, results.folder / FIGURE)
    return str(first_look(selection)), path


def _selection(
    results: Results | str | Path, where: Mapping[str, Any] | None, alpha: float | Sequence[float] | None
) -> Selection:
    return Selection(study_of(results).at(alpha), where)

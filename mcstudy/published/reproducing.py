"""Regenerate papers' tables and figures, and write them beside the printed numbers."""

import copy
import dataclasses
import html
import importlib
import io
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from mcstudy.analysis.measures import MeasureName
from mcstudy.api.results import loaded_measures
from mcstudy.datafiles import Dialect
from mcstudy.design.definition import Design, as_design, default_folder
from mcstudy.display.escaping import printable
from mcstudy.display.text_table import TextTable
from mcstudy.display.writing import write
from mcstudy.errors import InputError, unknown
from mcstudy.figures import style
from mcstudy.published import own_paper
from mcstudy.published.paper import Findings, Runner

# Each paper's name, and its module in this package.
PAPERS = {
    "moors-strijbosch": "moors_strijbosch",
    "kleijnen-cheng-bettonvil": "kleijnen_cheng_bettonvil",
    "balci-sargent": "balci_sargent",
    "anagnostopoulos-dalakas-nikolaidou": "anagnostopoulos",
    "andronov": "andronov",
}
_OTHER_REPLICATIONS = (
    "Ours rest on {} replications in place of the designs'. With fewer, agreement says less."
)
_COMPARISON = "comparison.parquet"
_SCHEMA = pa.schema(
    [(name, pa.string()) for name in ("paper", "table", "cell", "quantity")]
    + [(name, pa.float64()) for name in ("printed", "regenerated", "z")]
    + [("agrees", pa.bool_())]
)


class Reproduction:
    """What `reproduce` returns. Printing it shows every table.

    Attributes
    ----------
    folder
        Where the files are.
    comparison
        A row for each printed number: `paper`, `table`, `cell`, `quantity`, `printed`, `regenerated`,
        `z` and `agrees`. `z` is regenerated less printed, in standard errors; null if nothing is random.
    """

    def __init__(
        self, folder: Path, findings: Mapping[str, Findings], titles: Mapping[str, str], notes: list[str]
    ) -> None:
        self.folder = folder
        self.comparison: pa.Table = _comparison(findings)
        self._tables = {titles[paper]: list(found.tables.values()) for paper, found in findings.items()}
        self._overview = _overview(findings, titles)
        self._overview.notes = [*notes, *(note for found in findings.values() for note in found.notes)]

    def __repr__(self) -> str:
        parts = []
        for title, tables in self._tables.items():
            parts += [f"{title}\n{'=' * len(title)}", *(str(table) for table in tables)]
        return printable("\n\n".join([*parts, str(self._overview)]))

    def _repr_html_(self) -> str:
        parts = []
        for title, tables in self._tables.items():
            parts += [f"<h3>{html.escape(title)}</h3>", *(table.html() for table in tables)]
        return "\n".join([*parts, self._overview.html()])


def reproduce(
    paper: str | Path | Design | None = None,
    *,
    printed: str | Path | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    replications: int | None = None,
    progress: bool = True,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    printed_replications: int | None = None,
    measure: MeasureName | Sequence[MeasureName] | None = None,
    average: str | Sequence[str] | None = None,
) -> Reproduction:
    """Regenerate a paper's tables, and compare them with the printed ones.

    Parameters
    ----------
    paper
        With `printed`, your design: a `Design`, a file or a bundled design's name. Otherwise a bundled
        paper: moors-strijbosch, kleijnen-cheng-bettonvil, balci-sargent, anagnostopoulos-dalakas-nikolaidou
        or andronov, or a start that only one of them has. By default all five.
    printed
        The paper's table as it is printed, or a file with a row for each number under the heading `printed`.
        Its labels and headings are the design's factors and levels.
    out
        The folder; by default results/reproduced. It gets comparison.parquet, a folder of tables and
        figures for each paper, and the studies under studies/. What it has of other papers stays.
    workers
        How many to use; by default one per core.
    replications
        Used in place of the designs'. The bundled papers' designs have ten times the paper's.
    progress
        Whether to show progress.
    encoding, delimiter, decimal, sheet, header_row
        They settle what the file `printed` leaves ambiguous.
    printed_replications
        How many the paper used. By default the file's column `replications`, or else as many as ours.
    measure
        What the table shows, if it is no rate and the file does not say. Or functions that the file names.
    average
        The factors that the printed numbers are averages over.

    Returns
    -------
    Reproduction
        It prints the tables, and has `comparison` and `folder`.

    Examples
    --------
    >>> with open("printed.csv", "w") as file:
    ...     _ = file.write("mu_y,printed,replications\\n0,5.2%,1000\\n0.5,32.0%,1000\\n")
    >>> design = mcstudy.Design(
    ...     scenarios=[{"use": "binormal", "n": 20, "mu_y": [0, 0.5]}], methods=[{"use": "paired_t"}]
    ... )
    >>> found = mcstudy.reproduce(design, printed="printed.csv", progress=False)
    >>> found.comparison["agrees"].to_pylist()
    [True, True]
    """
    folder = Path("results/reproduced" if out is None else out).expanduser()
    run = Runner(folder / "studies", replications, workers, progress)
    dialect = Dialect(
        encoding=encoding, delimiter=delimiter, decimal=decimal, sheet=sheet, header_row=header_row
    )
    if printed_replications is not None and not (
        type(printed_replications) is int and printed_replications > 0
    ):
        raise InputError(
            f"printed_replications must be a whole number from 1 up, not {printed_replications!r}."
        )
    averaged = [average] if isinstance(average, str) else list(average or ())
    table = own_paper.PrintedTable(
        printed or "", dialect, printed_replications, loaded_measures(measure), averaged
    )
    papers = _bundled_papers(paper, table) if printed is None else [_own_paper(paper, table)]
    _stored(folder)  # refuse a foreign file before any work is done
    findings, titles = {}, {}
    notes = [] if replications is None else [_OTHER_REPLICATIONS.format(replications)]
    for name, title, regenerate in papers:
        findings[name], titles[name] = regenerate(run), title
        _write(folder, name, title, findings[name], [*notes, *findings[name].notes])
    return Reproduction(folder, findings, titles, notes)


class _Paper(NamedTuple):
    name: str  # of its folder
    title: str
    regenerate: Callable[[Runner], Findings]


def _bundled_papers(paper: object, table: own_paper.PrintedTable) -> list[_Paper]:
    describes_a_file = table.dialect != Dialect() or table.replications or table.measures or table.average
    if isinstance(paper, Design) or str(paper).endswith(".toml") or describes_a_file:
        raise InputError(
            "to reproduce a design of your own, name the file of printed numbers with --printed FILE."
        )
    names = list(PAPERS) if paper is None else [_full_name(paper)]
    modules = {name: importlib.import_module(f"mcstudy.published.{PAPERS[name]}") for name in names}
    return [_Paper(name, module.TITLE, module.reproduce) for name, module in modules.items()]


def _own_paper(source: str | Path | Design | None, table: own_paper.PrintedTable) -> _Paper:
    if source is None:
        raise InputError(
            "name the design that regenerates the printed numbers: reproduce DESIGN --printed FILE."
        )
    design = as_design(source)
    name = default_folder(design).name
    return _Paper(name, design.name, lambda run: own_paper.reproduce(run, design, name, table))


def _full_name(paper: object) -> str:
    start = str(paper).strip().lower().replace("_", "-")
    fitting = [name for name in PAPERS if start and name.startswith(start)]
    if len(fitting) > 1:
        raise InputError(f"paper {paper!r} could be {' or '.join(fitting)}. Give more of its name.")
    if not fitting:
        raise InputError(unknown("paper", paper, PAPERS))
    return fitting[0]


def _comparison(findings: Mapping[str, Findings]) -> pa.Table:
    rows = [
        {"paper": paper, **dataclasses.asdict(cell)}
        for paper, found in findings.items()
        for cell in found.compared
    ]
    return pa.Table.from_pylist(rows, _SCHEMA)


def _overview(findings: Mapping[str, Findings], titles: Mapping[str, str]) -> TextTable:
    rows = [
        [titles[paper], str(len(found.compared)), str(sum(cell.agrees for cell in found.compared))]
        for paper, found in findings.items()
    ]
    return TextTable(["paper", "compared", "agree"], rows, title="Agreement with the printed numbers")


def _stored(folder: Path) -> list[dict[str, object]]:
    """The rows that earlier calls have compared in this folder."""
    path = folder / _COMPARISON
    if not path.exists():
        return []
    try:
        with pq.ParquetFile(path) as file:
            if file.schema_arrow.equals(_SCHEMA):
                return file.read().to_pylist()
    except (OSError, pa.ArrowException):
        pass
    raise InputError(f"{path} is damaged, or was not written by reproduce. Move it, or choose another --out.")


def _write(folder: Path, paper: str, title: str, found: Findings, notes: list[str]) -> None:
    """Write a paper's tables and figures, and replace its rows in comparison.parquet."""
    rows = [row for row in _stored(folder) if row["paper"] != paper]
    rows += _comparison({paper: found}).to_pylist()
    order = {name: place for place, name in enumerate(PAPERS)}
    rows.sort(key=lambda row: order.get(str(row["paper"]), len(order)))
    for stem, table in found.tables.items():
        titled = copy.copy(table)
        titled.title, titled.notes = f"After {title}. {table.title}", [*table.notes, *notes]
        write(folder / paper / f"{stem}.md", f"{titled.markdown()}\n".encode())
        write(folder / paper / f"{stem}.tex", f"{titled.latex()}\n".encode())
    parquet = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(rows, _SCHEMA), parquet)
    write(folder / _COMPARISON, parquet.getvalue())
    for stem, figure in found.figures.items():
        style.save(figure, folder / paper / f"{stem}.png")

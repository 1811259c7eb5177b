"""Regenerate papers' tables and figures, and write them beside the printed numbers."""

import copy
import dataclasses
import importlib
from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from mcstudy.display.text_table import TextTable
from mcstudy.errors import InputError, unknown
from mcstudy.figures import style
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
        self._sheets = {titles[paper]: list(found.tables.values()) for paper, found in findings.items()}
        self._overview = _overview(findings, titles)
        self._overview.notes = notes

    def __repr__(self) -> str:
        parts = []
        for title, sheets in self._sheets.items():
            parts += [f"{title}\n{'=' * len(title)}", *(sheet.text() for sheet in sheets)]
        return "\n\n".join([*parts, self._overview.text()])

    def _repr_html_(self) -> str:
        parts = []
        for title, sheets in self._sheets.items():
            parts += [f"<h3>{title}</h3>", *(sheet.html() for sheet in sheets)]
        return "\n".join([*parts, self._overview.html()])


def reproduce(
    paper: str | None = None,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    replications: int | None = None,
    progress: bool = True,
) -> Reproduction:
    """Regenerate a paper's tables and figures, and compare them with the printed ones.

    Parameters
    ----------
    paper
        moors-strijbosch, kleijnen-cheng-bettonvil, balci-sargent, anagnostopoulos-dalakas-nikolaidou or
        andronov, or a start that only one of them has. By default all five.
    out
        The folder; by default results/reproduced. It gets comparison.parquet, a folder of tables and
        figures for each paper, and the studies under studies/. What it has of other papers stays.
    workers
        How many to use; by default one per core.
    replications
        Used in place of the designs', which are ten times the paper's. With fewer, agreement says less.
    progress
        Whether to show progress.
    """
    papers = list(PAPERS) if paper is None else [_full_name(paper)]
    folder = Path("results/reproduced" if out is None else out).expanduser()
    _stored(folder)  # refuse a foreign file before any work is done
    run = Runner(folder / "studies", replications, workers, progress)
    findings, titles = {}, {}
    notes = [] if replications is None else [_OTHER_REPLICATIONS.format(replications)]
    for name in papers:
        module = importlib.import_module(f"mcstudy.published.{PAPERS[name]}")
        findings[name], titles[name] = module.reproduce(run), module.TITLE
        _write(folder, name, titles[name], findings[name], notes)
    return Reproduction(folder, findings, titles, notes)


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
    rows = [row for row in _stored(folder) if row["paper"] != paper]
    rows += _comparison({paper: found}).to_pylist()
    order = {name: place for place, name in enumerate(PAPERS)}
    rows.sort(key=lambda row: order.get(str(row["paper"]), len(order)))
    unfinished = folder / f".{_COMPARISON}.tmp"
    try:
        (folder / paper).mkdir(parents=True, exist_ok=True)
        for stem, table in found.tables.items():
            sheet = copy.copy(table)
            sheet.title, sheet.notes = f"After {title}. {table.title}", [*table.notes, *notes]
            (folder / paper / f"{stem}.md").write_text(sheet.markdown() + "\n", encoding="utf-8")
            (folder / paper / f"{stem}.tex").write_text(sheet.latex() + "\n", encoding="utf-8")
        pq.write_table(pa.Table.from_pylist(rows, _SCHEMA), unfinished)
        unfinished.replace(folder / _COMPARISON)
    except OSError as error:
        raise InputError(
            f"cannot write to {folder / paper}: {error.strerror or error}. Choose another folder with --out."
        ) from error
    for stem, figure in found.figures.items():
        style.save(figure, folder / paper / f"{stem}.png")

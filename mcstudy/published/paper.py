"""What a paper's module is given, and what it hands back.

A paper's module has `TITLE`, its short citation, and `reproduce(run: Runner) -> Findings`.
It writes and prints nothing itself. Its printed numbers are CSV files in printed/.
"""

import contextlib
import csv
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcstudy.analysis.study import Study
from mcstudy.design.definition import Design, as_design
from mcstudy.design.files import bundled_designs
from mcstudy.design.grid import Grid, expand
from mcstudy.errors import StudyWarning
from mcstudy.published.agreement import Compared
from mcstudy.published.printed_file import PrintedNumber, read_printed
from mcstudy.workflows.completion import run_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mcstudy.display.text_table import TextTable

PRINTED = Path(__file__).with_name("printed")


@dataclass(frozen=True)
class Findings:
    """Tables and figures are keyed by the stems of their files, such as "table-1", in the order shown.

    A paper that prints no numbers compares nothing.
    """

    compared: Sequence[Compared] = ()
    tables: Mapping[str, "TextTable"] = field(default_factory=dict)
    figures: Mapping[str, "Figure"] = field(default_factory=dict)
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Runner:
    """Runs a design, or a bundled one given its name, through the ordinary engine.

    `replications` is None unless the user has asked for a number in place of the designs' own.
    """

    folder: Path
    replications: int | None = None
    workers: int | None = None
    progress: bool = True

    def __call__(self, name: str) -> Study:
        return self.study(self.grid(Design.read(bundled_designs()[name])), name)

    def grid(self, design: Design) -> Grid:
        """The design's cells and methods, with the replications that the user asked for."""
        with _gaps_allowed():
            return expand(as_design(design, replications=self.replications))

    def study(self, grid: Grid, name: str) -> Study:
        """The finished study, in the subfolder `name`."""
        with _gaps_allowed():
            return run_study(
                grid, self.folder / name, workers=self.workers, recompute=True, progress=self.progress
            )


@contextlib.contextmanager
def _gaps_allowed() -> Iterator[None]:
    """No warning that a method does not apply to a cell, since the paper's table has a gap there too."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*: left out of ", StudyWarning)
        yield


def printed_numbers(name: str) -> list[PrintedNumber]:
    """The rates in printed/NAME.csv, which has the form of a user's file."""
    return read_printed(PRINTED / f"{name}.csv").numbers


def printed_rows(name: str) -> list[dict[str, str]]:
    """The rows of printed/NAME.csv. They stay text, since a number's last digit tells its rounding."""
    with (PRINTED / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def rows_by(study: Study, *columns: str) -> dict[tuple[Any, ...], dict[str, Any]]:
    """The summary's rows, by their levels in these columns, which must tell them apart."""
    rows = study.summary.to_pylist()
    found = {tuple(row[column] for column in columns): row for row in rows}
    if len(found) < len(rows):
        raise ValueError(f"{', '.join(columns)} do not tell the rows of {study.name} apart")
    return found

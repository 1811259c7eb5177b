"""Score a user's function against the best known tests, on the bundled design `benchmark`."""

import dataclasses
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from mcstudy.analysis.scorecard import scorecard
from mcstudy.analysis.study import Study
from mcstudy.api.comparing import Comparison
from mcstudy.api.results import study_of
from mcstudy.api.running import run
from mcstudy.design.definition import Design
from mcstudy.design.files import bundled_designs
from mcstudy.design.grid import build_method
from mcstudy.design.levels import Levels
from mcstudy.display.escaping import Printable, printable
from mcstudy.display.formats import screen_width
from mcstudy.display.selection import Selection
from mcstudy.display.text_table import TextTable
from mcstudy.errors import InputError, StudyWarning, shell_word
from mcstudy.functions.function import names_function
from mcstudy.tables.scorecard import scorecard_rows, scorecard_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Function = str | Callable[..., Any]

_FIGURE = "scorecard.png"
# A run shows no progress until it has tried each function, and here that compiles most of the kernels.
_STARTING = "benchmark: trying each test. The first time, they are compiled, which can take a minute or two."
# Every run of the design would say these of the rivals. The scorecard tells of the user's own undefined p-values.
_USUAL_NOTES = r".*: left out of [\d,]+ cells: it needs|[\d,]+ p-values (or statistics )?are undefined"


def benchmark(
    *,
    statistic: Function | Sequence[Function] = (),
    method: Function | Sequence[Function] = (),
    out: str | Path | None = None,
    workers: int | None = None,
    replications: int | None = None,
    progress: bool = True,
) -> "Benchmark":
    """Score your own functions against the best known tests, on twelve kinds of data.

    Parameters
    ----------
    statistic
        A function `f(real, simulated)`, or "file.py:name", or a list of these. Each runs in the
        permutation test, which the scorecard shows, and in the bootstrap.
    method
        Likewise, but each gives its own p-value.
    out
        The study's folder. It keeps the rivals' results, so after an edit only your function runs again.
    workers, replications, progress
        As in `run`.

    Returns
    -------
    Comparison
        It prints as a scorecard, and holds the full rankings as `compare` does. It also has the scorecard's
        numbers in the Arrow table `scorecard`, and its `figure`, which is saved in `out` as scorecard.png.

    Examples
    --------
    >>> def median_gap(real, simulated):
    ...     return np.median(real - simulated)
    >>> found = mcstudy.benchmark(statistic=median_gap, replications=2, workers=1, progress=False)
    >>> "Your permutation median_gap:" in repr(found)
    True
    """
    given: tuple[Any, Any] = statistic, method
    statistics, methods = (list(x) if isinstance(x, list | tuple) else [x] for x in given)
    for function in (*statistics, *methods):
        if not (names_function(function) or isinstance(function, Levels)):
            raise InputError(
                f"{function!r} names no function. Write file.py:function, or package.module:function."
            )
    design = Design.read(bundled_designs()["benchmark"])
    rivals = sum(len(build_method(block)) for block in design.methods)
    resampling = [block for block in design.methods if "statistic" in block]
    taken = {name for block in resampling for name in block["statistic"]}
    own = [{**block, "statistic": _named_apart(each, taken)} for block in resampling for each in statistics]
    if own or methods:  # without a file, paths start at the working folder
        blocks = [*design.methods, *own, *({"use": function} for function in methods)]
        design = dataclasses.replace(design, methods=blocks, file=None)
    if progress:
        print(_STARTING, file=sys.stderr, flush=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _USUAL_NOTES, StudyWarning)
        results = run(
            design, out=out, workers=workers, replications=replications, recompute=True, progress=progress
        )
    from mcstudy.figures import style

    # A statistic is scored in the design's first resampling test, whose level is exact.
    found = Benchmark(study_of(results), rivals, {block["use"] for block in resampling[1:]})
    style.save(found.figure, results.folder / _FIGURE)
    return found


def _named_apart(statistic: Function, taken: set[str]) -> Function | Levels:
    """The statistic, under another name if a rival such as `energy` has its own."""
    name = getattr(statistic, "__name__", None)
    return Levels({f"own {name}": statistic}) if name in taken else statistic


class Benchmark(Comparison):
    """A comparison that prints as scorecards. Its Markdown and LaTeX go on to the full rankings."""

    def __init__(self, study: Study, rivals: int, unscored: set[str]) -> None:
        """The study's first so many methods are the rivals, and the rest the user's. The `unscored` get no card."""
        known, yours = study.manifest.methods[:rivals], study.manifest.methods[rivals:]
        super().__init__(Selection(study), yours={record.id for record in yours})
        self._folder, self._labels, self._alpha = study.folder, self._selection.labels, study.alphas[0]
        scored = [record for record in yours if record.method not in unscored]
        calibration, ids = study.calibration(self._alpha), {record.id for record in known}
        subjects: list[Any] = [*scored] if scored else [None]
        self._cards = [scorecard(calibration, self._rankings, own, ids) for own in subjects]

    @property
    def scorecard(self) -> pa.Table:
        """A row for each of your functions and kind of data: size, power, the best rival, and the gap to it."""
        return pa.Table.from_pylist(scorecard_rows(self._cards, self._labels))

    @property
    def figure(self) -> "Figure":
        """The scorecard as a new figure."""
        from mcstudy.figures.scorecard import scorecard_figure

        return scorecard_figure(self._cards, self._labels, self._alpha)

    def to_dict(self) -> dict[str, Any]:
        return {"scorecard": self.scorecard.to_pylist()} | super().to_dict()

    def markdown(self) -> str:
        return Printable(
            "\n\n".join([*(card.markdown() for card in self._card_tables()), super().markdown()])
        )

    def latex(self) -> str:
        return "\n\n".join([*(card.latex() for card in self._card_tables()), super().latex()])

    def _card_tables(self, *, pointers: bool = False) -> list[TextTable]:
        tables = [scorecard_table(card, self._labels, self._alpha) for card in self._cards]
        if pointers:
            tables[-1].notes += [
                f"Figure: {self._folder / _FIGURE}",
                f"Full rankings: mcstudy compare {shell_word(self._folder)}",
            ]
        return tables

    def __repr__(self) -> str:
        tables = self._card_tables(pointers=True)
        return printable("\n\n".join(str(table.text(width=screen_width())) for table in tables))

    def _repr_html_(self) -> str:
        return "\n".join(table.html() for table in self._card_tables(pointers=True))

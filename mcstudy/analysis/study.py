"""A stored study, opened for reading: its summary, its performance measures and its functions' messages.

This runs none of a user's code.
"""

import dataclasses
import functools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mcstudy import limits
from mcstudy.analysis.calibration import Calibration
from mcstudy.analysis.estimates import MonteCarloEstimate
from mcstudy.analysis.matching import Matching
from mcstudy.analysis.power import raw_power
from mcstudy.analysis.status import Message, listed
from mcstudy.analysis.summary import from_format_1, performance_pieces, summary_pieces
from mcstudy.analysis.tails import Statistics
from mcstudy.columns import free_name
from mcstudy.errors import InputError, StudyWarning
from mcstudy.parameters import exact_alpha
from mcstudy.store.arrays import to_floats
from mcstudy.store.folder import PERFORMANCE, SUMMARY
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord
from mcstudy.store.shards import Contents, contents
from mcstudy.store.summary_file import has_summary, read_table
from mcstudy.store.sums import SumsByMeasure


class Study:
    """A snapshot of a folder, finished or not and merged or not, at the design's alphas or at others."""

    def __init__(self, folder: str | Path | Contents, alpha: float | Sequence[float] | None = None) -> None:
        self._contents = folder if isinstance(folder, Contents) else contents(Path(folder).expanduser())
        self.folder = self._contents.folder
        self.manifest: Manifest = self._contents.manifest
        self._calibrations: dict[float, Calibration] = {}
        self._p_values_checked = False
        self._stored_alphas = self.manifest.alphas
        if alpha is not None and (alphas := _checked(alpha)) != self.manifest.alphas:
            design = self.manifest.design | {"alpha": alphas}
            self.manifest = dataclasses.replace(self.manifest, design=design)
        self.summary: pa.Table = self._summary()

    def at(self, alpha: float | Sequence[float] | None) -> "Study":
        """The same study at other alphas, from its stored p-values."""
        if alpha is None or _checked(alpha) == self.alphas:
            return self
        return Study(self._contents, alpha)

    @property
    def name(self) -> str:
        return self.manifest.design["name"]

    @property
    def alphas(self) -> list[float]:
        return self.manifest.alphas

    def column(self, name: str) -> str:
        """The name that a column such as `warned` or `value` has here, where a factor may have taken it."""
        return free_name(name, self.manifest.parameter_names)

    @functools.cached_property
    def performance(self) -> pa.Table:
        """A row for each cell, method and measure. It is empty if no method gives more than a p-value."""
        finished = has_summary(self.folder, self.manifest)
        if finished and not self.manifest.performance:
            return pa.concat_tables(performance_pieces(self.manifest, {}))
        # Earlier releases stored some measures wrongly. If the replications are all there, they give the right ones.
        mendable = self._contents.manifest.is_older and self.has_p_values and not any(self._inventory.missing)
        if finished and not mendable:
            return read_table(self.folder / PERFORMANCE)
        return pa.concat_tables(performance_pieces(self.manifest, self._inventory.sums))

    def _summary(self) -> pa.Table:
        new = [alpha for alpha in self.alphas if alpha not in self._stored_alphas]
        if not new and has_summary(self.folder, self.manifest):
            stored = from_format_1(read_table(self.folder / SUMMARY), self.manifest)
            if self.alphas == self._stored_alphas:
                return stored
            return stored.filter(np.isin(to_floats(stored["alpha"]), self.alphas))
        if new:
            self.require_replications(f"alpha = {new[0]:g}")
        inventory = self._inventory
        done, wanted = inventory.done.sum(), inventory.wanted.sum()
        if done < wanted:
            message = (
                f"{self.folder} is unfinished: it has {done:,} of {wanted:,} p-values. Rates rest on those."
            )
            warnings.warn(message, StudyWarning, stacklevel=2)
        return pa.concat_tables(summary_pieces(self.manifest, inventory))

    @functools.cached_property
    def _inventory(self) -> Inventory:
        inventory = self._contents.inventory(self.manifest, locate=True)
        for path in inventory.damaged:
            warnings.warn(
                f"{path} is damaged, and is left out. Run the design again to mend it.",
                StudyWarning,
                stacklevel=2,
            )
        return inventory

    @property
    def has_p_values(self) -> bool:
        return self.manifest.design["keep"] == "p_values" and bool(self._inventory.pieces)

    def require_replications(self, purpose: str) -> None:
        """Raise an error that names `purpose`, unless the study holds each replication's results."""
        if self.manifest.design["keep"] != "p_values":
            raise InputError(
                f'{purpose} needs p-values, but {self.folder} keeps counts only. Run it with keep = "p_values".'
            )
        if self.manifest.summary and any(self._inventory.missing):
            raise InputError(
                f"{purpose} needs p-values, and some are missing from {self.folder}. Run the design again."
            )

    def p_values(self, cell_id: str, method_id: str) -> np.ndarray:
        """A case's p-values by replication, NaN where undefined, failed or not yet computed.

        Those of a statistic with a tail come from its valid cell.
        """
        number = self._located(cell_id, method_id)
        if method_id in self._with_tail:
            return self.statistics.p_values(*self.case(cell_id, method_id))
        return self._inventory.p_values(number)

    def rate(self, cell_id: str, method_id: str, alpha: float) -> MonteCarloEstimate | None:
        """A case's rate, with the error of its critical value if that is simulated; None if it has none."""
        if method_id not in self._with_tail:
            return raw_power(self.p_values(cell_id, method_id), alpha)
        cell, method = self.case(cell_id, method_id)
        return self.statistics.rates([cell], method, alpha).row(0)

    def is_calibrating(self, cell_id: str, method_id: str, alpha: float) -> bool:
        """Whether the rate is alpha by construction, since this cell gives the statistic's critical value."""
        return method_id in self._with_tail and (cell_id, method_id, alpha) in self._calibrating

    @functools.cached_property
    def _calibrating(self) -> set[tuple[str, str, float]]:
        """No other rate has an interval without width."""
        names = ("cell_id", "method_id", "alpha", "ci_low", "ci_high")
        rows = zip(*(self.summary[name].to_pylist() for name in names), strict=True)
        return {(cell, method, alpha) for cell, method, alpha, low, high in rows if low == high == alpha}

    @functools.cached_property
    def _with_tail(self) -> set[str]:
        return {method.id for method in self.manifest.methods if method.tail}

    @functools.cached_property
    def statistics(self) -> Statistics:
        self.require_replications("a statistic with a tail")
        return Statistics(self.manifest, self._inventory, self.matching)

    def statistic_notes(
        self,
        cases: Iterable[tuple[CellRecord, MethodRecord]],
        alphas: Sequence[float],
        labels: Mapping[str, str],
    ) -> list[str]:
        """On the simulated critical values behind these cases that are rough or tied, if the statistics are there."""
        own = [case for case in cases if case[1].tail] if self._with_tail else []
        if not own or not self.has_p_values or (self.manifest.summary and any(self._inventory.missing)):
            return []
        return self.statistics.cautions(own, alphas, labels)

    @functools.cached_property
    def matching(self) -> Matching:
        return Matching(self.manifest)

    def calibration(self, alpha: float) -> Calibration:
        """The study's sizes and adjusted powers at this level. It is made once."""
        if alpha not in self._calibrations:
            self._calibrations[alpha] = Calibration(self, alpha)
        return self._calibrations[alpha]

    def case(self, cell_id: str, method_id: str) -> tuple[CellRecord, MethodRecord]:
        """The records that have these ids."""
        return self._records[0][cell_id], self._records[1][method_id]

    @functools.cached_property
    def _records(self) -> tuple[dict[str, CellRecord], dict[str, MethodRecord]]:
        return {own.id: own for own in self.manifest.cells}, {own.id: own for own in self.manifest.methods}

    def outputs(self, cell_id: str, method_id: str) -> dict[str, np.ndarray]:
        """Its estimates and other outputs likewise, by name, with `truth` if that is known."""
        return self._inventory.outputs(self._located(cell_id, method_id))

    def sums(self, cell_id: str, method_id: str) -> SumsByMeasure:
        """The exact sums of a case's outputs, which a study that keeps only counts has too."""
        return self._inventory.sums.get(self._inventory.index[cell_id, method_id], {})

    def _located(self, cell_id: str, method_id: str) -> int:
        if not self._p_values_checked:
            self.require_replications("what was asked for")
            self._p_values_checked = True
        return self._inventory.index[cell_id, method_id]

    def failures(self) -> list[Message]:
        """What users' functions raised, by cell, method and message."""
        failed = self.summary["failed"].to_pylist()
        return listed(self.manifest, self._inventory.messages) if any(failed) else []

    def warnings(self) -> list[Message]:
        """The warnings that they gave, likewise."""
        warned = self.summary[self.column("warned")].to_pylist()
        return listed(self.manifest, self._inventory.warnings) if any(warned) else []


def _checked(alpha: float | Sequence[float]) -> list[float]:
    given: Any = list(alpha) if isinstance(alpha, Sequence | np.ndarray) else [alpha]
    if not 1 <= len(given) <= limits.ALPHAS or not all(
        isinstance(a, float | np.floating) and 0 < a < 1 for a in given
    ):
        raise InputError(f"alpha must be 1 to {limits.ALPHAS} numbers between 0 and 1, not {alpha!r}.")
    return sorted({exact_alpha(float(each)) for each in given})

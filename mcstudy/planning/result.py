"""A plan as its user gets it: a table, a figure and the numbers behind them."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from mcstudy.planning.schedules import Row, Schedule, curves, schedule_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plan:
    """What `plan` returns. It prints, and shows in a notebook, as a table.

    Attributes
    ----------
    schedule
        A pyarrow table with a row for each budget, n and wanted risk.
    covariance
        Of the differences. With rows="series" it is the long-run one: n times that of a long mean.
    inflation
        With rows="series", how many rows are worth one independent row. Otherwise None.
    notes
        Sentences on how the pilot's rows were paired, and which were left out.
    """

    def __init__(self, planned: Schedule, pilot_pairs: int | None, notes: Sequence[str] = ()) -> None:
        self._planned = planned
        self._table = schedule_table(planned, pilot_pairs=pilot_pairs, remarks=notes)
        self.inflation = planned.inflation
        self.notes = list(notes)

    @property
    def schedule(self) -> pa.Table:
        """A row for each budget, n and wanted risk, by costs, tolerance and alpha."""
        types = {"tolerance": pa.list_(pa.float64()), "n": pa.int64()}
        schema = pa.schema([(name, types.get(name, pa.float64())) for name in Row._fields])
        return pa.Table.from_pylist([row._asdict() for row in self._planned.rows], schema)

    @property
    def covariance(self) -> np.ndarray:
        """Of the differences, as given or as estimated from the pilot."""
        return np.array(self._planned.covariance)

    def plot(self, out: str | Path | None = None) -> "Figure":
        """Risk against cost, beside the operating characteristic. `out` is a .png, .svg or .pdf file."""
        from mcstudy.figures import style
        from mcstudy.planning import risk_curves

        figure = risk_curves.risk_figure(curves(self._planned))
        if out is not None:
            style.save(figure, out)
        return figure

    def __repr__(self) -> str:
        return repr(self._table)

    def _repr_html_(self) -> str:
        return self._table.html()

"""Data like a user's own: the rows of a validation, resampled, made valid and then given an error."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from mcstudy.contract import Batch, Equality, Replications, Scenario, Shape
from mcstudy.parameters import Context, Real, SampleSize
from mcstudy.scenarios._pilot_rows import ARRANGEMENT_KEYS, DIALECT_KEYS, PilotRows, load_rows


class Pilot(Scenario):
    """The rows of your own data, resampled with their dependence. The model's mean is off by a chosen error."""

    optional: ClassVar[tuple[str, ...]] = (
        *("relative_error", "simulated_file", "unpaired", "rows"),
        *ARRANGEMENT_KEYS,
        *DIALECT_KEYS,
    )

    n: SampleSize | None = Field(None, description="real rows; by default as many as the file gives")
    error: Real = Field(0.0, description="the model's mean less the real one")
    relative_error: Real = Field(0.0, description="or that as a share of the real mean")
    file: str = Field(description="the data, as for validate")
    simulated_file: str | None = Field(None, description="the simulated data, if they are not in the file")
    real: str | None = Field(None, description="the real columns, with commas between them")
    simulated: str | None = Field(None, description="the simulated columns, or a pattern such as run*")
    rows: Literal["independent", "series"] | None = Field(None, description="by default the data decide")
    unpaired: bool = Field(False, description="take the two sides for independent samples")
    on: str | None = Field(None, description="the key that pairs the rows")
    replicate: str | None = Field(None, description="in long format, the column of the replicates")
    per: str | float | None = Field(None, description="sum up events by day, hour, week or a column")
    aggregate: str | float | None = Field(None, description="to their mean, count, sum or a quantile")
    missing: str | float | None = Field(None, description="the codes for a missing value")
    drop_missing: bool = Field(False, description="drop the rows with a missing value")
    encoding: str | None = Field(None, description="of the files")
    delimiter: str | None = Field(None, description="of the files")
    decimal: str | None = Field(None, description="the files' decimal mark")
    date_order: str | None = Field(None, description="dmy, mdy or ymd")
    sheet: str | None = Field(None, description="of a workbook")
    header_row: int | None = Field(None, description="from 1; 0 for none")

    _rows: PilotRows = PrivateAttr()

    @model_validator(mode="after")
    def _one_error(self) -> Self:
        if self.error and self.relative_error:
            raise ValueError("error: give either error or relative_error")
        return self

    @classmethod
    def build(cls, levels: Mapping[str, Any], context: Context) -> Self:
        cell = super().build(levels, context)
        rows = load_rows(cell.parameters(), context)
        if cell.relative_error:
            rows.check_shares()
        cell = cell.model_copy(update={"n": cell.n or rows.counts[0]})
        cell._rows = rows
        return cell

    def fingerprints(self) -> dict[str, str]:
        return super().fingerprints() | {f"the data in {self.file}": self._rows.fingerprint}

    def caveats(self) -> list[str]:
        return list(self._rows.notes)

    @property
    def shape(self) -> Shape:
        """Samples of different lengths keep their proportion."""
        (real, simulated), n = self._rows.counts, self.n or self._rows.counts[0]
        others = math.ceil(n * simulated / real)
        return Shape(n, self._rows.replicates, len(self._rows.means), None if others == n else others)

    @property
    def family(self) -> Hashable:
        return self.n, self._rows.fingerprint, self.rows, self.unpaired

    def reference(self) -> Self:
        return self.model_copy(update={"error": 0.0, "relative_error": 0.0})

    @property
    def valid(self) -> bool:
        return not (self.error or self.relative_error)

    def holds(self, equality: Equality) -> bool | None:
        """Only the means are made equal. The two sides keep the spreads and shapes that they have in the file."""
        if not self.valid:
            return False
        return True if equality == "means" else None

    @property
    def truth(self) -> float | None:
        if self.real_mean is None:
            return 0.0 if self.valid else None
        return 0.0 - self.error - self.relative_error * abs(self.real_mean)

    @property
    def real_mean(self) -> float | None:
        return float(self._rows.means[0]) if len(self._rows.means) == 1 else None

    def cost(self) -> float:
        return 3e4 + 15.0 * (self.shape.values + self._rows.start_up)

    @classmethod
    def draw(cls, cells: Sequence[Self], replications: Replications) -> Iterator[Batch]:
        rows, shape = cells[0]._rows, cells[0].shape
        real, simulated = rows.resample(replications, shape.n, shape.n_simulated or shape.n)
        for cell in cells:
            shifted = simulated + (cell.error + cell.relative_error * abs(rows.means))
            yield Batch(real[..., 0], shifted[..., 0]) if shape.responses == 1 else Batch(real, shifted)

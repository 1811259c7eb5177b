"""Data like a user's own: the rows of a validation, resampled, made valid and then given an error.

A row is split into the mean of the model's replicates, their deviations from it, and the real value's.
Each of those series is reduced to the innovations of its own fitted process. Whole rows of innovations
are resampled, and the processes are run on them again. Where rows are independent, that is plain
resampling of rows. Blocks of rows would lose the dependence between blocks.
"""

import hashlib
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from mcstudy.contract import Batch, Equality, Replications, Scenario, Shape
from mcstudy.errors import InputError
from mcstudy.kernels.dependence import ENOUGH_ROWS, FEWEST_ROWS, Process, fit
from mcstudy.parameters import Context, Real, SampleSize
from mcstudy.scenarios import _autoregression
from mcstudy.scenarios._recordings import as_key

_JOIN_KEYS = ("real", "simulated", "on", "replicate", "per", "aggregate", "missing", "drop_missing")
_DIALECT_KEYS = ("encoding", "delimiter", "decimal", "date_order", "sheet", "header_row")
_NOTABLE_INFLATION = 1.2  # of the variance of a mean; less dependence is not worth a note
_VALUES_AT_ONCE = 2_000_000  # bounds the memory of resampling


class Pilot(Scenario):
    """The rows of your own data, resampled with their dependence. The model's mean is off by a chosen error."""

    optional: ClassVar[tuple[str, ...]] = (
        *("relative_error", "simulated_file", "unpaired", "rows", "dependence"),
        *_JOIN_KEYS,
        *_DIALECT_KEYS,
    )

    n: SampleSize | None = Field(None, description="real rows; by default as many as the file gives")
    error: Real = Field(0.0, description="the model's mean less the real one")
    relative_error: Real = Field(0.0, description="or that as a share of the real mean")
    file: str = Field(description="the data, as for validate")
    simulated_file: str | None = Field(None, description="the simulated data, if they are not in the file")
    real: str | None = Field(None, description="the real columns, with commas between them")
    simulated: str | None = Field(None, description="the simulated columns, or a pattern such as run*")
    rows: Literal["independent", "series"] | None = Field(None, description="by default the data decide")
    dependence: Literal["series_t"] | None = Field(
        None,
        description="draw it by that test's model, as the pilot command does; by default by an autoregression",
    )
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

    _rows: "PilotRows" = PrivateAttr()

    @model_validator(mode="after")
    def _one_error(self) -> Self:
        if self.error and self.relative_error:
            raise ValueError("error: give either error or relative_error")
        return self

    @classmethod
    def build(cls, levels: Mapping[str, Any], context: Context) -> Self:
        cell = super().build(levels, context)
        rows = _load_rows(cell.parameters(), context)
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
        return self.n, self._rows.fingerprint, self.rows, self.unpaired, self.dependence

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


def _load_rows(parameters: Mapping[str, Any], context: Context) -> "PilotRows":
    """The rows that a cell's parameters describe, read once per design."""
    from mcstudy.datafiles import Dialect, read_data
    from mcstudy.datafiles.matching import match, select

    given = {
        name: value for name, value in parameters.items() if name not in ("n", "error", "relative_error")
    }
    key = ("pilot", *sorted(given.items()))
    if key not in context.loaded:
        dialect = Dialect(**{name: given[name] for name in _DIALECT_KEYS if name in given})
        paths = [given[name] for name in ("file", "simulated_file") if name in given]
        files = [read_data(context.folder / path, dialect, spell=as_key) for path in paths]
        options = {name: given[name] for name in _JOIN_KEYS if name in given}
        for name in {"real", "simulated", "on", "missing"} & set(options):
            if isinstance(options[name], str) and not any(data.find(options[name]) for data in files):
                options[name] = [part.strip() for part in options[name].split(",")]
        found = match(files[0], files[-1], replace(select(**options), paired=not given["unpaired"]))
        rows = PilotRows.of(
            found.real,
            found.simulated,
            paired=not given["unpaired"],
            rows=given.get("rows"),
            dependence=given.get("dependence"),
        )
        account = [*found.log.warnings, *(f"{given['file']}: {line}" for line in found.log.sentences)]
        context.loaded[key] = replace(rows, notes=(*account, *rows.cautions()))
    return context.loaded[key]


class _Component(NamedTuple):
    """One of the series into which the rows are split, as processes and their innovations."""

    innovations: np.ndarray  # [row, replicate, response]
    models: tuple[Process, ...]  # by response

    @classmethod
    def of(cls, values: np.ndarray, rows: str | None, dependence: str | None) -> "_Component":
        """Unless the user says what the rows are, the data decide whether they are dependent."""

        def fitted(series: np.ndarray) -> Process:
            if rows == "independent":
                return _autoregression.INDEPENDENT
            if dependence:
                return fit(series, negative=rows == "series")
            return _autoregression.fit(series, least=1 if rows else 0)

        models = tuple(map(fitted, values[:, 0].T))
        return cls(
            np.stack([model.innovations(values[..., j]) for j, model in enumerate(models)], -1), models
        )

    def series(self, picks: np.ndarray, count: int) -> np.ndarray:
        """The last `count` rows that the picked innovations give, as [replication, replicate, row, response]."""
        found = [model.series(self.innovations[..., j][picks], axis=1) for j, model in enumerate(self.models)]
        return np.stack([each[:, -count:] for each in found], -1).swapaxes(1, 2)


@dataclass(frozen=True, eq=False)
class PilotRows:
    """A pilot's rows, in a form from which longer or shorter series like them can be drawn."""

    means: np.ndarray  # of the real responses
    real: _Component  # if paired, less the mean of the replicates
    level: _Component  # the mean of the replicates
    deviations: _Component  # of the replicates from their mean
    paired: bool
    fingerprint: str
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        real: np.ndarray,
        simulated: np.ndarray,
        *,
        paired: bool,
        rows: str | None,
        dependence: str | None,
    ) -> "PilotRows":
        """From real values [row, response] and simulated ones [replicate, row, response].

        `rows` is "independent" or "series", or None to let the data decide. `dependence` is as in the scenario.
        """
        if (fewest := min(len(real), simulated.shape[1])) < FEWEST_ROWS:
            raise InputError(f"a pilot needs at least {FEWEST_ROWS} rows to resample, not {fewest}.")
        paired = paired and len(real) == simulated.shape[1]
        level = simulated.mean(axis=0)
        own = real - level if paired else real
        if (np.ptp(own, axis=0) <= 1e-14 * np.abs(real).max(axis=0)).any():
            raise InputError(
                f"the pilot's {'differences' if paired else 'real values'} are constant, so resampling would "
                "give the same data each time. Check the columns."
            )
        parts = own[:, None], level[:, None], (simulated - level).swapaxes(0, 1)
        content = b"".join([repr(simulated.shape).encode(), real.tobytes(), simulated.tobytes()])
        x, y, deviations = (_Component.of(part, rows, dependence) for part in parts)
        return cls(real.mean(axis=0), x, y, deviations, paired, hashlib.sha256(content).hexdigest()[:16])

    @property
    def counts(self) -> tuple[int, int]:
        """The numbers of real and of simulated rows."""
        return len(self.real.innovations), len(self.level.innovations)

    @property
    def replicates(self) -> int:
        return self.deviations.innovations.shape[1]

    @property
    def start_up(self) -> int:
        return max(
            model.start_up for part in (self.real, self.level, self.deviations) for model in part.models
        )

    @property
    def inflation(self) -> float:
        """How many rows are worth one independent row, in the series that decides the test's error."""
        parts = (self.real,) if self.paired else (self.real, self.level)
        return max(1.0, *(model.inflation for part in parts for model in part.models))

    @property
    def worth(self) -> float:
        """The number of independent rows that would tell as much as the pilot's."""
        return max(min(self.counts) / self.inflation, 1.0)

    def standard_errors(self, n: int) -> np.ndarray:
        """Of each response's difference of means, from n real rows."""
        variances = np.zeros(len(self.means))
        for part in (self.real,) if self.paired else (self.real, self.level):
            gains = np.array([model.gain for model in part.models])
            variances += part.innovations[:, 0].var(axis=0) * gains**2 / len(part.innovations)
        return np.sqrt(variances * self.counts[0] / n)

    def check_shares(self) -> None:
        """Refuse an error that is given as a share of a real mean of 0."""
        if not self.means.all():
            raise InputError("relative_error: a real mean is 0, so a share of it means nothing. Use error.")

    def resample(self, replications: Replications, n: int, n_simulated: int) -> tuple[np.ndarray, np.ndarray]:
        """Real and simulated data with equal means, each with a last axis of responses."""
        start_up, responses = self.start_up, len(self.means)
        real = np.empty((len(replications), n, responses))
        simulated = np.empty((len(replications), self.replicates, n_simulated, responses))
        generators = list(replications.generators("pilot"))
        step = max(1, _VALUES_AT_ONCE // ((start_up + max(n, n_simulated)) * self.replicates * responses))
        for start in range(0, len(generators), step):
            some, here = generators[start : start + step], slice(start, start + step)
            picks = others = np.array([rng.integers(self.counts[0], size=start_up + n) for rng in some])
            if not self.paired:
                others = np.array([rng.integers(self.counts[1], size=start_up + n_simulated) for rng in some])
            level = self.means + self.level.series(others, n_simulated)
            real[here] = (self.real.series(picks, n) + (level if self.paired else self.means))[:, 0]
            simulated[here] = level + self.deviations.series(others, n_simulated)
        return real, simulated

    def cautions(self) -> list[str]:
        """Notes on the dependence of the rows, and on what so few of them cannot show."""
        notes = []
        if self.inflation > _NOTABLE_INFLATION:
            notes.append(
                f"the pilot's rows seem to depend on each other: {min(self.counts):,} are worth about "
                f"{self.worth:,.0f} independent ones. The resampled rows keep that dependence."
            )
        if self.worth < ENOUGH_ROWS:
            notes.append(
                f"the pilot is too short to tell the power: it is worth fewer than {ENOUGH_ROWS} independent rows. "
                "The Monte Carlo errors leave out the error of the pilot itself."
            )
        return notes

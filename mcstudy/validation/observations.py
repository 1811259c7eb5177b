"""A user's real and simulated data in one checked form."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, cast

import numpy as np

from mcstudy.contract import Batch, Shape
from mcstudy.errors import InputError, unknown

Rows = Literal["independent", "series"] | None
_ROWS = ("independent", "series")
_ROUNDING = 4 * np.finfo(float).eps  # the relative error that averaging and subtracting may leave
_WRITTEN = 2e-14  # and that a file with 15 digits adds, as spreadsheets and R write them


@dataclass(frozen=True)
class Pairing:
    """How the rows were matched, and what was left out."""

    sentences: tuple[str, ...] = ()  # whole sentences for the answer; none: "paired by their order"
    facts: Mapping[str, Any] = field(default_factory=dict)  # the same for the JSON, under "pairing"
    key: str = "their order"  # what pairs the rows, as a sentence has it

    @property
    def unused_keys(self) -> tuple[str, ...]:
        """The warnings about dates or ids that did not pair the rows. The answer gives them first."""
        return tuple(self.facts.get("unused_keys", ()))

    def line(self, *, paired: bool) -> str:
        """One short sentence on how the rows were matched, with the counts of those that were left out."""
        facts = self.facts
        how = f"paired by {self.key}" if paired else "two separate samples"
        if "per" in facts:
            how = f"the {facts['aggregate']} per {facts['per']}, " + ("paired" if paired else f"as {how}")
        reasons = {
            "left_out_real": "real without a partner",
            "left_out_simulated": "simulated without a partner",
            "dropped": "with a missing value",
            "skipped": "skipped",
        }
        counts = [f"{facts[name]:,} {reason}" for name, reason in reasons.items() if facts.get(name)]
        return f"The rows are {how}" + (f" (left out: {', '.join(counts)})." if counts else ".")


@dataclass(frozen=True, eq=False)
class Observations:
    """Finite real and simulated values, in the order of time."""

    real: np.ndarray  # [row, response]
    simulated: np.ndarray  # [replicate, row, response]
    names: tuple[str, ...]  # of the responses
    # Each row's place in time, as increasing whole numbers of steps: 0, 1, 4 has a gap of two rows.
    # None: the rows follow each other without gaps.
    times: np.ndarray | None = None
    simulated_times: np.ndarray | None = None  # only where the lengths differ
    pairing: Pairing = Pairing()
    dates: np.ndarray | None = None  # of the real rows, as datetime64; None if they have none, or no year

    @property
    def equal_lengths(self) -> bool:
        return len(self.real) == self.simulated.shape[1]

    @property
    def shape(self) -> Shape:
        s, rows, responses = self.simulated.shape
        return Shape(len(self.real), s, responses, None if self.equal_lengths else rows)

    def batch(self) -> Batch:
        """The data as one replication of a study."""
        real, simulated = self.real[None], self.simulated[None]
        if len(self.names) == 1:
            real, simulated = real[..., 0], simulated[..., 0]
        times = self.times, self._times_of_model()
        return Batch(np.array(real, order="C"), np.array(simulated, order="C"), times=times)

    def _times_of_model(self) -> np.ndarray | None:
        return self.times if self.equal_lengths and self.simulated_times is None else self.simulated_times

    def response(self, index: int) -> "Observations":
        real, simulated = self.real[:, [index]], self.simulated[..., [index]]
        return replace(self, real=real, simulated=simulated, names=(self.names[index],))

    def without_rounding(self) -> "Observations":
        """With the real values in place of each simulated column that differs from them only by rounding."""
        if not self.equal_lengths:
            return self
        same = (np.abs(self.simulated - self.real) <= _WRITTEN * np.abs(self.real).max(axis=0)).all(axis=1)
        return (
            replace(self, simulated=np.where(same[:, None], self.real, self.simulated))
            if same.any()
            else self
        )

    def first(self) -> "Observations":
        return replace(self, simulated=self.simulated[:1])

    def averaged(self) -> "Observations":
        """With the mean of each row's replicates as the only one. Equal replicates keep their value."""
        first = self.simulated[:1]
        return replace(self, simulated=first + (self.simulated - first).mean(axis=0))

    def as_replicates(self) -> "Observations":
        """With each value of one simulated column as a replicate of its own."""
        return replace(self, simulated=self.simulated.swapaxes(0, 1), times=None, simulated_times=None)

    def pooled(self) -> "Observations":
        """With the replicates end to end as one sample."""
        return replace(
            self, simulated=self.simulated.reshape(1, -1, len(self.names)), times=None, simulated_times=None
        )

    def batched(self, sizes: tuple[int, int], most: int | None = None) -> "Observations":
        """The means of at `most` so many batches, of one size on the real side and one on the other."""
        simulated = np.stack([means_of(replicate, sizes[1])[:most] for replicate in self.simulated])
        real = means_of(self.real, sizes[0])[:most]
        own_times = self._times_of_model()
        times = None if self.times is None else self.times[:: sizes[0]][: len(real)]
        simulated_times = None if own_times is None else own_times[:: sizes[1]][: simulated.shape[1]]
        return replace(self, real=real, simulated=simulated, times=times, simulated_times=simulated_times)

    def differences(self) -> np.ndarray:
        """Real minus the mean of the replicates, [row, response]."""
        return self.real - self.averaged().simulated[0]

    def constant_differences(self) -> np.ndarray:
        """For each response, whether its differences vary by no more than rounding."""
        largest = np.maximum(np.abs(self.real).max(axis=0), np.abs(self.simulated).max(axis=(0, 1)))
        return np.ptp(self.differences(), axis=0) <= _ROUNDING * largest

    def series(self, paired: bool) -> dict[str, np.ndarray]:
        """What a test takes to be independent from row to row, under names for messages."""
        if paired:
            differences, constant = self.differences(), self.constant_differences()
            parts = [("differences", j, differences[:, j]) for j in np.flatnonzero(~constant).tolist()]
        else:
            sides = {"real values": self.real, "simulated values": self.averaged().simulated[0]}
            parts = [(side, j, row) for side, values in sides.items() for j, row in enumerate(values.T)]
        return {f"the {what}{self.of(j)}": values for what, j, values in parts}

    def of(self, response: int) -> str:
        """Names the response in a sentence, if there are several."""
        return f" of {self.names[response]!r}" if len(self.names) > 1 else ""


def means_of(values: np.ndarray, size: int) -> np.ndarray:
    """The means of consecutive batches of rows. Rows after the last whole batch are not used."""
    count = len(values) // size
    batches = np.ascontiguousarray(values[: count * size]).reshape(count, size, *values.shape[1:])
    return batches[:, 0] + (batches - batches[:, :1]).mean(axis=1)


def check_rows(rows: Any) -> Rows:
    """The user's `rows` option, or InputError if it is no known kind."""
    if rows is None or (isinstance(rows, str) and rows in _ROWS):
        return cast(Rows, rows)
    raise InputError(f"rows: {unknown('kind of rows', rows, _ROWS)}")

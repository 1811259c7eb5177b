"""Balci and Sargent (1982), section 5.

Terminals think, then send a job to one processor, which serves the jobs in turn for a quantum each
and spends an overhead after every turn. The trace is each terminal's exponential think and service
times. Only the overheads are a run's own, so with a fixed overhead the trace decides everything.

A model that differs only in what cannot affect the response is valid. The utilization does not depend on
the unit of time nor, without overhead, on the quantum. The response time of a single terminal does not
depend on the think time.
"""

import functools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcstudy.contract import Batch, Replications, Scenario, Shape
from mcstudy.kernels.round_robin import Computer, round_robin
from mcstudy.parameters import SAME, Customers, ModelReplicates, SampleSize
from mcstudy.scenarios._runs import SIDES, Warmup

Terminals = Annotated[int, Field(ge=1, le=10_000)]
Time = Annotated[float, Field(ge=1e-12, le=1e12)]
Overhead = Annotated[float, Field(ge=0, le=1e12)]
Stages = Annotated[int, Field(ge=0, le=1_000_000)]

_RESPONSES: dict[str, int | slice] = {"both": slice(None), "utilization": 0, "response_time": 1}
_MOST_TURNS = 1e10  # in one replication, which cannot be interrupted


class TimeShared(Scenario):
    """A round-robin computer and its model on the same jobs: utilization and mean response time."""

    n: SampleSize = Field(15, description="subruns")
    k: Customers = Field(500, description="jobs measured in a subrun")
    warmup: Warmup = Field(250, description="jobs dropped before those")
    s: ModelReplicates = Field(1, description="replicates of the model")
    response: Literal["both", "utilization", "response_time"] = Field(
        "both", description="what a subrun reports"
    )
    terminals: Terminals = Field(25, description="terminals, each with one job at a time")
    terminals_model: Terminals = SAME
    think_time: Time = Field(25.0, description="mean time from a job's end to the terminal's next")
    think_time_model: Time = SAME
    service_time: Time = Field(0.8, description="mean processor time of a job")
    service_time_model: Time = SAME
    quantum: Time = Field(0.1, description="most service in one turn")
    quantum_model: Time = SAME
    overhead: Overhead = Field(0.015, description="mean overhead after each turn, counted as busy")
    overhead_model: Overhead = SAME
    overhead_stages: Stages = Field(5, description="its Erlang stages; 0 for a fixed overhead")
    overhead_stages_model: Stages = SAME

    @classmethod
    def settle(cls, values: dict[str, Any]) -> dict[str, Any]:
        return values | {f"overhead_stages{side}": 0 for side in SIDES if values[f"overhead{side}"] == 0}

    @model_validator(mode="after")
    def _ends_in_time(self) -> Self:
        if self._turns > _MOST_TURNS:
            raise ValueError(
                f"quantum: a replication would take {self._turns:.2g} turns, over the limit of {_MOST_TURNS:g}. "
                "Lengthen the quantum, or lower k, n or s"
            )
        return self

    @property
    def shape(self) -> Shape:
        return Shape(self.n, self.s, 2 if self.response == "both" else 1)

    @property
    def family(self) -> Hashable:
        return self.n, self.k, self.warmup

    @property
    def valid(self) -> bool:
        return self._seen_by_response("") == self._seen_by_response("_model")

    def _seen_by_response(self, side: str) -> Computer:
        """The computer, with all that cannot affect the distribution of the response at a standard value."""
        computer = self._computer(side)
        if self.response == "response_time" and computer.terminals == 1:  # a job never meets another
            return computer._replace(think_time=1.0)
        if self.response != "utilization":
            return computer
        if computer.overhead == 0:  # exponential jobs end at the same rate whichever is served
            computer = computer._replace(quantum=math.inf)
        times = ("think_time", "service_time", "quantum", "overhead")  # a share has no unit of time
        scaled: dict[str, Any] = {
            name: float(f"{getattr(computer, name) / computer.service_time:.12g}") for name in times
        }
        return computer._replace(**scaled)

    def cost(self) -> float:
        return 20.0 * self._turns

    @property
    def _turns(self) -> float:
        real, model = (1 + each.service_time / each.quantum for each in map(self._computer, SIDES))
        return self.n * (self.warmup + self.k) * (real + self.s * model)

    def _computer(self, side: str) -> Computer:
        computer = Computer(*(getattr(self, name + side) for name in Computer._fields))
        turns_are_free = computer.terminals == 1 and computer.overhead == 0
        return computer._replace(quantum=math.inf) if turns_are_free else computer

    def _runs(self) -> list[tuple[Computer, int]]:
        """The real run and the model's, each with its source of overheads. Fixed ones need no source."""
        real, model = map(self._computer, SIDES)
        return [(real, 0), *((model, j if model.overhead_stages else 0) for j in range(1, self.s + 1))]

    @classmethod
    def draw(cls, cells: Sequence[Self], replications: Replications) -> Iterator[Batch]:
        key, first = replications.key("time_shared"), cells[0]

        @functools.cache
        def run(computer: Computer, source: int) -> np.ndarray:
            out = np.empty((len(replications), first.n, 2))
            round_robin(key, replications.start, source, computer, first.warmup, first.k, out)
            return out

        for cell in cells:
            real, *model = (run(*each)[..., _RESPONSES[cell.response]] for each in cell._runs())
            yield Batch(np.ascontiguousarray(real), np.stack(model, axis=1))

"""Kleijnen, Cheng and Bettonvil (2000), section 5, with more families, servers and recorded traces."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from mcstudy.contract import Batch, Replications, Scenario, Shape
from mcstudy.errors import InputError
from mcstudy.kernels import queues
from mcstudy.parameters import SAME, Context, Customers, ModelReplicates, Positive, SampleSize
from mcstudy.scenarios._durations import FIXED_CV, Family, Variation, check_cv, distribution, kernel_form
from mcstudy.scenarios._trace import OPTIONS, Trace, load_trace

Discipline = Literal["fifo", "spt", "lpt"]
Servers = Annotated[int, Field(ge=1, le=100_000)]
_DURATIONS = {"service": "service_cv", "service_model": "service_cv_model", "arrivals": "arrivals_cv"}


class _System(NamedTuple):
    """All that one call of a kernel holds fixed."""

    service: tuple[str, float]
    discipline: str
    servers: int
    response: str


class Queue(Scenario):
    """A queue and its model on the same arrivals, each with its own service times."""

    rho: Positive = Field(1.0, description="load: mean service time per server, at one arrival per unit time")
    rho_model: Positive = SAME
    k: Customers = Field(1000, description="customers in a subrun")
    n: SampleSize = Field(10, description="subruns")
    s: ModelReplicates = Field(1, description="replicates of the model")
    response: Literal["sojourn", "waiting"] = Field("sojourn", description="what a subrun averages")
    servers: Servers = Field(1, description="identical, with one line; each has the load rho")
    servers_model: Servers = SAME
    discipline: Discipline = Field("fifo", description="who is served next, without pre-emption")
    discipline_model: Discipline = SAME
    service: Family = Field("exponential", description="family of service times")
    service_model: Family = SAME
    service_cv: Variation = Field(1.0, description="their coefficient of variation")
    service_cv_model: Variation = SAME
    arrivals: Family | None = Field("exponential", description="family of gaps between arrivals")
    arrivals_cv: Variation | None = Field(1.0, description="their coefficient of variation")
    fixed_trace: int = Field(
        0, ge=0, le=10**9, description="0: new arrivals in each replicate; j: always trace j"
    )
    trace: str | None = Field(None, description="a file of recorded arrivals, used instead of `arrivals`")
    trace_column: str | None = Field(None, description="its column")
    trace_kind: Literal["timestamps", "gaps"] | None = Field(
        None, description="what a column of numbers holds"
    )
    trace_encoding: str | None = Field(None, description="for an ambiguous file: its encoding")
    trace_delimiter: str | None = Field(None, description="its delimiter")
    trace_decimal: Literal[".", ","] | None = Field(None, description="its decimal mark")
    trace_date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="the order of its dates")
    trace_sheet: str | None = Field(None, description="its sheet")
    trace_header_row: int | None = Field(None, ge=0, description="its header's row; 0 for none")

    _trace: Trace | None = PrivateAttr(None)

    @classmethod
    def with_defaults(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        values = super().with_defaults(given)
        if values["service"] == "exponential" and "service_cv_model" not in given:
            values["service_cv_model"] = 1.0  # the real system's value, whatever service_cv says
        return values

    @classmethod
    def settle(cls, values: dict[str, Any]) -> dict[str, Any]:
        for family, cv in _DURATIONS.items():
            values[cv] = FIXED_CV.get(str(values[family]), values[cv])
        unused = ["arrivals", "arrivals_cv"] if values["trace"] else [f"trace_{option}" for option in OPTIONS]
        return values | dict.fromkeys(unused)

    @model_validator(mode="after")
    def _spread(self) -> Self:
        if self.trace is None and (self.arrivals is None or self.arrivals_cv is None):
            raise ValueError("arrivals: without a trace, it and arrivals_cv need values")
        for family, cv in _DURATIONS.items():
            if getattr(self, family):
                check_cv(cv, getattr(self, family), getattr(self, cv))
        return self

    @classmethod
    def build(cls, levels: Mapping[str, Any], context: Context) -> Self:
        cell = super().build(levels, context)
        if cell.trace is not None:
            try:
                cell._trace = trace = load_trace(cell.parameters(), context)
            except InputError as error:
                raise InputError(f"trace: {error}") from error
            if cell.k > trace.gaps.size:
                raise InputError(f"k: {cell.k} is more than the {trace.gaps.size} gaps in {cell.trace}.")
        return cell

    def fingerprints(self) -> dict[str, str]:
        return super().fingerprints() | ({self._trace.name: self._trace.digest} if self._trace else {})

    @property
    def shape(self) -> Shape:
        return Shape(self.n, self.s)

    @property
    def family(self) -> Hashable:
        return self.n, self.k, self.arrivals, self.arrivals_cv, self.fixed_trace, id(self._trace)

    @property
    def valid(self) -> bool:
        return self._real == self._model

    def cost(self) -> float:
        plain = all(
            system.discipline == "fifo" and system.servers == 1 for system, _ in (self._real, self._model)
        )
        return (4.0 if plain else 80.0) * self.k * self.n * (self.s + 1)

    @property
    def _real(self) -> tuple[_System, float]:
        return self._system(
            self.service, self.service_cv, self.discipline, self.servers
        ), self.rho * self.servers

    @property
    def _model(self) -> tuple[_System, float]:
        system = self._system(
            self.service_model, self.service_cv_model, self.discipline_model, self.servers_model
        )
        return system, self.rho_model * self.servers_model

    def _system(self, family: str, cv: float, discipline: str, servers: int) -> _System:
        no_choice = family == "deterministic" or self.k <= servers + 1
        return _System(distribution(family, cv), "fifo" if no_choice else discipline, servers, self.response)

    def _runs(self) -> list[tuple[_System, int, float]]:
        """The system, source and mean service time of the real run and of each of the model's."""
        (real, real_mean), (model, model_mean) = self._real, self._model
        return [(real, 0, real_mean), *((model, j, model_mean) for j in range(1, self.s + 1))]

    def _arrivals(self) -> queues.Arrivals:
        family, shape = kernel_form(self.arrivals or "deterministic", self.arrivals_cv or 0.0)
        gaps = self._trace.gaps if self._trace else np.empty(0)
        return queues.Arrivals(self.k, family, shape, gaps, self.fixed_trace)

    @classmethod
    def draw(cls, cells: Sequence[Self], replications: Replications) -> Iterator[Batch]:
        needed = [cell._runs() for cell in cells]
        by_system = defaultdict(list)
        for system, source, mean in sorted({run for runs in needed for run in runs}):
            by_system[system].append((source, mean))
        key, arrivals = replications.key("queue"), cells[0]._arrivals()
        responses = {}
        for system, listed in by_system.items():
            sources, means = map(np.array, zip(*listed, strict=True))
            runs = queues.Runs(*kernel_form(*system.service), sources, means, system.response == "sojourn")
            out = np.empty((len(listed), len(replications), cells[0].n))
            if system.discipline == "fifo" and system.servers == 1:
                queues.single_server_fifo(key, replications.start, arrivals, runs, out)
            else:
                discipline = queues.DISCIPLINES.index(system.discipline)
                queues.any_queue(key, replications.start, arrivals, runs, discipline, system.servers, out)
            responses.update({(system, *run): values for run, values in zip(listed, out, strict=True)})
        for real, *model in needed:
            yield Batch(responses[real], np.stack([responses[run] for run in model], axis=1))

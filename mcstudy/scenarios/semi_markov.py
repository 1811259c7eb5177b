"""Andronov (2002): an input semi-Markov process A(t), the trace, drives an inner one, S(t).

While A is in state J, S jumps by the matrix P^J, after stays whose means depend on J. When A jumps,
S is redrawn from the matrix q, and its stay starts afresh. Both start in state 0. The response is
the mean of a run's outputs.

The defaults are a single-server queue with room for 20: each jump of A is an arrival, which moves S
up, and each jump of S is a departure, which moves it down. The load is `inner_scale`.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcstudy import limits
from mcstudy.contract import Batch, Replications, Scenario, Shape
from mcstudy.kernels.semi_markov import Input, responses
from mcstudy.parameters import SAME, ModelReplicates, Positive, SampleSize
from mcstudy.scenarios._durations import FIXED_CV, Family, Variation, check_cv, kernel_form
from mcstudy.scenarios._inner_process import (
    InnerProcess,
    Matrix,
    Moves,
    choices,
    for_kernel,
    same_structure,
    stochastic,
    tables,
)
from mcstudy.scenarios._runs import batch_of

States = Annotated[int, Field(ge=1, le=1000)]
Outputs = Literal["state"] | Matrix

_SIDES = ("", "_model")
_MATRICES = ("inner_transitions", "switches", "inner_means", "outputs", "output_probability")
_MOST_INNER_JUMPS = 10 * limits.K


class SemiMarkov(Scenario):
    """A system and its model as semi-Markov processes, driven by the same semi-Markov input."""

    depths: ClassVar[Mapping[str, int]] = {
        "input_transitions": 2,
        "input_means": 1,
        **{name + side: 2 for name in _MATRICES for side in _SIDES},
    }
    groups: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "Runs": ("k", "n", "s", "fixed_trace"),
        "The input process": ("input_transitions", "input_means", "input_family", "input_cv"),
        "The inner process": (
            *("states", "inner_transitions", "switches"),
            *("inner_means", "inner_scale", "inner_family", "inner_cv"),
        ),
        "Output": ("observe", "outputs", "output_probability", "output_cv", "output_factor"),
    }

    k: SampleSize = Field(200, description="jumps of the input in a subrun")
    n: SampleSize = Field(1, description="subruns")
    s: ModelReplicates = Field(39, description="replicates of the model")
    fixed_trace: int = Field(
        0, ge=0, le=10**9, description="0: a new input in each replication; j: always trace j"
    )
    input_transitions: Matrix = Field(((0.9, 0.1), (0.1, 0.9)), description="P: the input's transitions")
    input_means: tuple[Positive, ...] = Field((1.5, 0.5), description="its mean stay in each state")
    input_family: Family = Field("exponential", description="family of its stays")
    input_cv: Variation = Field(1.0, description="their coefficient of variation")
    states: States = Field(21, description="inner states, numbered from 0")
    states_model: States = SAME
    inner_transitions: Moves = Field(
        "down", description="where an inner jump leads: one matrix, or one for each input state, stacked"
    )
    inner_transitions_model: Moves = SAME
    switches: Moves = Field(
        "up", description="q: where an input jump moves the inner state; stacked by state entered, or by pair"
    )
    switches_model: Moves = SAME
    inner_means: Matrix = Field(((1.0,),), description="mean stays, by input state (rows) and inner state")
    inner_means_model: Matrix = SAME
    inner_scale: Positive = Field(1.0, description="multiplies all those means")
    inner_scale_model: Positive = SAME
    inner_family: Family = Field("exponential", description="family of inner stays")
    inner_family_model: Family = SAME
    inner_cv: Variation = Field(1.0, description="their coefficient of variation")
    inner_cv_model: Variation = SAME
    observe: Literal["time", "input", "inner", "both"] = Field(
        "time", description="average the output over time, or over jumps of these kinds"
    )
    outputs: Outputs = Field("state", description="the inner state's number, or laid out as inner_means")
    outputs_model: Outputs = SAME
    output_probability: Matrix = Field(((1.0,),), description="that a jump gives an output; likewise")
    output_probability_model: Matrix = SAME
    output_cv: Variation = Field(0.0, description="of the gamma noise that multiplies a jump's output")
    output_cv_model: Variation = SAME
    output_factor: Literal["none", "age", "interval"] = Field(
        "none", description="also multiply it by the time since the last jump, or the last input jump"
    )

    @classmethod
    def with_defaults(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """Matrices set the default number of states."""
        implied: dict[str, Any] = {}
        for side in _SIDES:
            for name in ("switches", "inner_transitions"):
                rows = given.get(name + side)
                if isinstance(rows, tuple) and rows and isinstance(rows[0], tuple) and rows[0]:
                    implied["states" + side] = len(rows[0])
        values = super().with_defaults({**implied, **given})
        if values["inner_family"] == "exponential" and "inner_cv_model" not in given:
            values["inner_cv_model"] = 1.0  # the real system's value, whatever inner_cv says
        return values

    @classmethod
    def settle(cls, values: dict[str, Any]) -> dict[str, Any]:
        for part, side in [("input", ""), ("inner", ""), ("inner", "_model")]:
            cv = f"{part}_cv{side}"
            values[cv] = FIXED_CV.get(str(values[f"{part}_family{side}"]), values[cv])
        if values["observe"] == "time":
            values["output_factor"] = "none"
            for side in _SIDES:
                values |= {f"output_probability{side}": ((1.0,),), f"output_cv{side}": 0.0}
        return values

    @model_validator(mode="after")
    def _fits(self) -> Self:
        inputs = len(self.input_transitions)
        stochastic("input_transitions", self.input_transitions, inputs, {1})
        if len(self.input_means) != inputs:
            raise ValueError(f"input_means: give a mean for each of the {inputs} rows of input_transitions")
        check_cv("input_cv", self.input_family, self.input_cv)
        for side in _SIDES:
            if self._inner_jumps(side) > _MOST_INNER_JUMPS:
                raise ValueError(
                    f"inner_means{side}: stays so short allow over {_MOST_INNER_JUMPS:,} inner jumps in a "
                    "subrun. Lengthen them, or lower k"
                )
        return self

    def _process(self, side: str) -> InnerProcess:
        return InnerProcess(*(getattr(self, name + side) for name in InnerProcess._fields))

    def _inner_jumps(self, side: str) -> float:
        """A rough bound on their number in a subrun."""
        shortest = tables(self._process(side), len(self.input_means), side).means.min(axis=1)
        with np.errstate(divide="ignore", over="ignore"):
            return self.k * float(np.max(self.input_means / shortest))

    @property
    def shape(self) -> Shape:
        return Shape(self.n, self.s)

    @property
    def family(self) -> Hashable:
        trace = self.input_transitions, self.input_means, self.input_family, self.input_cv, self.fixed_trace
        return self.n, self.k, trace, self.observe, self.output_factor

    @property
    def valid(self) -> bool:
        return same_structure(self._process(""), self._process("_model"), len(self.input_means))

    def cost(self) -> float:
        return 12.0 * (self.k + self._inner_jumps("_model")) * self.n * (self.s + 1)

    def _runs(self) -> list[tuple[InnerProcess, int]]:
        """The process and source of the real run and of each of the model's."""
        model = self._process("_model")
        return [(self._process(""), 0), *((model, j) for j in range(1, self.s + 1))]

    @classmethod
    def draw(cls, cells: Sequence[Self], replications: Replications) -> Iterator[Batch]:
        first, needed = cells[0], [cell._runs() for cell in cells]
        sources = defaultdict(list)
        for process, source in dict.fromkeys(run for runs in needed for run in runs):
            sources[process].append(source)
        trace = Input(
            first.k,
            choices(np.array(first.input_transitions)),
            np.array(first.input_means),
            *kernel_form(first.input_family, first.input_cv),
            first.fixed_trace,
        )
        key, drawn = replications.key("semi_markov"), {}
        for process, listed in sources.items():
            inner = for_kernel(process, len(first.input_means), first.observe, first.output_factor)
            out = np.empty((len(listed), len(replications), first.n))
            responses(key, replications.start, trace, inner, np.array(listed), out)
            drawn.update({(process, source): values for source, values in zip(listed, out, strict=True)})
        for real, *model in needed:
            cause = "a subrun gave no output; raise k or output_probability"
            yield batch_of(drawn[real], [drawn[run] for run in model], cause)

"""Andronov (2002): an input semi-Markov process A(t), the trace, drives an inner one, S(t).

While A is in state J, S jumps by the matrix P^J, after stays whose means depend on J. When A jumps,
S is redrawn from the matrix q, and its stay starts afresh. Both start in state 0. The response is
the mean of a run's outputs.

The defaults are a single-server queue with room for 20: each jump of A is an arrival, which moves S
up, and each jump of S is a departure, which moves it down. The load is `inner_scale`.

A matrix for each input state is written as one list of rows, with the matrices one below the other.

This is narrower than Andronov's note. The stays of a process share one family, and do not depend on the
state that is entered next.
"""

import functools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mcstudy import limits
from mcstudy.contract import Batch, Replications, Scenario, Shape
from mcstudy.kernels.semi_markov import FACTORS, OBSERVE, Choices, Inner, Input, responses
from mcstudy.parameters import SAME, ModelReplicates, Positive, SampleSize
from mcstudy.scenarios._durations import (
    FIXED_CV,
    SMALLEST_CV,
    Family,
    Variation,
    check_cv,
    distribution,
    kernel_form,
)
from mcstudy.scenarios._runs import SIDES, Matrix, batch_of

States = Annotated[int, Field(ge=1, le=1000)]
Outputs = Literal["state"] | Matrix
Moves = Literal["down", "up", "stay"] | Matrix

_MATRICES = ("inner_transitions", "switches", "inner_means", "outputs", "output_probability")
_MOST_INNER_JUMPS = 10 * limits.K  # in a subrun, which cannot be interrupted
_STEPS = {"down": -1, "up": 1, "stay": 0}
_ROUNDING = 1e-6  # how far from 1 a row of probabilities that were typed in may sum


class SemiMarkov(Scenario):
    """A system and its model as semi-Markov processes, driven by the same semi-Markov input."""

    depths: ClassVar[Mapping[str, int]] = {
        "input_transitions": 2,
        "input_means": 1,
        **{name + side: 2 for name in _MATRICES for side in SIDES},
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
        for side in SIDES:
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
            for side in SIDES:
                values |= {f"output_probability{side}": ((1.0,),), f"output_cv{side}": 0.0}
        return values

    @model_validator(mode="after")
    def _fits(self) -> Self:
        inputs = len(self.input_transitions)
        _stochastic("input_transitions", self.input_transitions, inputs, {1})
        if len(self.input_means) != inputs:
            raise ValueError(f"input_means: give a mean for each of the {inputs} rows of input_transitions")
        check_cv("input_cv", self.input_family, self.input_cv)
        for side in SIDES:
            if self._inner_jumps(side) > _MOST_INNER_JUMPS:
                raise ValueError(
                    f"inner_means{side}: stays so short allow over {_MOST_INNER_JUMPS:,} inner jumps in a "
                    "subrun. Lengthen them, or lower k"
                )
        return self

    def _process(self, side: str) -> "_InnerProcess":
        return _InnerProcess(*(getattr(self, name + side) for name in _InnerProcess._fields))

    def _inner_jumps(self, side: str) -> float:
        """A rough bound on the number of inner jumps in a subrun."""
        shortest = _tables(self._process(side), len(self.input_means), side).means.min(axis=1)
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
        return _same_structure(self._process(""), self._process("_model"), len(self.input_means))

    def cost(self) -> float:
        return 12.0 * (self.k + self._inner_jumps("_model")) * self.n * (self.s + 1)

    def _runs(self) -> list[tuple["_InnerProcess", int]]:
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
            _choices(np.array(first.input_transitions)),
            np.array(first.input_means),
            *kernel_form(first.input_family, first.input_cv),
            first.fixed_trace,
        )
        key, drawn = replications.key("semi_markov"), {}
        for process, listed in sources.items():
            inner = _for_kernel(process, len(first.input_means), first.observe, first.output_factor)
            out = np.empty((len(listed), len(replications), first.n))
            responses(key, replications.start, trace, inner, np.array(listed), out)
            drawn.update({(process, source): values for source, values in zip(listed, out, strict=True)})
        for real, *model in needed:
            cause = "a subrun gave no output; raise k or output_probability"
            yield batch_of(drawn[real], [drawn[run] for run in model], cause)


class _InnerProcess(NamedTuple):
    """The real system's parameters or the model's, under the real system's names."""

    states: int
    inner_transitions: Moves
    switches: Moves
    inner_means: Matrix
    inner_scale: float
    inner_family: str
    inner_cv: float
    outputs: Outputs
    output_probability: Matrix
    output_cv: float


class _Tables(NamedTuple):
    """An inner process as arrays. An axis of length 1 stands for every input state."""

    transitions: np.ndarray  # [input state, from, to]
    switches: np.ndarray  # [input state left, input state entered, from, to]
    means: np.ndarray  # these three are [input state, inner state]
    outputs: np.ndarray
    probability: np.ndarray


@functools.lru_cache(maxsize=64)
def _tables(process: _InnerProcess, inputs: int, side: str = "") -> _Tables:
    """The arrays of an inner process that is driven by so many input states.

    Faulty parameters raise a ValueError that names the parameter, which ends in `side`.
    """
    states, shape = process.states, (inputs, process.states)
    check_cv(f"inner_cv{side}", process.inner_family, process.inner_cv)
    if 0 < process.output_cv < SMALLEST_CV:
        raise ValueError(f"output_cv{side}: give 0, or at least {SMALLEST_CV}")
    transitions = _moves(f"inner_transitions{side}", process.inner_transitions, states, {1, inputs})
    switches = _moves(f"switches{side}", process.switches, states, {1, inputs, inputs**2})
    means = _by_state(f"inner_means{side}", process.inner_means, shape)
    if (means <= 0).any():
        raise ValueError(f"inner_means{side}: every mean must be positive")
    outputs = (tuple(range(states)),) if process.outputs == "state" else process.outputs
    probability = _by_state(f"output_probability{side}", process.output_probability, shape)
    if probability.min() < 0 or not 0 < probability.max() <= 1:
        raise ValueError(f"output_probability{side}: give numbers from 0 to 1, and not all 0")
    return _Tables(
        transitions,
        switches.reshape(-1, min(len(switches), inputs), states, states),
        means * process.inner_scale,
        _by_state(f"outputs{side}", outputs, shape),
        probability,
    )


def _same_structure(one: _InnerProcess, other: _InnerProcess, inputs: int) -> bool:
    """Whether two ways to write a process name the same one, but for rounding."""
    first, second = (
        (each.states, distribution(each.inner_family, each.inner_cv), each.output_cv) for each in (one, other)
    )
    return first == second and all(
        np.allclose(a, b, rtol=1e-14, atol=0)
        for a, b in zip(_tables(one, inputs), _tables(other, inputs), strict=True)
    )


@functools.lru_cache(maxsize=64)
def _for_kernel(process: _InnerProcess, inputs: int, observe: str, factor: str) -> Inner:
    transitions, switches, means, outputs, probability = _tables(process, inputs)

    def first_rows(blocks: np.ndarray) -> np.ndarray:
        numbers = np.arange(blocks[..., 0, 0].size).reshape(blocks.shape[:-2])
        return np.broadcast_to(numbers * process.states, (inputs,) * numbers.ndim).copy()

    return Inner(
        _choices(transitions),
        first_rows(transitions),
        _choices(switches),
        first_rows(switches),
        means,
        *kernel_form(process.inner_family, process.inner_cv),
        OBSERVE.index(observe),
        outputs,
        probability,
        FACTORS.index(factor),
        process.output_cv**-2 if process.output_cv else 0.0,
    )


def _choices(probabilities: np.ndarray) -> Choices:
    """Each row's possible next states, the likeliest first, with their cumulative probabilities."""
    rows = probabilities.reshape(-1, probabilities.shape[-1])
    target = np.argsort(-rows, axis=1, kind="stable")[:, : (rows > 0).sum(axis=1).max()].copy()
    cumulative = np.take_along_axis(rows, target, axis=1).cumsum(axis=1)
    return Choices(cumulative / cumulative[:, -1:], target)


def _stochastic(key: str, given: Matrix, states: int, blocks: set[int]) -> np.ndarray:
    """Square matrices of transition probabilities, written one below the other."""
    matrix = _matrix(key, given)
    if matrix.shape not in {(count * states, states) for count in blocks}:
        rows = " or ".join(str(count * states) for count in sorted(blocks))
        raise ValueError(f"{key}: it needs {rows} rows of {states}, not {len(matrix)} of {matrix.shape[1]}")
    for number, row in enumerate(matrix, 1):
        if row.min() < 0 or abs(row.sum() - 1) > _ROUNDING:
            raise ValueError(f"{key}: row {number} must hold probabilities that sum to 1, not {row.tolist()}")
    return matrix.reshape(-1, states, states)


def _moves(key: str, given: Moves, states: int, blocks: set[int]) -> np.ndarray:
    if isinstance(given, str):
        return np.eye(states)[None, np.clip(np.arange(states) + _STEPS[given], 0, states - 1)]
    return _stochastic(key, given, states, blocks)


def _by_state(key: str, given: Matrix, shape: tuple[int, int]) -> np.ndarray:
    matrix = _matrix(key, given)
    if any(size not in (1, wanted) for size, wanted in zip(matrix.shape, shape, strict=True)):
        raise ValueError(
            f"{key}: it needs a row for each of {shape[0]} input states and a column for each of {shape[1]} "
            f"inner states, or one for all; not {len(matrix)} rows of {matrix.shape[1]}"
        )
    return np.broadcast_to(matrix, shape).copy()


def _matrix(key: str, given: Matrix) -> np.ndarray:
    if len({len(row) for row in given}) != 1 or not given[0]:
        raise ValueError(f"{key}: give a list of rows of one length, as in [[0.5, 0.5], [1, 0]]")
    matrix = np.array(given, float)
    if np.abs(matrix).max() > 1e12:
        raise ValueError(f"{key}: no number may exceed 1e12 in size")
    return matrix

"""Andronov's two-component process: an input semi-Markov process that drives an inner one."""

from typing import NamedTuple

import numpy as np

from mcstudy.kernels.compiling import inlined, kernel, subroutine
from mcstudy.kernels.streams import State, next_uniform, open_stream
from mcstudy.kernels.variates import fill_durations, next_gamma

OBSERVE = ("time", "input", "inner", "both")
FACTORS = ("none", "age", "interval")
_TIME, _INPUT, _INNER, _BOTH = range(4)
_NONE, _AGE, _INTERVAL = range(3)
_TRACE, _RUN = 0, 1  # stream roles; source j draws from role _RUN + j
_BUFFER = 32


class Choices(NamedTuple):
    """Stacked rows of transition probabilities, each with its likeliest targets first."""

    cumulative: np.ndarray
    target: np.ndarray


class Input(NamedTuple):
    k: int
    transitions: Choices
    means: np.ndarray
    family: int
    shape: float
    fixed: int  # 0, or the number of the one trace that every replication sees


class Inner(NamedTuple):
    """Matrices are [input state, inner state], and the first rows say where a block of choices starts."""

    transitions: Choices
    transition_row: np.ndarray  # [input state]
    switches: Choices
    switch_row: np.ndarray  # [input state left, input state entered]
    means: np.ndarray
    family: int
    shape: float
    observe: int
    outputs: np.ndarray
    probability: np.ndarray
    factor: int
    noise_shape: float  # of the gamma noise on an output; 0 for none


@inlined
def _choose(state: State, choices: Choices, row: int) -> tuple[State, int]:
    place = 0
    if choices.cumulative[row, 0] < 1:
        state, u = next_uniform(state)
        while choices.cumulative[row, place] < u:
            place += 1
    return state, choices.target[row, place]


@subroutine
def _fill_trace(state: State, source: Input, visited: np.ndarray, stays: np.ndarray) -> None:
    state = fill_durations(state, source.family, source.shape, stays)
    visited[0] = 0
    for t in range(source.k):
        stays[t] *= source.means[visited[t]]
        state, visited[t + 1] = _choose(state, source.transitions, visited[t])


@subroutine
def _response(state: State, inner: Inner, visited: np.ndarray, stays: np.ndarray, draws: np.ndarray) -> float:
    """The mean output of one run, or NaN if it has none."""
    i, used, total, weight = 0, draws.size, 0.0, 0.0
    for t in range(stays.size):
        j, elapsed, input_jumps = visited[t], 0.0, False
        while not input_jumps:
            if used == draws.size:
                state, used = fill_durations(state, inner.family, inner.shape, draws), 0
            age, used = draws[used] * inner.means[j, i], used + 1
            input_jumps = elapsed + age > stays[t]
            if input_jumps:
                age = stays[t] - elapsed
            elapsed += age
            if inner.observe == _TIME:
                total, weight = total + age * inner.outputs[j, i], weight + age
            elif inner.observe == _BOTH or input_jumps == (inner.observe == _INPUT):
                state, u = next_uniform(state)
                if u <= inner.probability[j, i]:
                    output = inner.outputs[j, i]
                    if inner.factor != _NONE:
                        output *= age if inner.factor == _AGE else elapsed
                    if inner.noise_shape > 0:
                        state, noise = next_gamma(state, inner.noise_shape)
                        output *= noise / inner.noise_shape
                    total, weight = total + output, weight + 1
            if input_jumps:
                state, i = _choose(state, inner.switches, inner.switch_row[j, visited[t + 1]] + i)
            else:
                state, i = _choose(state, inner.transitions, inner.transition_row[j] + i)
    return total / weight


@kernel
def responses(
    key: np.ndarray, start: int, source: Input, inner: Inner, runs: np.ndarray, out: np.ndarray
) -> None:
    """Fill out[run, replication, subrun]. Run 0 is the real system's; a subrun's runs share its trace."""
    visited, stays, draws = np.empty(source.k + 1, np.int64), np.empty(source.k), np.empty(_BUFFER)
    for r in range(out.shape[1]):
        for subrun in range(out.shape[2]):
            trace = source.fixed - 1 if source.fixed else start + r
            _fill_trace(open_stream(key, trace, _TRACE, subrun), source, visited, stays)
            for run in range(runs.size):
                state = open_stream(key, start + r, _RUN + runs[run], subrun)
                out[run, r, subrun] = _response(state, inner, visited, stays, draws)

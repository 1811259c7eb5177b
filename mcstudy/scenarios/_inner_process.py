"""The inner process of `semi_markov`: its matrices as written, checked and laid out for the kernel."""

import functools
from typing import Literal, NamedTuple

import numpy as np

from mcstudy.kernels.semi_markov import FACTORS, OBSERVE, Choices, Inner
from mcstudy.scenarios._durations import check_cv, distribution, kernel_form

Matrix = tuple[tuple[float, ...], ...]
Moves = Literal["down", "up", "stay"] | Matrix

_STEPS = {"down": -1, "up": 1, "stay": 0}
_SMALLEST_CV = 1e-3


class InnerProcess(NamedTuple):
    """The real system's parameters or the model's, under the real system's names."""

    states: int
    inner_transitions: Moves
    switches: Moves
    inner_means: Matrix
    inner_scale: float
    inner_family: str
    inner_cv: float
    outputs: Literal["state"] | Matrix
    output_probability: Matrix
    output_cv: float


class Tables(NamedTuple):
    """An axis of length 1 stands for every input state."""

    transitions: np.ndarray  # [input state, from, to]
    switches: np.ndarray  # [input state left, input state entered, from, to]
    means: np.ndarray  # these three are [input state, inner state]
    outputs: np.ndarray
    probability: np.ndarray


@functools.lru_cache(maxsize=64)
def tables(process: InnerProcess, inputs: int, suffix: str = "") -> Tables:
    """Raises a ValueError that names the parameter, which ends in `suffix`."""
    states, shape = process.states, (inputs, process.states)
    check_cv(f"inner_cv{suffix}", process.inner_family, process.inner_cv)
    if 0 < process.output_cv < _SMALLEST_CV:
        raise ValueError(f"output_cv{suffix}: give 0, or at least {_SMALLEST_CV}")
    transitions = _moves(f"inner_transitions{suffix}", process.inner_transitions, states, {1, inputs})
    switches = _moves(f"switches{suffix}", process.switches, states, {1, inputs, inputs**2})
    means = _by_state(f"inner_means{suffix}", process.inner_means, shape)
    if (means <= 0).any():
        raise ValueError(f"inner_means{suffix}: every mean must be positive")
    outputs = (tuple(range(states)),) if process.outputs == "state" else process.outputs
    probability = _by_state(f"output_probability{suffix}", process.output_probability, shape)
    if probability.min() < 0 or not 0 < probability.max() <= 1:
        raise ValueError(f"output_probability{suffix}: give numbers from 0 to 1, and not all 0")
    return Tables(
        transitions,
        switches.reshape(-1, min(len(switches), inputs), states, states),
        means * process.inner_scale,
        _by_state(f"outputs{suffix}", outputs, shape),
        probability,
    )


def same_structure(one: InnerProcess, other: InnerProcess, inputs: int) -> bool:
    """Whether two ways to write a process name the same one, but for rounding."""
    first, second = (
        (each.states, distribution(each.inner_family, each.inner_cv), each.output_cv) for each in (one, other)
    )
    return first == second and all(
        np.allclose(a, b, rtol=1e-14, atol=0)
        for a, b in zip(tables(one, inputs), tables(other, inputs), strict=True)
    )


@functools.lru_cache(maxsize=64)
def for_kernel(process: InnerProcess, inputs: int, observe: str, factor: str) -> Inner:
    transitions, switches, means, outputs, probability = tables(process, inputs)

    def first_rows(blocks: np.ndarray) -> np.ndarray:
        numbers = np.arange(blocks[..., 0, 0].size).reshape(blocks.shape[:-2])
        return np.broadcast_to(numbers * process.states, (inputs,) * numbers.ndim).copy()

    return Inner(
        choices(transitions),
        first_rows(transitions),
        choices(switches),
        first_rows(switches),
        means,
        *kernel_form(process.inner_family, process.inner_cv),
        OBSERVE.index(observe),
        outputs,
        probability,
        FACTORS.index(factor),
        process.output_cv**-2 if process.output_cv else 0.0,
    )


def choices(probabilities: np.ndarray) -> Choices:
    rows = probabilities.reshape(-1, probabilities.shape[-1])
    target = np.argsort(-rows, axis=1, kind="stable")[:, : (rows > 0).sum(axis=1).max()].copy()
    cumulative = np.take_along_axis(rows, target, axis=1).cumsum(axis=1)
    return Choices(cumulative / cumulative[:, -1:], target)


def stochastic(key: str, given: Matrix, states: int, blocks: set[int]) -> np.ndarray:
    """Square matrices of transition probabilities, written one below the other."""
    matrix = _matrix(key, given)
    if matrix.shape not in {(count * states, states) for count in blocks}:
        rows = " or ".join(str(count * states) for count in sorted(blocks))
        raise ValueError(f"{key}: it needs {rows} rows of {states}, not {len(matrix)} of {matrix.shape[1]}")
    for number, row in enumerate(matrix, 1):
        if row.min() < 0 or abs(row.sum() - 1) > 1e-6:
            raise ValueError(f"{key}: row {number} must hold probabilities that sum to 1, not {row.tolist()}")
    return matrix.reshape(-1, states, states)


def _moves(key: str, given: Moves, states: int, blocks: set[int]) -> np.ndarray:
    if isinstance(given, str):
        return np.eye(states)[None, np.clip(np.arange(states) + _STEPS[given], 0, states - 1)]
    return stochastic(key, given, states, blocks)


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

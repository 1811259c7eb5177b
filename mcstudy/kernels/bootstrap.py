"""The bootstrap loops of Kleijnen, Cheng and Bettonvil (2000), sections 4.1 to 4.3.

`values` holds one replication: the real responses in row 0, and the model's s replicates below.
Resamples are drawn WIDTH at a time from one stream, so they depend neither on b nor on the
statistics that are wanted, nor on the data. Their places in the pool are therefore drawn once for
all cells. They are held flat, in the order (WIDTH resamples, subrun, lane).
"""

from typing import Any, NamedTuple

import numpy as np

from mcstudy.kernels.compiling import inlined, kernel, no_refcount
from mcstudy.kernels.lanes import WIDTH, gather, store, zeros
from mcstudy.kernels.sorting import sort_columns
from mcstudy.kernels.statistics import (
    NAMES,
    T1,
    T2,
    T3,
    T4,
    T5,
    T6,
    add_regression,
    finish_regression,
    new_block,
    samples_per_turn,
    terms,
    total_distance,
)
from mcstudy.kernels.streams import fill_indices, open_resampling
from mcstudy.kernels.tails import any_running, count_block, set_thresholds, turn_size


class Procedure(NamedTuple):
    b: int
    stop_after: int  # 0 for never
    conditional: bool
    first: int  # rows `first` to `stop - 1` of `values` are compared with the real system
    stop: int
    votes: int  # 1, or one for each of those rows


class PooledSamples(NamedTuple):
    """Values, and the places in them of some samples."""

    values: np.ndarray
    stride: Any  # subrun i's places count from i * stride
    x_places: np.ndarray
    y_places: np.ndarray


@no_refcount
def _fill_pool(values: np.ndarray, pool: np.ndarray) -> None:
    """What is resampled, subrun after subrun: the pair (X, Y) at s = 1, and else the model's replicates."""
    rows, n = values.shape
    size = pool.size // n
    for i in range(n):
        for j in range(size):
            pool[i * size + j] = values[rows - size + j, i]


@no_refcount
def _draw_places(words: np.ndarray, n: int, s: int, conditional: bool, count: int, places: np.ndarray) -> int:
    """Put the places of `count` values of X in places[0], and of Y in places[1]. places[2] is scratch.

    Returns their `PooledSamples.stride`.
    """
    x, y, drawn = places[0], places[1], places[2]
    if s <= 2:  # whole pairs
        fill_indices(words, n, n, drawn[:count])
        for i in range(count):
            x[i], y[i] = 2 * drawn[i], 2 * drawn[i] + 1
        return 0
    if conditional:  # one of the s (s - 1) ordered pairs of the subrun's responses
        fill_indices(words, s * (s - 1), s * (s - 1), drawn[:count])
        for i in range(count):
            first = np.int32((drawn[i] + 0.5) * (1 / (s - 1)))  # an exact division, which vectorises
            second = np.int32(drawn[i] - first * (s - 1))
            x[i], y[i] = first, second + (second >= first)
        return s
    fill_indices(words, n * s, n * s - 1, drawn[: 2 * count])  # two of all the responses
    for i in range(count):
        x[i], y[i] = drawn[2 * i], drawn[2 * i + 1] + (drawn[2 * i + 1] >= drawn[2 * i])
    return 0


@inlined
def _pair(pool: PooledSamples, column: int, i: int, n: int) -> tuple[Any, Any]:
    """The pair of subrun i in resamples `column` to `column + WIDTH - 1`."""
    offset, start = i * pool.stride, column * n + i * WIDTH
    return gather(pool.values, offset, pool.x_places, start), gather(
        pool.values, offset, pool.y_places, start
    )


@kernel
def resample(
    words: np.ndarray, values: np.ndarray, conditional: bool, blocks: int
) -> tuple[np.ndarray, int, np.ndarray, np.ndarray]:
    """The next resamples for a user's statistic: the fields of `PooledSamples`, with places[block, subrun, lane]."""
    s, n = len(values) - 1, values.shape[1]
    shape, count = (blocks, n, WIDTH), blocks * n * WIDTH
    entries, places = np.empty(n * max(s, 2)), np.empty((3, 2 * count), np.int32)
    _fill_pool(values, entries)
    stride = _draw_places(words, n, s, conditional, count, places)
    return entries, stride, places[0][:count].reshape(shape), places[1][:count].reshape(shape)


@inlined
def _fetch(
    pool: PooledSamples, column: int, divide: Any, x: np.ndarray, y: np.ndarray, block: np.ndarray
) -> None:
    """Put WIDTH samples in `x` and `y`. T2 to T5 cost little while the loads are on their way."""
    n = len(x)
    t2 = t3 = t4 = t5 = zeros()
    for i in range(n):
        real, simulated = _pair(pool, column, i, n)
        store(x, i, 0, real)
        store(y, i, 0, simulated)
        absolute, square, signed, relative = terms(real, simulated)
        t2, t3, t4, t5 = t2 + absolute, t3 + square, t4 + signed, t5 + relative if divide else t5
    store(block, T2, column, t2 * (1 / n))
    store(block, T3, column, t3 * (1 / n))
    store(block, T4, column, t4 * (1 / n))
    store(block, T5, column, t5 * (1 / n))


@no_refcount
def _statistics(
    pool: PooledSamples, size: int, wanted: np.ndarray, x: np.ndarray, y: np.ndarray, block: np.ndarray
) -> None:
    """Put the wanted statistics of `size` samples in `block`. `x` and `y` are scratch."""
    for column in range(0, size, WIDTH):
        if wanted[T5]:  # a constant argument, so that the other loop is compiled without the division
            _fetch(pool, column, np.bool_(True), x, y, block)
        else:
            _fetch(pool, column, np.bool_(False), x, y, block)
        if wanted[T1]:
            add_regression(x, y, block, column)
        if wanted[T6]:
            sort_columns(x, y)
            store(block, T6, column, total_distance(x, y) * (1 / len(x)))
    if wanted[T1]:
        finish_regression(block, size, len(x))


@inlined
def _widen(block: np.ndarray, size: int, done: int, wanted: np.ndarray, extremes: np.ndarray) -> None:
    """Take more observed statistics into extremes[statistic, vote], which are the highest and the lowest.

    The smallest of a vote's p-values is that of one of these two, so the others need no count.
    """
    for t in range(len(NAMES)):
        if not wanted[t]:
            continue
        for number in range(done, done + size):
            vote, value = min(number, extremes.shape[1] - 1), block[t, number - done]
            first = number == vote
            # These two pass a NaN on.
            extremes[t, vote, 0] = value if first else np.maximum(extremes[t, vote, 0], value)
            extremes[t, vote, 1] = value if first else np.minimum(extremes[t, vote, 1], value)


@no_refcount
def _observe(
    values: np.ndarray,
    procedure: Procedure,
    wanted: np.ndarray,
    places: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    block: np.ndarray,
    extremes: np.ndarray,
) -> None:
    """The observed samples take the path of the resamples, with all the values as their pool."""
    n = len(x)
    pool = PooledSamples(values.reshape(values.size), np.int64(1), places[0], places[1])
    for row in range(procedure.first, procedure.stop, WIDTH):
        size = min(WIDTH, procedure.stop - row)
        for i in range(n):
            for lane in range(WIDTH):
                places[0, i * WIDTH + lane], places[1, i * WIDTH + lane] = 0, (row + min(lane, size - 1)) * n
        _statistics(pool, size, wanted, x, y, block)
        _widen(block, size, row - procedure.first, wanted, extremes)


@kernel
def bootstrap_counts(
    key: np.ndarray,
    start: int,
    data: np.ndarray,
    procedure: Procedure,
    wanted: np.ndarray,
    observed: np.ndarray,
    tallies: np.ndarray,
) -> None:
    """From data[cell, replication], fill observed and tallies[cell, replication, statistic, vote].

    At s = 1 the resamples are compared with the target, which is 0 for T4 and for T5 - 1.
    """
    cells, replications, s, n = data.shape[0], data.shape[1], data.shape[2] - 1, data.shape[3]
    most = samples_per_turn(n)
    x, y, block = np.empty((n, WIDTH)), np.empty((n, WIDTH)), new_block()
    pools, places = np.empty((cells, n * max(s, 2))), np.empty((3, 2 * n * most), np.int32)
    thresholds = np.empty((cells, len(NAMES), procedure.votes, 2))
    words, running = np.empty(4, np.uint64), np.empty((cells, len(NAMES)), np.bool_)
    for r in range(replications):
        for cell in range(cells):
            values, extremes = data[cell, r], observed[cell, r]
            _observe(values, procedure, wanted, places, x, y, block, extremes)
            set_thresholds(extremes, s == 1, values, thresholds[cell])
            _fill_pool(values, pools[cell])
            for t in range(len(NAMES)):
                running[cell, t] = wanted[t]
        open_resampling(key, start + r, words)
        done, any_left = np.int64(0), True
        while any_left and done < procedure.b:
            size = turn_size(done, procedure.b, most, procedure.stop_after)
            stride = _draw_places(words, n, s, procedure.conditional, n * (size + -size % WIDTH), places)
            done, any_left = done + size, False
            for cell in range(cells):
                left = running[cell]
                if any_running(left):
                    _statistics(
                        PooledSamples(pools[cell], stride, places[0], places[1]), size, left, x, y, block
                    )
                    count_block(block, size, thresholds[cell], procedure.stop_after, left, tallies[cell, r])
                    any_left |= any_running(left)

"""The loops of the exact permutation test.

`values` holds one replication: the real responses in row 0, and the model's s replicates below. An
arrangement rotates each subrun's s + 1 values by its own shift. Rotations form a group, which makes
the level exact for every statistic; swapping the real value with another would not.

Shifts do not depend on the data, so they are drawn once for all cells. They are held flat, in the
order (WIDTH arrangements, subrun, lane). A cell's `tables` have a row for each of T2 to T5, with what
each subrun adds under each shift. Its `cycles` list each subrun's values twice over, so that a
rotation is an offset.
"""

from typing import Any, NamedTuple

import numpy as np

from mcstudy.kernels.compiling import kernel, no_refcount
from mcstudy.kernels.lanes import WIDTH, gather, load, store, zeros
from mcstudy.kernels.sorting import sort_columns
from mcstudy.kernels.statistics import (
    NAMES,
    T1,
    T2,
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


class Arrangements(NamedTuple):
    others: int  # how many, besides the observed one
    listed: bool  # all of them in order, or at random
    stop_after: int  # 0 for never


@no_refcount
def draw_shifts(words: np.ndarray, n: int, rows: int, listed: bool, done: Any, shifts: np.ndarray) -> None:
    """Arrangements `done + 1` onwards."""
    if not listed:
        fill_indices(words, rows, rows, shifts)
        return
    for column in range(shifts.size // n):
        number, lane = np.uint64(done + 1 + column), column % WIDTH
        for i in range(n):
            shifts[(column - lane) * n + i * WIDTH + lane] = number % np.uint64(rows)
            number //= np.uint64(rows)


@kernel
def next_shifts(words: np.ndarray, s: int, listed: bool, done: int, shifts: np.ndarray) -> None:
    """Fill shifts[block, subrun, lane], for a user's statistic."""
    draw_shifts(words, shifts.shape[1], s + 1, listed, done, shifts.reshape(shifts.size))


@no_refcount
def _tabulate(values: np.ndarray, tables: np.ndarray, cycles: np.ndarray) -> None:
    rows, n = values.shape
    for i in range(n):
        for shift in range(rows):
            t2 = t3 = t4 = t5 = 0.0
            for other in range(rows):
                if other != shift:
                    absolute, square, signed, relative = terms(values[shift, i], values[other, i])
                    t2, t3, t4, t5 = t2 + absolute, t3 + square, t4 + signed, t5 + relative
            place, pairs = i * rows + shift, n * (rows - 1)
            tables[0, place], tables[1, place] = t2 / pairs, t3 / pairs
            tables[2, place], tables[3, place] = t4 / pairs, t5 / pairs
            cycles[i * rows + place] = cycles[i * rows + place + rows] = values[shift, i]


@no_refcount
def _rotate(cycles: np.ndarray, rows: int, shifts: np.ndarray, column: int, j: Any, out: np.ndarray) -> None:
    """What plays source j in arrangements `column` to `column + WIDTH - 1`."""
    for i in range(len(out)):
        store(out, i, 0, gather(cycles, 2 * i * rows + j, shifts, column * len(out) + i * WIDTH))


@no_refcount
def _mean_regression(
    cycles: np.ndarray, shifts: np.ndarray, samples: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> None:
    """T1. The real samples of all the arrangements are fetched once."""
    y, n = samples[-1], samples.shape[1]
    rows, size = cycles.size // (2 * n), shifts.size // n
    for column in range(0, size, WIDTH):
        _rotate(cycles, rows, shifts, column, np.int64(0), samples[column // WIDTH])
        store(out, T1, column, zeros())
    for j in range(1, rows):
        for column in range(0, size, WIDTH):
            _rotate(cycles, rows, shifts, column, j, y)
            add_regression(samples[column // WIDTH], y, scratch, column)
        finish_regression(scratch, size, n)
        for column in range(0, size, WIDTH):
            store(out, T1, column, load(out, T1, column) + load(scratch, T1, column) * (1 / (rows - 1)))


@no_refcount
def _mean_sorted_distance(
    cycles: np.ndarray, shifts: np.ndarray, samples: np.ndarray, out: np.ndarray
) -> None:
    """T6. Each of the s + 1 samples is sorted once, and the network takes two at a time."""
    x, y, z, n = samples[0], samples[1], samples[2], samples.shape[1]
    rows = cycles.size // (2 * n)
    for column in range(0, shifts.size // n, WIDTH):
        mean = zeros()
        for j in range(0, rows, 2):
            even = z if j else x
            _rotate(cycles, rows, shifts, column, j, even)
            _rotate(cycles, rows, shifts, column, j + 1, y)
            sort_columns(even, y)
            if j:
                mean = mean + total_distance(x, even) * (1 / n) * (1 / (rows - 1))
            if j + 1 < rows:
                mean = mean + total_distance(x, y) * (1 / n) * (1 / (rows - 1))
        store(out, T6, column, mean)


@no_refcount
def _mean_statistics(
    tables: np.ndarray,
    cycles: np.ndarray,
    shifts: np.ndarray,
    wanted: np.ndarray,
    samples: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each wanted statistic of each arrangement, averaged over the s replicates."""
    n = samples.shape[1]
    rows = tables.shape[1] // n
    for t in range(T2, T6):
        if wanted[t]:
            for column in range(0, shifts.size // n, WIDTH):
                total = zeros()
                for i in range(n):
                    total = total + gather(tables[t - T2], i * rows, shifts, column * n + i * WIDTH)
                store(out, t, column, total)
    if wanted[T1]:
        _mean_regression(cycles, shifts, samples, scratch, out)
    if wanted[T6]:
        _mean_sorted_distance(cycles, shifts, samples, out)


@kernel
def permutation_counts(
    key: np.ndarray,
    start: int,
    data: np.ndarray,
    arrangements: Arrangements,
    wanted: np.ndarray,
    observed: np.ndarray,
    tallies: np.ndarray,
) -> None:
    """From data[cell, replication], fill observed and tallies[cell, replication, statistic, 0]."""
    cells, replications, rows, n = data.shape
    (others, listed, stop_after), most = arrangements, samples_per_turn(n)
    tables, cycles = np.empty((cells, 4, n * rows)), np.empty((cells, 2 * n * rows))
    shifts, unshifted = np.empty(n * most, np.int32), np.zeros(n * WIDTH, np.int32)
    samples, scratch, block = np.empty((most // WIDTH + 2, n, WIDTH)), new_block(), new_block()
    thresholds = np.empty((cells, len(NAMES), 1, 2))
    words, running = np.empty(4, np.uint64), np.empty((cells, len(NAMES)), np.bool_)
    for r in range(replications):
        for cell in range(cells):
            _tabulate(data[cell, r], tables[cell], cycles[cell])
            _mean_statistics(tables[cell], cycles[cell], unshifted, wanted, samples, scratch, block)
            for t in range(len(NAMES)):
                observed[cell, r, t, 0, 0] = observed[cell, r, t, 0, 1] = block[t, 0]
                running[cell, t] = wanted[t]
            set_thresholds(observed[cell, r], np.bool_(False), data[cell, r], thresholds[cell])
        open_resampling(key, start + r, words)
        done, any_left = np.int64(0), True
        while any_left and done < others:
            size = turn_size(done, others, most, stop_after)
            used = shifts[: n * (size + -size % WIDTH)]
            draw_shifts(words, n, rows, listed, done, used)
            done, any_left = done + size, False
            for cell in range(cells):
                left = running[cell]
                if any_running(left):
                    _mean_statistics(tables[cell], cycles[cell], used, left, samples, scratch, block)
                    count_block(block, size, thresholds[cell], stop_after, left, tallies[cell, r])
                    any_left |= any_running(left)

"""Naive twins of the kernels. They import none of mcstudy's code, and NumPy supplies the random bits."""

import hashlib
import itertools

import numpy as np


def key(seed, purpose):
    return np.frombuffer(hashlib.sha256(f"{seed}/{purpose}".encode()).digest()[:16], "<u8").astype(np.uint64)


def words(key, replication, role=0, index=0):
    """The 64-bit words of a stream. NumPy's Philox adds one to its counter before the first block."""
    counter = (replication + (role << 64) + (index << 128) - 1) % 2**256
    seed = np.random.Philox(key=key, counter=counter).random_raw(3)
    bits = np.random.SFC64()
    bits.state = bits.state | {"state": {"state": np.array([*seed, 1], np.uint64)}}
    while True:
        yield from bits.random_raw(64).tolist()


def two_indices(stream, first_bound, second_bound):
    for word in stream:
        first, second = (
            divmod((word >> 32) * first_bound, 2**32),
            divmod((word % 2**32) * second_bound, 2**32),
        )
        if first[1] >= 2**32 % first_bound and second[1] >= 2**32 % second_bound:
            return first[0], second[0]


def statistics(x, y):
    d, q, n = x - y, x + y, len(x)
    f = np.nan
    if np.ptp(q) > 0 and n > 2:
        full = np.sum((d - np.polyval(np.polyfit(q, d, 1), q)) ** 2)
        f = np.inf if full < 1e-20 else (np.sum(d**2) - full) / 2 / (full / (n - 2))
    t6 = np.abs(np.sort(x) - np.sort(y)).mean()
    return np.array([f, np.abs(d).mean(), np.mean(d**2), d.mean(), np.mean(y / x), t6])


def bootstrap_samples(stream, x, y, conditional):
    """Resamples (x*, y*) for ever, drawn eight at a time, subrun by subrun."""
    s, n = y.shape
    left, right = (x, y[0]) if s == 1 else y[:2]
    while True:
        block = []
        for i in range(n):
            pairs = []
            while len(pairs) < 8:
                if s <= 2:
                    pairs += [(left[j], right[j]) for j in two_indices(stream, n, n)]
                elif conditional:
                    listed = list(itertools.permutations(y[:, i], 2))
                    pairs += [listed[j] for j in two_indices(stream, len(listed), len(listed))]
                else:
                    pool = y.T.ravel().tolist()
                    first, second = two_indices(stream, s * n, s * n - 1)
                    pairs.append((pool.pop(first), pool[second]))
            block.append(pairs)
        yield from np.array(block).transpose(1, 2, 0)


def one_tail(extreme, stop_after):
    """The p-value, given whether each resample is as extreme as the data. Besag and Clifford's is h / L."""
    hits = np.flatnonzero(extreme)
    if 0 < stop_after <= len(hits):
        return stop_after / (hits[stop_after - 1] + 1)
    return (1 + len(hits)) / (1 + len(extreme))


def tail_p_values(null, seen, stop_after):
    """The six p-values: two-sided for T4 and T5, and else upper. Undefined resamples are left out."""
    p_values = []
    for column, value, two_sided in zip(null.T, seen, [0, 0, 0, 1, 1, 0], strict=True):
        column = column[~np.isnan(column)]
        tie = np.isclose(column, value, rtol=1e-11, atol=1e-13)
        above, below = (
            one_tail((column > value) | tie, stop_after),
            one_tail((column < value) | tie, stop_after),
        )
        p_values.append(2 * min(above, below) if two_sided else above)
    return np.array(p_values)


def bootstrap(stream, x, y, b, conditional=True, combine="bonferroni", stop_after=0):
    null = np.array(
        [statistics(*pair) for pair in itertools.islice(bootstrap_samples(stream, x, y, conditional), b)]
    )
    if len(y) == 1:
        return np.minimum(1, tail_p_values(null, [np.nan, np.nan, np.nan, 0, 1, np.nan], stop_after))
    each = np.array([tail_p_values(null, statistics(x, row), stop_after) for row in y])
    combined = {
        "bonferroni": len(y) * each.min(axis=0),
        "single": each[0],
        "last": each[-1],
        "majority": np.sort(each, axis=0)[len(y) // 2],
    }
    return np.minimum(1, combined[combine])


def rotated(values, shifts):
    """values[source, subrun], with each subrun's sources rotated by its shift."""
    return np.stack([np.roll(values[:, i], -shift, axis=0) for i, shift in enumerate(shifts)], axis=1)


def _rotated_statistics(values, shifts):
    real, *replicates = rotated(values, shifts)
    return np.mean([statistics(real, row) for row in replicates], axis=0)


def shifts(stream, s, n, b, stop_after):
    """The arrangements besides the observed one, and the `stop_after` that applies to them."""
    if (s + 1) ** n <= b:
        return list(itertools.product(range(s + 1), repeat=n))[1:], 0
    drawn = []
    while len(drawn) < b:
        block = [[j for _ in range(4) for j in two_indices(stream, s + 1, s + 1)] for _ in range(n)]
        drawn += zip(*block, strict=True)
    return drawn[:b], stop_after


def permutation(stream, x, y, b, stop_after=0):
    values, (s, n) = np.vstack([x, y]), y.shape
    arrangements, stop_after = shifts(stream, s, n, b, stop_after)
    null = np.array([_rotated_statistics(values, each) for each in arrangements])
    return np.minimum(1, tail_p_values(null, _rotated_statistics(values, [0] * n), stop_after))


def waits(gaps, service, discipline="fifo", servers=1):
    """Serve one customer at a time, looking through all who have not been served."""
    arrival, free = np.cumsum(gaps), [0.0] * servers
    unserved, out = list(range(len(gaps))), np.empty(len(gaps))
    order = {"fifo": arrival, "spt": service, "lpt": -service}[discipline]
    while unserved:
        server = int(np.argmin(free))
        present = [i for i in unserved if arrival[i] <= free[server]] or unserved[:1]
        chosen = min(present, key=lambda i: order[i])
        unserved.remove(chosen)
        out[chosen] = max(0.0, free[server] - arrival[chosen])
        free[server] = arrival[chosen] + out[chosen] + service[chosen]
    return out

"""The one model of how rows depend on each other, on which `validate`, `pilot` and `plan` all rest.

A kind of dependence is an AR(1) series with the coefficient phi, of whose variance a share may be white
noise. A series is reduced to its mean and its K slowest cosine transforms z_1 .. z_K, which are close to
independent and normal under every kind (Müller 2014). If a kind gives them the variances c v_0 .. c v_K,

    q = sum z_k^2 / v_k,    se^2 = v_0 q / (K n),    weight ~ prior * q^(-K/2) / sqrt(v_1 ... v_K),

and the mean's error over se has about Student's t distribution with K degrees of freedom. Gaps in time
make the transforms correlated, so each phi then gets their principal components instead.

A test averages over the kinds. A pilot and a plan need one process, and take a kind from the middle.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

FEWEST_ROWS = 6  # fewer say nothing of their dependence
ENOUGH_ROWS = 30  # independent ones, or their worth; from fewer, a power or a plan can be far out
# Short series understate their dependence. By simulation, this quantile makes a pilot's median power the true one.
_QUANTILE = 0.6
_FEWEST_MEMORIES = 5  # in a series; a longer memory cannot be told from this one
_FLAT_LEVEL = 0.001  # of each tail of the several F tests of a flat spectrum, so that few reject one
# A spectrum's level at 0, over its mean in a band that passed for flat. The kinds or the F tests notice a steeper
# fall. Without this bound, moving averages and cycles would be taken for twice as dependent as they are.
_MOST_FALL = 1.25
_MEMORIES = 3  # after so many, a series that starts at 0 has all but 0.25% of its variance
_COSINES = 60  # K, where the series is long enough
_ROWS = 512  # a longer series has the kinds of so many rows, spread evenly over it
_STEPS = 20  # of the grid of phi, which is even in artanh(phi)
# The prior was tuned by simulation, to hold the size on short dependent series at the least cost in power.
_INDEPENDENT = 1.25  # the mass at phi = 0
_NEGATIVE = 3.0  # the density below 0. Above 0 it is (1 - phi)^(-1/3)
_NOISE = {0.25: 0.6, 0.5: 0.3, 0.75: 0.1}  # with each share of noise, the density is this times phi^1.5


class Errors(NamedTuple):
    """The standard error of a mean under each kind of dependence, and the kinds' weights, which sum to 1.

    Each array is [replication, kind].
    """

    standard_errors: np.ndarray
    weights: np.ndarray
    df: int


def errors_of_mean(series: np.ndarray, times: np.ndarray | None, trust: float = 1.0) -> Errors:
    """The errors of the means of series [replication, row], whose rows lie at `times` if they have gaps.

    `trust` multiplies the prior of the kinds without positive autocorrelation.
    """
    from scipy import fft

    n = series.shape[1]
    variances, log_factors, axes, phi, _ = _kinds(_gaps(n, times))
    df = variances.shape[1] - 1
    centred = series - series[:, :1]
    unit = np.abs(centred).max(axis=1, keepdims=True)  # keeps the squares in range
    z = fft.dct(centred / np.where(unit > 0, unit, 1.0), norm="ortho", axis=1)[:, 1 : df + 1]
    if axes is None:
        q = np.einsum("rk,gk->rg", z * z, 1 / variances[:, 1:])  # unlike BLAS, the same bits in any batch
    else:
        q = (np.square(z @ axes) / variances[:, None, 1:]).sum(axis=2).T
    log_weights = log_factors - df / 2 * np.log(np.where(q > 0, q, 1.0))
    log_weights += np.where(phi > 0, 0.0, math.log(trust))
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    return Errors(unit * np.sqrt(q * variances[:, 0] / (df * n)), weights, df)


@dataclass(frozen=True, eq=False)
class Process:
    """x_t = a_1 x_(t-1) + ... + a_p x_(t-p) + e_t + theta e_(t-1), for independent innovations e_t."""

    coefficients: np.ndarray  # the a; none for independent rows
    theta: float = 0.0
    start_up: int = 0  # the rows after which a series that starts at 0 has all but forgotten it
    scale: float = 1.0  # makes up for what fitting takes from the innovations' spread

    @property
    def gain(self) -> float:
        """The long-run standard deviation of the series over that of its innovations."""
        return (1 + self.theta) / (1 - float(self.coefficients.sum()))

    @property
    def inflation(self) -> float:
        """How many times the variance of a long mean exceeds that of as many independent rows."""
        impulse = np.append(1.0, np.zeros(self.start_up))
        return self.gain**2 / float(np.square(self.series(impulse, 0)).sum())

    def series(self, innovations: np.ndarray, axis: int) -> np.ndarray:
        """The x_t that these e_t give."""
        if not len(self.coefficients):
            return innovations
        from scipy.signal import lfilter

        weights = [1.0, self.theta] if self.theta else [1.0]
        return lfilter(weights, np.append(1.0, -self.coefficients), innovations, axis=axis)

    def innovations(self, series: np.ndarray) -> np.ndarray:
        """The centred e_t along the first axis. The series' mirror image stands in for its past."""
        from scipy.signal import lfilter

        mirrored = np.concatenate([series[::-1], series]) - series.mean(axis=0)
        found = lfilter(np.append(1.0, -self.coefficients), [1.0, self.theta], mirrored, axis=0)[
            len(series) :
        ]
        return (found - found.mean(axis=0)) * self.scale


def fit(series: np.ndarray, *, negative: bool = False) -> Process:
    """The process of the kind whose standard error lies at the weighted quantile `_QUANTILE`.

    Where a long series has a flat spectrum far beyond the K cosines, no kind is needed, and more of them
    give its level. The kinds describe only slow variation. A second AR(1) factor stands for all that is faster: its
    coefficient gives the rows their variance. Unless `negative`, rows are worth no more than independent ones.
    """
    n = len(series)
    independent = Process(np.zeros(0), scale=math.sqrt(n / (n - 1)))
    if n < FEWEST_ROWS or not np.ptp(series):
        return independent
    series = (series - series.mean()) / np.ptp(series)
    phi, theta, count = 0.0, 0.0, _flat_cosines(_squared_cosines(series))
    if count <= _COSINES:
        (errors,), (weights,), count = errors_of_mean(series[None], None)
        order, kinds = np.argsort(errors), _kinds(_gaps(n, None))
        kind = order[np.searchsorted(np.cumsum(weights[order]), _QUANTILE)]
        phi, theta = _as_arma(kinds.phi[kind], kinds.noise[kind], n)
    rest = Process(np.array([phi]), theta).innovations(series)
    slow, whole = _level_at_zero(rest, count), rest.var(ddof=1)
    fast = float(np.clip((slow - whole) / (slow + whole), 1 / n - 1, 1 - 1 / n))
    start_up = 2 + math.ceil(-_MEMORIES / math.log(max(abs(phi), abs(fast), 0.01)))
    found = Process(np.array([phi + fast, -phi * fast]), theta, start_up)
    if found.inflation <= 1 and not negative:
        return independent
    return replace(found, scale=math.sqrt(slow) * (1 - fast) / found.innovations(series).std())


def _squared_cosines(series: np.ndarray) -> np.ndarray:
    from scipy import fft

    return np.square(fft.dct(series, norm="ortho")[1:])


def _level_at_zero(series: np.ndarray, count: int) -> float:
    """The long-run variance of the AR(1) series that has this one's variance, and its mean of `count` slowest cosines.

    Such a spectrum falls within their band, so that mean alone is too low. Over the frequencies up to 2 w it is
    the variance times arctan(inflation * tan w) / w. If the band is most of the spectrum, the rest tells too little.
    """
    n, mean, variance = len(series), _squared_cosines(series)[:count].mean(), series.var(ddof=1)
    if 2 * count > n:
        return mean
    w = math.pi / 2 * count / (n - 1)
    return min(variance * math.tan(min(w * mean / variance, math.pi / 2)) / math.tan(w), _MOST_FALL * mean)


def _flat_cosines(squares: np.ndarray) -> int:
    """How many of the slowest cosines have one variance: half of the most that pass F tests of that."""
    totals, count = np.cumsum(squares), _COSINES
    while 4 * count <= len(squares) and totals[4 * count - 1] > 0:
        first = 4 * count // 2 ** np.arange(1, int(math.log2(4 * count)))
        chance = special.betainc(first / 2, 2 * count - first / 2, totals[first - 1] / totals[4 * count - 1])
        if np.minimum(chance, 1 - chance).min() < _FLAT_LEVEL:
            break
        count *= 2
    return count


def _as_arma(phi: float, noise: float, n: int) -> tuple[float, float]:
    """A kind's ARMA(1, 1) coefficients from one of n rows to the next."""
    stretch = max(n / _ROWS, 1.0)  # the rows in one step of a kind
    if stretch > 1:
        phi = max(phi, 0.0) ** (1 / stretch)
    phi = min(phi, math.exp(-_FEWEST_MEMORIES / n))
    rho = -noise * stretch * phi / ((1 - noise) * (1 - phi**2) + noise * stretch * (1 + phi**2))
    return phi, 2 * rho / (1 + math.sqrt(1 - 4 * rho**2))


def degrees_of_freedom(worth: np.ndarray | float) -> np.ndarray:
    """Of the t test that is as powerful as `series_t`, on rows that are worth so many independent ones.

    That test has to learn the dependence from the rows. The rule was fitted to simulations.
    """
    return np.clip(0.8 + np.divide(worth, 6), 1.8, _COSINES)


def _gaps(n: int, times: np.ndarray | None) -> tuple[int, ...]:
    """The steps from each row to the next, in whole multiples of the usual one."""
    rows = min(n, _ROWS)
    if times is None:
        return (1,) * (rows - 1)
    gaps = np.diff(np.interp(np.linspace(0, n - 1, rows), np.arange(n), times - times[0]))
    return tuple(np.rint(gaps / np.median(gaps)).clip(1, 1e9).astype(int).tolist())


class _Kinds(NamedTuple):
    variances: np.ndarray  # v [kind, k]
    log_factors: np.ndarray  # what a weight holds besides q
    axes: np.ndarray | None  # of the principal components [kind, cosine, k], where rows have gaps
    phi: np.ndarray
    noise: np.ndarray  # its share of the variance


@functools.lru_cache(maxsize=64)
def _kinds(gaps: tuple[int, ...]) -> _Kinds:
    """Every kind of dependence, for a series with these steps between its rows."""
    n = len(gaps) + 1
    edges = np.linspace(np.arctanh(-0.9), np.arctanh(1 - 0.1 / n), _STEPS + 1)
    phi, widths = np.tanh((edges[1:] + edges[:-1]) / 2), np.diff(np.tanh(edges))
    kinds = [(0, 1.0, _INDEPENDENT)]  # the index of phi, the share of noise and the prior
    for i, (each, width) in enumerate(zip(phi, widths, strict=True)):
        kinds.append((i, 0.0, width * (_NEGATIVE if each < 0 else (1 - each) ** (-1 / 3))))
        if each > 0:
            kinds += [(i, share, width * factor * each**1.5) for share, factor in _NOISE.items()]
    index, noise, prior = map(np.array, zip(*kinds, strict=True))
    covariances = _cosine_covariances(phi, gaps)
    variances, axes = covariances.diagonal(axis1=1, axis2=2).copy(), None
    if max(gaps) > 1:
        variances[:, 1:], axes = np.linalg.eigh(covariances[:, 1:, 1:])
        axes = axes[index]
    variances = (1 - noise[:, None]) * variances[index] + noise[:, None]
    log_factors = np.log(prior) - np.log(variances[:, 1:]).sum(axis=1) / 2
    return _Kinds(variances, log_factors, axes, np.where(noise < 1, phi[index], 0.0), noise)


def _cosine_covariances(phi: np.ndarray, gaps: tuple[int, ...]) -> np.ndarray:
    """B' R B for each phi. B holds the cosines, and R_ij is phi to the time between rows i and j."""
    n = len(gaps) + 1
    cosines = np.cos(np.outer(np.arange(n) + 0.5, np.arange(min(_COSINES, n - 1) + 1)) * np.pi / n)
    cosines /= np.sqrt(np.square(cosines).sum(axis=0))
    earlier = np.zeros((len(phi), *cosines.shape))  # row i holds the sum of R_ij B_j over j < i
    for i, gap in enumerate(gaps, 1):
        earlier[:, i] = (earlier[:, i - 1] + cosines[i - 1]) * (phi**gap)[:, None]
    below = np.einsum("ik,gil->gkl", cosines, earlier)
    return np.eye(cosines.shape[1]) + below + below.swapaxes(1, 2)

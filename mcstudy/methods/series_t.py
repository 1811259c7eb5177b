"""A t test of equal means for rows that may depend on each other.

Testing for autocorrelation first, and then choosing a test, fails: short series pass the first test. So
this one makes a t test under each of many kinds of dependence, and averages their p-values with the
weights that the data give those kinds. It is approximate for every kind, and on independent rows less
powerful than Student's. The interval holds the differences that it does not reject.

Pairs give one series, their differences. Unpaired samples give two, each with its own dependence.

A kind is an AR(1) series with the coefficient phi, of whose variance a share may be white noise. The
series is reduced to its mean and its K slowest cosine transforms z_1 .. z_K, which are close to
independent and normal under every kind (Müller 2014). If a kind gives them the variances c v_0 .. c v_K,

    q = sum z_k^2 / v_k,    se^2 = v_0 q / (K n),    weight ~ prior * q^(-K/2) / sqrt(v_1 ... v_K),

and the mean's error over se has about Student's t distribution with K degrees of freedom. Gaps in time
make the transforms correlated, so each phi then gets their principal components instead.
"""

import functools
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from mcstudy.contract import EQUAL_MEANS, Batch, Facts, Outcome, Shape
from mcstudy.methods._difference import (
    DifferenceMethod,
    Paired,
    WhichReplicates,
    allow_paired_as_parameter,
    compared_pair,
    paired_difference,
    ratio,
    welch_difference,
    welch_error,
)

_GROUPS = 12  # of each sample's kinds, since two samples' kinds are crossed
_HALVINGS, _INTERPOLATIONS = 7, 5  # they find an interval's end to about 9 digits
_COSINES = 60  # K, where the series is long enough
_ROWS = 512  # a longer series has the kinds of so many rows, spread evenly over it
_STEPS = 20  # of the grid of phi, which is even in artanh(phi)
# The prior was tuned by simulation, to hold the size on short dependent series at the least cost in power.
_INDEPENDENT = 1.25  # the mass at phi = 0
_NEGATIVE = 3.0  # the density below 0. Above 0 it is (1 - phi)^(-1/3)
_NOISE = {0.25: 0.6, 0.5: 0.3, 0.75: 0.1}  # with each share of noise, the density is this times phi^1.5


allow_paired_as_parameter()


class SeriesT(DifferenceMethod):
    """The t test of equal means for rows in time order, which may depend on each other."""

    multivariate: ClassVar[bool] = True

    paired: Paired = True  # type: ignore[misc]
    replicates: WhichReplicates = "mean"

    @property
    def facts(self) -> Facts:
        return Facts(
            "means",
            EQUAL_MEANS,
            "t",
            "pairs" if self.paired else "samples",
            first_only=self.replicates == "first",
            independent_rows=False,
            normality=True,
        )

    def needs(self, shape: Shape) -> str | None:
        return "n >= 2" if min(shape.n, shape.n_simulated or shape.n) < 2 else None

    def cost(self, shape: Shape) -> float:
        return (2e4 if self.paired else 6e4) * shape.responses + 15.0 * shape.values

    def difference(self, batch: Batch) -> "_Mixture":
        x, y = compared_pair(batch, self.replicates)
        real_times, simulated_times = batch.times
        if self.paired:
            return _Mixture(paired_difference(x, y).estimate, *_errors_of_mean(x - y, real_times))
        real = _grouped(_errors_of_mean(x, real_times))
        simulated = _grouped(_errors_of_mean(y, simulated_times))
        errors, df = welch_error(
            real.standard_errors[:, :, None], real.df, simulated.standard_errors[:, None], simulated.df
        )
        weights = real.weights[:, :, None] * simulated.weights[:, None]
        crossed = (each.reshape(len(x), -1) for each in (errors, weights, df))
        return _Mixture(welch_difference(x, y).estimate, *crossed)


class _Mixture(NamedTuple):
    """An estimate whose error is a mixture of t distributions. The other arrays are [replication, kind]."""

    estimate: np.ndarray
    standard_errors: np.ndarray
    weights: np.ndarray
    df: np.ndarray | int

    @property
    def standard_error(self) -> np.ndarray:
        """The weighted geometric mean, which the few very large ones do not swamp."""
        return np.prod(self.standard_errors**self.weights, axis=1)

    def tails(self, distance: np.ndarray) -> np.ndarray:
        """The chance of an error of this size or more."""
        t = ratio(distance[:, None], self.standard_errors)
        return np.minimum(2 * (self.weights * special.stdtr(self.df, -t)).sum(axis=1), 1.0)

    def outcome(self) -> Outcome:
        p_value = np.where(self.estimate == 0, 1.0, self.tails(np.abs(self.estimate)))
        return Outcome(p_value, ratio(self.estimate, self.standard_error))

    def half_width(self, alpha: float) -> np.ndarray:
        """Of the 1 - alpha interval, found between the least and the largest kind's by a search in logarithms."""

        def excess(log_width: np.ndarray) -> np.ndarray:
            return np.log(self.tails(np.exp(log_width)) / alpha)

        smallest, largest = self.standard_errors.min(axis=1), self.standard_errors.max(axis=1)
        fewest = np.broadcast_to(self.df, self.weights.shape).min(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            low = np.log(-special.ndtri(alpha / 2) * smallest)
            high = np.log(-special.stdtrit(fewest, alpha / 2) * largest)
            at_low, at_high = excess(low), excess(high)
            for step in range(_HALVINGS + _INTERPOLATIONS):
                share = 0.5 if step < _HALVINGS else np.nan_to_num(at_low / (at_low - at_high))
                middle = low + share * (high - low)
                found = excess(middle)
                short = found > 0
                low, at_low = np.where(short, middle, low), np.where(short, found, at_low)
                high, at_high = np.where(short, high, middle), np.where(short, at_high, found)
        return np.where(largest == 0, 0.0, np.exp(middle))


class _Errors(NamedTuple):
    """The standard error of a mean under each kind of dependence, and the kinds' weights, which sum to 1.

    Each array is [replication, kind].
    """

    standard_errors: np.ndarray
    weights: np.ndarray
    df: int


def _errors_of_mean(series: np.ndarray, times: np.ndarray | None) -> _Errors:
    """The errors of the means of series [replication, row], whose rows lie at `times` if they have gaps."""
    from scipy import fft

    n = series.shape[1]
    variances, log_factors, axes = _kinds(_gaps(n, times))
    df = variances.shape[1] - 1
    centred = series - series[:, :1]
    unit = np.abs(centred).max(axis=1, keepdims=True)  # keeps the squares in range
    z = fft.dct(centred / np.where(unit > 0, unit, 1.0), norm="ortho", axis=1)[:, 1 : df + 1]
    if axes is None:
        q = np.einsum("rk,gk->rg", z * z, 1 / variances[:, 1:])  # unlike BLAS, the same bits in any batch
    else:
        q = (np.square(z @ axes) / variances[:, None, 1:]).sum(axis=2).T
    log_weights = log_factors - df / 2 * np.log(np.where(q > 0, q, 1.0))
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    return _Errors(unit * np.sqrt(q * variances[:, 0] / (df * n)), weights, df)


def _grouped(errors: _Errors) -> _Errors:
    """Kinds with neighbouring standard errors as one, which has their weighted mean."""
    order = np.argsort(errors.standard_errors, axis=1, kind="stable")
    sizes, weights = (np.take_along_axis(each, order, axis=1) for each in errors[:2])
    weights = np.maximum(weights, 1e-100)  # so that every group has a mean
    starts = np.linspace(0, order.shape[1], _GROUPS, endpoint=False).astype(int)
    totals = np.add.reduceat(weights, starts, axis=1)
    shares = weights / np.repeat(totals, np.diff([*starts, order.shape[1]]), axis=1)
    return _Errors(np.add.reduceat(shares * sizes, starts, axis=1), totals, errors.df)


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
    return _Kinds(variances, np.log(prior) - np.log(variances[:, 1:]).sum(axis=1) / 2, axes)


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

"""Normal pairs."""

import numpy as np

from mcstudy.kernels.compiling import kernel


@kernel
def correlated(
    x: np.ndarray, noise: np.ndarray, rho: float, mean: float, spread: float, y: np.ndarray
) -> None:
    """Fill `y` from standard normal `x` and `noise`, in one pass where NumPy would make five."""
    rest = np.sqrt(1 - rho * rho)
    for r in range(len(x)):
        for i in range(x.shape[1]):
            y[r, i] = spread * (rho * x[r, i] + rest * noise[r, i]) + mean


@kernel
def autoregress(phi: float, values: np.ndarray) -> None:
    """Turn each row of independent standard normals into a stationary AR(1) series of them."""
    rest = np.sqrt(1 - phi * phi)
    for r in range(len(values)):
        for i in range(1, values.shape[1]):
            values[r, i] = phi * values[r, i - 1] + rest * values[r, i]

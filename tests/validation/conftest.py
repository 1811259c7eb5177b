import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import mcstudy


@pytest.fixture
def rng():
    return np.random.default_rng(8)


@pytest.fixture
def validate():
    """`mcstudy.validate` without its warnings, which the result lists too."""

    def quietly(*data, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", mcstudy.StudyWarning)
            return mcstudy.validate(*data, **options)

    return quietly


@pytest.fixture
def ar1(rng):
    return lambda phi, n: lfilter([1], [1, -phi], rng.normal(size=n + 500))[500:]


@pytest.fixture
def paired(rng):
    """Real values and s replicates of a valid model on a shared trace."""

    def draw(n=30, s=1):
        values = 20 + 3 * rng.normal(size=n) + rng.normal(size=(s + 1, n))
        return values[0], values[1:]

    return draw


@pytest.fixture
def write(tmp_path):
    def write_columns(name="data.csv", **columns):
        rows = max(map(len, columns.values()))
        cells = [[*map(str, values), *[""] * (rows - len(values))] for values in columns.values()]
        lines = [",".join(columns), *map(",".join, zip(*cells, strict=True))]
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return write_columns

"""Under a target, a mean does not stop on a variance that is small by chance."""

import math

import numpy as np
import pytest

import mcstudy
from mcstudy.engine.precision import needed_for_mean


@mcstudy.vectorized
def event(rng, size, *, chance=0.002):
    return mcstudy.Data(1.0 * (rng.random(size) < chance), truth=chance)


@mcstudy.vectorized
def itself(x):
    return {"estimate": x}


@pytest.mark.parametrize("keep", ["p_values", "counts"])
def test_a_rare_event_is_seen_often_and_one_that_never_comes_runs_to_the_cap(tmp_path, keep):
    scenarios = [{"use": event, "chance": [0, 0.002, 0.5]}]
    design = mcstudy.Design(
        scenarios=scenarios, methods=[{"use": itself}], replications=60_000, target_mcse=0.1, keep=keep
    )
    table = mcstudy.run(design, out=tmp_path / "study", workers=1, progress=False).measure("estimate")
    never, rare, common = table["replications"].to_pylist()
    assert (never, common) == (60_000, 200)
    assert rare < never
    assert rare * table["value"][1].as_py() >= 49


@pytest.mark.parametrize("kurtosis", [1.8, 3, 3.5, math.nan])
def test_values_that_could_be_normal_keep_the_released_stages(kurtosis):
    assert needed_for_mean(200, 4.0, kurtosis, 0.05) == pytest.approx(1600 * (1 + 2 * np.sqrt(2 / 200)))

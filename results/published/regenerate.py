"""Regenerate this folder: python results/published/regenerate.py"""

import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import mcstudy

HERE = Path(__file__).parent
STUDIES = HERE / "studies"  # Git ignores it


def root_gap(real: np.ndarray, simulated: np.ndarray) -> float:
    """The manual's example of a new statistic."""
    gap = real - simulated
    return np.mean(np.sign(gap) * np.sqrt(np.abs(gap)))


if __name__ == "__main__":
    shutil.rmtree(STUDIES, ignore_errors=True)
    mcstudy.reproduce(out=HERE)

    first = mcstudy.run("kleijnen-vs-stuart", out=STUDIES / "kleijnen-vs-stuart")
    mcstudy.plot(first, out=HERE / "kleijnen-vs-stuart.png")

    sweep = mcstudy.run("resampling-sweep", out=STUDIES / "resampling-sweep")
    mcstudy.plot(sweep, kind="effects", out=HERE / "resampling-sweep.png")

    ranked = mcstudy.benchmark(out=STUDIES / "benchmark")
    (HERE / "benchmark").mkdir(exist_ok=True)
    (HERE / "benchmark" / "ranking.md").write_text(ranked.markdown() + "\n", encoding="utf-8")
    pq.write_table(ranked.ranking, HERE / "benchmark" / "ranking.parquet")
    pq.write_table(ranked.powers, HERE / "benchmark" / "powers.parquet")

    mcstudy.benchmark(statistic=root_gap, out=STUDIES / "benchmark")
    shutil.copy(STUDIES / "benchmark" / "scorecard.png", HERE / "benchmark")

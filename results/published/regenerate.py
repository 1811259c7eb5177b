"""Regenerate this folder: python results/published/regenerate.py"""

import shutil
from pathlib import Path

import pyarrow.parquet as pq

import mcstudy

HERE = Path(__file__).parent
STUDIES = HERE / "studies"  # Git ignores it

if __name__ == "__main__":
    shutil.rmtree(STUDIES, ignore_errors=True)
    mcstudy.reproduce(out=HERE)

    first = mcstudy.run("kleijnen-vs-stuart", out=STUDIES / "kleijnen-vs-stuart")
    mcstudy.plot(first, out=HERE / "kleijnen-vs-stuart.png")

    ranked = mcstudy.benchmark(out=STUDIES / "benchmark")
    (HERE / "benchmark").mkdir(exist_ok=True)
    (HERE / "benchmark" / "ranking.md").write_text(ranked.markdown() + "\n", encoding="utf-8")
    shutil.copy(STUDIES / "benchmark" / "scorecard.png", HERE / "benchmark")
    pq.write_table(ranked.ranking, HERE / "benchmark" / "ranking.parquet")
    pq.write_table(ranked.powers, HERE / "benchmark" / "powers.parquet")

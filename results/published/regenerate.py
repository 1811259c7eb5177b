"""Regenerate this folder: python results/published/regenerate.py"""

import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from matplotlib.figure import Figure

import mcstudy

HERE = Path(__file__).parent
STUDIES = HERE / "studies"  # Git ignores it


def root_gap(real: np.ndarray, simulated: np.ndarray) -> float:
    """The manual's example of a new statistic."""
    gap = real - simulated
    return np.mean(np.sign(gap) * np.sqrt(np.abs(gap)))


def printed_against_regenerated() -> Figure:
    """Each printed rate of the two papers with the largest tables, against ours."""
    papers = {
        "moors-strijbosch": "Moors and Strijbosch",
        "kleijnen-cheng-bettonvil": "Kleijnen, Cheng and Bettonvil",
    }
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    for axes, (paper, title) in zip(figure.subplots(1, 2), papers.items(), strict=True):
        rows = pq.read_table(HERE / "comparison.parquet", filters=[("paper", "=", paper)])
        printed, ours, agrees = (np.array(rows[name]) for name in ("printed", "regenerated", "agrees"))
        axes.axline((0, 0), slope=1, color="0.8", linewidth=1, zorder=0)
        axes.plot(printed[agrees], ours[agrees], ".", color="#0072b2", label=f"{agrees.sum()} agree")
        axes.plot(printed[~agrees], ours[~agrees], "x", color="#d55e00", label=f"{(~agrees).sum()} differ")
        axes.set(title=title, xlabel="printed rate", ylabel="regenerated rate")
        axes.legend(frameon=False, loc="lower right")
        axes.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    shutil.rmtree(STUDIES, ignore_errors=True)
    mcstudy.reproduce(out=HERE)
    printed_against_regenerated().savefig(HERE / "comparison.png", dpi=130)

    first = mcstudy.run("kleijnen-vs-stuart", out=STUDIES / "kleijnen-vs-stuart")
    mcstudy.plot(first, out=HERE / "kleijnen-vs-stuart.png")

    sweep = mcstudy.run("resampling-sweep", out=STUDIES / "resampling-sweep")
    mcstudy.plot(sweep, kind="effects", where={"b": 999}, out=HERE / "resampling-sweep.png")

    ranked = mcstudy.benchmark(out=STUDIES / "benchmark")
    (HERE / "benchmark").mkdir(exist_ok=True)
    (HERE / "benchmark" / "ranking.md").write_text(ranked.markdown() + "\n", encoding="utf-8")
    pq.write_table(ranked.ranking, HERE / "benchmark" / "ranking.parquet")
    pq.write_table(ranked.powers, HERE / "benchmark" / "powers.parquet")

    mcstudy.benchmark(statistic=root_gap, out=STUDIES / "benchmark")
    shutil.copy(STUDIES / "benchmark" / "scorecard.png", HERE / "benchmark")

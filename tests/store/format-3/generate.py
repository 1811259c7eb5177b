"""Stores the studies in this folder. It is a record of how they were made, and refuses to replace them."""

import dataclasses
import json
from pathlib import Path

import mcstudy

HERE = Path(__file__).parent

if __name__ == "__main__":
    design = mcstudy.Design.read(HERE / "design.toml")
    # A statistic with a tail needs its replications, so the study of counts lacks it.
    counts = dataclasses.replace(design, keep="counts", methods=design.methods[:1])
    for name, own in (("counts", counts), ("p-values", design)):
        (HERE / name).mkdir()
        for replications in (50, design.replications):  # so that there are two parts
            results = mcstudy.run(own, out=HERE / name, replications=replications)
        (HERE / name / ".mcstudy.lock").unlink(missing_ok=True)
    for name, table in (("summary", results.summary), ("performance", results.performance)):
        (HERE / f"{name}.jsonl").write_text("".join(json.dumps(row) + "\n" for row in table.to_pylist()))

import numpy as np
import pytest

import mcstudy


@pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")
def test_a_report_shows_the_measures_that_are_named(tmp_path):
    def mean_miss(outputs):
        return np.mean(np.abs(outputs["estimate"] - outputs["truth"]))

    design = mcstudy.Design(
        scenarios=[{"use": "binormal", "n": [8, 32], "mu_y": [0, 0.5]}],
        methods=[{"use": name, "confidence": 0.95} for name in ("paired_t", "welch")] + [{"use": "kleijnen"}],
        replications=300,
    )
    results = mcstudy.run(design, out=tmp_path, workers=1, progress=False)
    named = [mean_miss, "estimate:median", "adjusted_power"]
    page = mcstudy.report(results, measure=named, progress=False).read_text("utf-8")
    for row in results.measure(mean_miss).to_pylist():
        assert row["value"] == pytest.approx((4 / np.pi / row["n"]) ** 0.5, abs=4 * row["mcse"])
        assert f"{row['value']:.3f}" in page
    assert page.count('"measure": "') + page.count('"measure":"') == 1 + len(named)

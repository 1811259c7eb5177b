"""Figures of averages, and what a large design is drawn as."""

import itertools
import shutil
import subprocess
import warnings

import numpy as np
import pytest

import mcstudy
from mcstudy.display.labels import greek
from mcstudy.display.selection import Selection
from mcstudy.figures import charts
from tests.studies import row


def test_effects_are_the_means_at_each_level(study):
    results = study("crossed")
    axes = mcstudy.plot(results, kind="effects", where={"method": "stuart"}).axes
    assert [(ax.get_xlabel(), ax.get_ylabel()) for ax in axes] == [
        ("μᵧ", "mean power"),
        ("n", "mean power"),
        ("n", "mean type I error"),
    ]
    means = [
        np.mean([row(results, method="stuart", n=n, mu_y=mu)["rate"] for mu in (0.2, 0.4)]) for n in (50, 100)
    ]
    assert axes[1].lines[0].get_ydata() == pytest.approx(means)


def test_targets_are_not_averaged_unasked(study):
    titles = [ax.get_title() for ax in mcstudy.plot(study("targets"), kind="effects", measure="rmse").axes]
    assert all("target = x" in title for title in titles)


def test_a_large_design_is_averaged_over_its_weakest_factors(study):
    figure = mcstudy.plot(study("large"), lines="method")
    assert len(figure.axes) <= 12
    assert "averaged over" in " ".join(figure.texts[0].get_text().split())


def test_the_overview_of_a_large_design_has_a_heat_map_of_the_strongest_pair(study):
    heat_map = charts.overview_chart(Selection(study("large")._study)).panels[-1]
    powers = study("large").to_pandas().query("mu_y > 0")
    pairs = itertools.combinations(["n", "rho", "mu_y"], 2)
    strongest = max(pairs, key=lambda pair: powers.groupby(list(pair))["rate"].mean().var())
    assert {heat_map.x, heat_map.y} == set(map(greek, strongest))


def test_a_label_in_another_script_uses_a_font_that_has_it(study, tmp_path):
    if not (shutil.which("fc-list") and subprocess.run(["fc-list", ":lang=zh"], capture_output=True).stdout):
        pytest.skip("no font has Chinese")
    with warnings.catch_warnings(action="error"):  # matplotlib warns of each glyph that it lacks
        figure = mcstudy.plot(
            study("crossed"), labels={"mu_y": "均值", "stuart": "检验"}, out=tmp_path / "a.png"
        )
    assert figure.axes[0].get_xlabel() == "均值"

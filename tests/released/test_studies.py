"""The studies in stored/ were made by release 1.0.0 from designs/, and must never be written again."""

import json
import shutil
import sys

import numpy as np
import pyarrow.parquet as pq
import pytest

import mcstudy
from tests.released.survey import DESIGNS, HERE, STORED, same_scipy

pytestmark = pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")

NAMED_FACTORS = ["method-factors", "scenario-factors"]
WITH_FUNCTIONS = ["functions", *NAMED_FACTORS]
STUDIES = sorted(design.stem for design in DESIGNS.glob("*.toml"))
MORE = 4
CHANGED = (
    "If a built-in's results are meant to change, its `revision` must go up. "
    "Otherwise this is a regression. Never regenerate the stored studies."
)


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text("utf-8"))


def same_fingerprints(name):
    """A function's fingerprint holds its bytecode, which depends on Python's minor version.

    One function of the study "functions" also holds a distribution of SciPy's, with all its attributes.
    """
    if name == "functions" and not same_scipy():
        return False
    stored = manifest(STORED / name)["versions"]["python"].split(".")[:2]
    return name not in WITH_FUNCTIONS or tuple(map(int, stored)) == sys.version_info[:2]


def pairs(folder):
    """The cells and methods that meet, in the design's order, each with its ids and names."""
    rows = mcstudy.load(folder).summary.select(["cell_id", "method_id", "scenario", "method"]).to_pylist()
    return list(dict.fromkeys(tuple(row.values()) for row in rows))


def corrected_cells(folder):
    """The release passed scale = 2.0 as an int, which was wrong. That cell has other numbers and another id."""
    cells = manifest(folder)["cells"]
    return {c["id"] for c in cells if c["scenario"] == "own.py:required" and c["parameters"]["scale"] == 2}


def replications(folder):
    """Each stored p-value and error by cell, method and number. None may be stored twice."""
    rows = pq.read_table(folder / "replicates").to_pylist()
    found = {(r["cell_id"], r["method_id"], r["replicate"]): (r["p_value"], r["error"]) for r in rows}
    assert len(found) == len(rows), "some replications were computed twice"
    return found


def run(design, out, **settings):
    return mcstudy.run(design, out=out, workers=1, progress=False, **settings)


def copy(name, folder):
    """A stored study and its design, where nothing that a test does can change the originals."""
    shutil.copytree(DESIGNS, folder / "designs")
    return folder / "designs" / f"{name}.toml", shutil.copytree(STORED / name, folder / "stored" / name)


@pytest.mark.parametrize("name", STUDIES)
def test_a_fresh_run_gives_the_released_p_values_and_ids(name, tmp_path):
    stored, fresh = STORED / name, run(DESIGNS / f"{name}.toml", tmp_path / name).folder
    old_pairs, new_pairs = pairs(stored), pairs(fresh)
    assert [pair[2:] for pair in new_pairs] == [pair[2:] for pair in old_pairs]
    old, new = replications(stored), replications(fresh)
    numbers = range(manifest(stored)["design"]["replications"])
    corrected = corrected_cells(stored)
    for then, now in zip(old_pairs, new_pairs, strict=True):
        expected, expected_errors = zip(*(old[*then[:2], r] for r in numbers), strict=True)
        found, errors = zip(*(new[*now[:2], r] for r in numbers), strict=True)
        if then[0] in corrected:
            assert now[0] != then[0]
            assert then[3] != "paired_t" or not np.allclose(found, expected)
            continue
        where = "{3} (method {1}) on {2} (cell {0})".format(*then)
        assert np.allclose(
            np.array(found, float), np.array(expected, float), rtol=0, atol=1e-9, equal_nan=True
        ), f"The p-values of {where} are {found}, and were {expected}. {CHANGED}"
        assert [bool(e) for e in errors] == [bool(e) for e in expected_errors], f"{where}: {CHANGED}"
    if same_fingerprints(name):
        moved = {then[0] for then, now in zip(old_pairs, new_pairs, strict=True) if then != now}
        assert moved == corrected, f"Ids changed, so users' studies no longer extend. {CHANGED}"


@pytest.mark.parametrize("name", STUDIES)
def test_a_released_study_extends_by_the_new_replications_alone(name, tmp_path):
    if not same_fingerprints(name):
        pytest.skip("functions have other fingerprints under this version of Python or SciPy")
    design, folder = copy(name, tmp_path)
    count = manifest(folder)["design"]["replications"]
    parts = {part: part.read_bytes() for part in (folder / "replicates").iterdir()}
    old = replications(folder)

    results = run(design, folder, replications=count + MORE)

    new = replications(folder)
    assert {part: part.read_bytes() for part in parts} == parts
    assert {key: new[key] for key in old} == old
    corrected, added = corrected_cells(STORED / name), set()
    for then, now in zip(pairs(STORED / name), pairs(folder), strict=True):
        assert (now == then) == (then[0] not in corrected)
        added |= {(*now[:2], r) for r in range(count if now == then else 0, count + MORE)}
    assert new.keys() - old.keys() == added
    assert set(results.summary["replications"].to_pylist()) == {count + MORE}


@pytest.mark.parametrize("kind", ["scenario", "method"])
def test_every_released_built_in_has_stored_p_values(kind):
    released = json.loads((HERE / "interface.json").read_text())["modules"][f"{kind}s"]
    covered = {
        row[kind]
        for name in STUDIES
        if name != "defaults"
        for row in pq.read_table(STORED / name / "summary.parquet").to_pylist()
        if row["rate"] is not None
    }
    assert released
    assert set(released) <= covered


def test_every_stored_study_has_its_design():
    assert sorted(folder.name for folder in STORED.iterdir()) == STUDIES


@pytest.mark.parametrize("origin", ["stored", "fresh", "extended"])
@pytest.mark.parametrize("name", NAMED_FACTORS)
def test_factors_keep_names_that_the_release_allowed(name, origin, tmp_path):
    design, folder = copy(name, tmp_path)
    if origin == "fresh":
        folder = run(design, tmp_path / "fresh").folder
    elif origin == "extended":
        if not same_fingerprints(name):
            pytest.skip("functions have other fingerprints under this version of Python or SciPy")
        run(design, folder, replications=manifest(folder)["design"]["replications"] + MORE)

    stored = manifest(STORED / name)
    factors = list(stored["methods" if name == "method-factors" else "cells"][0]["parameters"])
    levels = pq.read_table(STORED / name / "summary.parquet").select(factors)
    results = mcstudy.load(folder)
    assert results.summary.select(factors).to_pylist() == levels.to_pylist()
    assert set(results.p_values(where={"label": "b"})["label"].to_pylist()) - {None} == {"b"}
    assert "tolerance" in mcstudy.table(folder).text()
    assert mcstudy.table(folder, where={"label": "b"}).text() != mcstudy.table(folder).text()
    assert mcstudy.compare(folder).ranking.num_rows == len(stored["methods"])
    assert "named.py" in mcstudy.report(folder).read_text("utf-8")

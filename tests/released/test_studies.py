"""Each release made the studies in its stored/ from its designs/. They must never be written again."""

import base64
import json
import shutil
import sys
import zlib
from collections import Counter, defaultdict

import pyarrow.parquet as pq
import pytest

import mcstudy
from tests.released.survey import RELEASES, designs, losses, manifest, run, same_scipy

pytestmark = pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")

NAMED_FACTORS = ["method-factors", "scenario-factors"]
STUDIES = [(release, name) for release, home in RELEASES.items() for name in designs(home)]
MORE = 4
CHANGED = (
    "If a built-in's results are meant to change, its `revision` must go up. "
    "Otherwise this is a regression. Never regenerate the stored studies."
)


def same_fingerprints(release, name):
    """A function's fingerprint holds its bytecode, which depends on Python's minor version.

    The studies whose names begin with "functions" also hold functions and distributions of SciPy's.
    """
    python = manifest(RELEASES[release] / "stored" / name)["versions"]["python"].split(".")[:2]
    same_python = tuple(map(int, python)) == sys.version_info[:2]
    if name.startswith("functions"):
        return same_python and same_scipy(RELEASES[release])
    return same_python or name not in NAMED_FACTORS


def pairs(folder):
    """The cells and methods that meet, in the design's order, each with its ids and names."""
    rows = mcstudy.load(folder).summary.select(["cell_id", "method_id", "scenario", "method"]).to_pylist()
    return list(dict.fromkeys(tuple(row.values()) for row in rows))


def corrected_cells(folder):
    """Release 1.0 passed scale = 2.0 as an int, which was wrong. That cell has other numbers and another id."""
    cells = manifest(folder)["cells"]
    return {c["id"] for c in cells if c["scenario"] == "own.py:required" and c["parameters"]["scale"] == 2}


def replications(folder):
    """The stored p-value, outputs and faults by cell and method, and then by number."""
    found = defaultdict(dict)
    for part in (folder / "replicates").iterdir():
        for row in pq.read_table(part).to_pylist():
            outputs = {key: x for key, x in row.items() if key.startswith("output.") and x is not None}
            faults = {key: bool(row[key]) for key in ("error", "warning") if key in row}
            found[row["cell_id"], row["method_id"]][row["replicate"]] = (
                {"p": row["p_value"]} | outputs | faults
            )
    return found


def computed(folder):
    """How often each replication is stored, by cell, method and number. Parts without rows tell this too."""
    found = Counter()
    for part in (folder / "replicates").iterdir():
        index = json.loads(
            zlib.decompress(base64.b64decode(pq.read_metadata(part).metadata[b"mcstudy.index"]))
        )
        for block in index["blocks"]:
            found.update((*case, r) for case in block["cases"] for r in range(block["start"], block["stop"]))
    return found


def totals(folder):
    """The counts at each alpha and the performance measures in a study's tables, by cell and method."""
    counts = ("estimand", "null_holds", "replications", "undefined", "failed", "warned", "rejections")
    found = defaultdict(dict)
    for row in pq.read_table(folder / "summary.parquet").to_pylist():
        found[row["cell_id"], row["method_id"]][row["alpha"]] = {
            key: row[key] for key in counts if key in row
        }
    if (folder / "performance.parquet").exists():
        for row in pq.read_table(folder / "performance.parquet").to_pylist():
            found[row["cell_id"], row["method_id"]][row["measure"]] = row["value"]
    return found


def copy(release, name, folder):
    """A design and its stored study, where nothing that a test does can change the originals."""
    shutil.copytree(RELEASES[release] / "designs", folder / "designs")
    return designs(folder)[name], shutil.copytree(
        RELEASES[release] / "stored" / name, folder / "stored" / name
    )


@pytest.fixture(scope="module", params=STUDIES, ids="-".join)
def rerun(request, tmp_path_factory):
    """A release and a study's name, with the stored study and a fresh run of its design."""
    release, name = request.param
    home = RELEASES[release]
    return release, name, home / "stored" / name, run(designs(home)[name], tmp_path_factory.mktemp("study"))


def test_a_fresh_run_gives_the_released_numbers(rerun):
    _, _, stored, fresh = rerun
    assert [pair[2:] for pair in pairs(fresh)] == [pair[2:] for pair in pairs(stored)]
    assert set(computed(fresh).values()) == {1}
    corrected = corrected_cells(stored)
    for read in (replications, totals):
        old, new = read(stored), read(fresh)
        assert old or (read is replications and manifest(stored)["design"]["keep"] == "counts")
        for then, now in zip(pairs(stored), pairs(fresh), strict=True):
            changes = list(losses(old[then[:2]], new[now[:2]]))
            if then[0] not in corrected:
                assert not changes, "{3} (method {1}) on {2} (cell {0}). ".format(*then) + CHANGED
            elif read is replications and then[3] == "paired_t":
                assert changes
                assert now[0] != then[0]


def test_a_fresh_run_gives_the_released_ids(rerun):
    release, name, stored, fresh = rerun
    if not same_fingerprints(release, name):
        pytest.skip("functions have other fingerprints under this version of Python or SciPy")
    moved = [then for then, now in zip(pairs(stored), pairs(fresh), strict=True) if then != now]
    corrected = corrected_cells(stored)
    assert moved == [pair for pair in pairs(stored) if pair[0] in corrected], f"Ids changed. {CHANGED}"


@pytest.mark.parametrize(("release", "name"), STUDIES)
def test_a_released_study_extends_by_the_new_replications_alone(release, name, tmp_path):
    if not same_fingerprints(release, name):
        pytest.skip("functions have other fingerprints under this version of Python or SciPy")
    stored = RELEASES[release] / "stored" / name
    design, folder = copy(release, name, tmp_path)
    count = manifest(stored)["design"]["replications"]
    parts = {part: part.read_bytes() for part in (folder / "replicates").iterdir()}

    run(design, folder, replications=count + MORE)

    assert {part: part.read_bytes() for part in parts} == parts
    # Under target_mcse, only the cells that stopped at the cap go on.
    had = {cell["id"]: cell["replications"] for cell in manifest(stored)["cells"]}
    corrected, expected, tables = corrected_cells(stored), computed(stored), totals(folder)
    alpha = manifest(stored)["design"]["alpha"][0]
    for then, now in zip(pairs(stored), pairs(folder), strict=True):
        assert (now == then) == (then[0] not in corrected)
        stop = count + MORE if had[then[0]] == count else had[then[0]]
        expected.update((*now[:2], r) for r in range(had[then[0]] if now == then else 0, stop))
        assert tables[now[:2]][alpha]["replications"] == stop
    assert computed(folder) == expected != computed(stored)


@pytest.mark.parametrize("kind", ["scenario", "method"])
@pytest.mark.parametrize("release", RELEASES)
def test_every_released_built_in_has_stored_p_values(release, kind):
    released = json.loads((RELEASES[release] / "interface.json").read_text())["modules"][f"{kind}s"]
    covered = {
        row[kind]
        for maker, name in STUDIES
        if name != "defaults"
        for row in pq.read_table(RELEASES[maker] / "stored" / name / "summary.parquet").to_pylist()
        if row["rate"] is not None
    }
    assert released
    assert set(released) <= covered


@pytest.mark.parametrize("release", RELEASES)
def test_every_stored_study_has_its_design_and_was_made_by_its_release(release):
    home = RELEASES[release]
    makers = {folder.name: manifest(folder)["versions"]["mcstudy"] for folder in (home / "stored").iterdir()}
    assert makers == dict.fromkeys(designs(home), release)


@pytest.mark.parametrize("origin", ["stored", "fresh", "extended"])
@pytest.mark.parametrize("name", NAMED_FACTORS)
def test_factors_keep_names_that_the_release_allowed(name, origin, tmp_path):
    design, folder = copy("1.0.0", name, tmp_path)
    if origin == "fresh":
        folder = run(design, tmp_path / "fresh")
    elif origin == "extended":
        if not same_fingerprints("1.0.0", name):
            pytest.skip("functions have other fingerprints under this version of Python or SciPy")
        run(design, folder, replications=manifest(folder)["design"]["replications"] + MORE)

    original = RELEASES["1.0.0"] / "stored" / name
    stored = manifest(original)
    factors = list(stored["methods" if name == "method-factors" else "cells"][0]["parameters"])
    levels = pq.read_table(original / "summary.parquet").select(factors)
    results = mcstudy.load(folder)
    assert results.summary.select(factors).to_pylist() == levels.to_pylist()
    assert set(results.p_values(where={"label": "b"})["label"].to_pylist()) - {None} == {"b"}
    assert "tolerance" in mcstudy.table(folder).text()
    assert mcstudy.table(folder, where={"label": "b"}).text() != mcstudy.table(folder).text()
    assert mcstudy.compare(folder).ranking.num_rows == len(stored["methods"])
    assert "named.py" in mcstudy.report(folder).read_text("utf-8")

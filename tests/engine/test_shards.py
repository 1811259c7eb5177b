import json
import shutil
import warnings

import pytest

import mcstudy
from mcstudy.api.running import merge
from tests.engine.test_runs import stored_rows, summary_bytes

DESIGN = """
replications = 901
{settings}
[[scenarios]]
use = "binormal"
n = 20
mu_y = [0, 0.4, 0.7, 5]
[[methods]]
use = "kleijnen"
[[methods]]
use = "permutation"
b = 39
"""


@pytest.fixture
def design(tmp_path):
    (tmp_path / "d.toml").write_text(DESIGN.format(settings=""))
    return tmp_path / "d.toml"


def run(design, out, **options):
    return mcstudy.run(design, out=design.parent / out, workers=1, progress=False, **options)


def shards(design, out, numbers, of=3, **options):
    return [run(design, out, shard=(number, of), **options).folder for number in numbers]


@pytest.mark.parametrize("target", ["", "target_mcse = 0.02"])
@pytest.mark.parametrize("keep", ["p_values", "counts"])
@pytest.mark.parametrize("of", [1, 3, 5])
def test_merged_shards_equal_a_single_run(design, keep, target, of):
    design.write_text(DESIGN.format(settings=f'keep = "{keep}"\n{target}'))
    single = run(design, "single")
    folders = shards(design, "split", range(of, 0, -1), of)
    assert (
        sum(mcstudy.status(f)["p_values_done"] for f in folders) == mcstudy.status(single.folder)["p_values"]
    )
    merged = merge(design.parent / "split")
    assert (summary_bytes(merged), stored_rows(merged)) == (summary_bytes(single), stored_rows(single))
    assert (merged.folder / "manifest.json").read_text() == (single.folder / "manifest.json").read_text()
    assert stored_rows(merge(folders)) == stored_rows(run(design, "split")) == stored_rows(single)


def test_merging_after_a_later_run_says_that_its_design_gives_way_and_loses_nothing(design, recwarn):
    shards(design, "split", [1, 2, 3])
    merged = summary_bytes(merge(design.parent / "split"))
    assert summary_bytes(merge(design.parent / "split")) == merged
    assert not [each for each in recwarn if "run after" in str(each.message)]
    design.write_text(DESIGN.format(settings="alpha = 0.01").replace("0.7, 5", "0.7, 5, 6"))
    later = run(design, "split")
    summary, parts = summary_bytes(later), sorted(later.folder.glob("replicates/*"))
    with pytest.warns(mcstudy.StudyWarning, match="run after these shards, and differs in alpha, the cells"):
        assert summary_bytes(merge(design.parent / "split")) == merged
    assert summary_bytes(run(design, "split")) == summary
    assert sorted(later.folder.glob("replicates/*")) == parts


def test_more_shards_than_replications_leave_some_empty(design):
    shards(design, "split", [1, 2, 3], replications=2)
    assert summary_bytes(merge(design.parent / "split")) == summary_bytes(run(design, "one", replications=2))


@pytest.mark.parametrize("target", ["", "target_mcse = 0.02"])
def test_a_missing_shard_is_named_and_a_plain_run_computes_only_that(design, target):
    design.write_text(DESIGN.format(settings=target))
    shards(design, "my split", [1, 3])
    folder = design.parent / "my split"
    assert mcstudy.status(folder)["shards_left"] == ["2/3"]
    with pytest.warns(mcstudy.StudyWarning, match="unfinished"):
        assert 0 < sum(mcstudy.load(folder).summary["replications"].to_pylist()) < 8 * 901
    with pytest.raises(
        mcstudy.RunError, match=r"missing shard 2/3\.(.|\n)*mcstudy run .*d\.toml --out '.*my split'"
    ):
        merge(folder)
    assert mcstudy.status(folder)["state"] == "incomplete"
    finished, single = run(design, "my split"), run(design, "single")
    assert (summary_bytes(finished), stored_rows(finished)) == (summary_bytes(single), stored_rows(single))
    shards(design, "my split", [2])  # it comes late, and adds nothing twice
    assert stored_rows(merge(folder)) == stored_rows(single)


def test_a_damaged_shard_is_named(design):
    folders = shards(design, "split", [1, 2, 3])
    next((folders[1] / "replicates").iterdir()).write_bytes(b"cut")
    with (
        pytest.warns(mcstudy.StudyWarning, match="is damaged"),
        pytest.raises(mcstudy.RunError, match="unfinished shard 2/3"),
    ):
        merge(design.parent / "split")


def test_a_repeated_shard_is_named_and_counts_once(design):
    folders = [
        run(design, f"task{i}", shard=f"{number}/2").folder.parent for i, number in enumerate([1, 2, 2])
    ]
    with pytest.warns(mcstudy.StudyWarning, match="shard 2/2 is repeated, in .*task1.* and .*task2"):
        merged = merge(*folders, out=design.parent / "elsewhere" / "merged")
    assert stored_rows(merged) == stored_rows(run(design, "single"))
    assert mcstudy.replay(
        merged.folder, method="kleijnen", cell=merged.summary["cell_id"][0].as_py(), replicate=900
    ).p_value
    with warnings.catch_warnings(action="ignore"), pytest.raises(mcstudy.InputError, match="give --out"):
        merge(*folders)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"seed": 5}, "seed"), ({"replications": 30}, "replications"), ({"of": 4}, "the number of shards")],
)
def test_a_foreign_shard_is_named_and_nothing_is_written(design, options, cause):
    folders = [*shards(design, "odd", [2], **options), *shards(design, "split", [1, 3])]
    with pytest.raises(mcstudy.InputError, match=rf"foreign.*: \S*odd\S* \({cause}"):
        merge(folders, out=design.parent / "merged")
    assert not (design.parent / "merged").exists()


def test_a_shard_of_other_levels_or_a_whole_study_is_foreign(design):
    folders = shards(design, "split", [1, 3])
    with pytest.raises(mcstudy.InputError, match="a whole study, not a shard"):
        merge(*folders, run(design, "whole").folder, out=design.parent / "merged")
    design.write_text(design.read_text().replace("0.4", "0.5"))
    shards(design, "split", [2])
    with pytest.raises(
        mcstudy.InputError, match=r"newest, \S*shard-2-of-3: \S*shard-1-of-3 \(the cells or their code"
    ):
        merge(design.parent / "split")


def test_shards_made_under_other_libraries_are_noted(design):
    manifest = shards(design, "split", [1, 2, 3])[1] / "manifest.json"
    stored = json.loads(manifest.read_text())
    stored["versions"]["numpy"] = "1.99"
    manifest.write_text(json.dumps(stored))
    with pytest.warns(mcstudy.StudyWarning, match=r"different versions: numpy .*1\.99"):
        merge(design.parent / "split")


@pytest.mark.parametrize("shard", ["0/3", "4/3", "3", "a/b", "1/0", (1.0, 2), (True, 2), 2])
def test_a_bad_shard_is_refused(design, shard):
    with pytest.raises(mcstudy.InputError, match="I counts from 1 to N"):
        run(design, "split", shard=shard)


def test_the_commands(cli, design):
    for number in (1, 2):
        code, out, _ = cli("run", design, "--out", "split", "--shard", f"{number}/2")
        assert (code, "mcstudy merge split" in out) == (0, True)
    assert "shard 2/2: complete" in cli("status", "split/shard-2-of-2")[1]
    assert "none left" in cli("status", "split")[1]
    code, out, _ = cli("merge", "split")
    assert (code, "type I error" in out) == (0, True)
    shutil.rmtree("split/shard-1-of-2")
    code, _, errors = cli("merge", "split", "--out", "again")
    assert (code, "missing shard 1/2" in errors) == (1, True)
    assert cli("merge", "nowhere")[0] == 2


def test_merging_again_leaves_whole_a_study_that_a_plain_run_finished(design):
    design.write_text(DESIGN.format(settings="target_mcse = 0.02"))
    shards(design, "split", [1])
    with pytest.raises(mcstudy.RunError, match="missing shards 2/3, 3/3"):
        merge(design.parent / "split")
    finished = summary_bytes(run(design, "split"))
    assert summary_bytes(merge(design.parent / "split")) == finished

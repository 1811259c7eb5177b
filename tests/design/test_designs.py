import warnings

import numpy as np
import pandas as pd
import pytest

import mcstudy
from mcstudy.design.files import bundled_designs
from mcstudy.design.grid import expand

TEXT = """\
name = "é"
replications = 10
[[scenarios]]
use = "queue"
rho_model = { from = 0.96, to = 1.04, step = 0.02 }
n = [10, 25]
s = [1, 10]
exclude = [{ n = 25, s = 10 }]
[[scenarios]]
use = "binormal"
[[methods]]
use = "kleijnen"
"""


def grid(scenario, method=None, **settings):
    return expand(mcstudy.Design(scenarios=[scenario], methods=[method or {"use": "kleijnen"}], **settings))


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_crosses_ranges_lists_blocks_and_exclusions_however_it_is_saved(tmp_path, encoding, newline):
    (tmp_path / "d.toml").write_text(TEXT, encoding=encoding, newline=newline)
    design = mcstudy.Design.read(tmp_path / "d.toml")
    cells = expand(design).cells
    assert design.name == "é"
    assert [(c.rho_model, c.n, c.s) for c in cells[:-1]] == [
        (load, n, s) for load in (0.96, 0.98, 1.0, 1.02, 1.04) for n, s in ((10, 1), (10, 10), (25, 1))
    ]
    assert cells[-1].use == "binormal"


def test_spellings_of_one_level_and_written_defaults_give_one_cell():
    blocks = [
        {"use": "queue", "rho": [1, 1.0, np.float32(1)], "n": [10.0, np.int64(10)]},
        {"use": "queue", "rho_model": 1, "service": "exponential", "service_cv": 1, "k": np.array([1000])},
        {"use": "queue"},
    ]
    assert len(expand(mcstudy.Design(scenarios=blocks, methods=[{"use": "kleijnen"}])).cells) == 1


def test_a_parameter_that_a_family_fixes_is_not_a_factor_there():
    cells = grid({"use": "queue", "service": ["exponential", "gamma"], "service_cv": [0.5, 2]}).cells
    assert [(c.service, c.service_cv, c.valid) for c in cells] == [
        ("exponential", 1, True),
        ("gamma", 0.5, True),
        ("gamma", 2, True),
    ]


def test_an_exclusion_can_name_a_default_or_an_impossible_cell():
    block = {"use": "gamma_pair", "rho": [0, 0.9], "q": [2, 10], "exclude": [{"rho": 0.9, "q": 10, "p": 2}]}
    assert len(grid(block).cells) == 3


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"use": "qeueu"}, "scenarios block 1: unknown scenario 'qeueu'. Did you mean 'queue'"),
        ({"rho": 1}, "scenarios block 1: use: name one scenario"),
        (
            {"use": "queue", "rho_modle": 1},
            r"block 1 \(queue\): unknown key 'rho_modle'. Did you mean 'rho_model'",
        ),
        ({"use": "queue", "alpha": 0.1}, "alpha belongs at the top"),
        ({"use": "queue", "n": "10"}, "n: must be a whole number, not '10'"),
        ({"use": "queue", "n": 10.5}, "n: must be a whole number, not 10.5"),
        ({"use": "queue", "n": True}, "n: must be a whole number, not True"),
        ({"use": "queue", "rho": True}, "rho: must be a number"),
        ({"use": "queue", "rho": [1, float("nan")]}, "rho: must be a finite number"),
        ({"use": "queue", "rho": 0}, "rho: must be above 0"),
        ({"use": "queue", "rho": [[1, 2]]}, "rho: must be a number"),
        ({"use": "queue", "s": []}, "s: the list is empty"),
        ({"use": "queue", "discipline": "FIFO"}, "discipline: unknown value 'FIFO'. Did you mean 'fifo'"),
        ({"use": "queue", "service_cv": 2}, "service_cv: 2 has no effect"),
        ({"use": "queue", "service_cv_model": [1, 2]}, "service_cv_model: 2 has no effect"),
        ({"use": "queue", "trace_column": "t"}, "trace_column: t has no effect"),
        ({"use": "queue", "service": "gamma", "service_cv": 0}, "service_cv: gamma needs at least"),
        ({"use": "queue", "rho": {"from": 1, "to": 2, "step": 0.3}}, "rho: steps of 0.3 from 1 miss 2"),
        ({"use": "queue", "rho": {"from": 1, "to": 2, "step": 0}}, "rho: a step of 0 does not lead"),
        ({"use": "queue", "rho": {"from": 1, "to": 2, "by": 1}}, "rho: a range has an unknown key 'by'"),
        ({"use": "queue", "exclude": [{"m": 1}]}, "exclude: unknown key 'm'"),
        ({"use": "queue", "exclude": [{"n": 10}]}, "exclude: it leaves nothing"),
        ({"use": "binormal", "rho": 1.01}, "rho: must be at most 1, not 1.01"),
        (
            {"use": "gamma_pair", "rho": 0.5, "q": 10},
            "rho: a gamma pair with p = 2 and q = 10 needs rho between 0 and 0.447",
        ),
        ({"use": "gamma_pair", "rho": -0.1}, "rho: a gamma pair"),
        (
            {"use": "binormal", "n": 2},
            r"methods block 1 \(kleijnen\): kleijnen applies to no cell: it needs n >= 3",
        ),
        ({"use": "queue", "k": 10**12}, "k: must be at most 10,000,000"),
        ({"use": "queue", "n": 10**6, "s": 10**4}, "over the limit of 1,000,000,000 for a job"),
        (
            {"use": "queue", "rho": {"from": 1, "to": 2, "step": 1e-15}},
            "rho: the range has 1.00e\\+15 levels",
        ),
        ({"use": "queue", "k": range(1, 10**12)}, "k: 999,999,999,999 levels are over the limit"),
        ({"use": "queue", **dict.fromkeys(["k", "n", "s"], range(3, 5003))}, "125,000,000,000 cells"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_block_and_key(scenario, message):
    with pytest.raises(mcstudy.InputError, match=message):
        grid(scenario)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ({"use": "bootstrap", "statistic": "t4"}, "statistic: unknown statistic 't4'. Did you mean 'T4'"),
        ({"use": "bootstrap", "statistic": ["T4", "T2"]}, "applies to no cell: it needs s >= 2"),
        ({"use": "bootstrap", "b": 10**9}, "b: must be at most 1,000,000"),
        ({"use": "stuart", "edges": [1, 0]}, "edges: give one or more numbers in increasing order"),
        ({"use": "stuart", "edges": "normall"}, "edges: unknown value 'normall'. Did you mean 'normal'"),
        ({"use": "stuart", "edges": [0, 1], "classes": 5}, "classes: 5 has no effect"),
        ({"use": "nowhere.py:f"}, "there is no file .*nowhere.py"),
        ({"use": "no_such_module:f"}, "no_such_module cannot be loaded"),
    ],
)
def test_a_bad_method_is_refused_with_its_block_and_key(method, message):
    with pytest.raises(mcstudy.InputError, match=f"methods block 1.*{message}"):
        grid({"use": "binormal"}, method)


@pytest.mark.parametrize(
    "setting",
    [
        {"alpha": 5},
        {"alpha": []},
        {"seed": -1},
        {"seed": "1"},
        {"replications": 0},
        {"replications": 10**10},
        {"keep": "all"},
        {"target_mcse": 0},
        {"name": 3},
    ],
)
def test_a_bad_setting_is_refused_with_its_key(setting):
    with pytest.raises(mcstudy.InputError, match=f"^{next(iter(setting))}: "):
        grid({"use": "binormal"}, **setting)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"replicatons = 5", "unknown key 'replicatons'. Did you mean 'replications'"),
        (b"seed = ", "not valid TOML"),
        (b"[scenarios]\nuse = 'queue'", r"scenarios: give one or more blocks: \[\[scenarios\]\]"),
        (b"\xff\xfea", "not valid utf-16"),
        (b"#" * 1_000_001, "over the limit"),
    ],
    ids=range(5),
)
def test_a_bad_file_is_refused_with_its_name(tmp_path, content, message):
    (tmp_path / "d.toml").write_bytes(content)
    with pytest.raises(mcstudy.InputError, match=f"d.toml.*{message}"):
        mcstudy.Design.read(tmp_path / "d.toml")


def test_a_method_is_left_out_where_it_cannot_apply_with_one_line():
    with pytest.warns(mcstudy.StudyWarning, match="left out of 2 cells: it needs s >= 2") as caught:
        found = grid(
            {"use": "queue", "s": [1, 2], "n": [5, 9]}, {"use": "bootstrap", "statistic": ["T2", "T4", "T6"]}
        )
    assert len(caught) == 1
    assert found.fitting == [(1,), (1,), (0, 1, 2), (0, 1, 2)]


def test_too_small_a_b_is_warned_of_and_the_papers_minimum_is_not():
    with pytest.warns(mcstudy.StudyWarning, match="can never reject at alpha = 0.1"):
        grid({"use": "queue", "s": 10}, {"use": "bootstrap", "b": 198}, alpha=0.1)
    with warnings.catch_warnings(action="error"):
        grid({"use": "queue", "s": 10}, {"use": "bootstrap", "b": 199}, alpha=0.1)


@pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")
@pytest.mark.parametrize("name", bundled_designs())
def test_every_bundled_design_runs(name, tmp_path):
    design = mcstudy.Design.read(name)
    assert (design.name, bool(design.description)) == (name, True)
    summary = mcstudy.run(name, out=tmp_path, replications=2, progress=False).summary
    assert set(summary["replications"].to_pylist()) == {2}
    assert set(summary["failed"].to_pylist()) == {0}


def test_a_pandas_series_or_index_is_a_list_of_levels(tmp_path):
    block = {"use": "binormal", "n": pd.Index([5, 10]), "mu_y": pd.Series([0.0, 0.5])}
    design = mcstudy.Design(scenarios=[block], methods=[{"use": "kleijnen"}], replications=2)
    summary = mcstudy.run(design, out=tmp_path, progress=False).summary
    assert summary.select(["n", "mu_y"]).to_pydict() == {"n": [5, 5, 10, 10], "mu_y": [0, 0.5, 0, 0.5]}

import warnings

import numpy as np
import pytest
from scipy import stats

import mcstudy
from mcstudy.contract import Replications
from tests.functions.support import computed, grid_of, half, in_pieces, notes, p_values, plain
from tests.support import errors_away


def groups(rng, *, shift=0.0):
    values = [rng.normal(shift * (i == 0), 1 + i, 5 + rng.poisson(3)) for i in range(3)]
    return mcstudy.Data(values, valid=shift == 0, truth=shift)


def contrast(values):
    estimate = values[0].mean() - values[1].mean()
    se = np.sqrt(1 / len(values[0]) + 4 / len(values[1]))
    return {
        "p_value": 2 * stats.norm.sf(abs(estimate) / se),
        "estimate": estimate,
        "se": se,
        "rows": len(values[0]),
    }


def test_groups_of_random_length_give_the_known_size_bias_and_coverage(run):
    with pytest.warns(mcstudy.StudyWarning, match="left out of") as caught:
        results = run(
            [{"use": groups}, {"use": plain}], [{"use": contrast}, {"use": "welch"}], replications=1500
        )
    assert any("welch: left out of 1 cell: it needs a Sample" in str(note.message) for note in caught)
    assert errors_away(results.summary["rate"][0].as_py(), 0.05, 1500) < 4
    measures = {row["measure"]: row for row in results.performance.to_pylist()}
    for name, expected in (("bias", 0), ("coverage", 0.95), ("rows", 8)):
        assert abs(measures[name]["value"] - expected) < 4 * measures[name]["mcse"]


def test_methods_get_copies_of_data_frames_even_if_the_scenario_reuses_one():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"y": [0.0, np.nan]})

    def reused(rng):
        frame.loc[0, "y"] = rng.random()
        return mcstudy.Data(frame)

    def vandal(table):
        first, table.loc[0, "y"] = table["y"][0], 1.0
        return first

    batch, outcome = computed(grid_of(reused, vandal), 5)
    assert outcome.p_value.tolist() == [table["y"][0] for (table,) in batch.rows]
    assert len(set(outcome.p_value)) == 5


def ragged(rng, *, equal=True):
    n = 1 + rng.poisson(4)
    return mcstudy.Sample(rng.normal(size=n), rng.normal(size=n if equal else 1 + rng.poisson(4)), valid=True)


@pytest.mark.parametrize(("use", "test"), [("paired_t", stats.ttest_rel), ("welch", stats.ttest_ind)])
def test_built_ins_take_random_lengths_and_name_the_replications_that_are_too_short(use, test):
    batch, outcome = computed(grid_of({"use": ragged, "equal": use == "paired_t"}, use), 150)
    short = [row for row, (x, y) in enumerate(batch.rows) if min(len(x), y.size) < 2]
    assert sorted(outcome.failures) == short != []
    options = {} if use == "paired_t" else {"equal_var": False}
    for row in set(range(0, 150, 5)) - set(short):
        assert outcome.p_value[row] == pytest.approx(
            test(batch.rows[row][0], batch.rows[row][1][0], **options).pvalue
        )


@pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")
def test_resamples_of_ragged_data_do_not_depend_on_the_batches():
    grid = grid_of(ragged, {"use": "permutation", "b": 9})
    assert np.array_equal(in_pieces(grid, [30]), in_pieces(grid, [1, 2, 7, 30]), equal_nan=True)


def test_a_paired_method_is_left_out_where_the_lengths_differ():
    with pytest.raises(mcstudy.InputError, match="as many simulated observations as real ones"):
        grid_of({"use": ragged, "equal": False}, "paired_t")


def test_a_truth_that_varies_goes_with_each_replication_and_none_is_made_up():
    def varying(rng):
        return mcstudy.Data(mean := rng.normal(), 0, truth=mean)

    grid = grid_of([{"use": varying}, {"use": plain}], half)
    batch, _ = computed(grid, 4)
    assert batch.truth.tolist() == [row[0] for row in batch.rows]
    assert [(cell.truth, cell.valid) for cell in grid.cells] == [(None, None), (None, True)]


@pytest.mark.parametrize(
    ("method", "p_value", "gives_p_value", "gives_rate"),
    [
        (lambda x, y: stats.ttest_1samp([1.0, -1.0], 0), 1.0, True, True),
        (lambda x, y: 1 + 2e-16, 1.0, True, True),
        (lambda x, y: -1e-17, 0.0, True, True),
        (lambda x, y: {"reject": np.True_}, 0.0, False, True),
        (lambda x, y: {"reject": 0, "estimate": None}, 1.0, False, True),
        (lambda x, y: {"estimate": 1}, np.nan, False, False),
    ],
)
def test_what_a_method_returns_decides_its_kind(method, p_value, gives_p_value, gives_rate):
    grid = grid_of(plain, method)
    assert np.array_equal(computed(grid, 1)[1].p_value, [p_value], equal_nan=True)
    assert (grid.methods[0].gives_p_value, grid.methods[0].gives_rate) == (gives_p_value, gives_rate)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ({"bias": 1}, "the key bias is the name of a column or measure"),
        ({"truth": 1}, "the key truth"),
        ({"reject": 0.03}, "reject must be True or False"),
        ({"low": 2, "high": 1}, "low must not be above high"),
        ({"estimate": [1, 2]}, "estimate must be one number, not list"),
        ({"note": "fine"}, "note must be one number, not str"),
        ((1.2, 0.3), "one p-value, not tuple"),
        (True, '"reject"'),
    ],
)
def test_a_faulty_result_is_refused(returned, message):
    with pytest.raises(mcstudy.InputError, match=message):
        grid_of(plain, lambda real, simulated: returned)


@pytest.mark.parametrize("kind", [int, float])
def test_decisions_that_pose_as_p_values_get_a_note(kind):
    assert "reject" in notes(plain, lambda real, simulated: kind(real[0] > 1))


def test_a_discrete_test_that_often_gives_1_gets_no_note():
    assert notes(plain, lambda real, simulated: 1.0 if real[0] < 1 else 0.02) == ""


def test_a_methods_own_null_hypothesis_sets_the_estimand(run):
    def one_sided(real, simulated, margin=0.5):
        return 0.5

    one_sided.null = lambda shift, margin: shift <= margin
    summary = run({"use": plain, "shift": [0.5, 1]}, {"use": one_sided}, replications=2).summary
    assert summary["null_holds"].to_pylist() == [True, False]
    assert summary["estimand"].to_pylist() == ["type I error", "power"]
    one_sided.null = lambda shfit: True
    with pytest.raises(mcstudy.InputError, match="Did you mean 'shift'"):
        grid_of(plain, one_sided)


def test_each_replication_that_warns_is_noted_whatever_the_filters(capsys):
    def noisy(real, simulated):
        print("testing")
        if real[0] > 1:
            warnings.warn("no\n convergence", RuntimeWarning, stacklevel=1)
        return float(np.isnan(np.log(real[1] + 2)))

    grid = grid_of(plain, noisy)
    with warnings.catch_warnings(action="error"), np.errstate(all="ignore"):
        batch, outcome = computed(grid, 200)
    expected = np.flatnonzero((batch.real[:, 0] > 1) | (batch.real[:, 1] < -2)).tolist()
    assert (sorted(outcome.warned), outcome.failures) == (expected, {})
    assert "RuntimeWarning: no convergence" in outcome.warned.values()
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("testing")) == ("", 200)


def test_a_reset_generator_gives_the_numbers_of_a_new_one():
    def uniform(real, simulated, rng):
        return rng.integers(100, dtype=np.uint32) / 200 + rng.random() / 2  # leaves half a word in the buffer

    expected = [uniform(0, 0, rng) for rng in Replications(0, 0, 5).generators("method function uniform")]
    assert p_values(plain, uniform, 5).tolist() == expected

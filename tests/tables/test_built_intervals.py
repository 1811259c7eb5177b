"""Wherever a coverage or a width rests on intervals that mcstudy built, the output says so."""

import shutil
from pathlib import Path

import pytest
from scipy import stats

import mcstudy


@mcstudy.vectorized
def normal(rng, size, *, n=4):
    return mcstudy.Data(rng.normal(size=(size, n)), truth=0.0)


@mcstudy.vectorized
def mean(x, *, ends="low high", confidence=0.95):
    estimate, se = x.mean(-1), stats.sem(x, axis=-1)
    half = stats.t.ppf(0.975, x.shape[-1] - 1) * se
    return {"estimate": estimate, "se": se} | dict(
        zip(ends.split(), (estimate - half, estimate + half), strict=True)
    )


def design(keep="p_values", n=4, **parameters):
    methods = [{"use": mean, **parameters}]
    return mcstudy.Design(scenarios=[{"use": normal, "n": n}], methods=methods, replications=400, keep=keep)


def without_parts(results, folder):
    shutil.copytree(results.folder, folder, ignore=shutil.ignore_patterns("replicates"))
    return mcstudy.load(folder)


def flat(shown):
    return " ".join(str(shown).split())


@pytest.mark.parametrize(("ends", "times"), [("low high", 0), ("lower upper", 1)])
def test_each_output_names_built_intervals_and_no_others(tmp_path, ends, times):
    quiet = {"workers": 1, "progress": False}
    results = mcstudy.run(design(ends=ends), out=tmp_path / "study", **quiet)
    several = mcstudy.run(design(ends=ends, n=[4, 5]), out=tmp_path / "several", **quiet)
    (printed := tmp_path / "printed.csv").write_text("n,coverage\n4,0.95\n")
    figure = mcstudy.plot(results, kind="zip")
    outputs = [
        results,
        mcstudy.table(results, measure="width:median"),
        mcstudy.table(results, measure="coverage", worst=1),
        mcstudy.table(several, measure="coverage", effects=True),
        mcstudy.table(without_parts(results, tmp_path / "copy"), measure="coverage"),
        mcstudy.compare(results),
        mcstudy.compare(results, measure="bias"),  # which still names a coverage that falls short
        " ".join(text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))),
        mcstudy.reproduce(design(ends=ends), printed=printed, out=tmp_path / "paper", **quiet),
        mcstudy.solve(design(ends=ends), between=(4, 8), measure="width", reach=1.6, **quiet),
    ]
    assert [flat(own).count("1.96 se (95%)") for own in outputs] == [times] * len(outputs)
    page = mcstudy.report(results, progress=False).read_text(encoding="utf-8")
    assert page.partition('id="findings"')[0].count("1.96 se (95%)") == times
    assert "1.96" not in flat(mcstudy.table(results, measure="bias"))


def test_the_level_in_use_is_stated_even_from_counts(tmp_path):
    own = design("counts", ends="a b", confidence=[0.8, 80])
    results = mcstudy.run(own, out=tmp_path, workers=1, progress=False)
    text = flat(mcstudy.table(results, measure="coverage"))
    assert "confidence=0.8 are estimate ± 1.28 se (80%)" in text
    assert "confidence=80 are estimate ± 1.96 se (95%)" in text


def test_built_intervals_are_known_in_counts_of_format_2():
    stored = Path(__file__).parents[1] / "store" / "format-2"
    counts, rows = (mcstudy.table(stored / name, measure="width").notes for name in ("counts", "p-values"))
    assert [note for note in counts if "±" in note] == [note for note in rows if "±" in note] != []


def test_a_confidence_that_is_no_share_gets_no_verdict(tmp_path):
    """With four observations, estimate ± 1.96 se covers about 86%."""
    results = mcstudy.run(design(ends="a b", confidence=[0.95, 80]), out=tmp_path, workers=1, progress=False)
    page = mcstudy.report(results, progress=False).read_text(encoding="utf-8")
    ranked = mcstudy.compare(results, measure="coverage")
    for text in map(flat, (page, mcstudy.compare(results), ranked)):
        assert "confidence=0.95 cover the truth less" in text
        assert "confidence=80 cover the truth less" not in text
        assert "confidence=80 is 0." not in text
        assert "confidence=80 gets no verdict" in text
    worst = mcstudy.table(results, measure="coverage", worst=1)
    assert (len(worst.rows), "confidence=80" in flat(worst.notes)) == (1, True)
    with pytest.raises(mcstudy.InputError, match="confidence"):
        mcstudy.table(results, measure="coverage", worst=1, where={"confidence": 80})
    for kind in ("zip", "power"):
        figure = mcstudy.plot(results, kind=kind, measure="coverage", where={"confidence": 80})
        texts = flat([text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))])
        assert "95% coverage" not in texts


@pytest.mark.parametrize("factor", ["confidence", "method"])
def test_an_average_over_unlike_levels_names_each_and_gets_no_verdict(tmp_path, factor):
    results = mcstudy.run(design(ends="a b", confidence=[0.8, 0.9]), out=tmp_path, workers=1, progress=False)
    text = flat(mcstudy.table(results, measure="coverage", average=factor))
    assert "confidence=0.8 are estimate ± 1.28 se" in text
    assert "confidence=0.9 are estimate ± 1.64 se" in text
    with pytest.raises(mcstudy.InputError, match="one confidence"):
        mcstudy.table(results, measure="coverage", average=factor, worst=1)


def test_a_shortfall_says_whose_intervals_and_the_note_names_other_outputs(tmp_path):
    text = flat(mcstudy.compare(mcstudy.run(design(ends="lcl ucl"), out=tmp_path, workers=1, progress=False)))
    assert "mcstudy built from the se of mean cover the truth less" in text
    assert "outputs lcl and ucl are" in text


@pytest.mark.parametrize("ends", ["low upper", "lower high"])
def test_a_run_says_why_one_end_gives_no_coverage(tmp_path, ends):
    with pytest.warns(mcstudy.StudyWarning, match="mean returns only one of low and high"):
        results = mcstudy.run(design(ends=ends), out=tmp_path, workers=1, progress=False)
    with pytest.raises(mcstudy.InputError, match="both low and high"):
        mcstudy.table(results, measure="coverage")

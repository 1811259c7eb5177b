"""Wherever a coverage or a width rests on intervals that mcstudy built, the output says so."""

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


def design(keep="p_values", **parameters):
    methods = [{"use": mean, **parameters}]
    return mcstudy.Design(scenarios=[{"use": normal}], methods=methods, replications=400, keep=keep)


def flat(shown):
    return " ".join(str(shown).split())


@pytest.mark.parametrize(("ends", "times"), [("low high", 0), ("lower upper", 1)])
def test_each_output_names_built_intervals_and_no_others(tmp_path, ends, times):
    quiet = {"workers": 1, "progress": False}
    results = mcstudy.run(design(ends=ends), out=tmp_path / "study", **quiet)
    (printed := tmp_path / "printed.csv").write_text("n,coverage\n4,0.95\n")
    figure = mcstudy.plot(results, kind="zip")
    outputs = [
        results,
        mcstudy.table(results, measure="width:median"),
        mcstudy.table(results, measure="coverage", worst=1),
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

import base64
import csv
import html
import io
import re
import subprocess
import tomllib

import numpy as np
import pytest

import mcstudy
from mcstudy.reports import page as report_page
from tests.studies import emptied, measure, needs


@pytest.fixture
def page(study, tmp_path, monkeypatch):
    """A report's HTML. Figures are slow, so they are left out unless asked for."""

    def written(results, *, figures=False, **options):
        if not figures:
            monkeypatch.setattr(report_page, "_overview", lambda selection: None)
        results = study(results) if isinstance(results, str) else results
        return mcstudy.report(results, out=tmp_path / "report.html", **options).read_text(encoding="utf-8")

    return written


def test_names_and_failures_stay_text(page):
    text = page("awkward")
    assert not re.search("<c>|<script>alert|<b>too", text)
    assert "&lt;b&gt;too large" in text
    assert "p-values are failed" in text


def test_a_report_of_estimates_has_measures_and_warnings_and_speaks_of_no_model_or_p_value(page, study):
    text = page("estimates")
    words = re.sub(r"<[^>]*>|model_se|model SE", " ", text[text.index("<body>") : text.index("<script>")])
    assert not re.search("model|p-value|power|α", words)
    assert (
        f"{measure(study('estimates'), 'coverage', method='wald', n=5, law='normal')['value']:.3f} (" in words
    )
    warned = sum(study("estimates").summary["warned"].to_pylist())
    assert f"{warned} of 2,400 results came with a warning" in text
    assert re.search(f">{warned}<.*UserWarning: &lt;i&gt;large", text)
    content = base64.b64decode(re.search('text/csv[^,]*,([^"]*)', text)[1]).decode()
    assert len(list(csv.DictReader(io.StringIO(content)))) == 12


def test_which_factors_matter_is_shown_from_three_factors_on(page, study):
    assert mcstudy.table(study("crossed"), effects=True).html() in page("crossed")
    assert "Which factors matter" in page("estimates")
    assert "Which factors matter" not in page("counts")


def test_an_unfinished_study_and_a_filter_are_declared(page, study, tmp_path):
    text = page(emptied(study("crossed"), tmp_path / "empty"), where={"n": 50})
    assert "unfinished: it has 0 of 6,000 p-values" in text
    assert "Only the results where n = 50" in text


def test_the_design_in_the_report_gives_the_same_results(page, study, tmp_path):
    toml = html.unescape(re.search('<pre id="toml">(.*?)</pre>', page("counts"), re.S)[1])
    (tmp_path / "design.toml").write_text(toml, encoding="utf-8")
    again = mcstudy.run(tmp_path / "design.toml", out=tmp_path / "again", workers=1, progress=False)
    assert again.summary.equals(study("counts").summary)


def test_a_long_wait_shows_progress_unless_it_is_turned_off(page, study, monkeypatch, capsys):
    results = study("counts")
    monkeypatch.setattr("mcstudy.api.comparing._QUIET_SECONDS", -1)
    page(results, progress=False)
    assert not capsys.readouterr().err
    page(results)
    assert "writing the report" in capsys.readouterr().err


def test_tables_too_long_for_a_page_give_way_to_the_command_that_writes_them(page, monkeypatch):
    monkeypatch.setattr(report_page, "_ENTRIES", 500)
    text = page("large")
    assert "2,000 rates" in text
    assert "mcstudy table DIR --out rates.csv" in text
    assert "text/csv" not in text
    assert "the factors that matter most" in text


@needs("chromium")
def test_the_report_is_self_contained_and_its_figures_fit_a_phone_and_a_desktop_unshrunk(page, tmp_path):
    text = page("two", figures=True)
    assert all(link.startswith(("#", "data:")) for link in re.findall('(?:src|href)="([^"]*)"', text))
    assert (
        text.index('id="findings"')
        < text.index("<img")
        < text.index('id="tables"')
        < text.index('id="design"')
    )
    frames = "".join(
        f'<iframe width="{width}" srcdoc="{html.escape(text)}"></iframe>' for width in (360, 1280)
    )
    # For each width: how far the page overflows, how many figures load, and whether each is whole and legible.
    probe = """<script>
        const scale = image => image.width * (image.currentSrc == image.src ? 1.3 : 1.9) / image.naturalWidth;
        onload = () => document.body.textContent = [...document.querySelectorAll("iframe")]
        .map(frame => frame.contentDocument).map(page => [
            page.documentElement.scrollWidth - page.documentElement.clientWidth,
            [...page.images].filter(image => image.naturalWidth).length,
            [...page.images].every(image => image.width <= page.body.clientWidth),
            [...page.images].every(image => scale(image) >= 0.75)]).join(";")</script>"""
    (tmp_path / "probe.html").write_text(f'<meta charset="utf-8">{frames}{probe}', encoding="utf-8")
    flags = (
        "no-sandbox headless disable-gpu disable-background-networking disable-component-update disable-sync"
    )
    flags += " no-first-run dump-dom"
    command = [
        "chromium",
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    done = subprocess.run([*command, (tmp_path / "probe.html").as_uri()], capture_output=True, timeout=120)
    assert re.search(rb"<body>(.*?)</body>", done.stdout, re.S)[1].strip() == b"0,1,true,true;0,1,true,true"


def test_the_design_has_its_levels_as_they_were_run(run):
    rho, shifts = np.linspace(-0.4, 0.8, 5), [*np.arange(-0.3, 0.05, 0.1), 1 / 3]
    results = run({"use": "binormal", "n": 5, "rho": rho, "mu_y": shifts}, {"use": "welch"}, replications=2)
    (block,) = tomllib.loads(report_page.design_toml(results._study))["scenarios"]
    assert (block["rho"], block["mu_y"]) == ([-0.4, -0.1, 0.2, 0.5, 0.8], [-0.3, -0.2, -0.1, 0, 1 / 3])

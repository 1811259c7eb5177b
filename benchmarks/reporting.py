"""`report` against release 1.1.0 on 10,000 cells, and its file and its explorer on 100,000. It needs Chromium."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import mcstudy
from benchmarks.comparing import _CELLS, _COMPARE, _METHODS, _RUN, _output, _versions
from benchmarks.measure import Figure

_REPORT = _COMPARE.replace('repr(mcstudy.compare("out"))', 'mcstudy.report("out")')
_TESTS = _METHODS["three tests"]
# Menus and the places of their options. They lead to the largest table, and to ten panels of ten curves.
_CLICKS = [("panels", 2), ("factor-3", 2), ("factor-4", 2), ("curves", 3), ("factor-0", 0), ("axis", 4)]
# The seconds until the panels in the window are drawn.
_CLICK = """async ([name, place]) => {
    const menu = document.getElementById(`explorer-${name}`), title = document.getElementById("explorer-title");
    const pause = () => new Promise(resume => setTimeout(resume));
    const stale = () => [...document.querySelectorAll(".stale")]
        .some(own => own.getBoundingClientRect().top < innerHeight);
    document.getElementById("explorer").scrollIntoView();
    menu.selectedIndex = place;
    title.textContent = "";
    const began = performance.now();
    menu.onchange();
    while (!title.textContent || stale()) await pause();
    await new Promise(requestAnimationFrame);
    return (performance.now() - began) / 1000;
}"""


def _against_release(release: Path | None, folder: Path) -> Iterator[Figure]:
    versions = _versions(release, folder)
    _output(
        versions[0], folder, _RUN, json.dumps({"scenarios": [_CELLS], "methods": _TESTS, "replications": 500})
    )
    (old, old_peak), (new, peak) = (map(float, _output(own, folder, _REPORT).split()) for own in versions)
    what = "report of three tests on 10,000 cells"
    yield Figure(f"{what}, speed over 1.1.0's", old / new, f"{new:.1f} against {old:.1f} s of CPU", 4)
    yield Figure(f"{what}, memory over 1.1.0's", peak / old_peak, "at its peak", at_most=1)


def click_seconds(path: Path) -> list[float]:
    from playwright.sync_api import sync_playwright

    seconds = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(path.as_uri())
        for click in _CLICKS:
            page.wait_for_selector("#explorer-figure[aria-busy=false]")
            seconds.append(page.evaluate(_CLICK, click))
    return seconds


def figures(release: Path | None = None) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        yield from _against_release(release, Path(name))
        cells = _CELLS | {"sigma_y": [1 + tenths / 10 for tenths in range(10)]}
        design = mcstudy.Design(scenarios=[cells], methods=_TESTS, replications=100)
        path = mcstudy.report(mcstudy.run(design, out=Path(name, "large"), progress=False), progress=False)
        yield Figure("report on 100,000 cells, MB", path.stat().st_size / 1e6, "three tests", at_most=20)
        slowest = max(click_seconds(path))
        yield Figure("Its explorer's slowest answer, s", slowest, f"of {len(_CLICKS)} clicks", at_most=1)

"""The manual's examples run, and print what it shows."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
WITH_EXAMPLES = [
    page for page in PAGES if re.search(r"^```(sh|python)$", page.read_text("utf-8"), re.MULTILINE)
]


@pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.stem)
def test_a_pages_examples_run_and_print_what_it_shows(page, cli, capsys):
    names, printed = {"__name__": "__main__"}, ""
    for language, file, text in BLOCK.findall(page.read_text("utf-8")):
        if file:
            Path(file).write_text(text, "utf-8")
        elif language == "python":
            exec(text, names)
            printed = capsys.readouterr().out
        elif language == "sh":
            for line in text.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                code, printed, errors = cli(*arguments)
                assert (program, code) == ("mcstudy", 0), errors
        elif language == "text":
            assert text in printed
    for figure in re.findall(r"--plot (\S+\.png)", page.read_text("utf-8")):
        assert Path(figure).read_bytes().startswith(b"\x89PNG")
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text("utf-8"))):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


@pytest.mark.parametrize("name", ["validating", "planning", "tutorial", "extending"])
def test_the_examples_are_found(name):
    page = ROOT / "docs" / f"{name}.md"
    runnable = [block for block in BLOCK.findall(page.read_text("utf-8")) if block[0] in ("sh", "python")]
    assert (page in WITH_EXAMPLES, len(runnable) > 2) == (True, True)


def test_the_manual_names_every_scenario_and_method():
    for kind in ("scenarios", "methods"):
        page = (ROOT / "docs" / f"{kind}.md").read_text("utf-8")
        assert [
            path.stem for path in ROOT.glob(f"mcstudy/{kind}/[a-z]*.py") if f"`{path.stem}`" not in page
        ] == []

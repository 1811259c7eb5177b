"""Store what the tests in this folder compare with: stored/, interface.json and validate.json.

This was run once, with release 1.0.0, from an empty folder outside the checkout. Its output is never
regenerated: it stands for the studies and scripts that users of that release have. For the same reason,
nothing in designs/ or data/ may be edited.
"""

import json
import sys
from pathlib import Path

import survey

import mcstudy


def write(name, content):
    (survey.HERE / name).write_text(json.dumps(content, indent=1) + "\n")


def main():
    if mcstudy.__version__ != "1.0.0" or survey.STORED.exists():
        sys.exit("Only release 1.0.0 makes these files, and only once.")
    for design in sorted(survey.DESIGNS.glob("*.toml")):
        results = mcstudy.run(design, out=survey.STORED / design.stem, workers=1, progress=False)
        (results.folder / ".mcstudy.lock").unlink(missing_ok=True)
    package = Path(mcstudy.__file__).parent
    modules = {
        kind: sorted(file.stem for file in (package / kind).glob("[!_]*.py"))
        for kind in ("scenarios", "methods")
    }
    write("interface.json", {"modules": modules} | {name: part() for name, part in survey.PARTS.items()})
    write("validate.json", {method: survey.validated(method) for method in modules["methods"]})


if __name__ == "__main__":
    main()

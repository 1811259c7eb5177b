"""Store what the tests in this folder compare with: a release's stored/, interface.json and validate.json.

This is run once with each release in `survey.RELEASES`, from an empty folder outside the checkout. Its output
is never regenerated: it stands for the studies and scripts that users of that release have. For the same
reason, nothing in data/ or in a release's designs/ may be edited.
"""

import json
import sys
from pathlib import Path

import survey

import mcstudy


def write(file, content):
    file.write_text(json.dumps(content, indent=1) + "\n")


def main():
    home = survey.RELEASES.get(mcstudy.__version__)
    if home is None or (home / "stored").exists():
        sys.exit("Only a release makes these files, and only once.")
    for name, design in survey.designs(home).items():
        folder = survey.run(design, home / "stored" / name)
        (folder / ".mcstudy.lock").unlink(missing_ok=True)
    package = Path(mcstudy.__file__).parent
    modules = {
        kind: sorted(file.stem for file in (package / kind).glob("[!_]*.py"))
        for kind in ("scenarios", "methods")
    }
    interface = {"modules": modules} | {name: part() for name, part in survey.PARTS.items()}
    write(home / "interface.json", interface)
    write(home / "validate.json", {method: survey.validated(method) for method in modules["methods"]})


if __name__ == "__main__":
    main()

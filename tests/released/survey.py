"""Run and describe whichever mcstudy is installed, for generate.py and for the tests."""

import contextlib
import dataclasses
import inspect
import io
import json
import os
import re
import subprocess
import sys
from importlib.metadata import entry_points, version
from pathlib import Path
from unittest import mock

import pytest

import mcstudy

HERE = Path(__file__).parent
# Each release's folder has designs/, stored/, interface.json and validate.json.
RELEASES = {"1.0.0": HERE, "1.1.0": HERE / "1.1"}
STORED, DATA = HERE / "stored", HERE / "data"
ESTIMATES = RELEASES["1.1.0"] / "stored" / "functions-data"

# Users get these from functions, so their attributes are public but their constructors are not.
RETURNED = (
    "Catalog", "Comparison", "Forecast", "Plan", "Replay", "Reproduction", "Results", "Solution",
    "TextTable", "Validation",
)  # fmt: skip

PAIRED = ["--real", "real", "--simulated", "run1", "--simulated", "run2", "--simulated", "run3"]
RESPONSES = ["--real", "real", "--real", "real_b", "--simulated", "run1", "--simulated", "run1_b"]
JSON_COMMANDS = {
    "status": ["status", STORED / "pairs"],
    "compare": ["compare", STORED / "categories"],
    "solve": ["solve", DATA / "solve.toml", "--between", 5, 30, "--workers", 1],
    "plan": ["plan", "--covariance", 4, "--tolerance", 1, "--pair-cost", 450, "--budget", 9000],
    "validate paired": ["validate", DATA / "short.csv", *PAIRED, "--tolerance", 1],
    "validate one replicate": ["validate", DATA / "short.csv", *PAIRED[:4]],
    "validate series": ["validate", DATA / "long.csv", *PAIRED, "--batch", 10],
    "validate responses": ["validate", DATA / "short.csv", *RESPONSES, "--tolerance", "1,1"],
    "validate unpaired": ["validate", DATA / "short.csv", DATA / "fewer.csv", "--real", "real"],
    "validate named": ["validate", DATA / "short.csv", *PAIRED, "--method", "kleijnen"],
    "status of estimates": ["status", ESTIMATES],
    "compare estimates": ["compare", ESTIMATES],
    "plan from a pilot": ["plan", DATA / "short.csv", *PAIRED[:4], "--tolerance", 1, "--n", 20],
    "pilot": ["pilot", DATA / "short.csv", *PAIRED, "--error", 1, "--replications", 20, "--workers", 1],
}


def designs(home):
    """A release's designs by name: its design files, and its scripts, whose names end in "-script"."""
    files = [*home.glob("designs/*.toml"), *home.glob("designs/*-script.py")]
    return {file.stem: file for file in sorted(files)}


def run(design, out, replications=None):
    """Run a design file or a script, and return the study's folder."""
    if design.suffix == ".toml":
        return mcstudy.run(design, out=out, replications=replications, workers=1, progress=False).folder
    # The script must get this very mcstudy, which need not be the installed one.
    path = [str(Path(mcstudy.__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    done = subprocess.run(
        [sys.executable, design, out, *([str(replications)] if replications else [])],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return out


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text("utf-8"))


def same_scipy(home):
    """Whether SciPy has the minor version with which a release's answers were stored."""
    stored = manifest(home / "stored" / "defaults")["versions"]["scipy"]
    return stored.split(".")[:2] == version("scipy").split(".")[:2]


def losses(then, now, path=""):
    """What `then` has and `now` lacks or has changed. Further keys in `now` do not count."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key in now:
                yield from losses(value, now[key], f"{path}/{key}")
            else:
                yield f"{path}/{key} is gone"
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for place, pair in enumerate(zip(then, now, strict=True)):
            yield from losses(*pair, f"{path}/{place}")
    elif now != (pytest.approx(then, rel=1e-9, abs=1e-9) if isinstance(then, float) else then):
        yield f"{path} was {then!r}, and is {now!r}"


def command(*arguments):
    """What the `mcstudy` command prints. It must succeed."""
    (script,) = entry_points(group="console_scripts", name="mcstudy")
    with (
        mock.patch.object(sys, "argv", ["mcstudy", *map(str, arguments)]),
        mock.patch.dict(os.environ, COLUMNS="400"),
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as errors,
    ):
        try:
            script.load()()
        except SystemExit as end:
            assert not end.code, errors.getvalue()
    return out.getvalue()


def present(names):
    return dict.fromkeys(sorted(names), True)


def parameters(function):
    found = {}
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        found[p.name] = {
            "kind": p.kind.name,
            "default": "required" if p.default is p.empty else repr(p.default),
        }
        if p.kind is not p.KEYWORD_ONLY:
            found[p.name]["position"] = place
    return found


def signatures():
    """Each public name, with its parameters, or with its built-in bases if it is an exception."""
    found = {}
    for name in mcstudy.__all__:
        value = getattr(mcstudy, name)
        if isinstance(value, type) and issubclass(value, BaseException):
            found[name] = present(base.__name__ for base in value.__mro__ if base.__module__ == "builtins")
        else:
            found[name] = parameters(value) if callable(value) and name not in RETURNED else {}
    return found


def members(value):
    """An object's public attributes, and its methods with their parameters."""
    inherited = dir(tuple) if isinstance(value, tuple) else ()
    return {
        name: parameters(getattr(value, name))
        if inspect.isroutine(inspect.getattr_static(value, name, None))
        else {}
        for name in dir(value)
        if not name.startswith("_") and name not in inherited
    }


def objects():
    results = mcstudy.load(STORED / "categories")
    design = mcstudy.Design.read(DATA / "solve.toml")
    validation = mcstudy.validate("real", "run1", file=DATA / "short.csv")
    returned = {
        "Design": design,
        "Sample": mcstudy.Sample([1.0], [1.0], valid=True),
        "load": results,
        "table": mcstudy.table(results),
        "compare": mcstudy.compare(results),
        "dry_run": mcstudy.dry_run(design, workers=1),
        "replay": mcstudy.replay(
            results.folder,
            cell=results.summary["cell_id"][0].as_py(),
            method=results.summary["method_id"][0].as_py(),
            replicate=0,
        ),
        "solve": mcstudy.solve(design, between=(5, 30), workers=1, progress=False),
        "plan": mcstudy.plan(covariance=4, tolerance=1),
        "reproduce": mcstudy.reproduce("andronov", out="paper", replications=3, workers=1, progress=False),
        "validate": validation,
        "validate.tests": validation.tests[0],
        "validate.responses": validation.responses[0],
        "Data": mcstudy.Data([1.0], valid=True, truth=0.0),
        "Levels": mcstudy.Levels(one=1),
        "catalog": mcstudy.catalog(),
    }
    return {name: members(value) for name, value in returned.items()}


def commands():
    """Each command's arguments in order, and its flags with whether they take a value, from its help."""

    def described(*words):
        text = command(*words, "--help")
        usage = text.split("\n\n")[0].partition("[OPTIONS]")[2].split()
        flags = {}
        for left in re.findall(r"^  (-\S.*?)(?:  |$)", text, re.MULTILINE):
            names = re.findall(r"(?<!\S)--?[\w-]+", left)
            flags |= dict.fromkeys(names, "switch" if left.endswith(names[-1]) else "value")
        arguments = {str(place): word.strip("[]{}.") for place, word in enumerate(usage)}
        return {"arguments": arguments, "flags": flags}

    section = command("--help").partition("Commands:")[2].split("\n\n")[0]
    names = re.findall(r"^  (\w[\w-]*)", section, re.MULTILINE)
    return {"mcstudy": described()} | {name: described(name) for name in names}


def listed(title):
    """The names in one section of `mcstudy list`, with those that it folds away."""
    every = ["--all"] if "--all" in command("list", "--help") else []
    section = re.search(rf"^{title}\n(.*?)\n\n", command("list", *every), re.MULTILINE | re.DOTALL)[1]
    return re.findall(r"^  (\S+)", section, re.MULTILINE)


def built_ins():
    """Each scenario's and method's parameters, with the defaults that `mcstudy list NAME` shows."""
    row = re.compile(r"^  (\w+)(?: = (.*?))?(?:  |$)", re.MULTILINE)
    return {
        title.lower(): {name: dict(row.findall(command("list", name))) for name in listed(title)}
        for title in ("Scenarios", "Methods")
    }


def keys(value):
    """The keys of some JSON at every depth. Those of a list's items are merged."""
    found = {}
    for item in value if isinstance(value, list) else [value]:
        for key, inner in item.items() if isinstance(item, dict) else ():
            found.setdefault(key, []).extend(inner if isinstance(inner, list) else [inner])
    return {key: keys(inner) for key, inner in found.items()}


def json_keys():
    found = {name: json.loads(command(*words, "--json")) for name, words in JSON_COMMANDS.items()}
    found["manifest"] = manifest(run(DATA / "solve.toml", "manifest", replications=3))
    return {name: keys(answer) for name, answer in found.items()}


def columns():
    def types(table):
        return {field.name: str(field.type) for field in table.schema}

    results = mcstudy.load(run(DATA / "solve.toml", "columns", replications=3))
    estimates = mcstudy.load(ESTIMATES)
    return {
        "summary": types(results.summary),
        "p_values": present(results.p_values().column_names),
        "performance": types(estimates.performance),
        "outputs": present(estimates.p_values().column_names),
    }


PARTS = {
    "names": signatures,
    "objects": objects,
    "commands": commands,
    "design keys": lambda: present(field.name for field in dataclasses.fields(mcstudy.Design)),
    "built-ins": built_ins,
    "bundled designs": lambda: present(listed("Designs")),
    "columns": columns,
    "json keys": json_keys,
}


def validated(method):
    """The answer of `validate` for a named method, without its prose."""
    file = DATA / ("long.csv" if method in ("batch_means", "decimation") else "short.csv")
    answer = json.loads(command("validate", file, *PAIRED, "--method", method, "--tolerance", 1, "--json"))
    for test in answer["tests"]:
        del test["hypothesis"], test["statistic"]
    return {key: value for key, value in answer.items() if key not in ("why", "warnings")}

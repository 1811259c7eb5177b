"""Describe the public interface of whichever mcstudy is installed, for generate.py and for the tests."""

import contextlib
import dataclasses
import inspect
import io
import json
import os
import re
import sys
from importlib.metadata import entry_points, version
from pathlib import Path
from unittest import mock

import mcstudy

HERE = Path(__file__).parent
DESIGNS, STORED, DATA = HERE / "designs", HERE / "stored", HERE / "data"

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
}


def same_scipy():
    """Whether SciPy has the minor version with which the release's answers were stored."""
    stored = json.loads((STORED / "functions" / "manifest.json").read_text("utf-8"))["versions"]["scipy"]
    return stored.split(".")[:2] == version("scipy").split(".")[:2]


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
            # Users get Results from run and load; its constructor takes a private object.
            found[name] = parameters(value) if callable(value) and name != "Results" else {}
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
    return {name: keys(json.loads(command(*words, "--json"))) for name, words in JSON_COMMANDS.items()}


def columns():
    results = mcstudy.run(DATA / "solve.toml", out="columns", replications=3, workers=1, progress=False)
    return {
        "summary": {field.name: str(field.type) for field in results.summary.schema},
        "p_values": present(results.p_values().column_names),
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

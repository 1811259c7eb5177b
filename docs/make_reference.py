"""Write reference.md from the docstrings: python docs/make_reference.py"""

import functools
import inspect
import re
import textwrap
from pathlib import Path

import mcstudy

PAGE = Path(__file__).with_name("reference.md")
HEAD = """# Python reference

These are all the public names. Submodules are private. The examples assume `import mcstudy` and
`import numpy as np`, and the tests run them. This page is made from the docstrings by `docs/make_reference.py`.
"""
WRITTEN_BY_USERS = ("Design", "Levels", "Sample", "Data", "vectorized")


def sections(docstring):
    """A docstring in NumPy's style, by heading. The opening text has the heading ""."""
    first, *rest = re.split(r"(?m)^(\w+)\n-{3,}\n", inspect.cleandoc(docstring or ""))
    return {
        "": first.strip(),
        **{name: text.strip("\n") for name, text in zip(rest[::2], rest[1::2], strict=True)},
    }


def entries(text):
    """The names in a section, each with the indented text beneath it."""
    found = re.findall(r"(?m)^(\S.*)\n?((?:^(?: .*)?\n?)*)", text)
    return [(names, " ".join(meaning.split())) for names, meaning in found]


def signature(name, value):
    """Without annotations, since the text says what each parameter takes."""
    full = inspect.signature(value)
    kept = [p.replace(annotation=p.empty) for p in full.parameters.values() if p.name != "self"]
    return f"{name}{full.replace(parameters=kept, return_annotation=full.empty)}"


def table(heading, rows):
    lines = [f"| {heading} | Meaning |", "|---|---|"]
    for names, meaning in rows:
        lines.append(f"| {names} | {meaning.replace('|', '&#124;')} |")
    return "\n".join(lines)


def in_code(names):
    return ", ".join(f"`{name.strip()}`" for name in names.split(","))


def members(cls):
    """The public properties and methods of a class, with their docstrings' opening text."""
    rows = []
    for name in dict.fromkeys(
        name for base in cls.__mro__ if base.__module__.startswith("mcstudy") for name in vars(base)
    ):
        static = inspect.getattr_static(cls, name)
        is_property = isinstance(static, property | functools.cached_property)
        if not name.startswith("_") and (
            is_property or inspect.isfunction(static) or isinstance(static, classmethod)
        ):
            shown = name if is_property else signature(name, getattr(cls, name))
            rows.append((f"`{shown}`", " ".join(sections(inspect.getdoc(getattr(cls, name)))[""].split())))
    return rows


def heading_of(name):
    """The word "class" tells the anchor of `Plan` from that of `plan`."""
    return f"class {name}" if inspect.isclass(getattr(mcstudy, name)) else name


def link(name):
    return f"[`{name}`](#{heading_of(name).lower().replace(' ', '-')})"


def described(name):
    value = getattr(mcstudy, name)
    found, parts = sections(value.__doc__), [f"### {heading_of(name)}"]
    if inspect.isfunction(value) or name in WRITTEN_BY_USERS:
        call = textwrap.fill(
            signature(f"mcstudy.{name}", value), 100, subsequent_indent="    ", break_on_hyphens=False
        )
        parts.append(textwrap.indent(call, "    "))
    parts.append(found.pop(""))
    attributes = [(in_code(names), meaning) for names, meaning in entries(found.pop("Attributes", ""))]
    attributes += members(value) if inspect.isclass(value) else []
    examples = found.pop("Examples", None)
    for heading, text in found.items():
        if heading == "Parameters":
            parts.append(table("Parameter", [(in_code(names), meaning) for names, meaning in entries(text)]))
        elif heading == "Returns":
            ((kind, meaning),) = entries(text)
            linked = link(kind) if kind in mcstudy.__all__ else f"`{kind}`"
            parts.append(f"Returns {linked}. {meaning}".strip())
        else:
            parts.append(f"**{heading}.** {text}")
    if attributes:
        parts.append(table("Attribute or method", attributes))
    if examples:
        parts.append(f"```pycon\n{examples}\n```")
    return "\n\n".join(parts)


def chapter_of(name):
    value = getattr(mcstudy, name)
    if name in WRITTEN_BY_USERS:
        return "Describing a study"
    if inspect.isfunction(value):
        return "Functions"
    return "Errors and warnings" if issubclass(value, Exception) else "What the functions return"


def page():
    chapters = {
        "Functions": [],
        "Describing a study": [],
        "What the functions return": [],
        "Errors and warnings": [],
    }
    for name in sorted(set(mcstudy.__all__) - {"__version__"}):
        chapters[chapter_of(name)].append(name)
    contents = "\n".join(f"- **{title}:** {', '.join(map(link, names))}" for title, names in chapters.items())
    body = [f"## {title}\n\n" + "\n\n".join(map(described, names)) for title, names in chapters.items()]
    return "\n\n".join([HEAD.strip(), contents, *body]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

"""pydantic's complaints, reworded as "key: what is wrong"."""

import re
from typing import Any

from pydantic import ValidationError

from mcstudy.errors import unknown

_WANTED = {
    "int_type": "a whole number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "tuple_type": "a list",
    "greater_than": "above {gt}",
    "greater_than_equal": "at least {ge}",
    "less_than": "below {lt}",
    "less_than_equal": "at most {le}",
}


def reword(error: ValidationError) -> str:
    problems = error.errors()
    # Of the alternatives of a union, report the one that the input came nearest to.
    problem: Any = max(
        (p for p in problems if p["loc"][:1] == problems[0]["loc"][:1]), key=lambda p: len(p["loc"])
    )
    kind, context, given = problem["type"], problem.get("ctx", {}), problem["input"]
    key = f"{problem['loc'][0]}: " if problem["loc"] else ""
    if kind == "value_error":
        return f"{key}{str(context['error']).rstrip('.')}."
    if kind == "missing":
        return f"{key}it has no default, so give it a value."
    if kind == "literal_error":
        return key + unknown("value", given, re.findall(r"'([^']*)'", context["expected"]))
    if kind in _WANTED:
        bounds = {
            name: f"{bound:,.0f}" if abs(bound) >= 1000 else f"{bound:g}" for name, bound in context.items()
        }
        return f"{key}must be {_WANTED[kind].format(**bounds)}, not {_shown(given)}."
    return f"{key}{problem['msg']}, not {_shown(given)}."


def _shown(value: object) -> str:
    text = repr(list(value) if isinstance(value, tuple) else value)
    return text if len(text) <= 60 else f"{text[:57]}..."

"""A stored study's design as a file, and the command that runs it again."""

import json
import re
from collections.abc import Mapping
from typing import Any

from mcstudy.analysis.study import Study
from mcstudy.errors import shell_word


def run_command(study: Study) -> str:
    design, bundled = study.manifest.design, study.manifest.source.get("bundled")
    if not bundled:
        return "mcstudy run design.toml"
    return (
        f"mcstudy run {shell_word(bundled)} --seed {design['seed']} --replications {design['replications']}"
    )


def design_toml(study: Study) -> str:
    """The design as a file that runs it again."""
    design, lines = study.manifest.design, []
    blocks = {kind: design[kind] for kind in ("scenarios", "methods")}
    lines += _pairs({key: value for key, value in design.items() if key not in blocks})
    for kind, listed in blocks.items():
        for block in listed:
            lines += ["", f"[[{kind}]]", *_pairs(block)]
    return "\n".join(lines)


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _toml(key)} = {_toml(value)}"
        for key, value in table.items()
        if value is not None
    ]


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)

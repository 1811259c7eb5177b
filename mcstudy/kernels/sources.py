"""Hashes of the kernels' source code, so that the cache of compiled code notices an edit."""

import functools
import hashlib
import re
from pathlib import Path

_ROOT = Path(__file__).parents[2]
# Patterns, since parsing the files would add to every command's start-up.
_PROSE = re.compile(r'^ *(?:""".*?"""|#[^\n]*)$', re.MULTILINE | re.DOTALL)
_IMPORT = re.compile(r"^ *from (mcstudy\.kernels[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _path(module: str) -> Path:
    return _ROOT / f"{module.replace('.', '/')}.py"


@functools.cache
def _code_and_imports(module: str) -> tuple[str, frozenset[str]]:
    """A module's code without docstrings and comment lines, and the kernel modules that it imports."""
    lines = _PROSE.sub("", _path(module).read_text(encoding="utf-8")).splitlines()
    code = "\n".join(line for line in lines if line.strip())
    imports = set()
    for source, names in _IMPORT.findall(code):
        if _path(source).is_file():
            imports.add(source)
        else:  # a package, whose modules are named after `import`
            imports.update(f"{source}.{name}" for name in re.findall(r"\w+", names))
    return code, frozenset(name for name in imports if _path(name).is_file())


@functools.cache
def source_hash(module: str) -> str:
    """A hash that changes with the code of `module`, or of any kernel module that it imports, however indirectly."""
    found, waiting = set(), {module}
    while waiting:
        found.add(name := waiting.pop())
        waiting |= _code_and_imports(name)[1] - found
    code = "\n".join(_code_and_imports(name)[0] for name in sorted(found))
    return hashlib.sha256(code.encode()).hexdigest()[:16]

"""Digests of the kernels' source code, so that the cache of compiled code notices an edit."""

import ast
import functools
import hashlib
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_KERNELS = "mcstudy.kernels."


@functools.cache
def _code_and_imports(module: str) -> tuple[str, frozenset[str]]:
    """A module's code without docstrings and comment lines, and the kernel modules that it imports."""
    text = _path(module).read_text(encoding="utf-8")
    lines: list[str] = text.splitlines()
    imports: set[str] = set()
    statements = ast.parse(text).body
    while statements:
        node = statements.pop()
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            for number in range(node.lineno - 1, node.end_lineno or node.lineno):
                lines[number] = ""
        elif isinstance(node, ast.ImportFrom):
            imports.update([f"{node.module}", *(f"{node.module}.{name.name}" for name in node.names)])
        statements.extend(getattr(node, "body", ()))
    code = "\n".join(line for line in lines if line.strip() and not line.lstrip().startswith("#"))
    return code, frozenset(name for name in imports if name.startswith(_KERNELS) and _path(name).is_file())


def _path(module: str) -> Path:
    return _ROOT / f"{module.replace('.', '/')}.py"


@functools.cache
def module_digest(module: str) -> str:
    """A digest that changes with the code of `module`, or of any kernel or helper that it reaches."""
    reached, waiting = set(), {module}
    while waiting:
        reached.add(name := waiting.pop())
        waiting |= _code_and_imports(name)[1] - reached
    code = "\n".join(_code_and_imports(name)[0] for name in sorted(reached))
    return hashlib.sha256(code.encode()).hexdigest()[:16]

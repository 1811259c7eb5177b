"""Find a seed that is the same in every call, as in default_rng(42), seed(SEED) or rvs(random_state=0)."""

import dis
import inspect
import types
from typing import Any

SEEDERS = frozenset({"seed", "default_rng", "RandomState", "Random", "random_state", "manual_seed"})


def sets_fixed_seed(function: types.FunctionType, *, with_defaults: bool) -> bool:
    """With `with_defaults`, a parameter whose default is a whole number counts as fixed too."""
    code = function.__code__
    steps = [step for step in dis.get_instructions(code) if step.opname != "PUSH_NULL"]
    variables = {"LOAD_GLOBAL": function.__globals__, "LOAD_FAST": {}}
    if with_defaults:
        assigned = {step.argval for step in steps if step.opname == "STORE_FAST"}
        parameters = inspect.signature(function, follow_wrapped=False).parameters.values()
        variables["LOAD_FAST"] = {p.name: p.default for p in parameters if p.name not in assigned}
    for before, load, after in zip(steps, steps[1:], steps[2:], strict=False):
        is_only_argument = (
            "CALL" in after.opname and isinstance(before.argval, str) and before.argval in SEEDERS
        )
        if (is_only_argument or _last_keyword(code, after) in SEEDERS) and type(
            _value(load, variables)
        ) is int:
            return True
    return False


def _last_keyword(code: types.CodeType, step: dis.Instruction) -> str | None:
    """A call's keywords are a constant tuple, which follows its last argument."""
    if step.opname in ("KW_NAMES", "LOAD_CONST") and step.arg is not None:
        names = code.co_consts[step.arg]
        if isinstance(names, tuple) and names and isinstance(names[-1], str):
            return names[-1]
    return None


def _value(load: dis.Instruction, variables: dict[str, dict[str, Any]]) -> Any:
    if load.opname in ("LOAD_CONST", "LOAD_SMALL_INT"):
        return load.argval
    return variables.get(load.opname.removesuffix("_BORROW"), {}).get(load.argval)

"""What a scenario and a method made from a user's function have in common."""

from typing import Any

from pydantic import InstanceOf

from mcstudy.functions.function import UserFunction
from mcstudy.parameters import Parameters

TRIALS = 20  # a function that raises in this many trial replicates in a row is refused


class Wrapper(Parameters):
    function: InstanceOf[UserFunction]
    arguments: dict[str, Any]

    @property
    def use(self) -> str:
        return self.function.name

    @property
    def compiled(self) -> bool:
        return False

    def parameters(self) -> dict[str, Any]:
        return self.arguments

    def identity(self) -> dict[str, Any]:
        return self.arguments

    def fingerprints(self) -> dict[str, str]:
        return self.function.fingerprints()

"""What a scenario and a method made from a user's function have in common."""

from typing import Any

from pydantic import InstanceOf

from mcstudy.functions.binding import Binding
from mcstudy.functions.function import UserFunction
from mcstudy.parameters import Parameters


class Wrapper(Parameters):
    binding: InstanceOf[Binding]

    @property
    def function(self) -> UserFunction:
        return self.binding.function

    @property
    def use(self) -> str:
        return self.function.name

    @property
    def compiled(self) -> bool:
        return False

    @property
    def block_size(self) -> int:
        return self.function.block or 1

    def parameters(self) -> dict[str, Any]:
        return self.binding.arguments

    def identity(self) -> dict[str, Any]:
        return self.binding.arguments

    def fingerprints(self) -> dict[str, str]:
        return self.binding.fingerprints()


def values_of(part: Parameters) -> dict[str, Any]:
    """A cell's or method's parameters as a user's function should see them, with objects for their names."""
    return part.binding.values if isinstance(part, Wrapper) else part.parameters()

"""What must be known of a method to explain its result."""

from typing import NamedTuple

from mcstudy.contract import Method
from mcstudy.methods._function import FunctionMethod
from mcstudy.validation.answer import Basis

_EQUAL_MEANS = "the real and the simulated mean are equal"
_ONE_DISTRIBUTION = "real and simulated values have one distribution"
_GIVEN_TRACE = f"given the trace, {_ONE_DISTRIBUTION}, which is stricter than equal means"


class Traits(NamedTuple):
    null: str | None = None  # completes "It tests whether ..."
    symbol: str = "value"
    basis: Basis | None = None  # None: pairs if the lengths are equal, and else samples
    first_only: bool = False  # whether it uses only the model's first replicate


BUILT_IN = {
    "batch_means": Traits(_EQUAL_MEANS, "t", "series"),
    "bootstrap": Traits("the real system behaves like one more replicate of the model"),
    "bowker": Traits("the table of real against simulated classes is symmetric", "χ²", first_only=True),
    "decimation": Traits(_EQUAL_MEANS, "t", "series"),
    "homogeneity": Traits(f"{_ONE_DISTRIBUTION} over the classes", "χ²", "samples", first_only=True),
    "hotelling": Traits(f"{_EQUAL_MEANS} for every response", "T²", first_only=True),
    "inspection": Traits("the simulated mean is within a share of the real one", "relative difference"),
    "kleijnen": Traits("the means are equal, and so are the variances", "F", first_only=True),
    "ks": Traits(_ONE_DISTRIBUTION, "D", "samples", first_only=True),
    "paired_t": Traits(_EQUAL_MEANS, "t", first_only=True),
    "permutation": Traits(_GIVEN_TRACE),
    "rank": Traits("the real response is like one more replicate of the model", "rank", "ranks"),
    "stuart": Traits(f"{_ONE_DISTRIBUTION} over the classes", "χ²", first_only=True),
    "welch": Traits(_EQUAL_MEANS, "t", "samples", first_only=True),
}


def traits(method: Method) -> Traits:
    """A user's function has none, whatever its name."""
    return Traits() if isinstance(method, FunctionMethod) else BUILT_IN.get(method.use, Traits())

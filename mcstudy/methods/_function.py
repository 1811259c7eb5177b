"""A user's plain function as a method."""

import numbers
from typing import Any, ClassVar

import numpy as np

from mcstudy.contract import Batch, Method, Outcome, Replications, Shape
from mcstudy.functions.function import BadReturn, recorded
from mcstudy.functions.wrapper import Wrapper


class FunctionMethod(Wrapper, Method):
    paired: ClassVar[bool] = False
    multivariate: ClassVar[bool] = True

    def cost(self, shape: Shape) -> float:
        return 1e5

    def test(self, batch: Batch, replications: Replications) -> Outcome:
        function = self.function
        p_value = np.full(len(replications), np.nan)
        failures: dict[int, BaseException] = {}
        streams = replications.generators(f"method {function.purpose}") if function.takes_rng else None
        for row in range(len(replications)):
            arguments = self.arguments if streams is None else {**self.arguments, "rng": next(streams)}
            if row in batch.failures:
                continue
            with recorded(failures, row):
                p_value[row] = _p_value(
                    function.call(batch.real[row].copy(), batch.simulated[row].copy(), **arguments)
                )
        return Outcome(p_value, np.full(len(replications), np.nan), failures=failures)


def _p_value(value: Any) -> float:
    if isinstance(value, np.ndarray):
        if value.ndim:
            raise BadReturn(f"a method must return one p-value, not an array of shape {value.shape}")
        value = value[()]
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        hint = "; take its .pvalue" if hasattr(value, "pvalue") else ""
        raise BadReturn(f"a method must return one p-value, not {type(value).__name__}{hint}")
    p_value = float(value)
    if p_value < 0 or p_value > 1:
        raise BadReturn(f"a p-value must lie in [0, 1], not {p_value:g}")
    return p_value

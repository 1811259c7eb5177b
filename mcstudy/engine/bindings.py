"""Find the user's function in a cell or a method."""

from mcstudy.functions.binding import Binding
from mcstudy.functions.wrapper import Wrapper
from mcstudy.parameters import Parameters


def binding_of(part: Parameters) -> Binding | None:
    """The user's function that a part is, or that it uses as its statistic."""
    if isinstance(part, Wrapper):
        return part.binding
    statistic = getattr(part, "_own", None)
    return statistic.binding if statistic else None

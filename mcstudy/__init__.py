"""Monte Carlo studies of statistical methods, with compiled tests that validate simulation models.

The names in `__all__` are the public interface. Submodules are private, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mcstudy._version import __version__

if TYPE_CHECKING:
    from mcstudy.analysis.status import status
    from mcstudy.api.benchmark import benchmark
    from mcstudy.api.comparing import Comparison, compare
    from mcstudy.api.listing import Catalog, catalog, new
    from mcstudy.api.pilot import pilot
    from mcstudy.api.planning import Plan, plan
    from mcstudy.api.reporting import plot, report, table
    from mcstudy.api.results import Results, load
    from mcstudy.api.running import dry_run, merge, replay, run
    from mcstudy.api.solving import Solution, solve
    from mcstudy.api.validating import validate
    from mcstudy.design.definition import Design
    from mcstudy.design.levels import Levels
    from mcstudy.display.text_table import TextTable
    from mcstudy.engine.forecast import Forecast
    from mcstudy.engine.replay import Replay
    from mcstudy.errors import InputError, RunError, StudyWarning
    from mcstudy.functions.signature import vectorized
    from mcstudy.published.reproducing import Reproduction, reproduce
    from mcstudy.sample import Data, Sample
    from mcstudy.validation.result import Validation

__all__ = [
    "Catalog",
    "Comparison",
    "Data",
    "Design",
    "Forecast",
    "InputError",
    "Levels",
    "Plan",
    "Replay",
    "Reproduction",
    "Results",
    "RunError",
    "Sample",
    "Solution",
    "StudyWarning",
    "TextTable",
    "Validation",
    "__version__",
    "benchmark",
    "catalog",
    "compare",
    "dry_run",
    "load",
    "merge",
    "new",
    "pilot",
    "plan",
    "plot",
    "replay",
    "report",
    "reproduce",
    "run",
    "solve",
    "status",
    "table",
    "validate",
    "vectorized",
]

# Each name is imported on first use, so that `mcstudy --help` does not wait for numba.
_HOMES = {
    "Catalog": "api.listing",
    "Comparison": "api.comparing",
    "Data": "sample",
    "Design": "design.definition",
    "Forecast": "engine.forecast",
    "InputError": "errors",
    "Levels": "design.levels",
    "Plan": "api.planning",
    "Replay": "engine.replay",
    "Reproduction": "published.reproducing",
    "Results": "api.results",
    "RunError": "errors",
    "Sample": "sample",
    "Solution": "api.solving",
    "StudyWarning": "errors",
    "TextTable": "display.text_table",
    "Validation": "validation.result",
    "benchmark": "api.benchmark",
    "catalog": "api.listing",
    "compare": "api.comparing",
    "dry_run": "api.running",
    "load": "api.results",
    "merge": "api.running",
    "new": "api.listing",
    "pilot": "api.pilot",
    "plan": "api.planning",
    "plot": "api.reporting",
    "replay": "api.running",
    "report": "api.reporting",
    "reproduce": "published.reproducing",
    "run": "api.running",
    "solve": "api.solving",
    "status": "analysis.status",
    "table": "api.reporting",
    "validate": "api.validating",
    "vectorized": "functions.signature",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'mcstudy' has no attribute {name!r}")
        # It is kept, since a scenario asks for `mcstudy.Sample` in every replication.
        globals()[name] = found = getattr(importlib.import_module(f"mcstudy.{_HOMES[name]}"), name)
        return found

    def __dir__() -> list[str]:
        return __all__

"""The object that `validate` returns."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcstudy.display.escaping import printable
from mcstudy.validation import verdicts
from mcstudy.validation.answer import Answer, Estimate, Finding

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Validation:
    """What `validate` returns. It prints in plain words, with the conclusion first.

    Attributes
    ----------
    rejected
        The first test's verdict. None if the data are too few for it ever to reject.
    close_enough
        Whether every mean is within its tolerance. None without a tolerance, or with too few data to tell.
    tests
        A `Finding` for each test. The first decides.
    responses
        An `Estimate` for each response.
    warnings
        Where an assumption visibly fails, and what to do.
    """

    def __init__(self, answer: Answer, *, details: bool = False) -> None:
        self._answer, self._details = answer, details

    @property
    def rejected(self) -> bool | None:
        """The first test's verdict. None if the data are too few for it ever to reject."""
        return self.tests[0].rejected

    @property
    def close_enough(self) -> bool | None:
        """Whether every mean is within its tolerance. None without one, or with too few data to tell."""
        return self._answer.close_enough

    @property
    def tests(self) -> list[Finding]:
        """Each has `method`, `parameters`, `value`, `p_value`, `df` and `rejected`."""
        return list(self._answer.tests)

    @property
    def responses(self) -> list[Estimate]:
        """Each has `name`, `difference`, `ci_low`, `ci_high`, `against_tolerance` and `m`."""
        return list(self._answer.responses)

    @property
    def warnings(self) -> list[str]:
        """Where an assumption visibly fails, and what to do."""
        return [caution.message for caution in self._answer.cautions]

    def to_dict(self) -> dict[str, Any]:
        """All of the answer, as strict JSON can hold it."""
        answer = self._answer
        n, s, _, n_simulated = answer.given.shape
        tests = [asdict(test) for test in answer.tests]
        for test in tests:
            if df := test.pop("df"):
                test["df"] = df if len(df) > 1 else df[0]
        return _plain(
            {
                "rejected": self.rejected,
                "close_enough": self.close_enough,
                "rows": answer.rows,
                "alpha": answer.alpha,
                "seed": answer.seed,
                "n": n,
                "n_simulated": n_simulated or n,
                "s": s,
                "why": answer.why,
                "pairing": dict(answer.given.pairing.facts),
                "tests": tests,
                "responses": [asdict(each) for each in answer.responses],
                "batching": answer.batching and asdict(answer.batching),
                "normality": [
                    test._replace(response=None)._asdict()
                    | ({} if test.response is None else {"response": answer.given.names[test.response]})
                    for test in answer.normality
                ],
                "warnings": self.warnings,
            }
        )

    def plot(self, out: str | Path | None = None) -> "Figure":
        """The data, the checks of the assumptions and the interval. `out` is a .png, .svg or .pdf file."""
        from mcstudy.figures import style
        from mcstudy.validation import diagnostics

        figure = diagnostics.diagnostic_figure(self._answer)
        if out is not None:
            style.save(figure, out)
        return figure

    def __repr__(self) -> str:
        return printable(verdicts.as_text(self._answer, details=self._details))

    def _repr_html_(self) -> str:
        return verdicts.as_html(self._answer, details=self._details)


def _plain(value: Any) -> Any:
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

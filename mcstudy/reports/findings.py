"""What a study found, in sentences. The conclusion comes first, and then what it rests on."""

from mcstudy.analysis.calibration import Calibration
from mcstudy.display.cases import methods_of
from mcstudy.display.selection import Selection
from mcstudy.reports import measure_findings, power_findings, size_findings
from mcstudy.tables.ranking_notes import unknown_nulls


def findings(selection: Selection) -> list[str]:
    """For the cases of one alpha and scenario."""
    measures = measure_findings.sentences(selection)
    tests = selection.with_rates()
    if not tests.cases:
        return measures.conclusions + measures.details
    calibration = Calibration(selection.study, selection.cases[0].alpha)
    powers = power_findings.sentences(tests, calibration)
    sizes = size_findings.sentences(tests, calibration)
    # A ranking already rests on the sizes. The power of a lone test means little until its level is known.
    if len(methods_of(tests.cases)) > 1:
        conclusions = [*powers.conclusions, *measures.conclusions, *sizes]
    else:
        conclusions = [*measures.conclusions, *sizes, *powers.conclusions]
    return [*conclusions, *powers.details, *unknown_nulls(tests), *measures.details]

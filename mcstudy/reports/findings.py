"""What a study found, in sentences. The conclusion comes first, and then what it rests on."""

from mcstudy.analysis.calibration import Calibration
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
    return [
        *powers.conclusions,
        *measures.conclusions,
        *size_findings.sentences(tests, calibration),
        *powers.details,
        *unknown_nulls(tests),
        *measures.details,
    ]

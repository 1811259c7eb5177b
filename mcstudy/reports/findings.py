"""What a study found, in sentences. The conclusion comes first, and then what it rests on."""

from mcstudy.analysis.calibration import Calibration
from mcstudy.display.selection import Selection
from mcstudy.reports import measure_findings
from mcstudy.reports import power_findings as power
from mcstudy.reports import size_findings as size
from mcstudy.tables.ranking_notes import unknown_nulls


def findings(selection: Selection) -> list[str]:
    """For the cases of one alpha and scenario."""
    measures = measure_findings.sentences(selection)
    tests = selection.only([case for case in selection.cases if case.method.gives_rate])
    if not tests.cases:
        return measures.conclusions + measures.details
    calibration = Calibration(selection.study, selection.cases[0].alpha)
    powers = power.sentences(tests, calibration)
    return [
        *powers.conclusions,
        *measures.conclusions,
        *size.sentences(tests, calibration),
        *powers.details,
        *unknown_nulls(tests),
        *measures.details,
    ]


def size_findings(selection: Selection) -> list[str]:
    return findings(selection)


def power_findings(selection: Selection) -> list[str]:
    return []

"""Which tests hold their level, in sentences."""

from mcstudy.analysis.calibration import Calibration
from mcstudy.analysis.sizes import worst
from mcstudy.display.cases import Case, cells_of, grouped
from mcstudy.display.decimals import decimals
from mcstudy.display.labels import cell_labels
from mcstudy.display.selection import Selection
from mcstudy.reports.wording import span
from mcstudy.tables.ranking_notes import boundary_note, in_cells, listed, missing_note


def sentences(selection: Selection, calibration: Calibration) -> list[str]:
    judged = [case for case in selection.cases if case.size]
    if not judged:
        return [
            "Whether a test holds its level is not known: no cell with a true null hypothesis has p-values."
        ]
    digits, names = decimals(selection.cases), cell_labels(cells_of(judged), symbols=True)
    by_method = grouped(judged, lambda case: case.method.id)
    rates: dict[str, dict[str, list[float]]] = {"holds": {}, "undecided": {}}
    misses, doubtful, missing, needed = [], [], [], 0
    for method in (method for method in selection.study.manifest.methods if method.id in by_method):
        label, cells = selection.labels[method.id], cells_of(by_method[method.id])
        deciding = {cell.id for cell in calibration.deciding(cells, method)}
        own = [case for case in by_method[method.id] if case.cell.id in deciding]
        size = calibration.size(cells, method)
        assert size is not None
        if size.verdict in rates:
            rates[size.verdict][label] = [case.rate or 0 for case in own if case.verdict in rates]
            needed = max(needed, size.needed or 0)
        # A test may be shown conservative in some cells while others are undecided.
        miss = worst(case.size for case in own if case.size and case.verdict not in rates)
        if miss:
            missed = [case for case in own if case.verdict == miss.verdict]
            place = next(names[case.cell.id] for case in missed if case.size == miss)
            figure = f"{miss.rate:.{digits}f} at {place}" if len(names) > 1 else f"{miss.rate:.{digits}f}"
            misses.append(_miss(label, missed, own, figure))
        if size.verdict == "conservative" and method.own_null:
            doubtful.append(label)
        missing.append(missing_note(label, calibration.highest_bounds(cells, method), None))

    def errors(verdict: str) -> str:
        return f"type I error {span((rate for own in rates[verdict].values() for rate in own), digits)}"

    found = []
    if holding := list(rates["holds"]):
        verb = "holds its" if len(holding) == 1 else "hold their"
        found.append(f"{listed(holding)} {verb} level ({errors('holds')}).")
    found += misses
    if doubtful:
        found.append(boundary_note(doubtful))
    if undecided := list(rates["undecided"]):
        levels = "level" if len(undecided) == 1 else "levels"
        verb = "is" if len(undecided) == 1 else "are"
        found.append(
            f"The {levels} of {listed(undecided)} {verb} undecided ({errors('undecided')}). "
            f"{needed:,} replications would decide it."
        )
    return found + [note for note in missing if note]


def _miss(label: str, missed: list[Case], cases: list[Case], figure: str) -> str:
    noun = "valid cell" if all(case.cell.valid for case in cases) else "null cell"
    cells = in_cells(len(missed), len(cases), noun)
    if missed[0].verdict == "liberal":
        return f"{label} exceeds its level{cells}: its type I error reaches {figure}."
    return f"{label} is conservative{cells}: its type I error falls to {figure}."

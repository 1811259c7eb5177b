"""Each method's least and greatest rates or measures, over the cells of each scenario."""

from collections.abc import Iterator, Sequence

from mcstudy.analysis.calibration import Calibration
from mcstudy.columns import POWER, TYPE_I_ERROR
from mcstudy.display import flags
from mcstudy.display.cases import Case, by_levels, cells_of, grouped, levels, replications_text, varies
from mcstudy.display.decimals import decimals, range_text
from mcstudy.display.labels import counted, setting
from mcstudy.display.selection import Selection
from mcstudy.display.text_table import TextTable
from mcstudy.parameters import level_text

_BESIDE_THE_NULL, _UNKNOWN = f"null holds{flags.BESIDE_THE_NULL}", "other rates"


def rate_ranges(selection: Selection, *, symbols: bool = False) -> TextTable:
    """Type I errors, the verdict on them, and powers."""
    cases, digits = selection.cases, decimals(selection.cases)
    names = [name for name in ("alpha", "scenario") if varies(cases, name)]
    lost = [name for name in ("undefined", "failed") if any(getattr(case, name) for case in cases)]
    kinds = {_kind(case) for case in cases}
    others = [POWER, *(kind for kind in (_BESIDE_THE_NULL, _UNKNOWN) if kind in kinds)]
    calibrations = {alpha: Calibration(selection.study, alpha) for alpha in levels(cases, "alpha")}
    rows = []
    for labels, own in _by_method(selection, names):
        by_kind = grouped(own, _kind)
        sizes = by_kind.get(TYPE_I_ERROR, [])
        verdict, words = _verdict(calibrations[own[0].alpha], sizes)
        rows.append(
            [
                *labels,
                _range(sizes, digits) + flags.VERDICTS.get(verdict, ""),
                words,
                *(_range(by_kind.get(kind, []), digits) for kind in others),
                *(f"{sum(getattr(case, name) for case in own):,}" for name in lost),
            ]
        )
    title = f"{selection.study.name}: least and greatest rates over {counted(len(cells_of(cases)), 'cell')}"
    if "alpha" not in names:
        title += f" at {setting('alpha', cases[0].alpha, symbols=symbols)}"
    largest = max(case.mcse or 0 for case in cases)
    notes = [
        f"Monte Carlo standard errors are at most {largest:.{digits}f}, from {replications_text(cases)}."
    ]
    notes += flags.mark_notes(cases, symbols=symbols) + flags.missing_notes(selection, cases, symbols=symbols)
    if empty := sum(case.rate is None for case in cases):
        notes.append(f"{empty:,} of {len(cases):,} rates are left out, as no replication has a p-value.")
    header = [*names, "method", TYPE_I_ERROR, "level", *others, *lost]
    return TextTable(header, rows, title=title, notes=notes, stub=len(names) + 1)


def measure_ranges(selection: Selection, *, symbols: bool = False) -> TextTable:
    """A column for each measure."""
    cases = selection.cases
    names = ["scenario"] if varies(cases, "scenario") else []
    by_measure = grouped(cases, lambda case: case.measure or "")
    digits = {measure: decimals(own) for measure, own in by_measure.items()}
    rows = [
        [*labels, *(_range([c for c in own if c.measure == name], digits[name]) for name in by_measure)]
        for labels, own in _by_method(selection, names)
    ]
    title = (
        f"{selection.study.name}: least and greatest measures over {counted(len(cells_of(cases)), 'cell')}"
    )
    errors = ", ".join(f"{max(c.mcse or 0 for c in own):.2g} for {name}" for name, own in by_measure.items())
    notes = [f"Monte Carlo standard errors are at most {errors}, from {replications_text(cases)}."]
    notes += flags.truth_notes(cases, symbols=symbols)
    notes += flags.missing_notes(selection, cases, symbols=symbols)
    if empty := sum(case.value is None for case in cases):
        notes.append(
            f"{empty:,} of {len(cases):,} values are left out, as no replication has what they need."
        )
    return TextTable([*names, "method", *by_measure], rows, title=title, notes=notes, stub=len(names) + 1)


def _by_method(selection: Selection, names: Sequence[str]) -> Iterator[tuple[list[str], list[Case]]]:
    """Each row's labels and cases."""
    for key, group in by_levels(selection.cases, names).items():
        own = grouped(group, lambda case: case.method.id)
        for method, label in selection.labels.items():
            if method in own:
                yield [*map(level_text, key), label], own[method]


def _kind(case: Case) -> str:
    """The column that a rate belongs to."""
    return _BESIDE_THE_NULL if case.is_beside_the_null else case.estimand or _UNKNOWN


def _verdict(calibration: Calibration, sizes: Sequence[Case]) -> tuple[str, str]:
    """The verdict on a method, and the same with the number of cells in which it stands."""
    cells = calibration.deciding(cells_of(sizes), sizes[0].method) if sizes else []
    if not cells or not (size := calibration.size(cells, sizes[0].method)):
        return "", flags.ABSENT
    deciding = {cell.id for cell in cells}
    count = sum(case.verdict == size.verdict for case in sizes if case.cell.id in deciding)
    return size.verdict, f"{size.verdict} in {count:,} of {len(cells):,}"


def _range(cases: Sequence[Case], digits: int) -> str:
    values = [case.value for case in cases if case.value is not None]
    text = range_text(values, digits) if values else flags.ABSENT
    return text + flags.MISSING if any(case.has_many_missing for case in cases) else text

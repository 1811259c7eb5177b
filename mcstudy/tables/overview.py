"""Which table to show of a study: all that is asked for, or a first look that fits a screen.

Where that is too small for every value, it has each method's least and greatest over a scenario's cells.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from mcstudy.analysis.calibration import Calibration
from mcstudy.analysis.measures import MeasureName
from mcstudy.columns import POWER, TYPE_I_ERROR
from mcstudy.display import flags
from mcstudy.display.cases import (
    Case,
    by_levels,
    cells_of,
    grouped,
    levels,
    measures_of,
    methods_of,
    quantity_text,
    varies,
)
from mcstudy.display.flags import decimals, range_text
from mcstudy.display.labels import factor_text, joined, level_label, setting
from mcstudy.display.main_effects import LEAST_SHARE, SHARE_KEY, is_large, parts
from mcstudy.display.selection import Selection
from mcstudy.display.text_table import TextTable
from mcstudy.errors import counted, shell_word
from mcstudy.parameters import level_text
from mcstudy.tables.factor_table import FactorTable, Layout
from mcstudy.tables.regions import breach_note

_ROWS, _COLUMNS, _ENTRIES, _MEASURES = 40, 8, 160, 4  # the most that fit a screen
_PARTS, _FACTORS, _BREACHES = 4, 4, 3  # likewise, in the summary of a large design
_BY_INTEREST = ("bias", "estimate", "coverage", "rmse", "empirical_se", "width")
_BESIDE_THE_NULL, _UNKNOWN = f"null holds{flags.BESIDE_THE_NULL}", "other rates"


def to_show(selection: Selection, measures: Sequence[MeasureName]) -> Selection:
    """The measures that are asked for, or else the rates, or every measure where there are no rates."""
    rated = selection.with_rates()
    if measures or not rated.cases:
        return selection.measured(measures or selection.measures())
    rated.remarks = [*rated.remarks, *what_else(selection)]
    return rated


def first_look(selection: Selection) -> list[TextTable]:
    """A table of the rates and one of the measures, or whichever the study has. Large ones give only ranges."""
    rated, measures = selection.with_rates(), selection.measure_names()
    tables = _look(rated) if rated.cases else []
    if families := selection.family_measures():
        tables += _look(selection.measured(families))
    if measures:
        shown = main_measures(measures)[:_MEASURES]
        tables += _look(selection.measured([name for name in measures if name in shown]), effects=not tables)
        if others := [name for name in measures if name not in shown]:
            tables[-1].notes.append(f"With --measure, mcstudy table also shows: {', '.join(others)}.")
    return tables


def main_measures(names: Sequence[str]) -> list[str]:
    """The measures, with those first that say most."""
    return list(dict.fromkeys([*(name for name in _BY_INTEREST if name in names), *names]))


def what_else(selection: Selection) -> list[str]:
    """Notes for a table or figure of rates, on what it leaves out."""
    estimating = [selection.labels[m.id] for m in methods_of(selection.cases) if not m.gives_rate]
    if not estimating:
        return []
    return [f"Left out, for giving no p-values: {', '.join(estimating)}. See their estimates with --measure."]


def _look(selection: Selection, *, effects: bool = True) -> list[TextTable]:
    if table := _whole(selection):
        return [table]
    if varies(selection.cases, "alpha"):
        narrower, note = selection.at_one_alpha()
        tables = _look(narrower, effects=effects)
        tables[-1].notes.append(note)
        return tables
    tables, measures = summary(selection, effects=effects), measures_of(selection.cases)
    command = f"mcstudy table {shell_word(selection.study.folder)}"
    if measures:
        command += f" --measure {shell_word(measures[0])}"
    tables[-1].notes.append(
        f"For every {'value' if measures else 'rate'}: {command}, narrowed with --where KEY=VALUE."
    )
    return tables


def summary(selection: Selection, *, effects: bool = True) -> list[TextTable]:
    """Each method's ranges. For a large design, also where it breaks its level and which factors matter."""
    with selection.wording.in_use():
        table = measure_ranges(selection) if measures_of(selection.cases) else rate_ranges(selection)
        if len(table.rows) > _ROWS:
            table.notes.append(f"These are the first {_ROWS} of {len(table.rows):,} rows.")
            del table.rows[_ROWS:]
        if not (effects and is_large(selection)):
            return [table]
        table.notes += breach_notes(selection)
        return [table, *filter(None, [main_effects_table(selection)])]


def breach_notes(selection: Selection, *, symbols: bool = False) -> list[str]:
    """Where methods exceed their level: the worst cells and the levels that they share, for the worst methods."""
    by_method = grouped((c for c in selection.cases if c.is_size), lambda case: (case.method.id, case.alpha))
    liberal = {
        key: [c.size.ci_low for c in own if c.size and c.verdict == "liberal"]
        for key, own in by_method.items()
    }
    keys = sorted((key for key in liberal if liberal[key]), key=lambda key: -max(liberal[key]) / key[1])
    several = len({alpha for _, alpha in by_method}) > 1
    notes = [
        breach_note(
            selection.labels[method] + f" at alpha = {alpha:g}" * several,
            by_method[method, alpha],
            symbols=symbols,
        )
        for method, alpha in keys[:_BREACHES]
    ]
    return notes + ["For other methods and cells: mcstudy table --worst 5."] * bool(keys[_BREACHES:])


def main_effects_table(selection: Selection, *, symbols: bool = False) -> TextTable | None:
    """The strongest factors, each with the levels at which the mean is least and greatest. None if nothing varies."""
    rows, noisy = [], []
    for part in itertools.islice(parts(selection), _PARTS):
        cases = part.selection.cases
        values, digits = np.array([case.value for case in cases], float), decimals(cases)
        what = joined(*part.words, _BESIDE_THE_NULL if cases[0].is_beside_the_null else quantity_text(cases))
        shares, warnings = part.shares(what)
        noisy += warnings
        for place, (name, effect) in enumerate(list(shares.items())[:_FACTORS]):
            if effect.share < LEAST_SHARE and (place or not warnings):  # a warning needs a row to refer to
                break
            codes = part.codes[name]
            means = np.bincount(codes, values) / np.bincount(codes)
            ends = []
            for code in (means.argmin(), means.argmax()):
                level = cases[int(np.argmax(codes == code))].level(name)
                at = flags.ABSENT if level is None else level_label(name, level)
                ends += [flags.shown_text(cases[0].measure, means[code], digits), at]
            share = f"{effect.share:.0%}" if effect.is_clear else "unclear"
            rows.append([what, factor_text(name, symbols=symbols), share, *ends])
    header = ["mean of", "factor", "explains", "least", "at", "greatest", "at"]
    notes = [
        f"Means are over all methods and all other factors. {SHARE_KEY} "
        "For each method, with errors: mcstudy plot --kind effects.",
        *dict.fromkeys(noisy),
    ]
    title = f"{selection.study.name}: the factors that matter most"
    return TextTable(header, rows, title=title, notes=notes, stub=2) if rows else None


def _whole(selection: Selection) -> TextTable | None:
    for rows in ((), ("method",)) if len(selection.cases) <= _ENTRIES else ():
        layout = Layout(selection, rows)
        if len(layout.row_cases) <= _ROWS and len(layout.column_cases) <= _COLUMNS:
            return FactorTable(layout)
    return None


def rate_ranges(selection: Selection, *, symbols: bool = False) -> TextTable:
    """Type I errors, the verdict on them, and powers."""
    cases, digits = selection.cases, decimals(selection.cases)
    names = [name for name in ("alpha", "scenario") if varies(cases, name)]
    lost = [name for name in ("undefined", "failed") if any(getattr(case, name) for case in cases)]
    kinds = {_kind(case) for case in cases}
    others = [POWER, *(kind for kind in (_BESIDE_THE_NULL, _UNKNOWN) if kind in kinds)]
    calibrations = {alpha: selection.study.calibration(alpha) for alpha in levels(cases, "alpha")}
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
    notes = [flags.error_note(cases)]
    notes += flags.mark_notes(cases, symbols=symbols) + flags.missing_notes(selection, cases, symbols=symbols)
    if empty := [case for case in cases if case.rate is None]:
        notes.append(f"{len(empty):,} of {len(cases):,} rates are left out, as {flags.why_unknown(empty)}.")
    header = [*names, "method", TYPE_I_ERROR, "level", *others, *lost]
    return TextTable(header, rows, title=title, notes=notes, stub=len(names) + 1)


def measure_ranges(selection: Selection, *, symbols: bool = False) -> TextTable:
    """A column for each measure."""
    cases = selection.cases
    names = [name for name in ("alpha", "scenario") if varies(cases, name)]
    by_measure = grouped(cases, lambda case: case.measure.name)
    digits = {measure: decimals(own) for measure, own in by_measure.items()}
    rows = [
        [*labels, *(_range([c for c in own if c.measure.name == name], digits[name]) for name in by_measure)]
        for labels, own in _by_method(selection, names)
    ]
    title = (
        f"{selection.study.name}: least and greatest measures over {counted(len(cells_of(cases)), 'cell')}"
    )
    notes = [flags.error_note(cases)]
    notes += flags.truth_notes(cases, symbols=symbols) + flags.interval_notes(selection, cases)
    notes += flags.missing_notes(selection, cases, symbols=symbols)
    if empty := [case for case in cases if case.value is None]:
        notes.append(f"{len(empty):,} of {len(cases):,} values are left out, as {flags.why_unknown(empty)}.")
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
    text = range_text(values, digits, cases[0].measure) if values else flags.ABSENT
    text += flags.CALIBRATING * bool(values and all(case.is_calibrating for case in cases))
    return text + flags.MISSING if any(case.has_many_missing for case in cases) else text

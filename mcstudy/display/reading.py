"""A study's summary and performance measures, read as cases."""

from collections.abc import Sequence

from mcstudy.analysis.margins import measure_interval
from mcstudy.analysis.sizes import study_sizes
from mcstudy.analysis.study import Study
from mcstudy.columns import COUNTS, RATES
from mcstudy.display.cases import Case
from mcstudy.store.manifest import CellRecord, Manifest


def rate_cases(study: Study) -> list[Case]:
    """A case for each row of the summary."""
    manifest, null_factor = study.manifest, study.column("null_holds")
    parameters = {cell.id: cell.parameters for cell in manifest.cells}
    methods = {method.id: method for method in manifest.methods}
    sizes, cells = study_sizes(study), _as_written(manifest)
    derived = {holds: {null_factor: holds} for holds in (True, False, None)}
    names = ("cell_id", "method_id", "alpha", "estimand", null_factor, *COUNTS, *RATES)
    rows = zip(*(study.summary[name].to_pylist() for name in names), strict=True)
    return [
        Case(
            cells[cell],
            parameters[cell],
            methods[method],
            alpha,
            sizes.get((cell, method, alpha)),
            derived[holds],
            estimand,
            holds,
            *numbers,
        )
        for cell, method, alpha, estimand, holds, *numbers in rows
    ]


def measure_cases(study: Study, cases: Sequence[Case], measures: Sequence[str]) -> list[Case]:
    """For the cells and methods of these cases, one measure after another.

    A method that has a measure in some cells of a scenario gets a case without a value in the others.
    So does one that only estimates and has given nothing, so that it is not lost from sight.
    """
    factor, table = study.column("measure"), study.performance
    names = ["cell_id", "method_id", *map(study.column, ("measure", "value", "mcse", "replications"))]
    rows = zip(*(table[name].to_pylist() for name in names), strict=True)
    stored = {row[:3]: row[3:] for row in rows}
    scenarios = {cell.id: cell.scenario for cell in study.manifest.cells}
    given: dict[tuple[str, str], set[str]] = {}
    for cell, method, measure in stored:
        given.setdefault((scenarios[cell], method), set()).add(measure)
    once = {(case.cell.id, case.method.id): case for case in cases}
    found = []
    for measure in measures:
        for (cell, method), case in once.items():
            if measure not in given.get(
                (case.cell.scenario, method), () if case.method.gives_rate else measures
            ):
                continue
            value, mcse, trials = stored.get((cell, method, measure), (None, None, 0))
            low, high = measure_interval(measure, value, mcse, trials)
            found.append(
                case._replace(
                    measure=measure,
                    derived={**case.derived, factor: measure},
                    alpha=cases[0].alpha,
                    size=None,
                    undefined=case.replications - case.failed - trials,
                    value=value,
                    mcse=mcse,
                    ci_low=low,
                    ci_high=high,
                )
            )
    return found


def _as_written(manifest: Manifest) -> dict[str, CellRecord]:
    """The cells by id, with only the parameters that the design names, if those tell them apart."""
    written = {key for block in manifest.design["scenarios"] for key in block}
    written |= {name.removesuffix("_model") for name in written}
    brief = [
        cell._replace(parameters={name: level for name, level in cell.parameters.items() if name in written})
        for cell in manifest.cells
    ]
    distinct = len({repr((cell.scenario, cell.parameters)) for cell in brief}) == len(brief)
    return {cell.id: cell for cell in (brief if distinct else manifest.cells)}

"""Anagnostopoulos, Dalakas and Nikolaidou (2004): Tables 1 and 2, and the true size of decimation.

Each printed entry is a single draw. It agrees unless it lies in a tail of our draws that is as
unlikely as three standard errors of a normal variable.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from mcstudy.analysis.study import Study
from mcstudy.contract import Replications
from mcstudy.design.definition import Design
from mcstudy.design.grid import expand_cells
from mcstudy.display.text_table import TextTable
from mcstudy.errors import StudyWarning
from mcstudy.methods.decimation import Decimation
from mcstudy.published.agreement import MOST_ERRORS, Compared
from mcstudy.published.paper import Findings, Runner, printed_rows, rows_by
from mcstudy.scenarios.series import Series

TITLE = "Anagnostopoulos, Dalakas and Nikolaidou (2004)"

_N, _SHORT, _SETS = 3000, 500, 5
_LOSSES = {"m1": 0.05, "m2": 1e-8}
_CELL = ("distribution", "mean", "sd", "mean_model", "sd_model")
_BLOCK = 100  # replications that are drawn at once
_LIKELIEST = "Ours are the three likeliest values, each with its share."
_SINGLE_DRAWS = (
    "A printed entry is one draw, and agrees unless it lies in the outer 0.135% of ours on either side. "
    "na: m < 2, so the method does not apply."
)


def reproduce(run: Runner) -> Findings:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* undefined", StudyWarning)  # the tables show these as na
        verdicts, degrees, size = (run(f"decimation-{name}") for name in ("verdicts", "degrees", "size"))
    compared, tables = [], {}
    for stem, (found, table) in {
        "table-1": _table_1_rates(verdicts),
        "table-1-m": _table_1_degrees(verdicts),
        "table-2": _table_2(degrees),
    }.items():
        compared += found
        tables[stem] = table
    return Findings(compared, tables | {"size": _size_table(size)})


def compare_draw(table: str, cell: str, quantity: str, printed: float, draws: np.ndarray) -> Compared:
    """One printed draw against ours, whose mean is the regenerated value. NaN is a draw without result.

    z is the normal score of the smaller tail that holds the printed value, counted as half a draw if empty.
    """
    below, above = int(np.sum(draws <= printed)), int(np.sum(draws >= printed))
    z = float(-special.ndtri(min(0.5, max(0.5, min(below, above)) / draws.size))) + 0.0
    defined = draws[~np.isnan(draws)]
    mean = float(defined.mean()) if defined.size else np.nan
    agrees = min(below, above) > 0 and z <= MOST_ERRORS
    return Compared(table, cell, quantity, printed, mean, z if below <= above else -z, agrees)


def cells_of(study: Study, n: int) -> list[Series]:
    """The cells of this length, which the design lists in the order of the printed rows."""
    cells = expand_cells(Design(**study.manifest.design))
    return [cell for cell in cells if isinstance(cell, Series) and cell.n == n]


def draw_degrees(study: Study, cells: Sequence[Series], losses: Sequence[float]) -> np.ndarray:
    """m [loss, cell, replication]. A study stores p-values only, so its real series are drawn again."""
    seed, replications = study.manifest.design["seed"], study.manifest.design["replications"]
    lean = [cell.model_copy(update={"s": 0}) for cell in cells]
    out = np.empty((len(losses), len(cells), replications))
    for start in range(0, replications, _BLOCK):
        block = Replications(seed, start, min(start + _BLOCK, replications))
        for index, batch in enumerate(Series.draw(lean, block)):
            for found, loss in zip(out, losses, strict=True):
                found[index, start : block.stop] = Decimation(loss=loss, sets=_SETS).degree(batch.real)
    return out


def _table_1_rates(study: Study) -> tuple[list[Compared], TextTable]:
    rows, compared, lines = rows_by(study, *_CELL, "n", "method"), [], []
    for printed, cell in zip(printed_rows("anagnostopoulos-table-1"), cells_of(study, _N), strict=True):
        key, agrees = [getattr(cell, name) for name in _CELL], ""
        row = rows[*key, _N, "decimation"]
        if printed["verdict"] != "na":
            counts = row["rejections"], row["undefined"]
            draws = np.repeat([1, np.nan, 0], [*counts, row["replications"] - sum(counts)])
            rejected = float(printed["verdict"] == "invalid")
            compared.append(compare_draw("1", _name(printed), "rejection", rejected, draws))
            agrees = compared[-1].verdict
        ours = [rows[*key, n, method] for n in (_N, _SHORT) for method in ("decimation", "batch_means")]
        rates = [_rate(each) for each in ours]
        lines.append([*_labels(printed), printed["verdict"], rates[0], agrees, *rates[1:]])
    header = [
        ["", "", "", "", *[f"n = {_N}"] * 3, *[f"n = {_SHORT}"] * 2],
        [
            "distribution",
            "system",
            "model",
            "printed",
            "ours",
            "agrees",
            "batch means",
            "ours",
            "batch means",
        ],
    ]
    notes = [
        "The system's and the model's parameters are the paper's. A rate is the share of verdicts 'invalid' at "
        "alpha = 0.10. In brackets: the share of replications to which the method applies, if below 99.5%.",
        _SINGLE_DRAWS,
    ]
    return compared, TextTable(header, lines, title="Table 1: verdicts, as rates", notes=notes, stub=3)


def _table_1_degrees(study: Study) -> tuple[list[Compared], TextTable]:
    long, short = (draw_degrees(study, cells_of(study, n), [_LOSSES["m1"]])[0] for n in (_N, _SHORT))
    compared, lines = [], []
    for printed, m, m_short in zip(printed_rows("anagnostopoulos-table-1"), long, short, strict=True):
        compared.append(compare_draw("1", _name(printed), "m", _degree(printed["m"]), m))
        lines.append([*_labels(printed), printed["m"], _shares(m), compared[-1].verdict, _shares(m_short)])
    header = [
        "distribution",
        "system",
        "model",
        "printed",
        f"ours, n = {_N}",
        "agrees",
        f"ours, n = {_SHORT}",
    ]
    title = "Table 1: the distribution of m"
    return compared, TextTable(header, lines, title=title, notes=[_LIKELIEST, _SINGLE_DRAWS], stub=3)


def _table_2(study: Study) -> tuple[list[Compared], TextTable]:
    degrees = draw_degrees(study, cells_of(study, _N), list(_LOSSES.values())).swapaxes(0, 1)
    compared, lines = [], []
    for printed, found in zip(printed_rows("anagnostopoulos-table-2"), degrees, strict=True):
        line = _labels(printed)
        for (column, loss), m in zip(_LOSSES.items(), found, strict=True):
            compared.append(
                compare_draw("2", f"{_name(printed)}, l = {loss:g}", "m", _degree(printed[column]), m)
            )
            line += [printed[column], _shares(m), compared[-1].verdict]
        lines.append(line)
    header = [
        ["", "", *(f"l = {loss:g}" for loss in _LOSSES.values() for _ in range(3))],
        ["distribution", "parameters", *["printed", "ours", "agrees"] * len(_LOSSES)],
    ]
    title = "Table 2: the distribution of m"
    return compared, TextTable(header, lines, title=title, notes=[_LIKELIEST, _SINGLE_DRAWS], stub=2)


def _size_table(study: Study) -> TextTable:
    rows = rows_by(study, "distribution", "mean", "sd", "phi", "method")
    methods = list(dict.fromkeys(key[-1] for key in rows))
    lines = [
        [
            name,
            f"{mean:g}/{sd:.4g}",
            f"{phi:g}",
            *(_rate(rows[name, mean, sd, phi, each]) for each in methods),
        ]
        for name, mean, sd, phi in dict.fromkeys(key[:-1] for key in rows)
    ]
    error = max(row["mcse"] or 0 for row in rows.values())
    return TextTable(
        ["distribution", "mean/sd", "phi", *methods],
        lines,
        title=f"True size at alpha = {study.alphas[0]:.2f}, which the paper does not give",
        notes=[f"phi is the autocorrelation of the normal scores. Standard errors are at most {error:.3f}."],
        stub=3,
    )


def _labels(printed: dict[str, str]) -> list[str]:
    return [printed[name] for name in ("distribution", "parameters", "parameters_model") if name in printed]


def _name(printed: dict[str, str]) -> str:
    distribution, *parameters = _labels(printed)
    return f"{distribution} {' against '.join(parameters)}"


def _degree(printed: str) -> float:
    return 1.0 if printed == "na" else float(printed)


def _rate(row: dict[str, Any]) -> str:
    applies = 1 - row["undefined"] / row["replications"]
    return f"{row['rate']:.3f}" + (f" ({applies:.1%})" if applies < 0.995 else "") if applies else "na"


def _shares(m: np.ndarray) -> str:
    """The three likeliest values, such as "2 (97.0%), 3 (3.0%)"."""
    values, counts = np.unique(m, return_counts=True)
    names = ["na" if value == 1 else f"{value:g}" for value in values]
    if len(values) == 1:
        return names[0]
    likeliest = np.sort(np.argsort(-counts, kind="stable")[:3])
    return ", ".join(f"{names[i]} ({min(counts[i] / m.size, 0.999):.1%})" for i in likeliest)

"""A study as one HTML page that needs nothing else."""

import base64
import json
import re
import shlex
from collections import Counter
from collections.abc import Mapping
from importlib import resources
from typing import Any, NamedTuple

import jinja2

from mcstudy.analysis.sizes import MARGIN
from mcstudy.analysis.study import Study
from mcstudy.display.labels import setting
from mcstudy.display.selection import Selection, Where, by_levels, cells_of, methods_of, replications_text
from mcstudy.display.text_table import TextTable
from mcstudy.errors import InputError
from mcstudy.figures import canvas, charts, style
from mcstudy.figures.facets import ranked
from mcstudy.reports.findings import power_findings, size_findings
from mcstudy.tables.overview import ranges
from mcstudy.tables.rate_table import Layout

_PANELS, _DPI = 12, 130
_ENTRIES = 12_000  # in all the tables, beyond which a phone's browser grows slow
_MESSAGES = 20
_FIGURES = {
    "power": "Rejection rates",
    "size": "Type I error",
    "difference": "Paired differences",
    "nested-loop": "The whole design",
    "heatmap": "Heat map",
    "discrepancy": "P-value discrepancy",
    "size-power": "Size and power",
}


class _Figure(NamedTuple):
    heading: str
    title: str
    data: str
    width: int
    height: int


def report_html(selection: Selection, where: Where) -> str:
    study, cases = selection.study, selection.cases
    scenes = {
        f"{scenario} at {setting('alpha', alpha, symbols=True)}": selection.only(own)
        for (scenario, alpha), own in by_levels(cases, ["scenario", "alpha"]).items()
    }
    drawn, undrawn = _figures(selection)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        design=study.manifest.design,
        cells=len(cells_of(cases)),
        methods=len(methods_of(cases)),
        replications=replications_text(cases),
        cautions=_cautions(selection, where),
        findings={name: size_findings(own) + power_findings(own) for name, own in scenes.items()},
        margin=f"{MARGIN:.0%}",
        ranges=ranges(selection, symbols=True).html(),
        figures=drawn,
        undrawn=undrawn,
        tables={name: _table(own, len(cases)) for name, own in scenes.items()},
        csv=_base64(Layout(selection, rows=["method"], columns=["alpha"]).table(exact=True).csv().encode()),
        failures=_failures(selection),
        toml=design_toml(study),
        command=_command(study),
        is_file="bundled" not in study.manifest.source,
        versions=TextTable(["package", "version"], study.manifest.versions.items()).html(),
        fingerprints=TextTable(["code or data", "fingerprint"], study.manifest.fingerprints.items()).html(),
    )


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _cautions(selection: Selection, where: Where) -> list[str]:
    once = [case for case in selection.cases if case.alpha == selection.cases[0].alpha]
    done, wanted = sum(case.replications for case in once), sum(case.cell.replications for case in once)
    cautions = [f"Only the results where {', '.join(map(setting, where, where.values()))}."] * bool(where)
    if done < wanted:
        cautions.append(f"This study is unfinished: it has {done:,} of {wanted:,} p-values.")
    for name in ("undefined", "failed"):
        if count := sum(getattr(case, name) for case in once):
            cautions.append(f"{count:,} of {done:,} p-values are {name}, and the rates leave them out.")
    return cautions


def _figures(selection: Selection) -> tuple[list[_Figure], list[str]]:
    """The figures that this study has the makings of, and why it lacks the others."""
    drawn, undrawn = [], []
    for kind, heading in _FIGURES.items():
        if kind in ("nested-loop", "heatmap") and len(ranked(selection.cases)) < 2:
            continue  # with one factor these only repeat the curves
        try:
            chart = charts.uncluttered(selection, kind)
            figure = canvas.compose(chart, most=_PANELS if kind != "size" else canvas.MOST_PANELS)
        except InputError as error:
            undrawn.append(f"{heading}: {error}")
            continue
        width, height = (round(100 * inches) for inches in figure.get_size_inches())
        drawn.append(
            _Figure(heading, chart.title, _base64(style.render(figure, "png", dpi=_DPI)), width, height)
        )
    return drawn, undrawn


def _table(selection: Selection, entries: int) -> dict[str, Any]:
    layout = Layout(selection)
    table, rows = layout.table(symbols=True), len(layout.row_cases)
    if (kept := max(1, rows * _ENTRIES // entries)) < rows:
        del table.rows[kept:]
        table.notes.insert(0, f"These are the first {kept:,} of {rows:,} rows. The CSV file above has all.")
    return {"html": table.html(), "rows": rows}


def _failures(selection: Selection) -> str:
    chosen = {(case.cell.id, case.method.id) for case in selection.cases}
    counts: Counter[tuple[str, str]] = Counter()
    for failure in selection.study.failures():
        if (failure.cell.id, failure.method.id) in chosen:
            counts[selection.labels[failure.method.id], failure.message] += failure.times
    rows = [[method, f"{times:,}", message] for (method, message), times in counts.most_common(_MESSAGES)]
    notes = [f"These are the commonest of {len(counts):,} messages."] * (len(counts) > _MESSAGES)
    return TextTable(["method", "replicates", "message"], rows, notes=notes).html() if rows else ""


def _command(study: Study) -> str:
    design, bundled = study.manifest.design, study.manifest.source.get("bundled")
    if not bundled:
        return "mcstudy run design.toml"
    return (
        f"mcstudy run {shlex.quote(bundled)} --seed {design['seed']} --replications {design['replications']}"
    )


def design_toml(study: Study) -> str:
    """The design as a file that runs it again."""
    design, lines = study.manifest.design, []
    blocks = {kind: design[kind] for kind in ("scenarios", "methods")}
    lines += _pairs({key: value for key, value in design.items() if key not in blocks})
    for kind, listed in blocks.items():
        for block in listed:
            lines += ["", f"[[{kind}]]", *_pairs(block)]
    return "\n".join(lines)


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _toml(key)} = {_toml(value)}"
        for key, value in table.items()
        if value is not None
    ]


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)

"""A study as one HTML page that needs nothing else: its findings, overview, explorer and tables."""

import base64
import contextlib
import json
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from importlib import resources
from typing import Any

import jinja2

from mcstudy.analysis.measures import RATE, Measure
from mcstudy.analysis.sizes import MARGIN, WIDE_MARGIN
from mcstudy.analysis.status import Message
from mcstudy.analysis.study import Study
from mcstudy.display import flags
from mcstudy.display.cases import by_levels, cells_of, grouped, methods_of, replications_text
from mcstudy.display.labels import greek, joined, setting
from mcstudy.display.main_effects import is_large
from mcstudy.display.selection import Selection, Where
from mcstudy.display.text_table import TextTable
from mcstudy.errors import InputError, counted, shell_word
from mcstudy.figures import canvas, charts, style
from mcstudy.parameters import is_number, without_drift
from mcstudy.reports.explorer import explorer, plotly_script
from mcstudy.reports.findings import findings
from mcstudy.tables.factor_effects import effect_table, factor_count
from mcstudy.tables.factor_table import Layout, laid_out
from mcstudy.tables.overview import main_effects_table, main_measures, measure_ranges, rate_ranges

_FACTORS = 3  # with fewer, the figures show which of them matter
_ENTRIES = 12_000  # in the tables of rates, or of measures, beyond which a phone's browser grows slow
_MOST = 20  # messages in a table; the commonest tell what went wrong


def report_html(
    selection: Selection,
    where: Where,
    progress: Callable[[float], None] = lambda fraction: None,
    measures: Sequence[Measure] = (),
) -> str:
    """The whole page for the selected cases. `where` is the filter that chose them, which the page states.

    `progress` is told the fraction that is done. `measures` take the place of the usual ones.
    """

    def stage(start: float, share: float) -> Callable[[float], None]:
        progress(start)
        return lambda fraction: progress(start + share * fraction)

    study, rated = selection.study, selection.with_rates()
    names = [each for each in measures or selection.measures() if each is not RATE]
    scenes, sentences = _scenes(selection), {}
    for number, (name, own) in enumerate(scenes.items()):
        sentences[name] = findings(own, measures, stage(0.01 + 0.4 * number / len(scenes), 0.4 / len(scenes)))
    ranges, tables, explored = [], [], []
    if rated.cases:
        ranges.append(rate_ranges(rated, symbols=True).html())
        tables.append(_tables(rated, "rate", "alpha"))
        explored.append(rated)
        families = selection.family_measures()
        explored += [selection.measured([measure]) for measure in families if not measures]
    if names:
        measured = selection.measured(names)
        ranges.append(measure_ranges(measured, symbols=True).html())
        tables.append(_tables(measured, "measure", measured.measure_factor))
        by_name = grouped(measured.cases, lambda case: case.measure.name)
        explored += [measured.only(by_name[name]) for name in main_measures(list(by_name))]
    views = explorer(explored, stage(0.5, 0.3))
    effects = _effects(selection)
    progress(0.85)
    failures, warnings = (message_table(selection, found) for found in (study.failures(), study.warnings()))
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    template, script = (
        resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
        for name in ("report.html", "explorer.js")
    )
    return environment.from_string(template).render(
        counted=counted,
        design=study.manifest.design,
        cells=len(cells_of(selection.cases)),
        methods=len(methods_of(selection.cases)),
        replications=replications_text(selection.cases),
        cautions=_cautions(selection, where),
        findings={name: own for name, own in sentences.items() if own},
        has_rates=bool(rated.cases),
        margin=MARGIN,
        wide_margin=WIDE_MARGIN,
        ranges=ranges,
        effects=effects,
        overview=_overview(selection),
        explorer=views,
        library=plotly_script(),
        script=script,
        tables=tables,
        symbols={name: greek(name) for name in selection.factors},
        failures=failures and failures.html(),
        warnings=warnings and warnings.html(),
        toml=design_toml(study),
        command=run_command(study),
        is_file="bundled" not in study.manifest.source,
        versions=TextTable(["package", "version"], study.manifest.versions.items()).html(),
        fingerprints=TextTable(["code or data", "fingerprint"], study.manifest.fingerprints.items()).html(),
    )


def _scenes(selection: Selection) -> dict[str, Selection]:
    """The cases of each scenario and alpha, by a heading that names alpha only if there are rates."""
    scenes = {}
    for (scenario, alpha), own in by_levels(selection.cases, ["scenario", "alpha"]).items():
        if any(case.method.gives_rate and case.is_rate for case in own):
            scenes[f"{scenario} at {setting('alpha', alpha, symbols=True)}"] = selection.only(own)
        else:
            scenes.setdefault(scenario, selection.only(own))
    return scenes


def _overview(selection: Selection) -> dict[str, Any] | None:
    """The figure that a run ends with, as PNG images for a wide screen and for a phone; None if there is none."""
    try:
        chart = charts.overview_chart(selection)
    except InputError:  # no replication has given a value yet
        return None
    found: dict[str, Any] = {"title": chart.title}
    for name, dpi in (("wide", 130), ("narrow", 190)):
        figure = canvas.in_new_figure(chart, narrow=name == "narrow")
        width, height = figure.get_size_inches()
        image = style.render(figure, "png", dpi=min(dpi, 30_000 / height))  # browsers refuse larger images
        found[name] = {
            "data": base64.b64encode(image).decode(),
            "width": round(100 * width),
            "height": round(100 * height),
        }
    return found


def _effects(selection: Selection) -> list[str]:
    """Which factors matter for the rates and for the main measures, in each scenario that has enough."""
    tables = []
    for cases in by_levels(selection.cases, ["scenario"]).values():
        own = selection.only(cases)
        wanted: list[tuple[Selection, list[str]]] = [(own.with_rates(), [])]
        if measures := main_measures(own.measure_names())[:2]:
            wanted.append((own, measures))
        for part, names in wanted:
            if is_large(part):
                shown = part.measured(names) if names else part
                table = main_effects_table(shown.at_one_alpha()[0], symbols=True)
                tables += [table.html()] if table else []
            elif part.cases and factor_count(part) >= _FACTORS:
                with contextlib.suppress(InputError):  # nothing varies, as in a study without results
                    tables.append(effect_table(part, names).html())
    return tables


def _cautions(selection: Selection, where: Where) -> list[str]:
    """What a reader should know before any number."""
    once, cautions = {case.ids: case for case in selection.cases}, []
    done, wanted = sum(c.replications for c in once.values()), sum(c.cell.replications for c in once.values())
    what = "p-values" if all(case.method.gives_rate for case in once.values()) else "results"
    if where:
        cautions.append(f"Only the results where {joined(*map(setting, where, where.values()))}.")
    if done < wanted:
        cautions.append(f"This study is unfinished: it has {done:,} of {wanted:,} {what}.")
    if undefined := sum(case.undefined for case in once.values() if case.method.gives_rate):
        cautions.append(f"{undefined:,} of {done:,} {what} are undefined, and the rates leave them out.")
    if failed := sum(case.failed for case in once.values()):
        cautions.append(f"{failed:,} of {done:,} {what} are failed, and are left out. See Failures below.")
    if warned := sum(
        found.times for found in selection.study.warnings() if (found.cell.id, found.method.id) in once
    ):
        cautions.append(f"{warned:,} of {done:,} {what} came with a warning. See Warnings below.")
    cautions += flags.interval_notes(selection, selection.cases, selection.measures())
    return cautions + flags.missing_notes(selection, selection.with_rates().cases, symbols=True)


def _tables(selection: Selection, what: str, across: str) -> dict[str, Any]:
    """A table for each scene, and a CSV file of all. If they are too long for a page, the command that writes it."""
    if len(selection.cases) > _ENTRIES:
        names = dict.fromkeys(case.measure.name for case in selection.cases if case.measure is not RATE)
        asked = "".join(f" --measure {shell_word(name)}" for name in names)
        return {
            "what": what,
            "count": len(selection.cases),
            "command": f"mcstudy table DIR{asked} --out {what}s.csv",
        }
    tables = []
    for name, own in _scenes(selection).items():
        table = laid_out(Layout(own), symbols=True)
        tables.append(
            {"heading": f"{what.title()}s on {name}", "html": table.html(), "rows": len(table.rows)}
        )
    csv = laid_out(Layout(selection, rows=["method"], columns=[across]), exact=True).csv()
    return {
        "what": what,
        "csv": base64.b64encode(csv.encode(errors="backslashreplace")).decode(),
        "tables": tables,
    }


def run_command(study: Study) -> str:
    design, bundled = study.manifest.design, study.manifest.source.get("bundled")
    if not bundled:
        return "mcstudy run design.toml"
    return (
        f"mcstudy run {shell_word(bundled)} --seed {design['seed']} --replications {design['replications']}"
    )


def design_toml(study: Study) -> str:
    """The design as a file that runs it again."""
    design, lines = study.manifest.design, []
    blocks = {kind: design[kind] for kind in ("scenarios", "methods")}
    lines += _pairs({key: value for key, value in design.items() if key not in blocks})
    for kind, records in (("scenarios", study.manifest.cells), ("methods", study.manifest.methods)):
        numeric = {key for record in records for key, level in record.parameters.items() if is_number(level)}
        for block in blocks[kind]:
            as_run = {
                key: without_drift(own) for key, own in block.items() if key in numeric and type(own) is list
            }
            lines += ["", f"[[{kind}]]", *_pairs(block | as_run)]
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


def message_table(selection: Selection, messages: Sequence[Message]) -> TextTable | None:
    """The commonest messages of the selected cells and methods; None if they have none."""
    chosen = {case.ids for case in selection.cases}
    times: Counter[tuple[str, str]] = Counter()
    cells: Counter[tuple[str, str]] = Counter()
    for found in messages:
        if (found.cell.id, found.method.id) in chosen:
            key = selection.labels[found.method.id], found.message
            times[key] += found.times
            cells[key] += 1
    if not times:
        return None
    rows = [[key[0], f"{count:,}", f"{cells[key]:,}", key[1]] for key, count in times.most_common(_MOST)]
    notes = [f"These are the commonest of {len(times):,} messages."] if len(times) > _MOST else []
    return TextTable(["method", "replications", "cells", "message"], rows, notes=notes)

"""Which method estimates best, and where one is biased or its intervals fall short, in sentences."""

from mcstudy.analysis.measure_comparison import MeasureRanking, measure_rankings
from mcstudy.columns import MEASURES
from mcstudy.display.cases import cells_of, methods_of
from mcstudy.display.labels import cell_labels
from mcstudy.display.selection import Selection
from mcstudy.reports.wording import Sentences, span, where
from mcstudy.tables.measure_rankings import fault_notes, interval_texts, missing_notes, with_error
from mcstudy.tables.ranking_notes import Labels, listed


def sentences(selection: Selection) -> Sentences:
    study, cells = selection.study, cells_of(selection.cases)
    methods = sorted(methods_of(selection.cases), key=study.manifest.methods.index)
    names, found = cell_labels(cells, symbols=True), Sentences([], [])
    for ranking in measure_rankings(study, cells, methods):
        start = where(ranking.shared)
        if ranking.ranked:
            found.conclusions.append(start + _winner(ranking, selection.labels))
        found.details.extend(start + sentence for sentence in _details(ranking, selection.labels, names))
    return found


def _winner(ranking: MeasureRanking, labels: Labels) -> str:
    best, *rest = ranking.ranked
    name, error = labels[best.method.id], best.means["rmse"]
    figure = with_error(error).first
    if len(error.cells) > 1:
        figure += f", averaged over {len(error.cells):,} cells"
    end = " Many of its replications are missing, so take this with care." if best.missing else ""
    if not rest:
        return f"The root mean squared error of {name} is {figure}.{end}"
    if tied := [labels[own.method.id] for own in rest if own.tied]:
        start = f"{name} estimates most closely, but cannot be told from {listed(tied)}."
    else:
        start = f"{name} estimates most closely."
        if gap := rest[0].means["rmse"].gain:
            value, low, high = interval_texts(gap)
            end += f" {labels[rest[0].method.id]} is next, higher by {value} (95% interval {low} to {high})."
    return f"{start} Its root mean squared error is {figure}.{end}"


def _details(ranking: MeasureRanking, labels: Labels, names: Labels) -> list[str]:
    performers = ranking.performers
    found = [note for own in performers for note in fault_notes(own, labels[own.method.id], names)]
    if unbiased := [labels[own.method.id] for own in performers if "bias" in own.means and not own.biased]:
        found.append(f"No bias beyond Monte Carlo error is seen for {listed(unbiased)}.")
    if covering := [own for own in performers if "coverage" in own.means and not own.undercovers]:
        rates = span(measure.value for own in covering for measure in own.means["coverage"].cells.values())
        found.append(
            f"The coverage of {listed([labels[own.method.id] for own in covering])} is {rates}, "
            "with no shortfall beyond Monte Carlo error."
        )
    for name in ranking.measures:
        if name == "estimate" or name not in MEASURES:
            means = [
                f"{with_error(own.means[name]).first} for {labels[own.method.id]}"
                for own in performers
                if name in own.means
            ]
            found.append(f"The mean of {name} is {listed(means)}.")
    return found + missing_notes(ranking, labels, names)

"""The words around a figure's panels."""

from collections.abc import Callable, Sequence

from mcstudy.display import flags
from mcstudy.display.cases import Case, grouped, replications_text, varies
from mcstudy.display.labels import setting
from mcstudy.display.selection import Selection


def title(selection: Selection, what: str, *, alpha: bool = True) -> str:
    """The study, what is drawn, and the scenario and alpha if there is one of each."""
    cases = selection.cases
    text = f"{selection.study.name}: {what}"
    if not varies(cases, "scenario"):
        text += f" on {cases[0].cell.scenario}"
    if alpha and not cases[0].measure and not varies(cases, "alpha"):
        text += f" at {setting('alpha', cases[0].alpha, symbols=True)}"
    return text


def notes(selection: Selection, cases: Sequence[Case]) -> list[str]:
    """On what the values rest on."""
    found = [f"Based on {replications_text(cases)}.", *flags.truth_notes(cases, symbols=True)]
    empty = f"{sum(case.value is None for case in cases):,} of {len(cases):,}"
    if cases[0].measure:
        if any(case.missing for case in cases):
            found.append("A measure leaves out the replications that are undefined or failed.")
        if any(case.value is None for case in cases):
            found.append(f"{empty} values are missing, as no replication has what they need.")
    else:
        once = {(case.cell.id, case.method.id): case for case in cases}.values()
        counts = {name: sum(getattr(case, name) for case in once) for name in ("undefined", "failed")}
        if lost := [f"{count:,} {name}" for name, count in counts.items() if count]:
            found.append(f"Rates leave out {' and '.join(lost)} replications.")
        if any(case.value is None for case in cases):
            found.append(f"{empty} rates are missing, as no replication has a p-value.")
    return found + flags.missing_notes(selection, cases, symbols=True) + selection.fixed(symbols=True)


def error_note(cases: Sequence[Case]) -> str:
    """For a figure that draws no intervals."""
    largest = {
        measure: f"{max(case.mcse or 0 for case in own):.2g}"
        for measure, own in grouped(cases, lambda case: case.measure).items()
    }
    words = [f"{error} for {measure}" if len(largest) > 1 else error for measure, error in largest.items()]
    return f"Monte Carlo standard errors are at most {', '.join(words)}."


def liberal_remark(cases: Sequence[Case], name: Callable[[Case], str]) -> str:
    """Marks can cover one another, so a panel also names each line that exceeds its level."""
    liberal = grouped((case for case in cases if case.verdict == "liberal"), name)
    words = [f"{label} ({max(case.value or 0 for case in own):.2g})" for label, own in liberal.items()]
    return f"Type I error too high: {', '.join(words)}" if words else ""


def missing_remark(cases: Sequence[Case], name: Callable[[Case], str]) -> str:
    """Likewise for each line from which many replications are missing."""
    flagged = grouped((case for case in cases if case.has_many_missing), name)
    shares = {label: max(case.missing / case.replications for case in own) for label, own in flagged.items()}
    words = [f"{label} ({100 * share:.3g}%)" for label, share in shares.items()]
    return f"{flags.MISSING} Many missing: {', '.join(words)}" if words else ""


def remarks(cases: Sequence[Case], name: Callable[[Case], str]) -> str:
    return "\n".join(filter(None, [liberal_remark(cases, name), missing_remark(cases, name)]))

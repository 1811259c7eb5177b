"""Sentences on where in a design a test breaks its level, and on the levels that some cells share."""

from collections.abc import Sequence

from mcstudy.analysis.regions import Condition, Region, breaches
from mcstudy.display.cases import Case, cells_of
from mcstudy.display.labels import brief, cell_labels, greek, size_noun
from mcstudy.errors import counted

_NAMED_CELLS = 3  # in a sentence; `table --worst` lists more


def breach_note(label: str, cases: Sequence[Case], *, digits: int = 3, symbols: bool = False) -> str:
    """Where the method of these cases is liberal: how often, the worst cells, and the levels that they share.

    It is empty if luck among so many cells explains every rate.
    """
    sizes = {case.cell.id: case.size for case in cases if case.size}
    cells = cells_of(case for case in cases if case.size)
    found = breaches(cells, sizes)
    if not found.worst:
        return ""
    first, *others = found.worst[:_NAMED_CELLS]
    if found.judged == 1:
        return f"{label} exceeds its level: its type I error reaches {sizes[first.id].rate:.{digits}f}."
    names = cell_labels(cells, symbols=symbols)
    noun = size_noun(cells)
    sentences = [
        f"{label} exceeds its level in {len(found.worst):,} of {counted(found.judged, noun)}: its type I error "
        f"reaches {sizes[first.id].rate:.{digits}f} at {names[first.id]} "
        f"(at least {sizes[first.id].ci_low:.{digits}f}, allowing for the number of cells)."
    ]
    if found.regions:
        rest = "; ".join(f"{sizes[cell.id].rate:.{digits}f} at {names[cell.id]}" for cell in others)
        sentences += [f"Next: {rest}."] if rest else []
        sentences.append(f"It does so {regions_text(found.regions, symbols=symbols)}.")
    return " ".join(sentences)


def regions_text(found: Sequence[Region], *, symbols: bool = False) -> str:
    """As "in 38 of the 40 cells where rho is at most -0.2 and n = 5"; empty without regions."""
    parts = []
    for region in found:
        share = "all" if region.flagged == region.cells else f"{region.flagged:,} of the"
        where = (_condition(greek(name) if symbols else name, own) for name, own in region.conditions.items())
        parts.append(f"in {share} {counted(region.cells, 'cell')} where {' and '.join(where)}")
    return ", and ".join(parts)


def _condition(name: str, condition: Condition) -> str:
    levels = ["absent" if level is None else brief(level) for level in condition.levels]
    if len(levels) == 1:
        return f"{name} = {levels[0]}"
    if condition.side is None:
        return f"{name} is one of {', '.join(levels)}"
    return {
        "lowest": f"{name} is at most {levels[-1]}",
        "highest": f"{name} is at least {levels[0]}",
        "middle": f"{name} is {levels[0]} to {levels[-1]}",
    }[condition.side]

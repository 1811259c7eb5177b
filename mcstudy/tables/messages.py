"""What users' functions raised or warned, as a table."""

from collections import Counter
from collections.abc import Sequence

from mcstudy.analysis.study import Message
from mcstudy.display.selection import Selection
from mcstudy.display.text_table import TextTable

_MOST = 20


def message_table(selection: Selection, messages: Sequence[Message]) -> TextTable | None:
    """The commonest messages of the selected cells and methods; None if they have none."""
    chosen = {(case.cell.id, case.method.id) for case in selection.cases}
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

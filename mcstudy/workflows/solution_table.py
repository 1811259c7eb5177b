"""The answers of a search for a sample size, as rows of data and as a table to read."""

import math
from collections.abc import Sequence
from typing import Any

from mcstudy.design.grid import label
from mcstudy.display.text_table import TextTable
from mcstudy.parameters import describe
from mcstudy.workflows.search import Goal, Solved


def solution_rows(answers: Sequence[Solved], goal: Goal) -> list[dict[str, Any]]:
    rows = []
    for answer in answers:
        levels = {name: level for name, level in answer.cell.identity().items() if name != goal.factor}
        power = [None if math.isnan(x) else float(x) for x in answer.power]
        rows.append(
            {
                "cell": describe(answer.cell.use, levels),
                "method": label(answer.method),
                "smallest": answer.smallest,
                "smallest_low": answer.low,
                "smallest_high": answer.high,
                "at": answer.at,
                "power": power[0],
                "power_low": power[2],
                "power_high": power[3],
                "size": answer.size and answer.size.rate,
                "verdict": answer.size and answer.size.verdict,
                "without_p_value": answer.missing,
            }
        )
    return rows


def solution_table(rows: Sequence[dict[str, Any]], goal: Goal) -> TextTable:
    name = goal.factor
    lines = [
        [
            row["cell"],
            row["method"],
            str(row["smallest"] or "none"),
            f"{row['smallest_low']} to {row['smallest_high'] or f'over {goal.last}'}"
            if row["smallest_low"]
            else "-",
            "-" if row["power"] is None else f"{row['power']:.3f} at {name} = {row['at']}",
            "-" if row["size"] is None else f"{row['size']:.3f} {row['verdict']}",
        ]
        for row in rows
    ]
    notes = [
        f"The interval runs over the values of {name} at which the power's own 95% interval holds {goal.power:g}.",
        f"A test with few possible p-values can fall short again at a larger {name}.",
    ]
    if any(row["smallest"] is None for row in rows):
        notes.append(
            f"None: the range holds no {name} that reaches this power. The best power found is shown."
        )
    if any(row["smallest"] == goal.first > 1 for row in rows):
        notes.append(f"{name} = {goal.first} is the start of the range, so a smaller {name} may do too.")
    if any(row["verdict"] == "liberal" for row in rows):
        notes.append("A liberal method owes some of its power to rejecting valid models too often.")
    if lost := sum(row["without_p_value"] for row in rows if row["power"] is not None):
        notes.append(f"These powers leave out {lost:,} undefined or failed replicates.")
    title = f"The smallest {name} from {goal.first} to {goal.last} with power {goal.power:g} at alpha = {goal.alpha:g}"
    return TextTable(
        ["cell", "method", name, "interval", "power", "size there"], lines, title=title, notes=notes, stub=2
    )

"""Check that the rows below the header form one table, and name its columns."""

import numpy as np
import pyarrow.compute as pc

from mcstudy.datafiles.cells import Column, Table, matches
from mcstudy.datafiles.dialect import Source
from mcstudy.datafiles.grid import CellGrid
from mcstudy.datafiles.header import header_row, quoted, rows_of_units
from mcstudy.datafiles.summaries import without_summaries


def to_table(grid: CellGrid, source: Source, *, row_names: bool = False) -> Table:
    """With `row_names`, a header that is one name short may leave the first column unnamed, as R's does."""
    filled = np.flatnonzero(grid.extents)
    if not len(filled):
        raise source.error("the file is empty. It needs a header and rows of data.")
    header = header_row(grid, filled, source)
    body = filled if header is None else filled[filled > header]
    if not len(body):
        raise source.error("there is only one row, and no data below it.", grid.numbers[filled[-1]])
    labels = [] if header is None else [" ".join(label.split()) for label in grid.row(header)]
    count, notes = rows_of_units(grid, body, source) if labels else (0, [])
    units = grid.row(body[0]) if count else []
    body, set_aside = without_summaries(grid, body[count:], source)
    notes += set_aside
    if labels:
        labels[0] = labels[0].removeprefix("# ")
    if labels and row_names and _has_row_names(grid, len(labels), body):
        labels.insert(0, "")
        units = []
        notes.append(
            f"{source.name}: the header is one name short, so the first column is taken for row names."
        )
    else:
        _check_widths(grid, int(body[0]) if header is None else header, body, source)
    labels += [""] * (int(grid.extents[body].max()) - len(labels))
    positions = [
        position
        for position, label in enumerate(labels)
        if label or pc.any(pc.not_equal(grid.column(position, body)[0], "")).as_py()
    ]
    names = tuple(labels[position] or f"column {position + 1}" for position in positions)
    if len(names) == 1 and not (len(body) > 2 and (np.diff(body) == 2).all()):
        body = np.arange(body[0], body[-1] + 1)  # in a lone column, an empty row is a missing value
    rows = grid.numbers[body]

    def column(index: int, count: int | None) -> Column:
        unit = units[positions[index]] if positions[index] < len(units) else ""
        return Column(source, names[index], *grid.column(positions[index], body[:count]), rows[:count], unit)

    return Table(names, rows, column, notes=tuple(notes))


def _has_row_names(grid: CellGrid, named: int, body: np.ndarray) -> bool:
    if not ((grid.widths[body] == named + 1).all() and (grid.extents[body] > named).any()):
        return False
    first = grid.column(0, body)[0]
    return pc.count_distinct(first).as_py() == len(body) and not matches(first, r"^-?\d*[.,]\d+$").any()


def _check_widths(grid: CellGrid, model: int, body: np.ndarray, source: Source) -> None:
    widths, extents = grid.widths[body], grid.extents[body]
    named = grid.extents[model]
    long = (extents > named) & (widths != grid.widths[model])
    bad = long | (widths < named)
    if not bad.any():
        return
    at = int(bad.argmax())
    count = extents[at] if long[at] else widths[at]
    mend = (
        "Put quotation marks round a value that holds the delimiter"
        if long[at]
        else "Complete the row, or delete it if it is a total or a footnote"
    )
    if at == 0:
        mend += f", or correct the layout with {source.spell('delimiter', 'MARK')} or "
        mend += source.spell("header_row", "NUMBER")
    fields = "1 field" if count == 1 else f"{count} fields"
    raise source.error(
        f"{quoted(grid.row(body[at]))} has {fields}, but row {grid.numbers[model]} has {named}. {mend}.",
        grid.numbers[body[at]],
    )

"""Read a column of service times: numbers in any unit, or lengths of time such as 0:03:25."""

import numpy as np

from mcstudy.datafiles import DataFile, dates, numerals
from mcstudy.datafiles.cells import Column, matches
from mcstudy.datafiles.dialect import shown


def read_service_times(data: DataFile, column: str | None) -> tuple[np.ndarray, tuple[str, ...]]:
    """The times, and what the user should be told about them."""
    cells, notes = data.column(column or _only_column(data)), list(data.notes)
    if dates.holds_dates(cells):
        raise cells.error(0, "is a date, not a length of time. Name a column of service times.")
    filled = np.flatnonzero([text != "" for text in cells.text.to_pylist()])
    if filled.size:
        cells = cells.head(filled[-1] + 1)  # the column may end before the others do
        if len(data.columns) == 1 and filled.size <= filled[-1]:
            first = data.row(int((filled != np.arange(filled.size)).argmax()))
            blank = filled[-1] + 1 - filled.size
            notes.append(str(data.source.error(f"blank lines were skipped, {blank:,} in all.", first)))
            cells = cells.take(filled)
    if dates.holds_clock_times(cells):
        values = _lengths(cells)
    else:
        values = numerals.to_floats(cells, data.numerals(cells))
        for suspect in numerals.suspects(values):
            if suspect.sure:
                raise cells.error(suspect.index, f"{numerals.LOOKS_LIKE} Correct it or delete the row.")
            notes.append(
                str(cells.error(suspect.index, f"{numerals.LOOKS_LIKE} It was taken as a service time."))
            )
    if (values < 0).any():
        raise cells.error(int((values < 0).argmax()), "is a negative time. Correct it or delete the row.")
    if not values.any():
        raise data.source.error("there is no service time above 0, so the times cannot be scaled to a load.")
    return values, tuple(notes)


def _only_column(data: DataFile) -> str:
    """The file's one column, or its one column of numbers where the others are words."""
    with_digits = [name for name, head in data.heads.items() if matches(head.text, r"^[-+.,]?\d").any()]
    if len(data.columns) == 1:
        return data.columns[0]
    if len(with_digits) == 1:
        return with_digits[0]
    example = data.source.spell("column", (with_digits or data.columns)[-1])
    raise data.source.error(
        "it is not clear which column holds the service times. Choose from "
        f"{', '.join(map(shown, data.columns[:40]))}, as in {example}."
    )


def _lengths(cells: Column) -> np.ndarray:
    """3:25 may be minutes or hours. Scaling makes that harmless, unless 1:03:25 stands beside it."""
    values = dates.clock_nanoseconds(cells) / 1e9
    colons = np.array([text.count(":") for text in cells.text.to_pylist()])
    if (colons != colons[0]).any():
        place = int((colons != colons[0]).argmax())
        raise cells.error(place, f"is not written like {shown(cells.cell(0))}. Write all as in 0:03:25.")
    return values

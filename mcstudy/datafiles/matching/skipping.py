"""Leave out the rows that the user skips, and a last row that sums up the others.

This comes after the responses are known: a label is never looked for among them, and a total only there.
"""

import numpy as np
import pyarrow.compute as pc

from mcstudy.datafiles.cells import MISSING, as_numpy, folded, is_date, is_value
from mcstudy.datafiles.dialect import listed, shown
from mcstudy.datafiles.matching.options import JoinLog, JoinOptions
from mcstudy.datafiles.matching.sides import names_index, names_key, names_replicate, read_side
from mcstudy.datafiles.reader import DataFile
from mcstudy.datafiles.summaries import CHANCE_IF_PLAIN, chance_of_sum, marks_summary
from mcstudy.errors import InputError, counted


def rows_of_data(
    files: list[tuple[DataFile, list[str]]], options: JoinOptions, log: JoinLog
) -> list[DataFile]:
    """Each file, given with the names of its responses, without its skipped rows and its total."""
    labels = files[0][0].source.dialect.skip
    found = [[_labelled(data, names, label, options) for label in labels] for data, names in files]
    for at, label in enumerate(labels):
        if not any(rows[at].any() for rows in found):
            raise InputError(f"skip: no row has the key or label {shown(label)}. Spell it as the file does.")
    kept = []
    for (data, names), rows in zip(files, found, strict=True):
        skipped = np.flatnonzero(np.any(rows, axis=0))
        if len(skipped) == len(data):
            raise data.source.error("every row is skipped, so none is left.")
        if not (len(skipped) and skipped[-1] == len(data) - 1):  # a total includes the skipped rows
            data = _without_total(data, names, options, log)
        if len(skipped):
            numbers = listed([str(data.row(index)) for index in skipped[:5]], len(skipped))
            count = log.facts.get("skipped", 0) + len(skipped)
            log.say(
                f"Skipped {counted(len(skipped), 'row')} of {data.source.name}: {numbers}.", skipped=count
            )
            data = _without_total(data.without(skipped, skipped=len(skipped)), names, options, log)
        kept.append(data)
    return kept


def _labelled(data: DataFile, responses: list[str], label: str, options: JoinOptions) -> np.ndarray:
    """Which rows have this label. A number is looked for in one column only: the key, or else the first."""
    names = [name for name in data.columns if name not in responses]
    if is_value(label) and not is_date(label):
        keys = [name for name in names if folded(name) in options.key_names and not names_replicate(name)]
        keys += [name for name in names if names_key(name) and not names_replicate(name)]
        keys += [name for name in names if names_key(name) or names_index(name) or name == data.columns[0]]
        names = keys[:1]
    found = np.zeros(len(data), bool)
    for name in names:
        text = pc.replace_substring_regex(data.column(name).text, r"[ T]00:00:00(?:\.0+)?$", "")
        found |= as_numpy(pc.equal(pc.utf8_lower(text), label.lower().removesuffix(" 00:00:00")))
    return found


def _without_total(data: DataFile, responses: list[str], options: JoinOptions, log: JoinLog) -> DataFile:
    """The file without its last row, if that is labelled as a summary or holds the sum in every response."""
    try:
        values = read_side(data, responses, options, JoinLog()).values
    except InputError:  # it is raised again later, unless the cell is in a row that is skipped
        return data
    chances = [chance_of_sum(column) for column in values.T]
    last = len(data) - 1
    cells = [data.column(name).cell(last) for name in data.columns if name not in responses]
    labels = [cell for cell in cells if not is_value(cell) and cell.lower() not in MISSING]
    where = f"{data.source.name}, row {data.row(last)}: this last row"
    if not chances or None in chances:
        named = len(labels) == 1 and marks_summary(labels[0]) and not any(map(is_date, cells))
        if not (named and last > 1 and _is_lone_label(data, labels)):
            return data
        log.warn(
            f"{where} is labelled {shown(labels[0])}, and was left out. If it is data, change the label."
        )
        return _without_total(data.without(np.array([last])), responses, options, log)
    where += " holds the sum of the others"
    if np.prod(np.array(chances, float)) >= CHANCE_IF_PLAIN and not _is_lone_label(data, labels):
        log.warn(f"{where}, perhaps by chance, and was taken as data. If it is a total, use `--skip LABEL`.")
        return data
    log.warn(f"{where}, and was left out as a total" + (f" ({shown(labels[0])})." if labels else "."))
    return data.without(np.array([last]))


def _is_lone_label(data: DataFile, labels: list[str]) -> bool:
    """Whether one of these words stands only in the last row. One that repeats is a category."""
    return any(
        pc.index(data.column(name).text, label).as_py() == len(data) - 1
        for name in data.columns
        for label in labels
    )

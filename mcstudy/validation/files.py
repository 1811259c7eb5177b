"""Observations from the columns of one file or two."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy.datafiles import DataFile, Dialect, read_data
from mcstudy.errors import InputError
from mcstudy.validation.answer import Caution
from mcstudy.validation.arrays import LARGEST
from mcstudy.validation.observations import Observations


class _Side:
    """The real or the simulated columns."""

    def __init__(self, side: str, given: Any, path: str | Path, data: DataFile, *, alone: bool) -> None:
        self.path, self.data = path, data
        self.names = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
        if not self.names and alone and len(data.columns) == 1:
            self.names = list(data.columns)
        if not self.names or not all(isinstance(name, str) for name in self.names):
            listed = ", ".join(map(repr, data.columns[:40]))
            raise InputError(f"{path}: name the {side} column with `--{side} COL`. The columns are {listed}.")
        if len(set(self.names)) < len(self.names):
            raise InputError(f"{path}: a {side} column is named twice. Name each once.")

    def read(self, *, ragged: bool) -> np.ndarray:
        """[row, column]. The columns of one side must end together."""
        columns = [self.data.numbers(name, ragged=ragged) for name in self.names]
        for name, values in zip(self.names, columns, strict=True):
            if len(values) < max(map(len, columns)):
                self.data.numbers(name)  # names the first empty cell
            if (large := np.abs(values) > LARGEST).any():
                row = self.data.row(int(large.argmax()))
                raise InputError(
                    f"{self.path}, row {row}: column {name!r} has a value beyond {LARGEST:g}. "
                    "Correct it, or change the unit."
                )
        return np.column_stack(columns)


def from_files(
    real: Any,
    simulated: Any,
    file: str | Path,
    simulated_file: str | Path | None,
    dialect: Dialect,
    *,
    unpaired: bool,
) -> tuple[Observations, list[Caution]]:
    """In one file a column may end early only for an `unpaired` method, or as one real value against many."""
    for path in (file, simulated_file or file):
        if not isinstance(path, str | os.PathLike):
            raise InputError("file: give a path. Data that are already loaded go in real and simulated.")
    data, apart = read_data(file, dialect), simulated_file is not None
    other = data if simulated_file is None else read_data(simulated_file, dialect)
    left = _Side("real", real, file, data, alone=apart)
    right = _Side("simulated", simulated, simulated_file or file, other, alone=apart)
    responses = len(left.names)
    if len(right.names) % responses:
        raise InputError(
            f"{responses} real columns need {responses} simulated ones for each replicate, not "
            f"{len(right.names)} in all. Name the first replicate's in the order of the real ones, then the next's."
        )
    x, y = left.read(ragged=not apart), right.read(ragged=not apart)
    cautions = []
    if not apart and len(x) != len(y):
        short, rows = (left, len(x)) if len(x) < len(y) else (right, len(y))
        where = f"{file}, row {data.row(rows)}: column {short.names[0]!r}"
        if len(x) > 1 or len(y) == 2:
            if not unpaired:
                raise InputError(
                    f"{where} has a missing value, and is empty from there on. Fill it in or delete the rows. If "
                    "the samples are not paired, name a method for that, such as `--method welch` or batch_means."
                )
            cautions.append(
                Caution("empty cells", f"{where} is empty from here on, so it has {rows:,} values.")
            )
    if not apart and max(len(x), len(y)) < len(data):  # other columns go on, so values are missing
        (left if len(x) >= len(y) else right).read(ragged=False)
    replicates = y.reshape(len(y), -1, responses).swapaxes(0, 1)
    return Observations(x, np.ascontiguousarray(replicates), tuple(left.names)), cautions

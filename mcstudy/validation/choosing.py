"""The method and the batches that suit the data."""

from typing import Any, Literal, NamedTuple

from mcstudy.errors import InputError
from mcstudy.validation.dependence import FEWEST_BATCHES, batch_count, dependence
from mcstudy.validation.observations import Observations

BatchSize = int | Literal["auto"] | None

LONG = 100  # rows from which dependent data are taken for one long series
_MANY_ROWS = 10_000  # up to here, ten times the usual resamples take no time


class Choice(NamedTuple):
    block: dict[str, Any]  # the method, as in a design
    why: str
    size: int = 1  # of the batches whose means it gets
    averaged: bool = False  # whether it gets the mean of the replicates


def choose(data: Observations, batch: BatchSize) -> Choice:
    n, s, responses, n_simulated = data.shape
    if responses > 1 and n_simulated:
        raise InputError(
            f"several responses need paired rows, but there are {n:,} real and {n_simulated:,} simulated ones. "
            "Give equally many, or test one response at a time."
        )
    if n == responses == 1:
        if s == 1 or n_simulated:
            raise InputError("one real value needs many replicates of the model, each of one value.")
        return Choice(
            {"use": "rank"},
            "one real value stands against many replicates of the model",
            size_of(data, batch, True),
        )
    series = data.series(data.equal_lengths).values()
    if (
        batch is None
        and min(n, n_simulated or n) >= max(LONG, 4 * responses + 4)
        and any(map(dependence, series))
    ):
        batch, reason = "auto", "the rows are autocorrelated, like one long series"
    else:
        reason = "batches were asked for"
    if n_simulated and batch == "auto":
        why = f"{reason}, and the lengths differ, so that rows cannot be paired"
        return Choice({"use": "batch_means", "batches": batch_count(series)}, why, averaged=True)
    size = size_of(data, batch, data.equal_lengths)
    if n_simulated:
        return Choice({"use": "welch"}, "the lengths differ, so that rows cannot be paired", size, True)
    if responses > 1:
        why = "several responses call for Balci and Sargent's procedure"
        return Choice({"use": "hotelling"}, f"{why}, and {reason}" if size > 1 else why, size, True)
    if size > 1:
        return Choice({"use": "paired_t"}, f"{reason}, so batch means are compared in pairs", size, True)
    why = "each row is taken for one independent trial, with real and simulated values on the same input"
    return Choice({"use": "permutation"} | ({"b": 9999} if n <= _MANY_ROWS else {}), why)


def size_of(data: Observations, batch: BatchSize, paired: bool) -> int:
    """The rows in a batch."""
    if batch is None or batch == 1:
        return 1
    n, _, responses, n_simulated = data.shape
    rows = min(n, n_simulated or n)
    if batch != "auto":
        if rows < 2 * batch:
            raise InputError(
                f"batch: {rows:,} rows do not fill two batches of {batch:,}. Give a smaller size."
            )
        return batch
    fewest = max(FEWEST_BATCHES, 2 * responses + 2)
    if rows < 2 * fewest:
        raise InputError(
            f"batch: choosing a size takes at least {2 * fewest} rows, not {rows}. Give a size, or more data."
        )
    return rows // max(fewest, batch_count(data.series(paired).values()))

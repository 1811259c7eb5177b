"""The methods and the batches that suit the data. No other module here knows a method by name."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from mcstudy.contract import Method
from mcstudy.errors import InputError
from mcstudy.methods.hotelling import Hotelling
from mcstudy.methods.paired_t import PairedT
from mcstudy.methods.series_t import SeriesT
from mcstudy.methods.welch import Welch, WelchOnEach
from mcstudy.validation.applying import build
from mcstudy.validation.dependence import FEWEST_BATCHES, batch_count, dependence
from mcstudy.validation.observations import Observations

BatchSize = int | Literal["auto"] | None
Rows = Literal["independent", "series"] | None

FOR_SEVERAL_RESPONSES = "hotelling"
_LONG = 100  # rows from which dependent data are taken for one long series
_MANY_ROWS = 10_000  # up to here, ten times the usual resamples take no time
_TOO_MANY_ROWS = 200_000  # beyond, resampling would take more time and memory than all the rest


class Choice(NamedTuple):
    methods: list[Method]  # the first decides
    why: str | None = None  # None for methods that the user named
    size: int = 1  # of the batches whose means they get
    averaged: bool = False  # whether they get the mean of the replicates as the only one


def choose(data: Observations, batch: BatchSize, rows: Rows, parameters: Mapping[str, Any]) -> Choice:
    """The default. It does not depend on a test for dependence, which short series would pass."""
    n, s, responses, n_simulated = data.shape
    if n == responses == 1:
        if s == 1 or n_simulated:
            raise InputError("one real value needs many replicates of the model, each of one value.")
        why = "one real value stands against many replicates of the model"
        return Choice(build([{"use": "rank"}], parameters), why, size_of(data, batch, True))
    paired = data.equal_lengths and parameters.get("paired") is not False
    parameters = {key: value for key, value in parameters.items() if (key, value) != ("paired", paired)}
    apart = "" if paired else ", and they are not paired"
    if not paired and responses == 1 and rows != "series" and (batch == "auto" or "batches" in parameters):
        block = {"use": "batch_means", "batches": batch_count(data.series(False).values())}
        return Choice(build([block], parameters), f"batches were asked for{apart}", averaged=True)

    size = size_of(data, batch, paired)
    can_permute = paired and responses == size == 1 and rows != "series"
    permutation = {"use": "permutation"} | ({"b": 9999} if n <= _MANY_ROWS else {})
    if can_permute and "statistic" in parameters:  # whoever names a statistic wants its verdict
        return Choice(build([permutation], parameters))

    for_series = {"use": "series_t", "paired": paired}
    exact = {
        "use": "welch" if not paired else "paired_t" if responses == 1 else FOR_SEVERAL_RESPONSES,
        "replicates": "mean",
    }
    blocks: list[dict[str, Any]]
    if rows == "series":
        blocks, why = [for_series], "the rows are a series, as you said"
    elif size > 1:
        blocks, why = [exact], "batches were asked for"
    elif rows == "independent":
        blocks, why = [exact], "the rows are independent, as you said"
    else:
        blocks, why = [for_series, exact], "the rows may depend on each other"
    if can_permute and (parameters or _worth_permuting(data, rows)):
        blocks.insert(1, permutation)
    methods = build(blocks, parameters)
    if responses > 1:
        methods = [WelchOnEach(**each.parameters()) if isinstance(each, Welch) else each for each in methods]
    return Choice(methods, why + apart, size)


def _worth_permuting(data: Observations, rows: Rows) -> bool:
    n = len(data.real)
    if n > _TOO_MANY_ROWS:
        return False
    return rows == "independent" or n < _LONG or not any(map(dependence, data.series(True).values()))


def interval_method(paired: bool, responses: int, rows: Rows) -> Method:
    """What gives the intervals beside a method that has none of its own."""
    if rows == "series":
        return SeriesT(paired=paired)
    if not paired:
        return WelchOnEach(replicates="mean")
    return PairedT(replicates="mean") if responses == 1 else Hotelling(replicates="mean")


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
    return max(1, rows // max(fewest, batch_count(data.series(paired).values())))

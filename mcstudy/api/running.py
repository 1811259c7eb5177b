"""Run a design, forecast a run, merge shards, and replay a replication."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeGuard

from mcstudy.api.overview_process import dismiss_if_long
from mcstudy.api.results import Results
from mcstudy.design.definition import Design, as_design, default_folder
from mcstudy.design.grid import expand
from mcstudy.engine import replay as replaying
from mcstudy.engine.forecast import Forecast, forecast
from mcstudy.engine.progress import progress_display
from mcstudy.errors import InputError
from mcstudy.store.folder import Shard, as_shard
from mcstudy.workflows.completion import run_study
from mcstudy.workflows.merging import merge_shards


def run(
    design: Design | str | Path,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    replications: int | None = None,
    seed: int | None = None,
    scheduler: Any = None,
    recompute: bool = False,
    progress: bool = True,
    shard: str | tuple[int, int] | None = None,
) -> Results:
    """Run a design. If the folder has part of it, compute only the rest.

    Parameters
    ----------
    design
        A `Design`, a design file, or the name of a bundled design.
    out
        The folder for results; by default results/NAME.
    workers
        How many to use on this computer; by default the `n_jobs` of an enclosing `joblib.parallel_config`,
        or else one per core. Results do not depend on it.
    replications, seed
        Used in place of the design's.
    scheduler
        A Dask scheduler's address, or a `distributed.Client`, to run on a cluster.
    recompute
        If code or data have changed since the folder's results were made, compute again what depends
        on them. Without this, such a change is refused.
    progress
        Whether to show progress.
    shard
        "I/N" or (I, N), to compute only share I of N, counted from 1. It goes into the folder
        shard-I-of-N inside `out`, and `merge` joins the shares.

    Returns
    -------
    Results
        The finished study, or the shard.

    Examples
    --------
    >>> design = mcstudy.Design(scenarios=[{"use": "binormal"}], methods=[{"use": "kleijnen"}])
    >>> results = mcstudy.run(design, out="study", replications=200, progress=False)
    >>> results.summary["replications"].to_pylist()
    [200]
    """
    design = as_design(design, replications=replications, seed=seed)
    folder, share = _place(design, out, shard)
    options: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "recompute": recompute}
    grid = expand(design)
    if not design.target_mcse:  # with one, the replications are only a cap
        dismiss_if_long(design.replications * sum(map(len, grid.fitting)))
    return Results(run_study(grid, folder, progress=progress, shard=share, **options))


def dry_run(
    design: Design | str | Path,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    replications: int | None = None,
    seed: int | None = None,
    recompute: bool = False,
    progress: bool = True,
    shard: str | tuple[int, int] | None = None,
) -> Forecast:
    """Check a design, and estimate the jobs, time and disk that `run` would take. It writes nothing.

    Parameters
    ----------
    design, out, workers, replications, seed, recompute, progress, shard
        As in `run`.

    Returns
    -------
    Forecast
        The counts and the estimates, which rest on a few timed replications.

    Examples
    --------
    >>> design = mcstudy.Design(scenarios=[{"use": "binormal"}], methods=[{"use": "kleijnen"}])
    >>> mcstudy.dry_run(design, replications=5000, progress=False).p_values
    5000
    """
    design = as_design(design, replications=replications, seed=seed)
    folder, share = _place(design, out, shard)
    with progress_display(design.name, progress) as display:
        display(0.0, "checking the design")
        return forecast(
            expand(design), folder, workers=workers, recompute=recompute, shard=share, display=display
        )


def merge(*folders: str | Path | Iterable[str | Path], out: str | Path | None = None) -> Results:
    """Join shards into one study, which equals that of a single run bit for bit. This runs none of its code.

    The newest shard says what the study is. One that differs from it is refused, and one that is repeated
    counts once. If some are missing or unfinished, the rest is merged and a `RunError` names them. A plain
    `run` then finishes the study. Older results of other code in `out` are set aside, with a warning.

    Parameters
    ----------
    folders
        The `out` that the shards were run with, or the shards' own folders. They are left as they are.
    out
        The folder for the merged study; by default the one that holds the shards.

    Returns
    -------
    Results
        The merged study.

    Examples
    --------
    >>> design = mcstudy.Design(scenarios=[{"use": "binormal"}], methods=[{"use": "kleijnen"}])
    >>> for number in (1, 2):
    ...     _ = mcstudy.run(design, out="sweep", shard=(number, 2), progress=False)
    >>> mcstudy.merge("sweep").summary["replications"].to_pylist()
    [1000]
    """
    given: list[Any] = [each for one in folders for each in (one if _is_collection(one) else [one])]
    paths = [each.folder if isinstance(each, Results) else each for each in given]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError("give merge the folder that holds the shards, or the shards' own folders.")
    target = None if out is None else Path(out).expanduser()
    return Results(merge_shards([Path(path).expanduser() for path in paths], target))


def replay(
    folder: str | Path,
    *,
    cell: str | None = None,
    method: str | None = None,
    replicate: int | None = None,
    design: Design | str | Path | None = None,
) -> replaying.Replay:
    """Run one replication of a stored study again. By default it is the first that failed.

    It runs in this process, where a debugger can reach it. One that crashes or times out runs in a worker
    process instead, and comes back as an error with its stack.

    Parameters
    ----------
    folder
        The study's folder.
    cell, method
        A `cell_id`, and a `method_id` or a method's name, from the summary.
    replicate
        The replication's number, from 0.
    design
        The study's design, if it gave functions as Python objects, or if its file has moved.

    Returns
    -------
    Replay
        The data, and the method's p-value, outputs or error.

    Examples
    --------
    >>> design = mcstudy.Design(scenarios=[{"use": "binormal", "n": 10}], methods=[{"use": "kleijnen"}])
    >>> results = mcstudy.run(design, out="small", replications=10, progress=False)
    >>> mcstudy.replay(results.folder, replicate=3).real.shape
    (10,)
    """
    return replaying.replay(
        Path(folder).expanduser(), cell, method, replicate, None if design is None else as_design(design)
    )


def _is_collection(value: object) -> TypeGuard[Iterable[Any]]:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _place(design: Design, out: str | Path | None, shard: object) -> tuple[Path, Shard | None]:
    folder = default_folder(design) if out is None else Path(out).expanduser()
    if shard is None:
        return folder, None
    share = as_shard(shard)
    return folder / share.folder_name, share

"""Run a design, forecast a run, and replay a replicate."""

from pathlib import Path
from typing import Any

from mcstudy.api.results import Results
from mcstudy.design.definition import Design, as_design, default_folder
from mcstudy.design.grid import expand
from mcstudy.engine import replay as replaying
from mcstudy.engine.forecast import Forecast, forecast
from mcstudy.workflows.completion import run_study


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
) -> Results:
    """Run a design. If the folder has part of it, compute only the rest.

    Parameters
    ----------
    design
        A `Design`, a design file, or the name of a bundled design.
    out
        The folder for results; by default results/NAME.
    workers
        How many to use on this computer; by default one per core. Results do not depend on it.
    replications, seed
        Used in place of the design's.
    scheduler
        A Dask scheduler's address, or a `distributed.Client`, to run on a cluster.
    recompute
        If code or data have changed since the folder's results were made, compute again what depends
        on them. Without this, such a change is refused.
    progress
        Whether to show progress.
    """
    design = as_design(design, replications=replications, seed=seed)
    folder = _folder(design, out)
    return Results(
        run_study(
            design, folder, workers=workers, scheduler=scheduler, recompute=recompute, progress=progress
        )
    )


def dry_run(
    design: Design | str | Path,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    replications: int | None = None,
    seed: int | None = None,
    recompute: bool = False,
) -> Forecast:
    """Check a design, and estimate the jobs, time and disk that `run` would take. It writes nothing."""
    design = as_design(design, replications=replications, seed=seed)
    return forecast(expand(design), _folder(design, out), workers=workers, recompute=recompute)


def replay(
    folder: str | Path,
    *,
    cell: str | None = None,
    method: str | None = None,
    replicate: int | None = None,
    design: Design | str | Path | None = None,
) -> replaying.Replay:
    """Run one replicate of a stored study again, in this process. By default it is the first that failed.

    Parameters
    ----------
    cell, method
        A `cell_id`, and a `method_id` or a method's name, from the summary.
    replicate
        Its number, from 0.
    design
        The study's design, if it gave functions as Python objects, or if its file has moved.
    """
    return replaying.replay(
        Path(folder).expanduser(), cell, method, replicate, None if design is None else as_design(design)
    )


def _folder(design: Design, out: str | Path | None) -> Path:
    return default_folder(design) if out is None else Path(out).expanduser()

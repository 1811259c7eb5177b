"""Send each of a queue's runs to the right kernel. Simple ones that are alike share a call."""

from collections import defaultdict
from collections.abc import Hashable, Mapping

import numpy as np

from mcstudy.contract import Replications
from mcstudy.kernels import queues
from mcstudy.scenarios._durations import kernel_form
from mcstudy.scenarios._queue_system import Run, Subruns


def simulate(
    sources: Mapping[Run, set[int]], subruns: Subruns, replications: Replications
) -> dict[Run, dict[int, np.ndarray]]:
    """Each run's responses for each of its sources, by replication and subrun. NaN where a subrun has none.

    A source draws service times and patience: 0 is the real system, and j the model's replicate j.
    """
    found: dict[Run, dict[int, np.ndarray]] = {run: {} for run in sources}
    alike: dict[Hashable, list[tuple[int, float, Run, dict[int, np.ndarray]]]] = defaultdict(list)
    for run, wanted in sources.items():
        if run.simple:
            fixed = run.system.service, run.system.discipline, run.system.shifts, run.responses
            alike[fixed] += [(source, run.system.mean_service, run, found[run]) for source in wanted]
        else:
            from mcstudy.scenarios._queue_responses import responses_of  # its kernels are slow to import

            found[run] = {source: responses_of(run, source, subruns, replications) for source in wanted}
    for listed in alike.values():
        in_order, means, runs, by_source = zip(*sorted(listed, key=lambda each: each[:2]), strict=True)
        out = _simple(runs[0], np.array(in_order), np.array(means), subruns, replications)
        for source, responses, values in zip(in_order, by_source, out, strict=True):
            responses[source] = values
    return found


def _simple(
    run: Run, sources: np.ndarray, means: np.ndarray, subruns: Subruns, replications: Replications
) -> np.ndarray:
    """Runs like this one, with these sources and mean service times."""
    system, arrivals, key = run.system, subruns.arrivals, replications.key("queue")
    runs = queues.Runs(*kernel_form(*system.service), sources, means, run.responses == ("sojourn",))
    out = np.empty((len(sources), len(replications), subruns.n))
    if system.discipline == "fifo" and system.shifts == (1,):
        queues.single_server_fifo(key, replications.start, arrivals, runs, out)
    else:
        discipline = queues.DISCIPLINES.index(system.discipline)
        queues.any_queue(key, replications.start, arrivals, runs, discipline, system.shifts[0], out)
    return out

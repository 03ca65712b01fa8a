"""Distributes runs over this machine's cores, or over a Dask cluster."""

import warnings
from collections.abc import Generator, Mapping
from dataclasses import dataclass

from joblib import Parallel, delayed, parallel_config

from gridflock.config.errors import InputError
from gridflock.simulation.engine.process_tuning import cores
from gridflock.studies.trial import Trial, run_trial

Finished = Generator[tuple[str, str], None, None]
"""Yields the result of `run_trial` as each run ends. Closing it stops the other runs."""

_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Workers:
    """Where trials run: in local `processes`, or on the Dask cluster at `scheduler`."""

    processes: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.processes and self.scheduler is not None:
            raise InputError("A cluster brings its own workers. Give --scheduler or --processes.")

    def run(self, trials: Mapping[str, Trial]) -> Finished:
        if self.scheduler is not None:
            return _on_cluster(trials, self.scheduler)
        return _on_cores(trials, max(min(self.processes or cores(), len(trials)), 1))


def _on_cores(trials: Mapping[str, Trial], processes: int) -> Finished:
    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(processes, return_as="generator_unordered", batch_size=1)
        finished = parallel(delayed(run_trial)(*each) for each in trials.items())
    try:
        # Not `yield from`, which would close it before the warning is silenced.
        for each in finished:  # noqa: UP028
            yield each
    finally:
        with warnings.catch_warnings(action="ignore"):
            finished.close()


def _on_cluster(trials: Mapping[str, Trial], scheduler: str) -> Finished:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install 'gridflock[cluster]'.") from None
    try:
        if not scheduler.strip():
            raise ValueError("no address")
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"--scheduler {scheduler}: no Dask scheduler answers there. "
            "Start one with `dask scheduler`, and write its address like tcp://127.0.0.1:8786."
        ) from None
    with client:
        futures = [client.submit(run_trial, *each, pure=False) for each in trials.items()]
        for _, finished in as_completed(futures, loop=client.loop, with_results=True):
            yield finished

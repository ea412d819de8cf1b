"""Jobs on a dask.distributed cluster, which needs no disk in common with this process."""

import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from jscft.app.study.work import Job, Outcome, forget, work
from jscft.core.errors import InputError

_LEAST_IN_FLIGHT = 32  # so that a cluster that grows with its load sees some
_POLL_SECONDS = 2.0  # between looks for paused workers
_CHECKS_PER_POLL = 100  # for a job that is done
_PATIENCE = 5  # polls that find every worker paused

_InFlight = dict[Any, Job]  # by their futures


def on_cluster(queue: deque[Job], scheduler: Any) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome, as it ends. The caller may add to `queue` in between.

    `scheduler` is an address, a cluster or a client. It sends a dead worker's jobs to another.
    """
    in_flight: _InFlight = {}
    with _client_of(scheduler) as client:
        try:
            while queue or in_flight:
                most_in_flight = max(_LEAST_IN_FLIGHT, 2 * len(client.nthreads()))
                while queue and len(in_flight) < most_in_flight:
                    _submit(client, in_flight, queue.popleft())
                future = _next_done(client, in_flight)
                outcome = _outcome_of(future)
                job = in_flight.pop(future)
                future.release()
                yield job, outcome
        finally:
            if in_flight and client.status == "running":
                client.cancel(list(in_flight))


def _client_of(scheduler: Any) -> AbstractContextManager[Any]:
    """A client that is closed after use, unless it is the caller's own."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs dask. Install it with: pip install "jscft[cluster]"'
        ) from None
    if isinstance(scheduler, Client):
        return nullcontext(scheduler)
    try:
        return Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No dask scheduler answers at {scheduler} ({error}). Check the address."
        ) from None


def _submit(client: Any, in_flight: _InFlight, job: Job) -> None:
    future = client.submit(work, job, pure=False)
    in_flight[future] = job


def _outcome_of(future: Any) -> Outcome:
    try:
        return future.result()
    except CancelledError:
        raise ConnectionError(
            "The scheduler was lost, or cancelled the sweep. Run it again"
        ) from None
    except Exception as error:  # it killed several workers, or they lack jscft
        return Outcome.of_exception(error)


def _next_done(client: Any, in_flight: _InFlight) -> Any:
    """Wait for a future, and meanwhile keep the jobs from waiting on a paused worker.

    Dask pauses a worker at 80% of its memory limit until its memory falls, which an idle
    worker's never does.
    """
    hopeless_polls = 0
    next_poll = time.monotonic() + _POLL_SECONDS
    while True:
        for future in in_flight:
            if future.done():
                return future
        time.sleep(_POLL_SECONDS / _CHECKS_PER_POLL)
        if time.monotonic() < next_poll:
            continue
        next_poll = time.monotonic() + _POLL_SECONDS
        workers = client.scheduler_info(n_workers=-1)["workers"]
        idle = _free_paused_workers(client, workers)
        are_all_paused = bool(idle) and len(idle) == len(workers)
        hopeless_polls = hopeless_polls + 1 if are_all_paused else 0
        if hopeless_polls >= _PATIENCE:
            raise OSError(
                "Every dask worker is paused, because it holds over 80% of its memory limit "
                "even when idle. Give the workers more memory, and run the sweep again"
            )
        if idle:
            _resubmit_jobs_held_by(idle, client, in_flight)


def _free_paused_workers(client: Any, workers: dict[str, Any]) -> list[str]:
    """Make the paused workers that are idle give back their memory. Returns their addresses."""
    paused = [address for address, worker in workers.items() if worker["status"] == "paused"]
    if not paused:
        return []
    answers = client.run(_free_if_idle, workers=paused, on_error="ignore")
    return [address for address, was_idle in answers.items() if was_idle is True]


def _free_if_idle(dask_worker: Any) -> bool:
    """On a worker: give back its memory, unless a task is using it."""
    is_idle = not dask_worker.state.executing_count
    if is_idle:
        forget()
    return is_idle


def _resubmit_jobs_held_by(paused: list[str], client: Any, in_flight: _InFlight) -> None:
    """The scheduler gives new jobs to running workers only, but takes none from a paused one."""
    held = {key for keys in client.processing(paused).values() for key in keys}
    for future in list(in_flight):
        if future.key in held:
            job = in_flight.pop(future)
            future.cancel()
            _submit(client, in_flight, job)

"""Jobs on a dask.distributed cluster, which needs no disk in common with this process."""

import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import CancelledError
from contextlib import ExitStack
from typing import Any

from jscft.app.study.work import Job, Outcome, forget, work
from jscft.core.errors import InputError

_LEAST_IN_FLIGHT = 32  # so that a cluster that grows with its load sees some
_POLL_SECONDS = 2.0
_PATIENCE = 5  # polls that find every worker paused


def on_cluster(queue: deque[Job], scheduler: Any) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome, as it ends. The caller may add to `queue` in between.

    `scheduler` is an address, a cluster or a client. It sends a dead worker's jobs to another.
    """
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs dask. Install it with: pip install "jscft[cluster]"'
        ) from None
    with ExitStack() as stack:
        try:
            owned = not isinstance(scheduler, Client)
            client = (
                stack.enter_context(Client(scheduler, set_as_default=False)) if owned else scheduler
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"No dask scheduler answers at {scheduler} ({error}). Check the address."
            ) from None
        jobs: dict[Any, Job] = {}
        stack.callback(
            lambda: client.cancel(list(jobs)) if jobs and client.status == "running" else None
        )
        while queue or jobs:
            room = max(_LEAST_IN_FLIGHT, 2 * len(client.nthreads()))
            while queue and len(jobs) < room:
                job = queue.popleft()
                jobs[client.submit(work, job, pure=False)] = job
            future = _next_done(client, jobs)
            try:
                outcome = future.result()
            except CancelledError:
                raise ConnectionError(
                    "The scheduler was lost, or cancelled the sweep. Run it again"
                ) from None
            except Exception as error:  # it killed several workers, or they lack jscft
                outcome = Outcome({}, f"{type(error).__name__}: {error}")
            job = jobs.pop(future)
            future.release()
            yield job, outcome


def _next_done(client: Any, jobs: dict[Any, Job]) -> Any:
    """Wait for a future, and meanwhile keep the jobs from waiting on a worker that dask has paused.

    Dask pauses a worker at 80% of its memory limit until its memory falls, which an idle worker's never does.
    """
    hopeless, due = 0, time.monotonic() + _POLL_SECONDS
    while not (done := [future for future in jobs if future.done()]):
        time.sleep(_POLL_SECONDS / 100)
        if time.monotonic() < due:
            continue
        due = time.monotonic() + _POLL_SECONDS
        workers = client.scheduler_info(n_workers=-1)["workers"]
        paused = [address for address, worker in workers.items() if worker["status"] == "paused"]
        answers = client.run(_free_if_idle, workers=paused, on_error="ignore") if paused else {}
        idle = [address for address, answer in answers.items() if answer is True]
        hopeless = hopeless + 1 if idle and len(idle) == len(workers) else 0
        if hopeless >= _PATIENCE:
            raise OSError(
                "Every dask worker is paused, because it holds over 80% of its memory limit even when idle. "
                "Give the workers more memory, and run the sweep again"
            )
        # The scheduler gives new jobs to running workers only, but does not take back those that a paused one holds.
        held = {key for keys in client.processing(idle).values() for key in keys} if idle else set()
        for future in [future for future in jobs if future.key in held]:
            job = jobs.pop(future)
            future.cancel()
            jobs[client.submit(work, job, pure=False)] = job
    return done[0]


def _free_if_idle(dask_worker: Any) -> bool:
    """On a worker: give back its memory, unless a task is using it."""
    idle = not dask_worker.state.executing_count
    if idle:
        forget()
    return idle

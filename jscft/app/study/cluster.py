"""Jobs on a dask.distributed cluster, which needs no disk in common with this process."""

from collections import deque
from collections.abc import Generator
from concurrent.futures import CancelledError
from contextlib import ExitStack
from typing import Any

from jscft.app.study.work import Job, Outcome, work
from jscft.errors import InputError

_LEAST_IN_FLIGHT = 32  # so that a cluster that grows with its load sees some


def on_cluster(queue: deque[Job], scheduler: Any) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome, as it ends. The caller may add to `queue` in between.

    `scheduler` is an address, a cluster or a client. It sends a dead worker's jobs to another.
    """
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('A scheduler needs dask. Install it with: pip install "jscft[cluster]"') from None
    with ExitStack() as stack:
        try:
            owned = not isinstance(scheduler, Client)
            client = stack.enter_context(Client(scheduler, set_as_default=False)) if owned else scheduler
        except (OSError, ValueError) as error:
            raise InputError(f"No dask scheduler answers at {scheduler} ({error}). Check the address.") from None
        jobs: dict[Any, Job] = {}
        stack.callback(lambda: client.cancel(list(jobs)) if jobs and client.status == "running" else None)
        finished = as_completed(loop=client.loop)
        while queue or jobs:
            room = max(_LEAST_IN_FLIGHT, 2 * len(client.nthreads()))
            while queue and len(jobs) < room:
                job = queue.popleft()
                future = client.submit(work, job, pure=False)
                jobs[future] = job
                finished.add(future)
            future = next(finished)
            try:
                outcome = future.result()
            except CancelledError:
                raise ConnectionError("The scheduler was lost, or cancelled the sweep. Run it again") from None
            except Exception as error:  # it killed several workers, or they lack jscft
                outcome = Outcome({}, f"{type(error).__name__}: {error}")
            job = jobs.pop(future)
            future.release()
            yield job, outcome

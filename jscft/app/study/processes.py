"""Jobs in local processes, each on cores of its own.

A `ProcessPoolExecutor` would lose every job when one worker dies, and leave its workers behind when it is killed.
"""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from multiprocessing.connection import Connection, wait

from jscft.app.study.work import Job, Outcome, work
from jscft.core.memory import free_memory

_WORKER_BYTES = 1_000_000_000
_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_DIED = (
    "The worker died twice on this point, perhaps for lack of memory: try fewer workers. "
    'A Python script must start a sweep under `if __name__ == "__main__":`.'
)


def in_processes(
    queue: deque[Job], workers: int | None
) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome, as it ends. The caller may add to `queue` in between."""
    cores = (
        sorted(os.sched_getaffinity(0))
        if hasattr(os, "sched_getaffinity")
        else list(range(os.cpu_count() or 1))
    )
    count = min(len(queue), workers or min(len(cores), max(1, free_memory() // _WORKER_BYTES)))
    team = [_Worker(share) for share in share_cores(cores, count)]
    retried: set[int] = set()
    try:
        while queue or any(worker.job for worker in team):
            free = [worker for worker in team if worker.job is None][: len(queue)]
            for worker in free:  # all start before any is sent a job, which waits for its imports
                worker.start()
            for worker in free:
                worker.send(queue.popleft())
            busy = {worker.pipe: worker for worker in team if worker.job}
            for pipe in wait(list(busy)):
                job, outcome = busy[pipe].receive()  # type: ignore[index]
                if outcome is None and job.number not in retried:
                    retried.add(job.number)
                    queue.appendleft(job)
                else:
                    retried.discard(job.number)
                    yield job, outcome or Outcome({}, _DIED)
    finally:
        for worker in team:
            worker.stop()


def share_cores(cores: list[int], workers: int) -> list[list[int]]:
    """Separate runs of cores; a core is shared only if there are more workers than cores."""
    starts = [number * len(cores) // max(workers, 1) for number in range(workers + 1)]
    return [cores[start : max(end, start + 1)] for start, end in pairwise(starts)]


class _Worker:
    pipe: Connection

    def __init__(self, cores: list[int]) -> None:
        self.cores = cores
        self.job: Job | None = None
        self.process: multiprocessing.process.BaseProcess | None = None

    def start(self) -> None:
        if self.process is None:
            context = multiprocessing.get_context("spawn")  # JAX does not survive a fork
            self.pipe, far_end = context.Pipe()
            process = context.Process(target=_serve, args=(far_end,), daemon=True)
            with _confined(self.cores):
                process.start()
            self.process = process
            far_end.close()

    def send(self, job: Job) -> None:
        self.job = job
        with suppress(OSError):  # `receive` will find it dead
            self.pipe.send(job)

    def receive(self) -> tuple[Job, Outcome | None]:
        job, self.job = self.job, None
        assert job is not None
        try:
            return job, self.pipe.recv()
        except (EOFError, OSError):
            self.stop()
            return job, None

    def stop(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.join()
            self.pipe.close()
            self.process = None


@contextmanager
def _confined(cores: list[int]) -> Iterator[None]:
    """A child inherits these, so XLA and BLAS size their thread pools to its cores from their first import."""
    unset = [name for name in _THREAD_COUNTS if name not in os.environ]
    before = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    try:
        os.environ.update(dict.fromkeys(unset, str(len(cores))))
        if before:
            os.sched_setaffinity(0, cores)
        yield
    finally:
        if before:
            os.sched_setaffinity(0, before)
        for name in unset:
            del os.environ[name]


def _serve(pipe: Connection) -> None:
    signal.signal(
        signal.SIGINT, signal.SIG_IGN
    )  # Ctrl-C reaches the whole group, and the parent handles it
    with suppress(EOFError, OSError):  # the parent is gone
        while True:
            pipe.send(work(pipe.recv()))

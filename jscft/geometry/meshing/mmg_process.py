"""The process in which mmg runs.

While it works, mmg answers Ctrl-C and its own faults by ending its process, which must not be a
notebook's kernel.
"""

import atexit
import os
import subprocess
import sys
import threading
from contextlib import suppress

from jscft.geometry.meshing import mmg_worker
from jscft.geometry.meshing.mmg_worker import Arrays

_lock = threading.Lock()

# By the parent's process id, so that a forked process starts a worker of its own.
_workers: dict[int, subprocess.Popen] = {}


def remesh_in_worker(job: Arrays) -> Arrays:
    """`mmg_worker.remesh` in a worker, which is slow to start and so is kept for the next job."""
    with _lock:
        worker = _running_worker()
        assert worker.stdin is not None and worker.stdout is not None
        answer = None
        try:
            with suppress(BrokenPipeError):
                mmg_worker.send(worker.stdin, job)
                answer = mmg_worker.receive(worker.stdout)
        finally:
            if answer is None:  # it died, or we were interrupted
                _stop_worker()
    return answer or {"error": f"mmg ended with status {worker.returncode}"}


def _running_worker() -> subprocess.Popen:
    worker = _workers.get(os.getpid())
    if worker is None or worker.poll() is not None:
        _stop_worker()
        worker = _start_worker()
        _workers[os.getpid()] = worker
    return worker


def _start_worker() -> subprocess.Popen:
    # -P keeps this folder's modules off the worker's import path.
    return subprocess.Popen(
        [sys.executable, "-P", mmg_worker.__file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # out of reach of the terminal's Ctrl-C
    )


@atexit.register
def _stop_worker() -> None:
    worker = _workers.pop(os.getpid(), None)
    if worker is not None:
        with suppress(BrokenPipeError), worker:
            worker.kill()
        worker.wait()

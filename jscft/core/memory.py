"""The memory that this process may use, and giving back what it no longer needs."""

import ctypes
import gc
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

import jax
import psutil

from jscft.core.programs import forget_programs

_MEMBERSHIP = Path("/proc/self/cgroup")
_HIERARCHY = Path("/sys/fs/cgroup")


def memory_limit() -> int:
    """The bytes that this process may use: the machine's, or fewer in a container or a batch job."""
    return min([psutil.virtual_memory().total, *_cgroup_limits()])


def free_memory() -> int:
    """The bytes that are left for this process and its children."""
    return min(
        psutil.virtual_memory().available, memory_limit() - psutil.Process().memory_info().rss
    )


def release_memory() -> None:
    """Drop jscft's compiled programs, and return freed memory to the system, which `malloc` would otherwise keep."""
    forget_programs()
    gc.collect()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


@contextmanager
def exhaustion_as_memory_error() -> Iterator[None]:
    """XLA reports a failed allocation with the exception that it uses for everything else."""
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        if any(
            sign in str(error).lower()
            for sign in ("resource_exhausted", "out of memory", "bad_alloc")
        ):
            raise MemoryError(str(error).splitlines()[0]) from error
        raise


def _cgroup_limits() -> Iterator[int]:
    """Those of this process's control group and of every group above it, which bind it too."""
    try:
        memberships = [line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in memberships:
        if not controllers:  # version 2
            root, name = _HIERARCHY, "memory.max"
        elif "memory" in controllers.split(","):  # version 1
            root, name = _HIERARCHY / controllers, "memory.limit_in_bytes"
        else:
            continue
        path = PurePosixPath(group.lstrip("/"))
        for level in (path, *path.parents):
            # A container sees only the top of its path, and a group without a limit holds "max".
            with suppress(OSError, ValueError):
                yield int((root / level / name).read_text())

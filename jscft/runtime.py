"""Process-wide settings, made once at import."""

import ctypes
import os
import platform

import jax

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_KEPT_BYTES = 1 << 29


def configure() -> None:
    jax.config.update("jax_enable_x64", True)
    if platform.libc_ver()[0] == "glibc" and os.environ.get("JSCFT_TUNE_MALLOC") != "0":
        _keep_freed_memory()


def _keep_freed_memory() -> None:
    """XLA allocates its scratch space anew for each call, and faulting it in costs more than the arithmetic."""
    mallopt = ctypes.CDLL(None).mallopt
    mallopt(_M_ARENA_MAX, 1)  # the other arenas return anything over 64 MB to the system
    mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES)
    mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)

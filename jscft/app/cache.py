"""JAX's cache of compiled programs, kept between runs in the user's cache folder."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import jax
from jax._src import compilation_cache

from jscft.core.runtime import cache_folder

MAX_BYTES = 500_000_000
_read_entry: Callable[..., Any] = compilation_cache.get_executable_and_time


def enable_compilation_cache() -> Path | None:
    """Use the folder JSCFT_CACHE, or none if that is "off". A cache set up through JAX itself is left alone."""
    folder = cache_folder("compiled")
    if folder is None or jax.config.values["jax_compilation_cache_dir"] not in (None, str(folder)):
        return None
    prune(folder, MAX_BYTES)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)
    # A full disk or a damaged entry only costs a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    compilation_cache.get_executable_and_time = partial(_read_or_discard, folder)
    return folder


def _read_or_discard(folder: Path, key: str, *arguments: Any) -> Any:
    """JAX compiles anew when an entry is damaged, but never writes over one, and has no public hook to remove it."""
    try:
        return _read_entry(key, *arguments)
    except Exception:
        with suppress(OSError):
            (folder / f"{key}-cache").unlink()
        raise


def prune(folder: Path, limit: int) -> None:
    """Delete the programs used longest ago. JAX's own limit would take a lock and list the folder for each one."""
    entries = []
    for path in folder.glob("*-cache"):
        with suppress(OSError):  # another process may be pruning too
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        limit -= size
        if limit < 0 or size == 0:
            with suppress(OSError):
                path.unlink()

"""Folders for results: nothing in them is overwritten unasked, and one run writes to them at a time."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jscft.core.errors import InputError


def require_unused(folder: Path, names: tuple[str, ...], advice: str) -> None:
    if taken := [name for name in names if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder} already holds results ({taken[0]}). Choose another folder, or {advice}."
        )


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        cause = None if os.access(folder, os.R_OK | os.W_OK) else "Permission denied"
    except OSError as error:
        cause = error.strerror
    if cause:
        raise InputError(
            f"{folder} cannot be used as a folder for results ({cause}). Choose another."
        )


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder and keep other runs out of it. The lock is no file, so a killed run leaves none behind."""
    make_folder(folder)
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"Another run is writing to {folder}. Wait for it, or choose another folder."
                ) from None
        yield
    finally:
        os.close(handle)

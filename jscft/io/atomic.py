"""Writing files so that they are either whole or as they were."""

import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from jscft.core.interrupts import uninterrupted


@contextmanager
def replacing_together(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Temporary paths to write to, with the same suffixes.

    They take the places of `paths` once all are safely on the disk, and are removed if the block
    fails. An `OSError` names the real paths, not the temporary ones.
    """
    partials = [path.with_name(f".partial-{secrets.token_hex(4)}-{path.name}") for path in paths]
    try:
        yield partials
        for partial in partials:
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        with uninterrupted():
            for partial, path in zip(partials, paths, strict=True):
                partial.replace(path)
    except OSError as error:
        cause = error.strerror or str(error)
        raise OSError(error.errno, cause, os.path.commonpath(paths)) from error
    finally:
        for partial in partials:
            partial.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """`replacing_together` for one file."""
    with replacing_together([path]) as (partial,):
        yield partial


def write_atomically(path: Path, data: bytes) -> None:
    """Replace a file's content, or leave the file as it was."""
    with replacing(path) as partial:
        partial.write_bytes(data)

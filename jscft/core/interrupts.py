"""Ctrl-C, which Python loses if it arrives inside a finaliser or during the import of an extension module.

This module imports nothing heavy, so that it can act before the rest of jscft loads.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any

INTERRUPTED = 130  # the exit status
_SIGNALS = (signal.SIGINT, signal.SIGTERM)  # a batch system sends the second before it kills
_RETRY_SECONDS = 0.05

Handler = Callable[[int, FrameType | None], None]


@contextmanager
def starting_up() -> Iterator[None]:
    """For the import of jscft. The command ends at once on an interrupt; any other program gets it afterwards."""
    # The command's script imports the package before it calls anything, so this is its only chance to act.
    script = Path(sys.argv[0] if sys.argv else "").name
    if script in ("jscft", "jscft.exe") or sys.orig_argv[1:3] == ["-m", "jscft.app"]:
        _install(_exit_at_once)
        yield
    else:
        with uninterrupted():
            yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold an interrupt until the block ends."""
    held: list[int] = []
    try:
        with _handling(lambda number, _: held.append(number)):
            yield
    finally:
        if held:
            signal.raise_signal(held[0])


@contextmanager
def interruptible() -> Iterator[None]:
    """Make both signals end the block with `KeyboardInterrupt`, also when Python or a library catches the first."""
    received: list[int] = []
    report = sys.unraisablehook

    def interrupt(number: int, _: FrameType | None) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def retry(unraisable: Any) -> None:
        if unraisable.exc_type is KeyboardInterrupt and received:
            threading.Timer(_RETRY_SECONDS, signal.raise_signal, received[-1:]).start()
        else:
            report(unraisable)

    sys.unraisablehook = retry
    try:
        with _handling(interrupt):
            yield
    except Exception:
        if received:  # an extension module turned it into an error of its own
            raise KeyboardInterrupt from None
        raise
    finally:
        sys.unraisablehook = report


def _exit_at_once(number: int, _: FrameType | None) -> None:
    """Outside `interruptible` the command has no work in hand, so there is nothing to save."""
    os.write(2, b"Interrupted.\n")
    os._exit(INTERRUPTED)


@contextmanager
def _handling(handler: Handler) -> Iterator[None]:
    before = _install(handler)
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


def _install(handler: Handler) -> dict[int, Any]:
    """Return the handlers replaced. A signal that is ignored, or that C code handles, stays so."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    handled = [
        number for number in _SIGNALS if signal.getsignal(number) not in (None, signal.SIG_IGN)
    ]
    return {number: signal.signal(number, handler) for number in handled}

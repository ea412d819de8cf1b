"""Progress and messages on stderr. Nothing is read as markup, so a user's text stays as typed."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG_SECONDS = 5.0
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str) -> None:
    """Print a message, without the control characters by which a file could steer the terminal."""
    print(_CONTROL_CHARACTER.sub("?", text), file=sys.stderr, flush=True)


@contextmanager
def live_line(quiet: bool = False) -> Iterator[Callable[[str], None]]:
    """A function that shows a line: in place on a terminal, and every few seconds in a log."""
    if quiet:
        yield lambda text: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("Meshing and compiling", refresh_per_second=4) as status:
            yield lambda text: status.update(Text(text))
    else:
        yield _occasional_log()


def _occasional_log() -> Callable[[str], None]:
    due = 0.0

    def log(text: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _LOG_SECONDS
            say(text)

    return log

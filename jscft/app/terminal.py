"""Progress and messages on stderr. Nothing here is read as markup, so a user's text stays as typed."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG_SECONDS = 5.0


def say(text: str) -> None:
    print(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text), file=sys.stderr, flush=True)


@contextmanager
def live_line(quiet: bool = False) -> Iterator[Callable[[str], None]]:
    """A line that is rewritten in place on a terminal, and repeated every few seconds in a log."""
    if quiet:
        yield lambda text: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("Meshing and compiling", refresh_per_second=4) as status:
            yield lambda text: status.update(Text(text))
    else:
        due = 0.0

        def log(text: str) -> None:
            nonlocal due
            if time.monotonic() >= due:
                due = time.monotonic() + _LOG_SECONDS
                say(text)

        yield log

"""TOML as editors save it and people type it. Only what has one possible meaning is mended."""

import re
import tomllib
from typing import Any

from jscft.core.errors import InputError
from jscft.io.meshes.text import narrow

MAX_BYTES = 1_000_000
MAX_NESTING = 12

_QUOTED = r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#[^\n]*'''
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("“”„″", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("−–", "-")
    | dict.fromkeys("\ufeff\u200b", "")
)
_WINDOWS_PATH = re.compile(r'''(\b(?:path|from)[ \t]*=[ \t]*)"([^"'\n]*\\[^"'\n]*)"''', re.I)
_UNQUOTED_LINE = re.compile(r"""^([ \t]*[\w.-]+[ \t]*=[ \t]*+)([^\n"'\[\]{}#]++)(?=#|$)""", re.M)


def parse_toml(data: bytes) -> dict[str, Any]:
    if len(data) > MAX_BYTES:
        raise InputError(
            f"A case file may hold at most {MAX_BYTES:,} bytes. Give a large surface as a mesh file."
        )
    text = _WINDOWS_PATH.sub(_keep_backslashes, _decoded(data))
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_mended(text))
    except RecursionError:
        raise _too_nested() from None
    except ValueError as error:
        raise InputError(_explained(str(error), text)) from None


def require_shallow(value: Any, depth: int = 0) -> None:
    if depth > MAX_NESTING:
        raise _too_nested()
    for item in (
        value.values()
        if isinstance(value, dict)
        else value
        if isinstance(value, list | tuple)
        else ()
    ):
        require_shallow(item, depth + 1)


def _too_nested() -> InputError:
    return InputError(
        f"Lists or tables are nested more than {MAX_NESTING} deep. Look for a bracket left open."
    )


def _decoded(data: bytes) -> str:
    if b"\0" in data:  # UTF-16 or UTF-32
        data = narrow(data)
    data = data.rstrip(b"\0\x1a")
    if b"\0" in data or data.startswith(b"{\\rtf"):
        raise InputError(
            "This is not a plain text file. A case is TOML: `jscft examples sphere` prints one."
        )
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    text = re.sub(r"\r+\n|\r", "\n", text)
    if re.search(r"^[\w. \t\"'\[-]{1000}", text, re.M) and re.search(
        r"(?:\.[\w \t\"'-]*+){100}", text
    ):
        raise _too_nested()  # tomllib takes quadratic time over a long dotted key
    return text


def _keep_backslashes(match: re.Match[str]) -> str:
    """In "meshes\\new.obj" TOML would find a line break."""
    escaped = "\\" not in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", match[2])
    return match[0] if escaped else f"{match[1]}'{match[2]}'"


def _mended(text: str) -> str:
    """Straighten typographic signs, and quote the values that TOML does not know, for their keys to judge."""
    text = re.sub(r"^[ \t]*```\w*[ \t]*$", "", text, flags=re.M)  # pasted with its Markdown fence
    text = _outside_quotes(r"[“„″][^\n“”″\"]*[”“″\"]|[^\x00-\x7f]|[\f\v]", _straightened, text)
    text = _UNQUOTED_LINE.sub(
        lambda match: match[1] + _quoted(match[2].strip().removesuffix(";")), text
    )
    # Items of a list or an inline table; a table's name has nothing before its bracket on the line.
    item = r"^[ \t]*\[+[\w. \t-]+\]+[ \t]*(?=#|$)|(?<=[\[,=])[ \t]*+([\w.+/-]++)(?=[ \t]*[,\]}])"
    return _outside_quotes(item, lambda match: _quoted(match[1]) if match[1] else match[0], text)


def _straightened(match: re.Match[str]) -> str:
    return " " if match[0].isspace() else match[0].translate(_TYPOGRAPHY)


def _outside_quotes(pattern: str, change: Any, text: str) -> str:
    both = re.compile(f"(?:{pattern})|(?P<kept>{_QUOTED})", re.M)
    return both.sub(lambda match: match["kept"] or change(match), text)


def _quoted(value: str) -> str:
    try:
        tomllib.loads(f"key = {value}")
    except ValueError:
        return f"'{value}'"
    return value


def _explained(error: str, text: str) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", error)
    if place is None:
        return f"This is not valid TOML: {error[:200]}. Look for a bracket or a quote left open."
    line = text.split("\n")[int(place[1]) - 1].strip()[:100]
    repeated = "overwrite" in error or "twice" in error or "Duplicate" in error
    cause = "It repeats a key or a table; keep one" if repeated else error[: place.start()]
    advice = (
        ""
        if repeated
        else ' Write [table] or key = value, with "text" in quotes and comments after #.'
    )
    return f"Line {place[1]}, {line!r}, is not valid TOML. {cause}.{advice}"

"""TOML as editors save it and people type it. Only what has one possible meaning is mended."""

import re
import tomllib
from collections.abc import Callable
from typing import Any

from jscft.core.errors import InputError
from jscft.io.meshes.text import narrow

MAX_BYTES = 1_000_000
MAX_NESTING = 12
_QUOTED_LINE_LENGTH = 100  # in a message
_QUOTED_ERROR_LENGTH = 200

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("“”„″", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("−–", "-")
    | dict.fromkeys("\ufeff\u200b", "")
)

# TOML's four kinds of string, and a comment.
_STRING_OR_COMMENT = (
    r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#[^\n]*'''
)
# Text in curly quotes, any other sign beyond ASCII, or a page break.
_TYPOGRAPHIC = r"[“„″][^\n“”″\"]*[”“″\"]|[^\x00-\x7f]|[\f\v]"
# A table's name has nothing before its bracket on the line, unlike an item of a list.
_HEADING = r"^[ \t]*\[+[\w. \t-]+\]+[ \t]*(?=#|$)"
_UNQUOTED_ITEM = r"(?<=[\[,=])[ \t]*+(?P<item>[\w.+/-]++)(?=[ \t]*[,\]}])"
_UNQUOTED_LINE = re.compile(
    r"""^(?P<key>[ \t]*[\w.-]+[ \t]*=[ \t]*+)(?P<value>[^\n"'\[\]{}#]++)(?=#|$)""", re.MULTILINE
)
_WINDOWS_PATH = re.compile(
    r'''(?P<key>\b(?:path|from)[ \t]*=[ \t]*)"(?P<path>[^"'\n]*\\[^"'\n]*)"''', re.IGNORECASE
)
_DELIBERATE_ESCAPE = re.compile(r"\\\\|\\u[0-9a-fA-F]{4}")
_MARKDOWN_FENCE = re.compile(r"^[ \t]*```\w*[ \t]*$", re.MULTILINE)
_LONG_KEY = re.compile(r"^[\w. \t\"'\[-]{1000}", re.MULTILINE)
_MANY_DOTS = re.compile(r"(?:\.[\w \t\"'-]*+){100}")


def parse_toml(data: bytes) -> dict[str, Any]:
    """The tables in a case file. Text that is not valid TOML is mended, and tried once more."""
    if len(data) > MAX_BYTES:
        raise InputError(
            f"A case file may hold at most {MAX_BYTES:,} bytes. "
            "Give a large surface as a mesh file."
        )
    text = _decoded(data)
    if _LONG_KEY.search(text) and _MANY_DOTS.search(text):
        raise _too_nested()  # tomllib takes quadratic time over a long dotted key
    text = _WINDOWS_PATH.sub(_with_literal_backslashes, text)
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
    """Refuse lists and tables that are nested more than `MAX_NESTING` deep."""
    if depth > MAX_NESTING:
        raise _too_nested()
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            require_shallow(item, depth + 1)


def _too_nested() -> InputError:
    return InputError(
        f"Lists or tables are nested more than {MAX_NESTING} deep. Look for a bracket left open."
    )


def _decoded(data: bytes) -> str:
    """The text, with every line ending in a line feed."""
    if b"\0" in data:  # UTF-16 or UTF-32
        data = narrow(data)
    data = data.rstrip(b"\0\x1a")  # padding, or DOS's mark for the end of a file
    if b"\0" in data or data.startswith(b"{\\rtf"):
        raise InputError(
            "This is not a plain text file. A case is TOML: `jscft examples sphere` prints one."
        )
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    return re.sub(r"\r+\n|\r", "\n", text)


def _with_literal_backslashes(match: re.Match[str]) -> str:
    r"""Put a path in single quotes: in "meshes\new.obj" TOML would find a line break."""
    if "\\" not in _DELIBERATE_ESCAPE.sub("", match["path"]):
        return match[0]
    return f"{match['key']}'{match['path']}'"


def _mended(text: str) -> str:
    """Straighten typographic signs, and quote unknown values for their keys to judge."""
    text = _MARKDOWN_FENCE.sub("", text)
    text = _replaced_outside_quotes(_TYPOGRAPHIC, _straightened, text)
    text = _UNQUOTED_LINE.sub(_with_quoted_value, text)
    return _replaced_outside_quotes(f"{_HEADING}|{_UNQUOTED_ITEM}", _with_quoted_item, text)


def _replaced_outside_quotes(
    pattern: str, replacement: Callable[[re.Match[str]], str], text: str
) -> str:
    either = re.compile(f"(?:{pattern})|(?P<kept>{_STRING_OR_COMMENT})", re.MULTILINE)
    return either.sub(lambda match: match["kept"] or replacement(match), text)


def _straightened(match: re.Match[str]) -> str:
    return " " if match[0].isspace() else match[0].translate(_TYPOGRAPHY)


def _with_quoted_value(line: re.Match[str]) -> str:
    value = line["value"].strip().removesuffix(";")
    return line["key"] + _quoted_unless_valid(value)


def _with_quoted_item(match: re.Match[str]) -> str:
    """An item of a list or of an inline table is quoted. A heading stays as it is."""
    return _quoted_unless_valid(match["item"]) if match["item"] else match[0]


def _quoted_unless_valid(value: str) -> str:
    try:
        tomllib.loads(f"key = {value}")
    except ValueError:
        return f"'{value}'"
    return value


def _explained(error: str, text: str) -> str:
    """tomllib's message, with the line that it is about and what to do."""
    place = re.search(r" \(at line (\d+), column \d+\)", error)
    if place is None:
        return (
            f"This is not valid TOML: {error[:_QUOTED_ERROR_LENGTH]}. "
            "Look for a bracket or a quote left open."
        )
    number = int(place[1])
    line = text.split("\n")[number - 1].strip()[:_QUOTED_LINE_LENGTH]
    opening = f"Line {number}, {line!r}, is not valid TOML."
    if any(word in error for word in ("overwrite", "twice", "Duplicate")):
        return f"{opening} It repeats a key or a table; keep one."
    cause = error[: place.start()]
    advice = 'Write [table] or key = value, with "text" in quotes and comments after #.'
    return f"{opening} {cause}. {advice}"

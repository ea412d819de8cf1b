"""Text of any origin as plain bytes, and its numbers as arrays."""

import codecs
import re
import warnings

import numpy as np
from jaxtyping import Float, Int

from jscft.core.errors import InputError
from jscft.geometry.repair.soup import spans

JOINED = b"\v"  # stands for a line break inside a row, so that line numbers stay true

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_WIDE = {
    "utf-32-le": rb"\xff\xfe\0\0",
    "utf-32-be": rb"\0\0\xfe\xff",
    "utf-16-le": rb"\xff\xfe|(?:[\t-~]\0){4}",
    "utf-16-be": rb"\xfe\xff|(?:\0[\t-~]){4}",
}


def truncated(what: str) -> InputError:
    return InputError(
        f"The file is truncated, or a count in it is wrong: {what}. Export or copy it again."
    )


def narrow(data: bytes) -> bytes:
    """UTF-8 without a byte order mark. Binary data after an ASCII header pass unchanged."""
    for encoding, start in _WIDE.items():
        if re.match(start, data):
            data = data.decode(encoding, "replace").encode()
            break
    return data.removeprefix(codecs.BOM_UTF8)


def plain(data: bytes) -> bytes:
    """Lower-case lines that end in LF, without comments or the padding that old programs append."""
    data = data.rstrip(b"\0\x1a").replace(b"\r\n", b"\n").replace(b"\r", b"\n").lower()
    return re.sub(rb"#[^\n]*", b"", data)


def numbers(text: bytes, unit: str | None = None) -> Float[np.ndarray, " numbers"]:
    """All words of a text as numbers. A message counts the text's lines as `unit`s, if that is given."""
    if not text or text.isspace():
        return np.empty(0)
    if (values := _parse(text)) is not None:
        return values
    # Fortran's exponents, and the decimal commas that follow from some locales.
    text = re.sub(rb"(?<=[\d.])[dD](?=[-+]?\d)", b"e", text).replace(b",", b".")
    if (values := _parse(text)) is not None:
        return values
    bad = re.search(
        rb"(?<!\S)(?![-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|nan|inf)(?!\S))\S+", text, re.I
    )
    start, word = (bad.start(), bad[0]) if bad else (0, text)
    if not text[start + len(word) :]:
        raise truncated(f"it ends in {show(word)}, which is not a number")
    where = f" in {unit} {line_at(text, start)}" if unit else ""
    raise InputError(
        f"Found {show(word)}{where} where a finite number belongs. Correct it or export the file again."
    )


def _parse(text: bytes) -> Float[np.ndarray, " numbers"] | None:
    with warnings.catch_warnings():
        warnings.simplefilter(
            "error", DeprecationWarning
        )  # how NumPy before 2.3 reports a bad word
        try:
            return np.fromstring(text, sep=" ")
        except (ValueError, DeprecationWarning):
            return None


def show(word: bytes) -> str:
    return ascii(word[:40].decode("latin-1"))


def line_at(text: bytes, offset: int) -> int:
    return text.count(b"\n", 0, offset) + text.count(JOINED, 0, offset) + 1


class Rows:
    """The numbers of a text, and how they are spread over its non-blank lines."""

    def __init__(self, text: bytes, unit: str = "line") -> None:
        self.text, self.unit, self.values = text, unit, numbers(text, unit)
        codes = np.frombuffer(b" " + text + b"\n", np.uint8)
        blank = codes <= ord(" ")
        words = np.flatnonzero(blank[:-1] & ~blank[1:])
        if len(words) != len(self.values):
            raise InputError(
                "Numbers run into each other or into stray characters. Export the file again."
            )
        ends = np.searchsorted(words, np.flatnonzero(codes == ord("\n")))
        sizes = np.diff(ends, prepend=0)
        self.starts, self.sizes = (ends - sizes)[sizes > 0], sizes[sizes > 0]
        self._offsets = words[self.starts]

    def __len__(self) -> int:
        return len(self.starts)

    def where(self, row: int) -> str:
        return f"{self.unit} {line_at(self.text, self._offsets[row])}"

    def require(self, rows: slice, sizes: int | Int[np.ndarray, " rows"]) -> None:
        """Refuse rows that hold fewer numbers than this."""
        short = self.sizes[rows] < sizes
        if short.any():
            row = range(len(self))[rows][short.argmax()]
            if row == len(self) - 1:
                raise truncated(f"{self.where(row)} stops after {self.sizes[row]} numbers")
            raise InputError(
                f"Too few numbers in {self.where(row)}. Correct it or export the file again."
            )

    def columns(self, rows: slice, count: int) -> Float[np.ndarray, "rows count"]:
        """The first numbers of each of these rows."""
        self.require(rows, count)
        starts = self.starts[rows]
        return self.values[spans(starts, np.full(len(starts), count))].reshape(-1, count)

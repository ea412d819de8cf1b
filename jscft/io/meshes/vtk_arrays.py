"""The XML of VTK's formats, and the arrays in it in every encoding."""

import binascii
import bisect
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

import numpy as np
from jaxtyping import Shaped

from jscft.core.errors import InputError
from jscft.io.meshes.stream import Stream, require_bytes
from jscft.io.meshes.text import narrow, numbers, truncated

MAX_DEPTH = 64
_KINDS = {
    f"{name}{8 * size}": f"{name[0]}{size}" for name in ("int", "uint") for size in (1, 2, 4, 8)
}
_KINDS |= {"float32": "f4", "float64": "f8"}
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "vtkzlibdatacompressor": zlib.decompressobj,
    "vtklzmadatacompressor": lambda: lzma.LZMADecompressor(memlimit=1 << 30),
}


class _Builder(TreeBuilder):
    """A tree with lower-case names, of limited depth and without entities."""

    depth = 0

    def start(self, tag: Any, attributes: dict[Any, Any], /) -> Element:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(
                f"The XML is nested more than {MAX_DEPTH} deep, which no mesh needs. Export it again."
            )
        return super().start(
            tag.rpartition("}")[2].lower(), {key.lower(): text for key, text in attributes.items()}
        )

    def end(self, tag: str, /) -> Element:
        self.depth -= 1
        return super().end(tag.rpartition("}")[2].lower())

    def doctype(self, *_: Any) -> None:
        raise InputError(
            "The XML has a DOCTYPE, whose entities could expand without limit. Remove it."
        )


def setting(element: Element, key: str, default: str = "") -> str:
    return element.get(key, default).strip().lower()


def integer(element: Element, key: str) -> int:
    text = setting(element, key, "0")
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise InputError(
            f"The attribute {key}={text[:40]!r} must be a whole number. Export the file again."
        )
    return int(text)


class Document:
    """A parsed file."""

    def __init__(self, data: bytes) -> None:
        data, self._appended = narrow(data), b""
        # Raw appended data are not XML, so they are cut out first.
        if start := re.search(rb"(<AppendedData[^<>]*>)\s*_", data, re.I):
            end = re.compile(rb"</AppendedData\s*>", re.I).search(
                data, max(start.end(), len(data) - 4096)
            )
            if not end:
                raise truncated("it ends inside its appended data")
            data, self._appended = (
                data[: start.end(1)] + data[end.start() :],
                data[start.end() : end.start()],
            )
        try:
            parser = XMLParser(
                target=_Builder(), encoding="iso-8859-1"
            )  # so that no name is undecodable
            parser.feed(re.sub(rb"\A\s*<\?xml[^>]*>", b"", data.rstrip(b"\0\x1a")))
            self.root: Element = parser.close()
        except ParseError as error:
            raise InputError(
                f"The XML is truncated or damaged ({error}). Export or copy the file again."
            ) from None
        self._order = ">" if setting(self.root, "byte_order") == "bigendian" else "<"
        self._header = "u8" if setting(self.root, "header_type") == "uint64" else "u4"
        self._raw = any(
            setting(block, "encoding") == "raw" for block in self.root.iter("appendeddata")
        )
        offsets = {
            integer(array, "offset")
            for array in self.root.iter()
            if setting(array, "format") == "appended"
        }
        self._offsets = sorted({*offsets, len(self._appended)})
        self._spent = 0

    def values(self, array: Element) -> Shaped[np.ndarray, " values"]:
        name, kind = f"array {array.get('name', '')[:40]!r}", _KINDS.get(setting(array, "type"))
        text = "".join([array.text or "", *(child.tail or "" for child in array)]).encode()
        if setting(array, "format", "ascii") == "ascii":
            return numbers(text + b" ", f"{name}, line")
        if kind is None:
            raise InputError(f"The {name} has no numeric type. Export the file again.")
        try:
            if setting(array, "format") != "appended":
                stream = Stream(_from_base64(text), 0, self._order)
            elif self._raw:
                stream = Stream(self._appended, integer(array, "offset"), self._order)
            else:
                start = integer(array, "offset")
                end = self._offsets[
                    min(bisect.bisect(self._offsets, start), len(self._offsets) - 1)
                ]
                stream = Stream(_from_base64(self._appended[start:end]), 0, self._order)
            payload = self._payload(stream, f"data of the {name}")
        except (binascii.Error, zlib.error, lzma.LZMAError) as error:
            raise InputError(
                f"The {name} is truncated or damaged ({error}). Export or copy the file again."
            ) from None
        return np.frombuffer(payload, self._order + kind, len(payload) // np.dtype(kind).itemsize)

    def _payload(self, stream: Stream, what: str) -> bytes:
        compressor = setting(self.root, "compressor")
        if not compressor:
            return self._bytes(stream, stream.integers(1, self._header, what)[0], what)
        if compressor not in _DECOMPRESSORS:
            raise InputError(
                f"The compressor {compressor[:40]!r} cannot be read. Save with ZLib, LZMA or none."
            )
        count, full, last = stream.integers(3, self._header, what)
        packed = stream.integers(count, self._header, what)
        sizes = [full] * (count - 1) + [last or full] * min(count, 1)
        if min(sizes, default=0) < 0:
            raise truncated(f"the {what} have no valid size")
        self._spend(sum(sizes))
        blocks = []
        for length, size in zip(packed, sizes, strict=True):
            blocks.append(
                _DECOMPRESSORS[compressor]().decompress(self._bytes(stream, length, what), size + 1)
            )
            if len(blocks[-1]) != size:
                raise truncated(f"the {what} do not decompress to their stated size")
        return b"".join(blocks)

    def _bytes(self, stream: Stream, count: int, what: str) -> bytes:
        if not 0 <= count <= stream.left:
            raise truncated(f"it ends before the {what} do")
        self._spend(count)
        stream.position += count
        return bytes(stream.data[stream.position - count : stream.position])

    def _spend(self, count: int) -> None:
        """One budget serves the whole file, since many arrays can point at the same data."""
        self._spent += count
        require_bytes(self._spent)


def _from_base64(text: bytes) -> bytes:
    """A header and its data may be encoded apart, each with its own padding."""
    return b"".join(binascii.a2b_base64(part + b"==") for part in text.split(b"=") if part.strip())

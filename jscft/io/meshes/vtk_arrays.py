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
from jscft.io.meshes.stream import SIZED_KINDS, Stream, require_bytes
from jscft.io.meshes.text import narrow, numbers, truncated, unpadded

MAX_DEPTH = 64
_TAIL_BYTES = 4096  # of a file, in which its appended data must end
_APPENDED_START = re.compile(rb"(?P<tag><AppendedData[^<>]*>)\s*_", re.I)
_APPENDED_END = re.compile(rb"</AppendedData\s*>", re.I)
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "vtkzlibdatacompressor": zlib.decompressobj,
    "vtklzmadatacompressor": lambda: lzma.LZMADecompressor(memlimit=1 << 30),
}


def setting(element: Element, key: str, default: str = "") -> str:
    """An attribute's text in lower case."""
    return element.get(key, default).strip().lower()


def integer(element: Element, key: str) -> int:
    """An attribute that is a count or an offset, and 0 if it is absent."""
    text = setting(element, key, "0")
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise InputError(
            f"The attribute {key}={text[:40]!r} must be a whole number. Export the file again."
        )
    return int(text)


class Document:
    """A parsed file. The names of the elements and attributes under `root` are in lower case."""

    def __init__(self, data: bytes) -> None:
        xml, self._appended = _split_off_appended(narrow(data))
        self.root = root = _parse(xml)
        self._order = ">" if setting(root, "byte_order") == "bigendian" else "<"
        self._size_kind = "u8" if setting(root, "header_type") == "uint64" else "u4"
        encodings = {setting(block, "encoding") for block in root.iter("appendeddata")}
        self._appended_is_raw = "raw" in encodings
        appended = [array for array in root.iter() if setting(array, "format") == "appended"]
        offsets = {integer(array, "offset") for array in appended}
        self._boundaries = sorted(offsets | {len(self._appended)})
        self._spent_bytes = 0

    def values(self, array: Element) -> Shaped[np.ndarray, " values"]:
        """The numbers of a DataArray, as one flat list."""
        name = f"array {array.get('name', '')[:40]!r}"
        if setting(array, "format", "ascii") == "ascii":
            return numbers(_own_text(array) + b" ", f"{name}, line")
        kind = SIZED_KINDS.get(setting(array, "type"))
        if kind is None:
            raise InputError(f"The {name} has no numeric type. Export the file again.")
        try:
            payload = self._payload(self._binary_stream(array), f"data of the {name}")
        except (binascii.Error, zlib.error, lzma.LZMAError) as error:
            raise InputError(
                f"The {name} is truncated or damaged ({error}). Export or copy the file again."
            ) from None
        return np.frombuffer(payload, self._order + kind, len(payload) // np.dtype(kind).itemsize)

    def _binary_stream(self, array: Element) -> Stream:
        """A stream at the header of the array's data, which are inline or appended."""
        if setting(array, "format") != "appended":
            return Stream(_from_base64(_own_text(array)), 0, self._order)
        start = integer(array, "offset")
        if self._appended_is_raw:
            return Stream(self._appended, start, self._order)
        following = min(bisect.bisect(self._boundaries, start), len(self._boundaries) - 1)
        end = self._boundaries[following]
        return Stream(_from_base64(self._appended[start:end]), 0, self._order)

    def _payload(self, stream: Stream, what: str) -> bytes:
        compressor = setting(self.root, "compressor")
        if not compressor:
            return self._take_bytes(stream, stream.integer(self._size_kind, what), what)
        if compressor not in _DECOMPRESSORS:
            raise InputError(
                f"The compressor {compressor[:40]!r} cannot be read. Save with ZLib, LZMA or none."
            )
        blocks = []
        for packed_size, size in self._block_sizes(stream, what):
            packed = self._take_bytes(stream, packed_size, what)
            # One byte more than is stated shows a block that is too long, without unpacking it all.
            block = _DECOMPRESSORS[compressor]().decompress(packed, size + 1)
            if len(block) != size:
                raise truncated(f"the {what} do not decompress to their stated size")
            blocks.append(block)
        return b"".join(blocks)

    def _block_sizes(self, stream: Stream, what: str) -> list[tuple[int, int]]:
        """Each block's size, compressed and not. A last size of 0 means a full block."""
        count, full_size, last_size = stream.integers(3, self._size_kind, what)
        packed_sizes = stream.integers(count, self._size_kind, what)
        sizes = [full_size] * count
        if sizes and last_size:
            sizes[-1] = last_size
        if min(sizes, default=0) < 0:
            raise truncated(f"the {what} have no valid size")
        self._spend(sum(sizes))
        return list(zip(packed_sizes, sizes, strict=True))

    def _take_bytes(self, stream: Stream, count: int, what: str) -> bytes:
        if not 0 <= count <= stream.left:
            raise truncated(f"it ends before the {what} do")
        self._spend(count)
        start = stream.position
        stream.position += count
        return bytes(stream.data[start : stream.position])

    def _spend(self, count: int) -> None:
        """One budget serves the whole file, since many arrays can point at the same data."""
        self._spent_bytes += count
        require_bytes(self._spent_bytes)


class _Builder(TreeBuilder):
    """A tree with lower-case names, of limited depth and without entities."""

    depth = 0

    def start(self, tag: Any, attributes: dict[Any, Any], /) -> Element:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(
                f"The XML is nested more than {MAX_DEPTH} deep, which no mesh needs. "
                "Export it again."
            )
        lowered = {key.lower(): text for key, text in attributes.items()}
        return super().start(_without_namespace(tag), lowered)

    def end(self, tag: str, /) -> Element:
        self.depth -= 1
        return super().end(_without_namespace(tag))

    def doctype(self, *_: Any) -> None:
        raise InputError(
            "The XML has a DOCTYPE, whose entities could expand without limit. Remove it."
        )


def _without_namespace(tag: str) -> str:
    return tag.rpartition("}")[2].lower()


def _split_off_appended(data: bytes) -> tuple[bytes, bytes]:
    """The XML, and the appended data, which are not XML if they are raw."""
    opening = _APPENDED_START.search(data)
    if not opening:
        return data, b""
    closing = _APPENDED_END.search(data, max(opening.end(), len(data) - _TAIL_BYTES))
    if not closing:
        raise truncated("it ends inside its appended data")
    xml = data[: opening.end("tag")] + data[closing.start() :]
    return xml, data[opening.end() : closing.start()]


def _parse(xml: bytes) -> Element:
    # Every byte is a character in this encoding, so no name is undecodable.
    parser = XMLParser(target=_Builder(), encoding="iso-8859-1")
    without_declaration = re.sub(rb"\A\s*<\?xml[^>]*>", b"", unpadded(xml))
    try:
        parser.feed(without_declaration)
        return parser.close()
    except ParseError as error:
        raise InputError(
            f"The XML is truncated or damaged ({error}). Export or copy the file again."
        ) from None


def _own_text(array: Element) -> bytes:
    """The text around an element's children, which hold only information about the array."""
    parts = [array.text] + [child.tail for child in array]
    return "".join(part or "" for part in parts).encode()


def _from_base64(text: bytes) -> bytes:
    """A header and its data may be encoded apart, each with its own padding."""
    return b"".join(binascii.a2b_base64(part + b"==") for part in text.split(b"=") if part.strip())

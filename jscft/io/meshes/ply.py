"""Stanford PLY, ASCII and binary."""

import re
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Shaped

from jscft.core.errors import InputError
from jscft.geometry.repair.soup import Polygons, Soup, as_points, by_size, checked_indices
from jscft.io.meshes.cells import strip_triangles
from jscft.io.meshes.stream import SIZED_KINDS, Lists, Positions, Stream
from jscft.io.meshes.text import Rows, blank_lines, narrow, plain, show, truncated

MAX_HEADER_LINES = 10_000
_MOST_DIGITS = 18  # of a count that is sure to fit in 64 bits
_END_OF_STRIP = -1
_BYTE_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}
_KINDS = SIZED_KINDS | {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "long": "i8",
    "ulong": "u8",
    "half": "f2",
    "float16": "f2",
    "float": "f4",
    "double": "f8",
}


class _Property(NamedTuple):
    """One value of a record, or a list of values that follows its size."""

    name: str
    kind: str
    size_kind: str = ""  # empty unless it is a list


@dataclass
class _Element:
    """A table of the file, such as its vertices: `count` records with the same properties."""

    name: str
    count: int
    properties: list[_Property] = field(default_factory=list)

    def seek(self, stream: Stream, starts: Positions, index: int) -> Positions:
        """From the starts of records to their property with this index."""
        positions = starts
        fixed_width = 0  # of all but the lists' entries; kept apart, to add it to the array once
        for _, kind, size_kind in self.properties[:index]:
            if size_kind:
                sizes = stream.sizes_at(positions + fixed_width, size_kind)
                positions = positions + stream.width(kind) * sizes
            fixed_width += stream.width(size_kind or kind)
        return positions + fixed_width

    def ends(self, stream: Stream, starts: Positions) -> Positions:
        """From the starts of records to their ends."""
        return self.seek(stream, starts, len(self.properties))


class _Header(NamedTuple):
    encoding: str  # "ascii", or a key of _BYTE_ORDERS
    elements: list[_Element]  # those that have records
    length: int  # in bytes


_Located = dict[str, tuple[_Element, Positions]]  # by name: an element, and its records' starts


def read_ply(data: bytes) -> Soup:
    """The vertices, faces and triangle strips. Other elements and properties are passed over."""
    data = narrow(data)
    header = _read_header(data)
    if header.encoding == "ascii":
        return _read_text(data, header)
    stream = Stream(data, header.length, _BYTE_ORDERS[header.encoding])
    soup = _assemble(stream, _locate_in_sequence(stream, header.elements))
    if data[stream.position :].strip(b"\0\r\n "):
        soup.notes.append(f"Ignored {stream.left:,} bytes after the last record.")
    return soup


def _read_text(data: bytes, header: _Header) -> Soup:
    skipped = blank_lines(data[: header.length])
    rows = Rows(skipped + re.sub(rb"comment[^\n]*", b"", plain(data[header.length :])))
    stream = Stream(rows.values)
    if len(rows) == sum(element.count for element in header.elements):
        return _assemble(stream, _locate_by_rows(rows, stream, header.elements))
    located = _locate_in_sequence(stream, header.elements)
    if stream.left:
        raise truncated(
            f"{stream.left:,} numbers are left over after the records that its header declares"
        )
    return _assemble(stream, located)


def _locate_by_rows(rows: Rows, stream: Stream, elements: list[_Element]) -> _Located:
    """One record a row, which lets a row hold more than the header says."""
    located = {}
    first_row = 0
    for element in elements:
        own_rows = slice(first_row, first_row + element.count)
        starts = rows.starts[own_rows]
        rows.require(own_rows, element.ends(stream, starts) - starts)
        located[element.name] = element, starts
        first_row = own_rows.stop
    return located


def _locate_in_sequence(stream: Stream, elements: list[_Element]) -> _Located:
    """Each record begins where the one before it ends."""
    located = {}
    for element in elements:
        what = f"{element.count:,} '{element.name}' records"
        starts = stream.records(element.count, partial(element.ends, stream), what)
        located[element.name] = element, starts
    return located


def _assemble(stream: Stream, located: _Located) -> Soup:
    soup = Soup(np.empty((0, 3)))
    if "vertex" in located:
        soup.vertices = as_points(_coordinates(stream, *located["vertex"]))
    if "face" in located:
        indices, sizes = _index_lists(stream, *located["face"])
        soup.faces += by_size(checked_indices(indices, sizes, len(soup.vertices)), sizes)
    if "tristrips" in located:
        strips = _index_lists(stream, *located["tristrips"])
        soup.faces.append(_triangles_of(strips, len(soup.vertices)))
    return soup


def _coordinates(
    stream: Stream, element: _Element, starts: Positions
) -> Shaped[np.ndarray, "records axes"]:
    scalars = {one.name: index for index, one in enumerate(element.properties) if not one.size_kind}
    if "x" not in scalars or "y" not in scalars:
        raise InputError(
            "The vertices have no properties 'x' and 'y'. Export the file with coordinates."
        )
    axes = [scalars[name] for name in "xyz" if name in scalars]
    columns = [
        stream.at(element.seek(stream, starts, index), element.properties[index].kind)
        for index in axes
    ]
    return np.stack(columns, axis=1)


def _index_lists(stream: Stream, element: _Element, starts: Positions) -> Lists:
    """The list named 'vertex_indices' or 'vertex_index', or else the first list of integers."""
    lists = [(index, one) for index, one in enumerate(element.properties) if one.size_kind]
    named = [(index, one) for index, one in lists if one.name.startswith("vertex_ind")]
    of_integers = [(index, one) for index, one in lists if not one.kind.startswith("f")]
    candidates = named or of_integers
    if not candidates:
        raise InputError(
            f"The element '{element.name}' has no list 'vertex_indices'. "
            "Export the file with its faces."
        )
    index, chosen = candidates[0]
    return stream.lists_at(element.seek(stream, starts, index), chosen.size_kind, chosen.kind)


def _triangles_of(strips: Lists, vertices: int) -> Polygons:
    """A strip ends with its list, or at a marker inside the list."""
    entries, list_sizes = strips
    is_marker = entries == _END_OF_STRIP
    strip_ends = np.union1d(np.cumsum(list_sizes), np.flatnonzero(is_marker))
    indices_before = np.r_[0, np.cumsum(~is_marker)]
    sizes = np.diff(indices_before[strip_ends], prepend=0)
    return strip_triangles(checked_indices(entries[~is_marker], sizes, vertices, "Strip"), sizes)


def _read_header(data: bytes) -> _Header:
    lines, length = _header_lines(data)
    encoding = None
    elements: list[_Element] = []
    for number, line in enumerate(lines, 1):
        match line.lower().decode("ascii", "replace").split():
            case ["format", name, *_] if name == "ascii" or name in _BYTE_ORDERS:
                encoding = name
            case ["element", name, count] if count.isdigit() and len(count) <= _MOST_DIGITS:
                elements.append(_Element(name, int(count)))
            case ["property", "list", size, kind, name, *_] if (
                elements and size in _KINDS and kind in _KINDS
            ):
                elements[-1].properties.append(_Property(name, _KINDS[kind], _KINDS[size]))
            case ["property", kind, name, *_] if elements and kind in _KINDS:
                elements[-1].properties.append(_Property(name, _KINDS[kind]))
            case ["format" | "element" | "property", *_]:
                raise InputError(
                    f"Line {number} of the header, {show(line)}, is not valid PLY. "
                    "Export the file again."
                )
    if encoding is None:
        raise InputError("The header has no 'format' line. Export the file again.")
    with_records = [element for element in elements if element.count and element.properties]
    return _Header(encoding, with_records, length)


def _header_lines(data: bytes) -> tuple[list[bytes], int]:
    """The lines before 'end_header', and where the records start."""
    first_line = re.match(rb"\s*ply[ \t]*(?P<ending>\r\n|\r|\n)", data, re.I)
    if not first_line:
        raise InputError(
            "A PLY file begins with the line 'ply', and this one does not. "
            "Check its format and suffix."
        )
    # Binary data may begin with LF, so CR is followed by one only if the first line was.
    ending = rb"\r" if first_line["ending"] == b"\r" else rb"\r?\n"
    last_line = re.search(rb"[\r\n][ \t]*end_header[ \t]*" + ending, data, re.I)
    if not last_line:
        raise truncated("its header has no 'end_header'")
    lines = data[: last_line.start()].splitlines()
    if len(lines) > MAX_HEADER_LINES:
        raise InputError(
            f"The header has more than {MAX_HEADER_LINES:,} lines. Export the geometry alone."
        )
    return lines, last_line.end()

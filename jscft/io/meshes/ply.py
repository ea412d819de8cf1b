"""Stanford PLY, ASCII and binary."""

import re
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Int, Shaped

from jscft.core.errors import InputError
from jscft.geometry.repair.soup import Soup, as_points, by_size, checked_indices, spans
from jscft.io.meshes.cells import strip_triangles
from jscft.io.meshes.stream import Positions, Stream
from jscft.io.meshes.text import Rows, narrow, plain, show, truncated

MAX_HEADER_LINES = 10_000
_KINDS = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "long": "i8",
}
_KINDS |= {
    "ulong": "u8",
    "half": "f2",
    "float": "f4",
    "double": "f8",
    "float16": "f2",
    "float32": "f4",
}
_KINDS |= {
    f"{name}{8 * size}": f"{name[0]}{size}" for name in ("int", "uint") for size in (1, 2, 4, 8)
}
_KINDS |= {"float64": "f8"}
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}


@dataclass
class _Element:
    name: str
    count: int
    properties: list[tuple[str, str, str | None]] = field(
        default_factory=list
    )  # name, type, type of a list's length

    def seek(self, stream: Stream, at: Positions, stop: int | None = None) -> Positions:
        """From the starts of records to one of their properties, or to their ends."""
        skipped = 0
        for _, kind, length in self.properties[:stop]:
            if length:
                at = at + stream.width(kind) * stream.sizes_at(at + skipped, length)
            skipped += stream.width(length or kind)
        return at + skipped


def read_ply(data: bytes) -> Soup:
    data = narrow(data)
    order, elements, start = _header(data)
    rows = None
    if not order:
        rows = Rows(
            b"\n" * plain(data[:start]).count(b"\n")
            + re.sub(rb"comment[^\n]*", b"", plain(data[start:]))
        )
    stream = Stream(data, start, order) if rows is None else Stream(rows.values)
    by_line = rows is not None and len(rows) == sum(element.count for element in elements)
    found, row = {}, 0
    for element in elements:
        if rows is not None and by_line:  # which lets a line hold more than the header says
            lines, row = slice(row, row + element.count), row + element.count
            starts = rows.starts[lines]
            rows.require(lines, element.seek(stream, starts) - starts)
        else:
            what = f"{element.count:,} '{element.name}' records"
            starts = stream.records(element.count, lambda at, e=element: e.seek(stream, at), what)  # type: ignore[misc]
        found[element.name] = (element, starts)
    if rows is not None and not by_line and stream.left:
        raise truncated(
            f"{stream.left:,} numbers are left over after the records that its header declares"
        )
    soup = Soup(np.empty((0, 3)))
    if "vertex" in found:
        soup.vertices = as_points(_coordinates(stream, *found["vertex"]))
    if "face" in found:
        indices, sizes = _index_lists(stream, *found["face"])
        soup.faces += by_size(checked_indices(indices, sizes, len(soup.vertices)), sizes)
    if "tristrips" in found:
        indices, sizes = _index_lists(stream, *found["tristrips"])
        breaks = indices == -1
        ends = np.union1d(np.cumsum(sizes), np.flatnonzero(breaks))
        sizes = np.diff(np.r_[0, np.cumsum(~breaks)][ends], prepend=0)
        soup.faces.append(
            strip_triangles(
                checked_indices(indices[~breaks], sizes, len(soup.vertices), "Strip"), sizes
            )
        )
    if order and data[stream.position :].strip(b"\0\r\n "):
        soup.notes.append(f"Ignored {stream.left:,} bytes after the last record.")
    return soup


def _header(data: bytes) -> tuple[str, list[_Element], int]:
    """The byte order (none for text), the elements that have records, and where those start."""
    magic = re.match(rb"\s*ply[ \t]*(\r\n|\r|\n)", data, re.I)
    if not magic:
        raise InputError(
            "A PLY file begins with the line 'ply', and this one does not. Check its format and suffix."
        )
    # Binary data may begin with LF, so CR is followed by one only if the first line was.
    ending = rb"\r" if magic[1] == b"\r" else rb"\r?\n"
    end = re.search(rb"[\r\n][ \t]*end_header[ \t]*" + ending, data, re.I)
    if not end:
        raise truncated("its header has no 'end_header'")
    lines = data[: end.start()].splitlines()
    if len(lines) > MAX_HEADER_LINES:
        raise InputError(
            f"The header has more than {MAX_HEADER_LINES:,} lines. Export the geometry alone."
        )
    order, elements = None, []
    for number, line in enumerate(lines, 1):
        match line.lower().decode("ascii", "replace").split():
            case ["format", name, *_] if name in _ORDERS:
                order = _ORDERS[name]
            case ["element", name, count] if count.isdigit() and len(count) < 19:
                elements.append(_Element(name, int(count)))
            case ["property", "list", length, kind, name, *_] if (
                elements and length in _KINDS and kind in _KINDS
            ):
                elements[-1].properties.append((name, _KINDS[kind], _KINDS[length]))
            case ["property", kind, name, *_] if elements and kind in _KINDS:
                elements[-1].properties.append((name, _KINDS[kind], None))
            case ["format" | "element" | "property", *_]:
                raise InputError(
                    f"Line {number} of the header, {show(line)}, is not valid PLY. Export the file again."
                )
    if order is None:
        raise InputError("The header has no 'format' line. Export the file again.")
    return (
        order,
        [element for element in elements if element.count and element.properties],
        end.end(),
    )


def _coordinates(
    stream: Stream, element: _Element, starts: Positions
) -> Shaped[np.ndarray, "points axes"]:
    scalars = {
        name: (index, kind)
        for index, (name, kind, length) in enumerate(element.properties)
        if not length
    }
    if not {"x", "y"} <= scalars.keys():
        raise InputError(
            "The vertices have no properties 'x' and 'y'. Export the file with coordinates."
        )
    axes = [scalars[name] for name in "xyz" if name in scalars]
    return np.stack(
        [stream.at(element.seek(stream, starts, index), kind) for index, kind in axes], axis=1
    )


def _index_lists(
    stream: Stream, element: _Element, starts: Positions
) -> tuple[Shaped[np.ndarray, " all"], Int[np.ndarray, " lists"]]:
    lists = [(index, *entry) for index, entry in enumerate(element.properties) if entry[2]]
    named = [entry for entry in lists if entry[1].startswith("vertex_ind")]
    for index, _, kind, length in named or [entry for entry in lists if entry[2][0] != "f"]:
        at = element.seek(stream, starts, index)
        sizes = stream.sizes_at(at, str(length))
        return stream.at(
            spans(at + stream.width(str(length)), sizes, stream.width(kind)), kind
        ), sizes
    raise InputError(
        f"The element '{element.name}' has no list 'vertex_indices'. Export the file with its faces."
    )

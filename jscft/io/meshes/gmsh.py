"""Gmsh MSH, versions 1, 2, 4.0 and 4.1, ASCII and binary."""

import re
from collections.abc import Iterator

import numpy as np
from jaxtyping import Shaped

from jscft.core.errors import InputError
from jscft.geometry.repair.soup import Soup, as_points, spans
from jscft.io.meshes.gmsh_cells import TYPES, Block, assemble, node_count
from jscft.io.meshes.stream import Positions, Stream, whole
from jscft.io.meshes.text import Rows, narrow, plain, show, truncated

Nodes = tuple[Shaped[np.ndarray, " nodes"], Shaped[np.ndarray, "nodes 3"]]  # tags and coordinates

_SECTION = re.compile(rb"\$(\w+)[ \t]*(?:\r\n|\r|\n|\Z)")


def read_gmsh(data: bytes) -> Soup:
    version, order, size = 1.0, "", "u8"
    nodes: list[Nodes] = [(np.empty(0), np.empty((0, 3)))]
    blocks: list[Block] = []
    for name, body in _sections(narrow(data)):
        if name == b"meshformat":
            version, order, size = _format(body)
        elif name in (b"nodes", b"parametricnodes", b"nod", b"elements", b"elm"):
            rows = None if order else Rows(plain(body), f"${name.decode().capitalize()}, line")
            stream = Stream(body, 0, order) if rows is None else Stream(rows.values)
            if name.startswith(b"el"):
                blocks += (
                    _elements_4(stream, version, size)
                    if version >= 4
                    else _elements_2(stream, rows, version)
                )
            elif version >= 4:
                nodes += _nodes_4(stream, version, size)
            else:
                nodes.append(_nodes_2(stream, parametric=name == b"parametricnodes"))
    tags = np.concatenate([whole(tags) for tags, _ in nodes])
    return assemble(tags, np.concatenate([as_points(points) for _, points in nodes]), blocks)


def _sections(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    lower, position = data.lower(), 0
    while start := _SECTION.search(lower, position):
        end = lower.find(b"$end" + start[1], start.end())
        if end < 0:
            raise truncated(f"its section {show(data[start.start() : start.end(1)])} has no end")
        yield start[1], data[start.end() : end]
        position = end + 1


def _format(body: bytes) -> tuple[float, str, str]:
    """The version, the byte order (none for text) and the type of a count."""
    found = re.match(
        rb"\s*([24](?:\.\d)?)\s+([01])\s+([48])\s*?(?:(\x01\0\0\0)|(\0\0\0\x01)|\Z)", body
    )
    if not found:
        raise InputError(
            f"The MSH format {show(body.strip())} is not known. Save the mesh as version 4.1 or 2.2."
        )
    return (
        float(found[1]),
        "" if found[2] == b"0" else ">" if found[5] else "<",
        f"u{found[3].decode()}",
    )


def _count_2(stream: Stream) -> int:
    """The count that opens a section, which is text even in a binary file."""
    if not isinstance(stream.data, bytes):
        return stream.integers(1, "i4", "counts")[0]
    found = re.match(rb"\s*(\d{1,18})[ \r]*\n", stream.data)
    if not found:
        raise truncated("a section does not begin with its count")
    stream.position = found.end()
    return int(found[1])


def _nodes_2(stream: Stream, parametric: bool) -> Nodes:
    integer, real = stream.width("i4"), stream.width("f8")

    def end_of(at: Positions) -> Positions:
        at = at + integer + 3 * real
        # A dimension and an entity follow, and parameters on a curve or a surface.
        return at + 2 * integer + real * (stream.sizes_at(at, "i4") % 3) if parametric else at

    starts = stream.records(_count_2(stream), end_of, "nodes")
    return stream.at(starts, "i4"), stream.points_at(starts + integer, "f8")


def _elements_2(stream: Stream, rows: Rows | None, version: float) -> Iterator[Block]:
    count = _count_2(stream)
    if rows is not None:  # each line: number, type, tags, nodes
        starts = rows.starts[1:]
        rows.require(slice(1, None), 4)
        kinds = whole(stream.at(starts + 1, "i4"))
        firsts = starts + (3 + stream.sizes_at(starts + 2, "i4") if version >= 2 else 5)
        rows.require(slice(1, None), firsts - starts + _node_counts(kinds))
    else:  # runs of a type, a length and a number of tags; Gmsh itself writes runs of one element
        stream.data = stream.take(stream.left // 4, "i4", "elements")
        stream.position = 0

        def widths(at: Positions) -> Positions:
            return 1 + stream.sizes_at(at + 2, "i4") + _node_counts(stream.sizes_at(at, "i4"))

        runs = stream.records(
            None, lambda at: at + 3 + stream.sizes_at(at + 1, "i4") * widths(at), "elements"
        )
        lengths = stream.sizes_at(runs + 1, "i4")
        kinds = np.repeat(whole(stream.at(runs, "i4")), lengths)
        ends = np.repeat(runs + 3, lengths) + spans(1 + 0 * runs, lengths) * np.repeat(
            widths(runs), lengths
        )
        firsts = ends - _node_counts(kinds)
    if len(kinds) < count:
        raise truncated(f"it holds {len(kinds):,} of {count:,} elements")
    for kind in np.unique(kinds).tolist():
        yield (
            kind,
            whole(stream.at(firsts[kinds == kind, None] + np.arange(node_count(kind)), "i4")),
        )


def _node_counts(kinds: Positions) -> Positions:
    """Zero for types that are not known."""
    table = np.array([TYPES[kind][2] if kind in TYPES else 0 for kind in range(max(TYPES) + 2)])
    return table[kinds.clip(0, len(table) - 1)]


def _entities_4(
    stream: Stream, version: float, size: str, what: str
) -> Iterator[tuple[int, int, int]]:
    """The dimension, the kind and the length of each block. The caller reads a block before it asks for the next."""
    for _ in range(stream.integers(4 if version > 4 else 2, size, what)[0]):
        first, second, kind = stream.integers(3, "i4", what)
        yield (first if version > 4 else second) % 4, kind, stream.integers(1, size, what)[0]


def _nodes_4(stream: Stream, version: float, size: str) -> Iterator[Nodes]:
    integer, real = stream.width("i4"), stream.width("f8")
    for dimension, parametric, count in _entities_4(stream, version, size, "nodes"):
        width = real * (3 + (dimension if parametric else 0))
        if version > 4:
            yield (
                stream.take(count, size, "nodes"),
                stream.points_at(stream.fixed(count, width, "nodes"), "f8"),
            )
        else:
            starts = stream.fixed(count, integer + width, "nodes")
            yield stream.at(starts, "i4"), stream.points_at(starts + integer, "f8")


def _elements_4(stream: Stream, version: float, size: str) -> Iterator[Block]:
    for _, kind, count in _entities_4(stream, version, size, "elements"):
        width = 1 + node_count(kind)
        yield (
            kind,
            whole(stream.take(count * width, size if version > 4 else "i4", "elements")).reshape(
                -1, width
            )[:, 1:],
        )

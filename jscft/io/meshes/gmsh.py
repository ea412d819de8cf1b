"""Gmsh MSH, versions 1, 2, 4.0 and 4.1, ASCII and binary."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from jscft.core.errors import InputError
from jscft.geometry.repair.soup import Soup, as_points, spans
from jscft.io.meshes.gmsh_cells import Block, assemble, node_count, node_counts
from jscft.io.meshes.stream import Positions, Stream, whole
from jscft.io.meshes.text import Rows, narrow, plain, show, truncated

Nodes = tuple[Shaped[np.ndarray, " nodes"], Shaped[np.ndarray, "nodes 3"]]  # tags and coordinates
Elements = tuple[Int[np.ndarray, " records"], Positions]  # types, and where the node tags start

_NODE_SECTIONS = (b"nodes", b"parametricnodes", b"nod")
_ELEMENT_SECTIONS = (b"elements", b"elm")
_SECTION = re.compile(rb"\$(?P<name>\w+)[ \t]*(?:\r\n|\r|\n|\Z)")
_FORMAT = re.compile(
    rb"\s*(?P<version>[24](?:\.\d)?)\s+(?P<binary>[01])\s+(?P<size>[48])\s*?"
    rb"(?:\x01\0\0\0|(?P<big_endian>\0\0\0\x01)|\Z)"  # a binary file shows its byte order by a 1
)


class _Format(NamedTuple):
    """The defaults are those of version 1, which has no section $MeshFormat."""

    version: float = 1.0
    is_binary: bool = False
    byte_order: str = "<"
    count_kind: str = "u8"


def read_gmsh(data: bytes) -> Soup:
    """The cells of every section of nodes or elements. Other sections are passed over."""
    form = _Format()
    nodes: list[Nodes] = [(np.empty(0), np.empty((0, 3)))]
    blocks: list[Block] = []
    for name, body in _sections(narrow(data)):
        if name == b"meshformat":
            form = _read_format(body)
        elif name in _NODE_SECTIONS:
            nodes += _read_nodes(name, body, form)
        elif name in _ELEMENT_SECTIONS:
            blocks += _read_elements(name, body, form)
    all_tags = np.concatenate([whole(tags) for tags, _ in nodes])
    all_points = np.concatenate([as_points(points) for _, points in nodes])
    return assemble(all_tags, all_points, blocks)


def _sections(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Each section's name, in lower case, and its body."""
    lower = data.lower()
    position = 0
    while opening := _SECTION.search(lower, position):
        end = lower.find(b"$end" + opening["name"], opening.end())
        if end < 0:
            title = data[opening.start() : opening.end("name")]
            raise truncated(f"its section {show(title)} has no end")
        yield opening["name"], data[opening.end() : end]
        position = end + 1


def _read_format(body: bytes) -> _Format:
    found = _FORMAT.match(body)
    if not found:
        raise InputError(
            f"The MSH format {show(body.strip())} is not known. "
            "Save the mesh as version 4.1 or 2.2."
        )
    return _Format(
        version=float(found["version"]),
        is_binary=found["binary"] == b"1",
        byte_order=">" if found["big_endian"] else "<",
        count_kind=f"u{found['size'].decode()}",
    )


def _rows(name: bytes, body: bytes) -> Rows:
    return Rows(plain(body), f"${name.decode().capitalize()}, line")


def _stream(name: bytes, body: bytes, form: _Format) -> Stream:
    return Stream(body, 0, form.byte_order) if form.is_binary else Stream(_rows(name, body).values)


def _read_nodes(name: bytes, body: bytes, form: _Format) -> list[Nodes]:
    stream = _stream(name, body, form)
    if form.version >= 4:
        return list(_nodes_v4(stream, form))
    return [_nodes_v2(stream, is_parametric=name == b"parametricnodes")]


def _read_elements(name: bytes, body: bytes, form: _Format) -> Iterator[Block]:
    if form.version >= 4:
        return _elements_v4(_stream(name, body, form), form)
    if form.is_binary:
        return _binary_elements_v2(Stream(body, 0, form.byte_order))
    return _text_elements_v2(_rows(name, body), form.version)


# Versions 1 and 2: a section is one count, and that many records.


def _opening_count(stream: Stream) -> int:
    """The count that opens a section, which is text even in a binary file."""
    if not isinstance(stream.data, bytes):
        return stream.integer("i4", "counts")
    found = re.match(rb"\s*(\d{1,18})[ \r]*\n", stream.data)
    if not found:
        raise truncated("a section does not begin with its count")
    stream.position = found.end()
    return int(found[1])


def _nodes_v2(stream: Stream, is_parametric: bool) -> Nodes:
    integer = stream.width("i4")
    real = stream.width("f8")

    def end_of_node(starts: Positions) -> Positions:
        after_point = starts + integer + 3 * real
        if not is_parametric:
            return after_point
        # A dimension and an entity follow, then one parameter on a curve or two on a surface.
        parameters = stream.sizes_at(after_point, "i4") % 3
        return after_point + 2 * integer + real * parameters

    return _tags_and_points(stream, stream.records(_opening_count(stream), end_of_node, "nodes"))


def _tags_and_points(stream: Stream, starts: Positions) -> Nodes:
    return stream.at(starts, "i4"), stream.points_at(starts + stream.width("i4"), "f8")


def _text_elements_v2(rows: Rows, version: float) -> Iterator[Block]:
    """A row is an element's number and type, a count of tags and the tags, and its nodes.

    In version 1, three numbers stand in the place of the count and the tags.
    """
    stream = Stream(rows.values)
    count = _opening_count(stream)
    element_rows = slice(1, None)
    rows.require(element_rows, 4)
    starts = rows.starts[element_rows]
    types = whole(stream.at(starts + 1, "i4"))
    before_nodes = 3 + stream.sizes_at(starts + 2, "i4") if version >= 2 else 5
    rows.require(element_rows, before_nodes + node_counts(types))
    return _blocks_v2(stream, (types, starts + before_nodes), count)


def _binary_elements_v2(section: Stream) -> Iterator[Block]:
    """Elements come in runs, each headed by their type, how many they are and their count of tags.

    An element is its number, its tags and its nodes. Gmsh itself writes runs of one element.
    """
    count = _opening_count(section)
    stream = Stream(section.take(section.left // 4, "i4", "elements"))
    heading = 3

    def run_lengths(runs: Positions) -> Positions:
        return stream.sizes_at(runs + 1, "i4")

    def element_widths(runs: Positions) -> Positions:
        return 1 + stream.sizes_at(runs + 2, "i4") + node_counts(stream.sizes_at(runs, "i4"))

    def end_of_run(runs: Positions) -> Positions:
        return runs + heading + run_lengths(runs) * element_widths(runs)

    runs = stream.records_up_to(stream.left, end_of_run, "elements")
    lengths = run_lengths(runs)
    types = np.repeat(whole(stream.at(runs, "i4")), lengths)
    widths = np.repeat(element_widths(runs), lengths)
    place_in_run = spans(np.ones_like(runs), lengths)  # from 1
    ends = np.repeat(runs + heading, lengths) + place_in_run * widths
    return _blocks_v2(stream, (types, ends - node_counts(types)), count)


def _blocks_v2(stream: Stream, elements: Elements, declared: int) -> Iterator[Block]:
    types, first_nodes = elements
    if len(types) < declared:
        raise truncated(f"it holds {len(types):,} of {declared:,} elements")
    for cell_type in np.unique(types).tolist():
        positions = first_nodes[types == cell_type, None] + np.arange(node_count(cell_type))
        yield cell_type, whole(stream.at(positions, "i4"))


# Versions 4.0 and 4.1: a section has a block of records for each entity of the geometry.


def _block_headings_v4(stream: Stream, form: _Format, what: str) -> Iterator[tuple[int, int, int]]:
    """Of each block: its dimension, its element type or whether it is parametric, and its length.

    The caller reads a block before it asks for the next.
    """
    is_v4_0 = form.version == 4
    section_heading = stream.integers(2 if is_v4_0 else 4, form.count_kind, what)
    for _ in range(section_heading[0]):
        first, second, third = stream.integers(3, "i4", what)
        dimension = second if is_v4_0 else first  # the other is the entity's tag
        yield dimension % 4, third, stream.integer(form.count_kind, what)


def _nodes_v4(stream: Stream, form: _Format) -> Iterator[Nodes]:
    for dimension, is_parametric, count in _block_headings_v4(stream, form, "nodes"):
        parameters = dimension if is_parametric else 0
        width = stream.width("f8") * (3 + parameters)
        if form.version == 4:  # each tag stands before its point
            starts = stream.equal_records(count, stream.width("i4") + width, "nodes")
            yield _tags_and_points(stream, starts)
        else:  # all tags come first
            tags = stream.take(count, form.count_kind, "nodes")
            yield tags, stream.points_at(stream.equal_records(count, width, "nodes"), "f8")


def _elements_v4(stream: Stream, form: _Format) -> Iterator[Block]:
    tag_kind = "i4" if form.version == 4 else form.count_kind
    for _, cell_type, count in _block_headings_v4(stream, form, "elements"):
        width = 1 + node_count(cell_type)  # an element's own tag comes first
        tags = whole(stream.take(count * width, tag_kind, "elements"))
        yield cell_type, tags.reshape(-1, width)[:, 1:]

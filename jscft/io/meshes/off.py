"""Geomview OFF and its variants with colours, normals and texture coordinates."""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jscft.core.errors import InputError
from jscft.geometry.repair.soup import Soup, as_points, by_size, checked_indices
from jscft.io.meshes.stream import EndOf, Lists, Positions, Stream
from jscft.io.meshes.text import Rows, blank_lines, narrow, plain, truncated

KEYWORD = re.compile(
    rb"(?:\s|#[^\r\n]*+)*+"  # blanks and comments
    # Letter case matters once: NOFF has normals, and nOFF states its dimension.
    rb"(?P<extras>(?:ST|C|(?!(?-i:nOFF))N)*+)(?P<weight>4?)(?P<dimension>n?)OFF"
    rb"(?P<binary>[ \t]+BINARY[^\n]*\n)?",
    re.I,
)
# What each prefix adds to a vertex: texture coordinates, a colour, a normal.
_EXTRA_NUMBERS = {b"st": 2, b"c": 4, b"n": 3}


class _Header(NamedTuple):
    """What the keyword and the counts declare."""

    vertices: int
    faces: int
    dimension: int
    coordinates: int  # of a vertex: the dimension, and one more if they are homogeneous
    extras: int  # numbers of a vertex after its coordinates


def read_off(data: bytes) -> Soup:
    """The polygons of a text or binary file. Text may lack the keyword."""
    data = narrow(data)
    keyword = KEYWORD.match(data)
    flags = keyword.groupdict(b"") if keyword else dict.fromkeys(KEYWORD.groupindex, b"")
    start = keyword.end() if keyword else 0
    if flags["binary"]:
        return _read_binary(Stream(data, start, ">"), flags)
    return _read_text(Rows(blank_lines(data[:start]) + plain(data[start:])), flags)


def _read_header(stream: Stream, flags: dict[str, bytes]) -> _Header:
    """All but the count of edges, which is of no use."""
    dimension = stream.integer("i4", "counts") if flags["dimension"] else 3
    if dimension not in (2, 3):
        raise InputError(
            f"The vertices have {dimension} coordinates. "
            "Export the surface in two or three dimensions."
        )
    vertices, faces = stream.integers(2, "i4", "counts")
    prefixes = flags["extras"].lower()
    extras = sum(count * prefixes.count(prefix) for prefix, count in _EXTRA_NUMBERS.items())
    return _Header(vertices, faces, dimension, dimension + len(flags["weight"]), extras)


def _read_binary(stream: Stream, flags: dict[str, bytes]) -> Soup:
    header = _read_header(stream, flags)
    stream.take(1, "i4", "counts")

    def end_of_face(starts: Positions) -> Positions:
        """A face is a list of indices, and then a list of colour components."""
        return stream.list_ends_at(stream.list_ends_at(starts))

    coordinates, faces = _read_records(stream, header, end_of_face)
    return _assemble(header, coordinates, faces)


def _read_text(rows: Rows, flags: dict[str, bytes]) -> Soup:
    stream = Stream(rows.values)
    header = _read_header(stream, flags)
    # Some programs leave the count of edges out, and some give each count a line of its own.
    if stream.position not in rows.starts or (rows.sizes[:3] == 1).all():
        stream.take(1, "i4", "counts")

    first_row = int(np.searchsorted(rows.starts, stream.position))
    if _has_a_row_for_each_record(rows, first_row, header):
        return _read_by_rows(rows, first_row, stream, header)
    coordinates, faces = _read_records(stream, header, stream.list_ends_at)
    if stream.left:
        raise truncated(
            f"it has {len(rows):,} lines "
            f"for {header.vertices:,} vertices and {header.faces:,} faces"
        )
    return _assemble(header, coordinates, faces)


def _has_a_row_for_each_record(rows: Rows, first_row: int, header: _Header) -> bool:
    if min(header.vertices, header.faces) < 0:
        return False
    has_enough_rows = len(rows) >= first_row + header.vertices + header.faces
    first_is_whole = (rows.sizes[first_row : first_row + 1] >= header.coordinates).all()
    return has_enough_rows and bool(first_is_whole)


def _read_by_rows(rows: Rows, first_row: int, stream: Stream, header: _Header) -> Soup:
    """A row may end in numbers that the keyword does not declare, such as a face's colour."""
    vertex_rows = slice(first_row, first_row + header.vertices)
    face_rows = slice(vertex_rows.stop, vertex_rows.stop + header.faces)
    coordinates = rows.columns(vertex_rows, header.coordinates)
    face_starts = rows.starts[face_rows]
    rows.require(face_rows, 1 + stream.sizes_at(face_starts, "i4"))
    soup = _assemble(header, coordinates, stream.lists_at(face_starts))
    if len(rows) > face_rows.stop:
        first_ignored = rows.where(face_rows.stop)
        soup.notes.append(
            f"Ignored the lines from {first_ignored} on, after the last declared face."
        )
    return soup


def _read_records(
    stream: Stream, header: _Header, end_of_face: EndOf
) -> tuple[Float[np.ndarray, "vertices coordinates"], Lists]:
    """Lines mean nothing here, so the keyword must account for every number."""
    width = header.coordinates + header.extras
    vertices = stream.take(header.vertices * width, "f4", "vertices").reshape(-1, width)
    face_starts = stream.records(header.faces, end_of_face, "faces")
    return vertices[:, : header.coordinates], stream.lists_at(face_starts)


def _assemble(
    header: _Header, coordinates: Float[np.ndarray, "vertices coordinates"], faces: Lists
) -> Soup:
    if header.coordinates > header.dimension:
        with np.errstate(all="ignore"):  # the clean-up refuses what is not finite
            coordinates = coordinates[:, :-1] / coordinates[:, -1:]
    indices, sizes = faces
    indices = checked_indices(indices, sizes, len(coordinates))
    return Soup(as_points(coordinates), by_size(indices, sizes))

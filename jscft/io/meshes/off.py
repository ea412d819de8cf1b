"""Geomview OFF and its variants with colours, normals and texture coordinates."""

import re

import numpy as np
from jaxtyping import Float

from jscft.core.errors import InputError
from jscft.geometry.repair.soup import Soup, as_points, by_size, checked_indices, spans
from jscft.io.meshes.stream import Positions, Stream, whole
from jscft.io.meshes.text import Rows, narrow, plain, truncated

# Letter case matters once: NOFF has normals, and nOFF states its dimension.
KEYWORD = re.compile(
    rb"(?:\s|#[^\r\n]*+)*+(?P<extras>(?:ST|C|(?!(?-i:nOFF))N)*+)(?P<weight>4?)(?P<dimension>n?)OFF"
    rb"(?P<binary>[ \t]+BINARY[^\n]*\n)?",
    re.I,
)


def read_off(data: bytes) -> Soup:
    data = narrow(data)
    keyword = KEYWORD.match(data)
    flags = keyword.groupdict(b"") if keyword else dict.fromkeys(KEYWORD.groupindex, b"")
    start = keyword.end() if keyword else 0
    if flags["binary"]:
        rows, stream = None, Stream(data, start, ">")
    else:
        rows = Rows(b"\n" * plain(data[:start]).count(b"\n") + plain(data[start:]))
        stream = Stream(rows.values)
    dimension = stream.integers(1, "i4", "counts")[0] if flags["dimension"] else 3
    if dimension not in (2, 3):
        raise InputError(
            f"The vertices have {dimension} coordinates. Export the surface in two or three dimensions."
        )
    columns = dimension + len(flags["weight"])
    points, faces = stream.integers(2, "i4", "counts")
    # The count of edges is of no use, and some programs leave it out.
    if rows is None or stream.position not in rows.starts or (rows.sizes[:3] == 1).all():
        stream.take(1, "i4", "counts")
    if rows is not None and min(points, faces) >= 0:
        first = int(np.searchsorted(rows.starts, stream.position))
        if len(rows) >= first + points + faces and (rows.sizes[first : first + 1] >= columns).all():
            coordinates = rows.columns(slice(first, first + points), columns)
            listed = slice(first + points, first + points + faces)
            rows.require(listed, 1 + stream.sizes_at(rows.starts[listed], "i4"))
            soup = _assemble(coordinates, dimension, stream, rows.starts[listed])
            if len(rows) > listed.stop:
                soup.notes.append(
                    f"Ignored the lines from {rows.where(listed.stop)} on, after the last declared face."
                )
            return soup
    # Lines mean nothing here, so the keyword must account for every number.
    columns_in_all = columns + sum(
        {b"s": 2, b"c": 4, b"n": 3}.get(bytes([key]), 0) for key in flags["extras"].lower()
    )
    coordinates = stream.take(points * columns_in_all, "f4", "vertices").reshape(
        -1, columns_in_all
    )[:, :columns]

    def end_of(at: Positions) -> Positions:
        for _ in range(1 if rows is not None else 2):  # a binary face has a list of colours too
            at = at + stream.width("i4") * (1 + stream.sizes_at(at, "i4"))
        return at

    starts = stream.records(faces, end_of, "faces")
    if rows is not None and stream.left:
        raise truncated(f"it has {len(rows):,} lines for {points:,} vertices and {faces:,} faces")
    return _assemble(coordinates, dimension, stream, starts)


def _assemble(
    coordinates: Float[np.ndarray, "points _"], dimension: int, stream: Stream, faces: Positions
) -> Soup:
    if coordinates.shape[1] > dimension:
        with np.errstate(all="ignore"):  # the clean-up refuses what is not finite
            coordinates = coordinates[:, :-1] / coordinates[:, -1:]
    sizes, width = whole(stream.at(faces, "i4")), stream.width("i4")
    indices = checked_indices(
        stream.at(spans(faces + width, sizes, width), "i4"), sizes, len(coordinates)
    )
    return Soup(as_points(coordinates), by_size(indices, sizes))

"""Wavefront OBJ."""

import re

import numpy as np
from jaxtyping import Bool, Float, Int

from jscft.core.errors import InputError
from jscft.geometry.repair.soup import Soup, as_points, by_size
from jscft.io.meshes.text import JOINED, Rows, narrow, plain


def read_obj(data: bytes) -> Soup:
    """The polygons of the 'v' and 'f' lines. All other lines are ignored."""
    text = _statements(data)
    lines = _Lines(text)
    is_vertex = lines.have_keyword("v")
    is_face = lines.have_keyword("f")
    points = Rows(lines.arguments(is_vertex))
    # Texture and normal indices follow slashes.
    faces = Rows(re.sub(rb"/\S*", b"", lines.arguments(is_face)))

    if len(points) != is_vertex.sum():
        raise InputError(
            "A 'v' line has no coordinates, so the file is truncated or damaged. Export it again."
        )
    # A last line without its end is the only sign of truncation that the format gives.
    if is_face[-1]:
        faces.require(slice(-1, None), 3)
    vertices = _coordinates(points)
    if len(faces) != is_face.sum():
        raise InputError(
            "An 'f' line has no indices, so the file is truncated or damaged. Export it again."
        )
    indices = _indices(faces, np.cumsum(is_vertex)[is_face], len(points))
    if b"\nsurf " in text:
        raise InputError(
            "The file holds free-form (NURBS) surfaces, not only faces. "
            "Export it as a polygon mesh."
        )
    return Soup(vertices, by_size(indices, faces.sizes))


def _statements(data: bytes) -> bytes:
    """One statement a line, without indentation. A backslash continues a line."""
    text = re.sub(rb"\\[ \t]*\n", JOINED, b"\n" + plain(narrow(data)))
    return re.sub(rb"\n[ \t]+", b"\n", text)[1:]


class _Lines:
    """The lines of a text, selected without a loop over them."""

    def __init__(self, text: bytes) -> None:
        # The padding gives even an empty last line two characters to look at.
        self._codes = np.frombuffer(text + b"\n\n", np.uint8)
        self._starts = np.r_[0, np.flatnonzero(self._codes[:-2] == ord("\n")) + 1]

    def have_keyword(self, letter: str) -> Bool[np.ndarray, " lines"]:
        """Whether each line's first word is this letter."""
        begins_with_letter = self._codes[self._starts] == ord(letter)
        return begins_with_letter & (self._codes[self._starts + 1] <= ord(" "))

    def arguments(self, chosen: Bool[np.ndarray, " lines"]) -> bytes:
        """The text with these lines' keywords removed, and the other lines left blank."""
        codes = self._codes
        is_kept = np.repeat(chosen, np.diff(self._starts, append=len(codes)))
        is_kept[self._starts] = False
        return codes[is_kept | (codes == ord("\n")) | (codes == ord(JOINED))].tobytes()


def _coordinates(points: Rows) -> Float[np.ndarray, "vertices 3"]:
    """What follows z is a colour, or a weight that only free-form surfaces use."""
    is_planar = len(points) > 0 and (points.sizes == 2).all()
    return as_points(points.columns(slice(None), 2 if is_planar else 3))


def _indices(
    faces: Rows, vertices_before: Int[np.ndarray, " faces"], count: int
) -> Int[np.ndarray, " all"]:
    """Indices from 0. The file counts from 1, or if negative back from the vertices so far."""
    so_far = np.repeat(vertices_before, faces.sizes)
    indices = np.where(faces.values < 0, faces.values + so_far, faces.values - 1)
    is_valid = (indices >= 0) & (indices < count) & (indices == np.floor(indices))
    if not is_valid.all():
        first_bad = is_valid.argmin()
        row = int(np.searchsorted(faces.starts, first_bad, side="right")) - 1
        raise InputError(
            f"The face in {faces.where(row)} has the vertex index {faces.values[first_bad]:.12g}, "
            f"which is out of range: the {count} vertices have whole numbers from 1. "
            "Correct it or export the file again."
        )
    return indices.astype(np.int64)

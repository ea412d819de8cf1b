"""Wavefront OBJ."""

import re

import numpy as np

from jscft.core.errors import InputError
from jscft.geometry.repair.soup import Soup, as_points, by_size
from jscft.io.meshes.text import JOINED, Rows, narrow, plain


def read_obj(data: bytes) -> Soup:
    text = b"\n" + plain(narrow(data))
    text = re.sub(rb"\n[ \t]+", b"\n", re.sub(rb"\\[ \t]*\n", JOINED, text))[1:]
    codes = np.frombuffer(text + b"\n\n", np.uint8)
    starts = np.r_[0, np.flatnonzero(codes[:-2] == ord("\n")) + 1]
    is_vertex, is_face = (
        (codes[starts] == ord(key)) & (codes[starts + 1] <= ord(" ")) for key in "vf"
    )

    def select(lines: np.ndarray) -> bytes:
        """These lines without their keyword, and the others left blank."""
        keep = np.repeat(lines, np.diff(starts, append=len(codes)))
        keep[starts] = False
        return codes[keep | (codes == ord("\n")) | (codes == ord(JOINED))].tobytes()

    points = Rows(select(is_vertex))
    faces = Rows(
        re.sub(rb"/\S*", b"", select(is_face))
    )  # texture and normal indices follow slashes
    if len(points) != is_vertex.sum():
        raise InputError(
            "A 'v' line has no coordinates, so the file is truncated or damaged. Export it again."
        )
    if is_face[
        -1
    ]:  # a last line without its end is the only sign of truncation that the format gives
        faces.require(slice(-1, None), 3)
    planar = len(points) > 0 and (points.sizes == 2).all()
    # What follows z is a colour, or a weight that only free-form surfaces use.
    soup = Soup(as_points(points.columns(slice(None), 2 if planar else 3)))
    if len(faces) != is_face.sum():
        raise InputError(
            "An 'f' line has no indices, so the file is truncated or damaged. Export it again."
        )
    # A negative index counts back from the vertices so far.
    so_far = np.repeat(np.cumsum(is_vertex)[is_face], faces.sizes)
    indices = np.where(faces.values < 0, faces.values + so_far, faces.values - 1)
    bad = ~((indices >= 0) & (indices < len(points)) & (indices == np.floor(indices)))
    if bad.any():
        row = int(np.searchsorted(faces.starts, bad.argmax(), side="right")) - 1
        raise InputError(
            f"The face in {faces.where(row)} has the vertex index {faces.values[bad.argmax()]:.12g}, which is out of "
            f"range: the {len(points)} vertices have whole numbers from 1. Correct it or export the file again."
        )
    soup.faces = by_size(indices.astype(np.int64), faces.sizes)
    if b"\nsurf " in text:
        raise InputError(
            "The file holds free-form (NURBS) surfaces, not only faces. Export it as a polygon mesh."
        )
    return soup

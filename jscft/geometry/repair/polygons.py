"""Cutting polygons into triangles, all those of one size at once."""

import numpy as np
from jaxtyping import Bool, Float, Int

from jscft.core.errors import InputError
from jscft.geometry.mesh import Points, edge_keys, place
from jscft.geometry.repair.soup import Polygons, side_ends

MAX_CONCAVE_CORNERS = 10_000  # ear clipping is quadratic in the corners of one polygon
_STRAIGHT = 1e-5  # the sine of a turn that rounding of the coordinates can explain
_TRUE_EAR = 3  # more than two sines can differ by

Triangles = Int[np.ndarray, "triangles 3"]
Outlines = Float[np.ndarray, "polygons corners 2"]


def triangulate(vertices: Points, blocks: list[Polygons]) -> Triangles:
    """Triangles that cover each polygon once. They use all its corners, so neighbours conform."""
    parts = [np.empty((0, 3), np.int64)]
    for block in blocks:
        size = block.shape[1]
        if size == 3:
            parts.append(block)
            continue
        outlines = _flatten(vertices[block])
        turns = _turn(np.roll(outlines, 1, axis=1), outlines, np.roll(outlines, -1, axis=1))
        is_convex = (turns > _STRAIGHT).all(axis=1)
        convex = block[is_convex]
        concave = block[~is_convex]
        if size == 4:
            convex = _avoid_taken_diagonals(convex, blocks)
        parts.append(_fans(convex))
        if not len(concave):
            continue
        if size > MAX_CONCAVE_CORNERS:
            raise InputError(
                f"The concave face at {place(vertices[concave[0, 0]])} has {size:,} corners, and "
                f"the limit is {MAX_CONCAVE_CORNERS:,}. Export the surface as triangles."
            )
        parts.append(_clip_ears(outlines[~is_convex], concave))
    return np.concatenate(parts)


def _fans(polygons: Polygons) -> Triangles:
    """Convex polygons, cut along the diagonals from their first corners."""
    second = np.arange(1, polygons.shape[1] - 1)
    fan = np.stack([np.zeros_like(second), second, second + 1], axis=1)
    return polygons[:, fan].reshape(-1, 3)


def _avoid_taken_diagonals(quads: Polygons, blocks: list[Polygons]) -> Polygons:
    """Turn the quads whose first diagonal is an edge elsewhere, as at a vertex with two faces."""
    diagonals = edge_keys(quads[:, ::2])
    sides = [edge_keys(side_ends(block)) for block in blocks]
    keys = np.sort(np.concatenate([diagonals, *sides]))
    repeated = keys[1:][keys[1:] == keys[:-1]]
    taken = np.isin(diagonals, repeated, kind="sort")
    return np.where(taken[:, None], np.roll(quads, 1, axis=1), quads)


def _flatten(corners: Float[np.ndarray, "polygons corners 3"]) -> Outlines:
    """Each polygon seen along its normal, counter-clockwise.

    It is projected onto the coordinate plane that is nearest to its own. That shears it, which
    keeps the sense of every turn.
    """
    corners = corners - corners[:, :1]
    normals = np.cross(corners, np.roll(corners, -1, axis=1)).sum(axis=1)
    up_axis = np.abs(normals).argmax(axis=1)
    normal_up = normals[np.arange(len(up_axis)), up_axis]
    plane_axes = (up_axis[:, None] + np.where(normal_up[:, None] > 0, [1, 2], [2, 1])) % 3
    in_plane = np.take_along_axis(corners, plane_axes[:, None, :], axis=2)
    heights = np.take_along_axis(corners, up_axis[:, None, None], axis=2)
    normal_up = np.where(normals.any(axis=1), normal_up, 1.0)
    tilts = np.take_along_axis(normals, plane_axes, axis=1) / normal_up[:, None]
    return in_plane - heights * tilts[:, None, :]


def _turn(
    a: Float[np.ndarray, "*#shape 2"],
    b: Float[np.ndarray, "*#shape 2"],
    c: Float[np.ndarray, "*#shape 2"],
) -> Float[np.ndarray, "*shape"]:
    """The sine of the left turn at b on the way from a to c."""
    u = b - a
    v = c - b
    lengths = np.sqrt((u[..., 0] ** 2 + u[..., 1] ** 2) * (v[..., 0] ** 2 + v[..., 1] ** 2))
    return (u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]) / np.where(lengths > 0, lengths, 1.0)


def _clip_ears(outlines: Outlines, polygons: Polygons) -> Triangles:
    """Cut off the best ear of every polygon until none is left.

    An ear is a corner, its tip, with its two neighbours. A true one turns left and holds no other
    corner.
    """
    count, size = polygons.shape
    rows = np.arange(count)
    # The corners that remain form a ring, linked both ways.
    before = np.tile(np.roll(np.arange(size), 1), (count, 1))
    after = np.tile(np.roll(np.arange(size), -1), (count, 1))
    remaining: Bool[np.ndarray, "polygons corners"] = np.ones((count, size), bool)

    def merit(tip: Int[np.ndarray, " polygons"]) -> Float[np.ndarray, " polygons"]:
        """True ears come first, fat before thin. An outline that crosses itself may have none."""
        ear = (before[rows, tip], tip, after[rows, tip])
        a, b, c = (outlines[rows, corner] for corner in ear)
        inside = remaining.copy()
        for corner in ear:
            # Comparing vertices, not corners, lets an ear touch the bridge to a hole.
            inside &= polygons != polygons[rows, corner][:, None]
        for start, end in (a, b), (b, c), (c, a):
            inside &= _turn(start[:, None], end[:, None], outlines) > -_STRAIGHT
        turn = _turn(a, b, c)
        is_true = (turn > _STRAIGHT) & ~inside.any(axis=1)
        least_sine = np.minimum(turn, np.minimum(_turn(b, c, a), _turn(c, a, b)))
        return least_sine + _TRUE_EAR * is_true

    merits = np.stack([merit(np.full(count, tip)) for tip in range(size)], axis=1)
    triangles = []
    for _ in range(size - 2):
        tip = merits.argmax(axis=1)
        previous = before[rows, tip]
        following = after[rows, tip]
        triangles.append(polygons[rows[:, None], np.stack([previous, tip, following], axis=1)])
        after[rows, previous] = following
        before[rows, following] = previous
        remaining[rows, tip] = False
        merits[rows, tip] = -np.inf
        merits[rows, previous] = merit(previous)
        merits[rows, following] = merit(following)
    return np.concatenate(triangles)

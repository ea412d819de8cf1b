"""Cutting polygons into triangles, all those of one size at once."""

import numpy as np
from jaxtyping import Bool, Float, Int

from jscft.core.errors import InputError
from jscft.geometry.mesh import Points, edge_keys, place
from jscft.geometry.repair.soup import Polygons, side_ends

MAX_CONCAVE_CORNERS = 10_000  # ear clipping is quadratic in the corners of one polygon
_STRAIGHT = 1e-5  # the sine of a turn that rounding of the coordinates can explain

Triangles = Int[np.ndarray, "triangles 3"]
Outlines = Float[np.ndarray, "polygons corners 2"]


def triangulate(vertices: Points, blocks: list[Polygons]) -> Triangles:
    """Triangles that cover each polygon once and use all its corners, so that neighbours still conform."""
    parts = [np.empty((0, 3), np.int64)]
    for block in blocks:
        size = block.shape[1]
        if size == 3:
            parts.append(block)
            continue
        outlines = _flatten(vertices[block])
        convex = (
            _turn(np.roll(outlines, 1, axis=1), outlines, np.roll(outlines, -1, axis=1)) > _STRAIGHT
        ).all(axis=1)
        fans = _avoid_taken_diagonals(block[convex], blocks) if size == 4 else block[convex]
        second = np.arange(1, size - 1)
        parts.append(fans[:, np.stack([0 * second, second, second + 1], axis=1)].reshape(-1, 3))
        if convex.all():
            continue
        if size > MAX_CONCAVE_CORNERS:
            raise InputError(
                f"The concave face at {place(vertices[block[~convex][0, 0]])} has {size:,} corners, and the limit is "
                f"{MAX_CONCAVE_CORNERS:,}. Export the surface as triangles."
            )
        parts.append(_clip_ears(outlines[~convex], block[~convex]))
    return np.concatenate(parts)


def _avoid_taken_diagonals(quads: Polygons, blocks: list[Polygons]) -> Polygons:
    """Turn the quads whose first diagonal is an edge elsewhere, as happens around a vertex with two faces."""
    diagonals = edge_keys(quads[:, ::2])
    keys = np.sort(np.concatenate([diagonals, *(edge_keys(side_ends(block)) for block in blocks)]))
    taken = np.isin(diagonals, keys[1:][keys[1:] == keys[:-1]], kind="sort")
    return np.where(taken[:, None], np.roll(quads, 1, axis=1), quads)


def _flatten(corners: Float[np.ndarray, "polygons corners 3"]) -> Outlines:
    """Each polygon seen along the axis nearest to its normal, counter-clockwise."""
    corners = corners - corners[:, :1]
    normals = np.cross(corners, np.roll(corners, -1, axis=1)).sum(axis=1)
    axis = np.abs(normals).argmax(axis=1)
    upward = normals[np.arange(len(axis)), axis] > 0
    kept = (axis[:, None] + np.where(upward[:, None], [1, 2], [2, 1])) % 3
    outlines = np.take_along_axis(corners, kept[:, None, :], axis=2)
    # A shear keeps the sense of every turn, so any axis that is not in the plane will do.
    height = np.take_along_axis(corners, axis[:, None, None], axis=2)
    steepest = np.where(normals.any(axis=1), normals[np.arange(len(axis)), axis], 1.0)
    return (
        outlines
        - height * (np.take_along_axis(normals, kept, axis=1) / steepest[:, None])[:, None, :]
    )


def _turn(
    a: Float[np.ndarray, "*shape 2"],
    b: Float[np.ndarray, "*shape 2"],
    c: Float[np.ndarray, "*shape 2"],
) -> Float[np.ndarray, "*shape"]:
    """The sine of the left turn at b on the way from a to c."""
    u, v = b - a, c - b
    lengths = np.sqrt((u[..., 0] ** 2 + u[..., 1] ** 2) * (v[..., 0] ** 2 + v[..., 1] ** 2))
    return (u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]) / np.where(lengths > 0, lengths, 1.0)


def _clip_ears(outlines: Outlines, polygons: Polygons) -> Triangles:
    """Cut off the best ear of every polygon until none is left."""
    count, size = polygons.shape
    rows = np.arange(count)
    before, after = (np.tile(np.roll(np.arange(size), shift), (count, 1)) for shift in (1, -1))
    left: Bool[np.ndarray, "polygons corners"] = np.ones((count, size), bool)

    def merit(tip: Int[np.ndarray, " polygons"]) -> Float[np.ndarray, " polygons"]:
        ear = (before[rows, tip], tip, after[rows, tip])
        a, b, c = (outlines[rows, corner] for corner in ear)
        inside = left.copy()
        for corner, start, end in zip(ear, (a, b, c), (b, c, a), strict=True):
            # Comparing vertices, not corners, lets an ear touch the bridge to a hole.
            inside &= polygons != polygons[rows, corner][:, None]
            inside &= _turn(start[:, None], end[:, None], outlines) > -_STRAIGHT
        turn = _turn(a, b, c)
        # True ears come first, fat before thin; an outline that crosses itself may have none.
        fatness = np.minimum(turn, np.minimum(_turn(b, c, a), _turn(c, a, b)))
        return fatness + 3 * ((turn > _STRAIGHT) & ~inside.any(axis=1))

    merits = np.stack([merit(np.full(count, tip)) for tip in range(size)], axis=1)
    triangles = []
    for _ in range(size - 2):
        tip = merits.argmax(axis=1)
        a, c = before[rows, tip], after[rows, tip]
        triangles.append(polygons[rows[:, None], np.stack([a, tip, c], axis=1)])
        after[rows, a], before[rows, c] = c, a
        left[rows, tip], merits[rows, tip] = False, -np.inf
        merits[rows, a], merits[rows, c] = merit(a), merit(c)
    return np.concatenate(triangles)

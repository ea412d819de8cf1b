"""The part of each flat triangle where a function that is linear on it is positive."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jscft.geometry.mesh import Mesh


class Clipped(NamedTuple):
    """What is inside each triangle.

    Attributes:
        shares: The fraction of its area where the function is positive.
        moments: That share times the centroid of that part.
        interface_lengths: The length of the line where the function is zero.
    """

    shares: Float[np.ndarray, " triangles"]
    moments: Float[np.ndarray, "triangles 3"]
    interface_lengths: Float[np.ndarray, " triangles"]


def clip(mesh: Mesh, level: Float[np.ndarray, " vertices"]) -> Clipped:
    """Cut every triangle along the line where `level` is zero."""
    inside = level[mesh.cells] > 0
    corners_inside = inside.sum(axis=1)
    shares = (corners_inside >= 2).astype(float)
    moments = shares[:, None] * sum(mesh.vertices[mesh.cells.T]) / 3
    lengths = np.zeros(len(mesh.cells))

    # The interface cuts off one corner, the tip, which is all that is inside or all that is not.
    cut = np.flatnonzero((corners_inside == 1) | (corners_inside == 2))
    tip_is_inside = corners_inside[cut] == 1
    tip_corner = (inside[cut] == tip_is_inside[:, None]).argmax(axis=1)
    tip, left, right = (mesh.cells[cut, (tip_corner + turn) % 3] for turn in range(3))
    left_fraction, left_point = crossings(mesh, level, tip, left)
    right_fraction, right_point = crossings(mesh, level, tip, right)

    change = np.where(tip_is_inside, 1, -1) * left_fraction * right_fraction
    shares[cut] += change
    moments[cut] += change[:, None] * (mesh.vertices[tip] + left_point + right_point) / 3
    lengths[cut] = np.linalg.norm(left_point - right_point, axis=1)
    return Clipped(shares, moments, lengths)


def crossings(
    mesh: Mesh,
    level: Float[np.ndarray, " vertices"],
    start: Int[np.ndarray, " edges"],
    end: Int[np.ndarray, " edges"],
) -> tuple[Float[np.ndarray, " edges"], Float[np.ndarray, "edges 3"]]:
    """How far along each edge the level is zero, as a fraction, and where that is."""
    fraction = level[start] / (level[start] - level[end])
    along = mesh.vertices[end] - mesh.vertices[start]
    return fraction, mesh.vertices[start] + fraction[:, None] * along

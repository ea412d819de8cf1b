"""The unit disc in rings of triangles, from which caps and graphs start."""

import numpy as np
from scipy.spatial import Delaunay

from jscft.geometry.mesh import Mesh


def unit_disc(rings: int) -> Mesh:
    """The centre and 6k points on the k-th ring, in the plane z = 0."""
    ring = np.repeat(np.arange(1, rings + 1), 6 * np.arange(1, rings + 1))
    turn = (np.arange(len(ring)) - 3 * ring * (ring - 1)) * np.pi / (3 * ring)
    plane = np.vstack(
        [[0, 0], np.stack([np.cos(turn), np.sin(turn)], axis=1) * ring[:, None] / rings]
    )
    return Mesh(np.pad(plane, ((0, 0), (0, 1))), Delaunay(plane).simplices.astype(np.int64))

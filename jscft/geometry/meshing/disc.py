"""The unit disc in rings of triangles, from which caps and graphs start."""

import numpy as np
from scipy.spatial import Delaunay

from jscft.geometry.mesh import Mesh


def unit_disc(rings: int) -> Mesh:
    """The centre and 6k points on the k-th ring, in the plane z = 0."""
    ring_numbers = np.arange(1, rings + 1)
    ring = np.repeat(ring_numbers, 6 * ring_numbers)
    place_on_ring = np.arange(len(ring)) - 3 * ring * (ring - 1)
    angles = place_on_ring * np.pi / (3 * ring)
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    planar = np.vstack([[0, 0], directions * ring[:, None] / rings])
    return Mesh(np.pad(planar, ((0, 0), (0, 1))), Delaunay(planar).simplices.astype(np.int64))

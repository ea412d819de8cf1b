"""Distances along a mesh from the nearest of several points."""

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array

from jscft.geometry.mesh import Mesh, Points
from jscft.geometry.vectors import dot

Indices = Int[np.ndarray, " items"]

_GAIN = 1e-3  # of an edge's length; a smaller improvement is not passed on


def nearest_source(
    mesh: Mesh, sources: Points, roots: Int[np.ndarray, " sources"]
) -> tuple[Int[np.ndarray, " vertices"], Float[np.ndarray, " vertices"]]:
    """For every vertex, the nearest source and its geodesic distance; −1 and ∞ on a component without one.

    `roots` are distinct vertices beside the sources. Fronts cross the triangles: paths along edges alone would be
    up to 41% too long in some directions, enough to change which cells are neighbours.
    """
    count, flat = len(mesh.vertices), mesh.cells.ravel()
    corners_at = csr_array(
        (np.ones(len(flat), bool), (flat, np.arange(len(flat)))), shape=(count, len(flat))
    )
    labels, distances = np.full(count, -1), np.full(count, np.inf)

    def fans(vertices: Indices) -> tuple[Indices, Indices, Indices]:
        """The triangles at these vertices, each in both windings."""
        cell, corner = np.divmod(corners_at[vertices].indices, 3)
        a, b, c = (flat[3 * cell + (corner + turn) % 3] for turn in range(3))
        return np.concatenate([a, a]), np.concatenate([b, c]), np.concatenate([c, b])

    def offer(vertices: Indices, offered: Float[np.ndarray, " items"], by: Indices) -> None:
        np.minimum.at(distances, vertices, offered)
        won = offered == distances[vertices]
        labels[vertices[won]] = by[won]

    labels[roots] = np.arange(len(roots))
    root, beside, _ = fans(roots)
    near, by = np.concatenate([root, beside]), np.tile(labels[root], 2)
    offer(near, np.linalg.norm(mesh.vertices[near] - sources[by], axis=1), by)
    waiting, band = np.unique(near), np.sqrt(2 * mesh.cell_areas.mean())
    while len(waiting):
        # Advancing a band at a time, nearest first, settles most vertices at their first or second visit.
        due = distances[waiting] <= distances[waiting].min() + band
        a, b, c = fans(waiting[due])
        ahead = distances[c] > np.minimum(distances[a], distances[b])
        a, b, c = a[ahead], b[ahead], c[ahead]
        along, across = mesh.vertices[b] - mesh.vertices[a], mesh.vertices[c] - mesh.vertices[a]
        offered, step = _unfold(
            along, across, distances[a], np.where(labels[a] == labels[b], distances[b], np.inf)
        )
        better = offered < distances[c] - _GAIN * step
        offer(c[better], offered[better], labels[a[better]])
        waiting = np.union1d(waiting[~due], c[better])
    return labels, distances


def _unfold(
    ab: Points, ac: Points, to_a: Float[np.ndarray, " items"], to_b: Float[np.ndarray, " items"]
) -> Float[np.ndarray, "2 items"]:
    """The distance to c from the point in the plane of abc that has these distances to a and b; and |ac|."""
    base, step = np.sqrt(dot(ab, ab)[:, 0]), np.sqrt(dot(ac, ac)[:, 0])
    with np.errstate(invalid="ignore", divide="ignore"):
        x, source_x = dot(ab, ac)[:, 0] / base, (to_a**2 - to_b**2 + base**2) / (2 * base)
        y, source_y = np.sqrt(step**2 - x**2), np.sqrt(to_a**2 - source_x**2)
        entry = source_x + (x - source_x) * source_y / (source_y + y)
        straight = np.sqrt((x - source_x) ** 2 + (y + source_y) ** 2)
    # If there is no such point, or its ray misses the side ab, the path bends at a.
    return np.stack([np.where((entry >= 0) & (entry <= base), straight, to_a + step), step])

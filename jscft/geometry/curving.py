"""The map from a flat cell onto the true surface."""

import numpy as np
from jaxtyping import Float, Int

from jscft.geometry.mesh import LOCAL_EDGES, Mesh, Points


def lift(mesh: Mesh, cells: Int[np.ndarray, " points"], barycentric: Float[np.ndarray, "points 3"]) -> Points:
    """The points of the true surface with these coordinates in these cells."""
    corners = mesh.vertices[mesh.cells[cells]]
    points = np.einsum("pi,pix->px", barycentric, corners)
    if mesh.surface is None:
        return points
    settled = barycentric.max(axis=1) == 1
    for side, (i, j) in enumerate(LOCAL_EDGES):
        bent = np.flatnonzero(mesh.on_curve[mesh.cell_edges[cells, side]] & (barycentric[:, [i, j]].min(axis=1) > 0))
        if len(bent):
            # Szabó's blending spreads the edge's bulge smoothly over the cell, which full order needs.
            li, lj = barycentric[bent, i, None], barycentric[bent, j, None]
            t = (1 + lj - li) / 2
            chord = (1 - t) * corners[bent, i] + t * corners[bent, j]
            points[bent] += li * lj / (t * (1 - t)) * (mesh.surface.project_to_curves(chord) - chord)
            settled[bent] |= barycentric[bent, side] == 0
    if not settled.all():
        points[~settled] = mesh.surface.project(points[~settled])
    return points

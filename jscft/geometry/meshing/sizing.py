"""The edge length wanted at each vertex."""

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from jscft.core.limits import require_room
from jscft.geometry.mesh import Mesh, project_points
from jscft.geometry.meshing.mmg import Draft, Sizes

TURN = 0.55  # radians of arc that a typical edge may span


def require_room_for_area(area: float, size: float) -> None:
    require_room(4 / 3**0.5 * float(area) / size / size)


def curvature_sizes(mesh: Mesh) -> Sizes:
    """The longest edge at each vertex that turns by no more than `TURN`, judged by the sag of the mesh's edges."""
    middles = mesh.vertices[mesh.edges].mean(axis=1)
    sags = np.linalg.norm(project_points(mesh.surface, middles, mesh.on_curve) - middles, axis=1)
    curvatures = np.full(len(mesh.vertices), 1e-300)
    np.maximum.at(curvatures, mesh.edges, (8 * sags / (mesh.edge_lengths**2).clip(1e-300))[:, None])
    return TURN / curvatures


def lowered(
    draft: Draft, triangles: Float[np.ndarray, "cells 3 3"], wanted: Float[np.ndarray, " cells"]
) -> Draft:
    """With sizes of at most `wanted` on these triangles, which may belong to another mesh."""
    vertices, sizes, centres = draft.mesh.vertices, draft.sizes.copy(), triangles.mean(axis=1)
    np.minimum.at(sizes, KDTree(vertices).query(triangles)[1], wanted[:, None])
    reach = np.linalg.norm(triangles - centres[:, None], axis=2).max(axis=1)
    distances, nearest = KDTree(centres).query(vertices)
    return draft._replace(
        sizes=np.where(distances < reach[nearest], np.minimum(sizes, wanted[nearest]), sizes)
    )

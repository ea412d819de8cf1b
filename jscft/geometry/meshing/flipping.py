"""Edge flips that widen small angles. mmg makes few of them next to corners."""

from dataclasses import replace

import numpy as np

from jscft.geometry.mesh import Mesh
from jscft.geometry.vectors import cell_normals, dot, unit

_SMALL_ANGLE = 27.0  # degrees


def flip_thin(mesh: Mesh) -> Mesh:
    """One round of flips, no two of which share a vertex. The rim and the creases stay."""
    least = mesh.angles.min(axis=1)[mesh.cell_neighbours].min(axis=1)
    tried = (least < _SMALL_ANGLE) & ~mesh.on_curve[~mesh.on_rim]
    if not tried.any():
        return mesh
    pairs, (a, b) = mesh.cell_neighbours[tried], mesh.edges[~mesh.on_rim][tried].T
    c, d = mesh.cells[pairs].sum(axis=2).T - a - b
    old, new = (
        np.array([[a, b, c], [b, a, d]]).transpose(2, 0, 1),
        np.array([[a, d, c], [b, c, d]]).transpose(2, 0, 1),
    )
    gains = Mesh(mesh.vertices, new.reshape(-1, 3)).angles.reshape(-1, 6).min(axis=1) - least[tried]
    before, after = (
        unit(cell_normals(mesh.vertices, cells.reshape(-1, 3))).reshape(-1, 2, 3)
        for cells in (old, new)
    )
    upright = dot(after, unit(before.sum(axis=1, keepdims=True))).min(axis=(1, 2)) > 0.7
    key = [len(mesh.vertices), 1]
    fresh = ~np.isin(np.sort(np.stack([c, d], axis=1)) @ key, mesh.edges @ key)
    ranks = np.where(
        (gains > 1) & upright & fresh, 1 + np.argsort(np.argsort(gains, kind="stable")), 0
    )
    quads, claims = np.stack([a, b, c, d], axis=1), np.zeros(len(mesh.vertices), int)
    np.maximum.at(claims, quads, ranks[:, None])
    chosen = (ranks > 0) & (claims[quads] == ranks[:, None]).all(axis=1)
    cells = mesh.cells.copy()
    cells[pairs[chosen]] = new[chosen]
    return replace(mesh, cells=cells)

"""Smoothing a scan whose roughness no cell of a solver's mesh could follow."""

import numpy as np
from scipy.sparse import coo_array

from jscft.geometry.mesh import Mesh
from jscft.geometry.meshing.relaxing import curve_vertices
from jscft.geometry.surfaces.features import Features

_NOISY_VERTICES = 16
_NOISY_SHARE = 0.01
_SWEEPS = 8


def denoise(mesh: Mesh, features: Features) -> tuple[Mesh, Features]:
    """If noise is widespread or the rim is ragged, average each vertex with its near neighbours.

    Corners stay, and vertices of the rim and the creases move only along their curves.
    """
    count = len(mesh.vertices)
    if (
        features.noise.sum() < max(_NOISY_VERTICES, _NOISY_SHARE * count)
        and not features.ragged.any()
    ):
        return mesh, features
    mesh, features = _without_teeth(mesh, features)
    moving = np.ones(len(mesh.vertices), bool)
    moving[features.corners] = False
    here, there = np.vstack([mesh.edges, mesh.edges[:, ::-1]]).T
    near = np.tile(mesh.edge_lengths, 2) < 2 * features.detail[here]
    used = moving[here] & near & (np.tile(mesh.on_curve, 2) | ~curve_vertices(mesh)[here])
    links = coo_array(
        (np.ones(used.sum()), (here[used], there[used])), shape=(len(moving),) * 2
    ).tocsr()
    weights, vertices = 1 + links.sum(axis=1)[:, None], mesh.vertices
    for _ in range(_SWEEPS):
        vertices = (vertices + links @ vertices) / weights
    return Mesh(vertices, mesh.cells, mesh.surface, mesh.creases), features


def _without_teeth(mesh: Mesh, features: Features) -> tuple[Mesh, Features]:
    """Drop the triangles with two edges on a ragged rim, which smoothing would flatten to nothing."""
    for _ in range(_SWEEPS):
        on_rim = mesh.on_rim[mesh.cell_edges]
        tips = ~on_rim & (on_rim.sum(axis=1, keepdims=True) == 2) & features.ragged[mesh.cells]
        tips &= ~mesh.on_curve[mesh.cell_edges]
        if not tips.any():
            break
        kept = np.ones(len(mesh.vertices), bool)
        kept[mesh.cells[tips]] = False
        numbers = np.cumsum(kept) - 1
        creases = numbers[features.creases]
        mesh = Mesh(
            mesh.vertices[kept], numbers[mesh.cells[~tips.any(axis=1)]], mesh.surface, creases
        )
        features = Features(
            creases,
            numbers[features.corners],
            features.noise[kept],
            features.ragged[kept],
            features.detail[kept],
        )
    return mesh, features

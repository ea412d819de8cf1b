"""Smoothing a scan whose roughness no cell of a solver's mesh could follow."""

import numpy as np
from jaxtyping import Bool
from scipy.sparse import coo_array, csr_array

from jscft.geometry.mesh import Mesh
from jscft.geometry.meshing.relaxing import curve_vertices
from jscft.geometry.surfaces.features import Features

# Noise is widespread if it touches both this many vertices and this share of them.
_NOISY_VERTICES = 16
_NOISY_SHARE = 0.01
_NEAR = 2  # times the detail length
_AVERAGING_PASSES = 8
_TRIMMING_PASSES = 8


def denoise(mesh: Mesh, features: Features) -> tuple[Mesh, Features]:
    """If noise is widespread or the rim is ragged, average each vertex with its near neighbours.

    Corners stay, and vertices of the rim and the creases move only along their curves.
    """
    widespread = features.noise.sum() >= max(_NOISY_VERTICES, _NOISY_SHARE * len(mesh.vertices))
    if not (widespread or features.ragged.any()):
        return mesh, features
    mesh, features = _without_teeth(mesh, features)
    neighbours = _near_neighbours(mesh, features)
    counts = 1 + neighbours.sum(axis=1)[:, None]
    vertices = mesh.vertices
    for _ in range(_AVERAGING_PASSES):
        vertices = (vertices + neighbours @ vertices) / counts
    return Mesh(vertices, mesh.cells, mesh.surface, mesh.creases), features


def _near_neighbours(mesh: Mesh, features: Features) -> csr_array:
    """A matrix with a 1 for each neighbour that a row's vertex is averaged with."""
    count = len(mesh.vertices)
    may_move = np.ones(count, bool)
    may_move[features.corners] = False

    # Each edge is taken in both directions.
    vertex, neighbour = np.vstack([mesh.edges, mesh.edges[:, ::-1]]).T
    near = np.tile(mesh.edge_lengths, 2) < _NEAR * features.detail[vertex]
    leaves_curve = curve_vertices(mesh)[vertex] & ~np.tile(mesh.on_curve, 2)
    used = may_move[vertex] & near & ~leaves_curve
    ones = np.ones(used.sum())
    return coo_array((ones, (vertex[used], neighbour[used])), shape=(count, count)).tocsr()


def _without_teeth(mesh: Mesh, features: Features) -> tuple[Mesh, Features]:
    """Drop the triangles with two edges on a ragged rim, which smoothing would flatten."""
    for _ in range(_TRIMMING_PASSES):
        tips = _tips_of_teeth(mesh, features)
        if not tips.any():
            break
        kept = np.ones(len(mesh.vertices), bool)
        kept[mesh.cells[tips]] = False
        new_numbers = np.cumsum(kept) - 1
        features = Features(
            creases=new_numbers[features.creases],
            corners=new_numbers[features.corners],
            noise=features.noise[kept],
            ragged=features.ragged[kept],
            detail=features.detail[kept],
        )
        cells = new_numbers[mesh.cells[~tips.any(axis=1)]]
        mesh = Mesh(mesh.vertices[kept], cells, mesh.surface, features.creases)
    return mesh, features


def _tips_of_teeth(mesh: Mesh, features: Features) -> Bool[np.ndarray, "cells 3"]:
    """The vertices of cells that lie between two edges of a ragged rim, and face no crease."""
    two_on_rim = mesh.on_rim[mesh.cell_edges].sum(axis=1, keepdims=True) == 2
    faces_plain_edge = ~mesh.on_curve[mesh.cell_edges]
    return two_on_rim & faces_plain_edge & features.ragged[mesh.cells]

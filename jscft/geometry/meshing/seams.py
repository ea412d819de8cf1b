"""Cutting a one-sided mesh so that it has two sides, which mmg needs."""

import numpy as np
from jaxtyping import Bool, Int
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from jscft.geometry.mesh import Mesh, label_components
from jscft.geometry.topology import Faces


def find_seam(mesh: Mesh, away_from: Int[np.ndarray, " cells"]) -> Bool[np.ndarray, " edges"]:
    """Edges that cut every one-sided component, far from these cells. None, on a two-sided mesh."""
    count, (first, second) = len(mesh.cells), mesh.cell_neighbours.T
    clash, links, front, back = Faces.of(mesh)
    seam = np.zeros(len(mesh.edges), bool)
    candidates = np.r_[away_from, np.arange(count)]
    candidates = candidates[front[candidates] == back[candidates]]
    if len(candidates):
        roots = candidates[np.unique(front[candidates], return_index=True)[1]]
        graph = coo_array(
            (np.ones(len(links)), tuple(links.T.astype(np.int32))), shape=(2 * count, 2 * count)
        )
        distances = dijkstra(graph, directed=False, indices=roots, min_only=True).reshape(2, count)
        turned = distances[1] < distances[0]
        seam[~mesh.on_rim] = (turned[first] ^ turned[second] ^ clash) & (front == back)[first]
    return seam


def cut_open(
    mesh: Mesh, seam: Bool[np.ndarray, " edges"]
) -> tuple[Int[np.ndarray, "cells 3"], Int[np.ndarray, " new_vertices"]]:
    """Cells with a vertex of their own on each side of the seam, and the old number of each new vertex."""
    if not seam.any():
        return mesh.cells, np.arange(len(mesh.vertices))
    joined = ~seam[~mesh.on_rim]
    pairs, ends = mesh.cell_neighbours[joined], mesh.edges[~mesh.on_rim][joined]
    slots = 3 * pairs[:, None] + (mesh.cells[pairs][:, None] == ends[:, :, None, None]).argmax(
        axis=-1
    )
    numbers = label_components(mesh.cells.size, slots.reshape(-1, 2))
    return numbers.reshape(-1, 3), mesh.cells.ravel()[np.unique(numbers, return_index=True)[1]]

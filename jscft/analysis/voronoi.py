"""Geodesic Voronoi cells, their neighbours and their disclination charges."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Int
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from jscft.analysis.geodesics import nearest_source
from jscft.geometry.mesh import Mesh, Points


@dataclass(frozen=True, eq=False)
class Voronoi:
    """A cell for each site. On every component that has a site, the charges sum to 6 × its Euler characteristic."""

    labels: Int[np.ndarray, " dofs"]  # the cell of each node; −1 on a component without sites
    neighbours: Int[
        np.ndarray, " sites"
    ]  # borders between corners: a cell met twice counts twice, even itself
    charges: Int[np.ndarray, " sites"]  # 6 − neighbours, and 2 less for each stretch of rim
    at_rim: Bool[np.ndarray, " sites"]


def voronoi(mesh: Mesh, sites: Points, roots: Int[np.ndarray, " sites"]) -> Voronoi:
    """`roots` are distinct vertices beside the sites.

    Each cell is grown as a tree of edges, so it is a disc even where it wraps round and meets itself. The borders
    run between the trees and meet in triangles, hence always in threes. Euler's formula then holds exactly.
    """
    count, (first, second) = len(mesh.vertices), mesh.edges.T.astype(np.int32)
    nearest = nearest_source(mesh, sites, roots)[0]
    # A tree crosses into another cell only to take a scrap of it that is cut off from its site.
    costs = mesh.edge_lengths + (nearest[first] != nearest[second]) * mesh.edge_lengths.sum()
    graph = csr_array((costs, (first, second)), shape=(count, count))
    _, parents, origins = dijkstra(
        graph, directed=False, indices=roots, return_predecessors=True, min_only=True
    )
    site_at = np.full(count, -1)
    site_at[roots] = np.arange(len(roots))
    labels = np.where(origins < 0, -1, site_at[origins.clip(0)])
    crossed = _prune(
        mesh, (parents[first] != second) & (parents[second] != first) & (labels[first] >= 0)
    )

    def tally(vertices: Int[np.ndarray, "items k"]) -> Int[np.ndarray, " sites"]:
        return np.bincount(labels[vertices].ravel() + 1, minlength=len(roots) + 1)[1:]

    stretches = tally(mesh.edges[crossed & mesh.on_rim]) // 2
    neighbours = tally(mesh.cells[crossed[mesh.cell_edges].all(axis=1)]) + stretches
    at_rim = tally(mesh.edges[mesh.on_rim]) > 0
    # The only cell on a sphere has no border at all, and is no disc.
    sphere = (tally(mesh.edges[crossed]) == 0) & ~at_rim
    return Voronoi(labels, neighbours, 6 - neighbours - 2 * stretches + 6 * sphere, at_rim)


def _prune(mesh: Mesh, crossed: Bool[np.ndarray, " edges"]) -> Bool[np.ndarray, " edges"]:
    """Of the paths from triangle to triangle across these edges, those that are no dead ends."""
    crossed = crossed.copy()
    both = np.bincount(mesh.cell_edges.ravel(), np.arange(len(mesh.cells)).repeat(3)).astype(int)
    cells = np.arange(len(mesh.cells))
    while len(cells):
        exits = crossed[mesh.cell_edges[cells]]
        dead = exits.sum(axis=1) == 1
        edges = mesh.cell_edges[cells[dead], exits[dead].argmax(axis=1)]
        crossed[edges] = False
        cells = np.unique((both[edges] - cells[dead])[~mesh.on_rim[edges]])
    return crossed

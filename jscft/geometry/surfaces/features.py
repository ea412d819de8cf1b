"""Creases and corners of a triangulation, told apart from noise.

A fold between two triangles counts as a crease if it continues in a line and still shows from some way off. Both
lengths are shares of the component's own size, so the features do not depend on the unit or on the mesh size.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from jscft.geometry.mesh import Mesh, Points, label_components
from jscft.geometry.surfaces.closest import FlatPieces
from jscft.geometry.vectors import sum_at, unit

Edges = Int[np.ndarray, "edges 2"]

_SHARP = np.cos(np.radians(35))  # below the icosahedron's 42°, above a twelve-sided prism's 30°
_SHARP_FROM_AFAR = np.cos(np.radians(50))  # above the 45° of a voxel image's terraces
_DETAIL = 1 / 40  # of √area
_MOST_TEETH = 12  # more sharp turns than this, close together on one curve, are a zigzag
_MOST_DETAILS = 1000  # more short creases than this are the steps of a voxel image


@dataclass(frozen=True)
class Features:
    creases: Edges
    corners: Int[np.ndarray, " corners"]
    noise: Bool[np.ndarray, " vertices"]  # at a fold that is no crease
    ragged: Bool[np.ndarray, " vertices"]  # on a zigzag, whose turns are no corners
    detail: Float[np.ndarray, " vertices"]  # the length below which a feature may be noise


def find_features(mesh: Mesh) -> Features:
    count = len(mesh.vertices)
    labels = label_components(count, mesh.edges)
    detail = _DETAIL * np.sqrt(np.bincount(labels[mesh.cells[:, 0]], mesh.cell_areas))[labels]
    folds, wings = _folds(mesh)
    rim = mesh.edges[mesh.on_rim]
    edges = np.vstack([folds, rim])
    is_rim = np.arange(len(edges)) >= len(folds)
    lines, lengths = _lines(mesh.vertices, edges)
    long = lengths >= detail[edges[:, 0]]
    loose = (np.bincount(edges.ravel(), minlength=count)[edges] == 1).any(axis=1)
    # A drawing has details of any size, but their creases end on other creases; in noise they end anywhere.
    kept = np.ones(len(edges), bool)
    if (loose & ~long).any() or len(np.unique(lines[~long])) > _MOST_DETAILS:
        long &= lengths >= 2 * detail[edges[:, 0]]
        kept = long | is_rim
        tested = np.flatnonzero(long & ~is_rim)
        shows = _shows(
            mesh.vertices[folds[tested]].mean(axis=1), wings[tested], detail[folds[tested, 0]], mesh
        )
        kept &= is_rim | (np.bincount(lines[tested], 2.0 * shows - 1, len(edges))[lines] > 0)
        # Short lines between two long ones are the sides of thin parts.
        anchored = np.bincount(edges[kept & long].ravel(), minlength=count) > 0
        kept |= ~long & (np.bincount(lines, anchored[edges].sum(axis=1))[lines] == 2)
    noise = np.bincount(edges[~kept].ravel(), minlength=count) > 0
    corners, ragged = _corners(mesh.vertices, edges[kept], detail)
    return Features(edges[kept & ~is_rim], corners, noise, ragged, detail)


def _folds(mesh: Mesh) -> tuple[Edges, Float[np.ndarray, "edges 2 3"]]:
    """The sharp inner edges, and the directions from each into its two triangles. No winding is needed."""
    edges = mesh.edges[~mesh.on_rim]
    start = mesh.vertices[edges[:, :1]]
    along = unit(mesh.vertices[edges[:, 1:]] - start)
    wings = (
        mesh.vertices[
            mesh.cells.sum(axis=1)[mesh.cell_neighbours] - edges.sum(axis=1, keepdims=True)
        ]
        - start
    )
    wings = unit(wings - along * np.sum(wings * along, axis=2, keepdims=True))
    sharp = -np.sum(wings[:, 0] * wings[:, 1], axis=1) < _SHARP
    return edges[sharp], wings[sharp]


def _breaks(vertices: Points, edges: Edges) -> Bool[np.ndarray, " vertices"]:
    """Where these edges end, branch or turn sharply."""
    valences = np.bincount(edges.ravel(), minlength=len(vertices))
    pulls = sum_at(edges, unit(vertices[edges[:, ::-1]] - vertices[edges]), len(vertices))
    return (valences > 0) & ((valences != 2) | (1 - np.sum(pulls**2, axis=1) / 2 < _SHARP))


def _lines(
    vertices: Points, edges: Edges
) -> tuple[Int[np.ndarray, " edges"], Float[np.ndarray, " edges"]]:
    """For each edge, the number and the length of its line, which runs from one break to the next."""
    edge, end = np.nonzero(~_breaks(vertices, edges)[edges])
    lines = label_components(
        len(edges), edge[np.argsort(edges[edge, end], kind="stable")].reshape(-1, 2)
    )
    lengths = np.linalg.norm(vertices[edges[:, 0]] - vertices[edges[:, 1]], axis=1)
    return lines, np.bincount(lines, lengths)[lines]


def _shows(
    points: Points,
    wings: Float[np.ndarray, "points 2 3"],
    reach: Float[np.ndarray, " points"],
    mesh: Mesh,
) -> Bool[np.ndarray, " points"]:
    """Whether the surface is still folded about each point when followed to `reach` on both sides."""
    if len(points) == 0:
        return np.empty(0, bool)
    probes = points[:, None] + reach[:, None, None] * wings
    reached = FlatPieces(mesh.vertices, mesh.cells).closest(probes.reshape(-1, 3))
    rays = unit(reached.reshape(-1, 2, 3) - points[:, None])
    return -np.sum(rays[:, 0] * rays[:, 1], axis=1) < _SHARP_FROM_AFAR


def _corners(
    vertices: Points, curves: Edges, detail: Float[np.ndarray, " vertices"]
) -> tuple[Int[np.ndarray, " corners"], Bool[np.ndarray, " vertices"]]:
    """The true corners, and the vertices of ragged stretches: long runs of short lines, as on the rim of a scan."""
    count = len(vertices)
    breaks, valences = _breaks(vertices, curves), np.bincount(curves.ravel(), minlength=count)
    lengths = _lines(vertices, curves)[1] / detail[curves[:, 0]]
    # A zigzag has the odd longer stroke, which must not end it.
    short, teeth = (
        curves[lengths < 4],
        breaks & (np.bincount(curves[lengths < 1].ravel(), minlength=count) == 2),
    )
    inner = (np.bincount(short.ravel(), minlength=count) == 2) & (valences == 2)
    runs = label_components(count, short[inner[short].all(axis=1)])
    ragged = inner & (np.bincount(runs, teeth & inner)[runs] > _MOST_TEETH)
    return np.flatnonzero(breaks & ~ragged), ragged

"""A conforming triangle mesh and its topology."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from jscft.geometry.cell import TRIANGLE

Points = Float[np.ndarray, "points 3"]

# Edge i of a cell lies opposite its vertex i.
LOCAL_EDGES = TRIANGLE.edges


class Projector(Protocol):
    """What a mesh needs of the surface that it approximates."""

    def project(self, points: Points) -> Points:
        """Nearby points, moved onto the surface."""

    def project_to_curves(self, points: Points) -> Points:
        """Points near the rim or a crease, moved onto it."""

    def scaled(self, factor: float) -> "Projector":
        """The surface enlarged about the origin."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """Flat triangles whose vertices lie on `surface`; without one, the triangles are the surface.

    The winding of the cells is arbitrary, so one-sided surfaces are valid.
    """

    vertices: Float[np.ndarray, "vertices 3"]
    cells: Int[np.ndarray, "cells 3"]
    surface: Projector | None = None
    creases: Int[np.ndarray, "creases 2"] = field(default_factory=lambda: np.empty((0, 2), int))
    history: Any = None  # how refinement made this mesh from its first one

    @cached_property
    def _edge_table(
        self,
    ) -> tuple[Int[np.ndarray, " edges"], Int[np.ndarray, " sides"], Int[np.ndarray, " edges"]]:
        return np.unique(
            edge_keys(self.cells[:, LOCAL_EDGES]).ravel(), return_inverse=True, return_counts=True
        )

    @cached_property
    def edges(self) -> Int[np.ndarray, "edges 2"]:
        """Vertex pairs, the lower index first."""
        return np.stack(np.divmod(self._edge_table[0], 1 << 32), axis=1)

    @cached_property
    def cell_edges(self) -> Int[np.ndarray, "cells 3"]:
        return self._edge_table[1].reshape(-1, 3)

    @cached_property
    def on_rim(self) -> Bool[np.ndarray, " edges"]:
        return self._edge_table[2] == 1

    @cached_property
    def on_curve(self) -> Bool[np.ndarray, " edges"]:
        """Edges that follow the rim or a crease."""
        return self.on_rim | np.isin(self._edge_table[0], edge_keys(self.creases))

    @cached_property
    def cell_neighbours(self) -> Int[np.ndarray, "inner_edges 2"]:
        """The two cells at each edge that is not on the rim."""
        sides = np.argsort(self.cell_edges.ravel(), kind="stable")
        counts = self._edge_table[2]
        first = (np.cumsum(counts) - counts)[counts == 2]
        return np.stack([sides[first], sides[first + 1]], axis=1) // 3

    @cached_property
    def cell_areas(self) -> Float[np.ndarray, " cells"]:
        """Areas of the flat triangles."""
        a, b, c = self.vertices[self.cells.T]
        return np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2

    @cached_property
    def edge_lengths(self) -> Float[np.ndarray, " edges"]:
        return np.linalg.norm(
            self.vertices[self.edges[:, 0]] - self.vertices[self.edges[:, 1]], axis=1
        )

    @property
    def angles(self) -> Float[np.ndarray, "cells 3"]:
        """Angles of the flat triangles, in degrees."""
        corners = self.vertices[self.cells]
        u, v = np.roll(corners, 1, axis=1) - corners, np.roll(corners, -1, axis=1) - corners
        return np.degrees(
            np.arctan2(np.linalg.norm(np.cross(u, v), axis=-1), np.sum(u * v, axis=-1))
        )

    @property
    def euler_characteristic(self) -> int:
        return len(self.vertices) - len(self.edges) + len(self.cells)

    @property
    def components(self) -> int:
        return int(label_components(len(self.vertices), self.edges).max()) + 1

    @property
    def boundary_loops(self) -> int:
        rim = self.edges[self.on_rim]
        return len(np.unique(label_components(len(self.vertices), rim)[rim]))


def label_components(count: int, links: Int[np.ndarray, "links 2"]) -> Int[np.ndarray, " count"]:
    """Number the connected components of a graph from 0."""
    graph = coo_array((np.ones(len(links), bool), (links[:, 0], links[:, 1])), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def edge_keys(edges: Int[np.ndarray, "*edges 2"]) -> Int[np.ndarray, "*edges"]:
    """One number for each unordered pair of vertices, which stays the same as vertices are added."""
    first, second = edges[..., 0].astype(np.int64), edges[..., 1].astype(np.int64)
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def project_points(
    surface: Projector | None, points: Points, on_curve: Bool[np.ndarray, " points"]
) -> Points:
    """Onto the surface, or onto its rim and creases. Without a surface the points stay."""
    if surface is None:
        return points
    result = np.empty_like(points)
    for chosen, project in (~on_curve, surface.project), (on_curve, surface.project_to_curves):
        if chosen.any():
            result[chosen] = project(points[chosen])
    return result


def place(point: Float[np.ndarray, " axes"]) -> str:
    """A point as messages show it."""
    return f"({', '.join(f'{x:.6g}' for x in point)})"

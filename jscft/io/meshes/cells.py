"""Finite-element cells of any order as polygons and curved edges."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Int
from scipy.interpolate import BarycentricInterpolator

from jscft.geometry.repair.soup import Polygons, Soup, group_rows, require_finite, spans


@dataclass(frozen=True)
class Shape:
    """Corners are digits. Edges and faces come in the order of their nodes, quadrilaterals before triangles."""

    corners: int
    edges: str
    faces: str
    complete: tuple[
        int, ...
    ]  # the number of nodes at each order from 1, with those inside faces and the cell

    def nodes(self, order: int, complete: bool) -> int:
        return (
            self.complete[order - 1]
            if complete
            else self.corners + len(self.edges.split()) * (order - 1)
        )


_N = range(2, 12)  # nodes along an edge
TRIANGLE = Shape(3, "01 12 20", "012", tuple(n * (n + 1) // 2 for n in _N))
QUAD = Shape(4, "01 12 23 30", "0123", tuple(n**2 for n in _N))
# The solids are numbered as in VTK.
TETRAHEDRON = Shape(
    4, "01 12 20 03 13 23", "021 013 123 032", tuple(n * (n + 1) * (n + 2) // 6 for n in _N)
)
HEXAHEDRON = Shape(
    8,
    "01 12 23 30 45 56 67 74 04 15 26 37",
    "0473 1265 0154 3762 0321 4567",
    tuple(n**3 for n in _N),
)
WEDGE = Shape(
    6,
    "01 12 20 34 45 53 03 14 25",
    "0143 1254 2035 021 345",
    tuple(n * n * (n + 1) // 2 for n in _N),
)
PYRAMID = Shape(
    5,
    "01 12 23 30 04 14 24 34",
    "0321 014 124 234 304",
    tuple(n * (n + 1) * (2 * n + 1) // 6 for n in _N),
)


def add_cells(soup: Soup, shape: Shape, order: int, nodes: Int[np.ndarray, "cells nodes"]) -> None:
    """Add cells whose nodes are the corners, then those of each edge at equal steps, then the rest."""
    faces = [[int(corner) for corner in face] for face in shape.faces.split()]
    if len(faces) > 1:
        # A cell comes once for each group that it is in, and the walls of two copies would cancel.
        first = group_rows(np.sort(nodes[:, : shape.corners], axis=1)) == np.arange(len(nodes))
        if not first.all():
            soup.notes.append("Removed repeated volume cells.")
        nodes = nodes[first]
    (soup.walls if len(faces) > 1 else soup.faces).extend(nodes[:, face] for face in faces)
    if order == 1:
        return
    if order > 2:
        soup.notes.append(f"Reduced cells of order {order} to second order.")
    require_finite(soup.vertices, nodes)
    weights = BarycentricInterpolator(np.linspace(0, 1, order + 1), np.eye(order + 1))(0.5)
    middles = {}
    for index, edge in enumerate(shape.edges.split()):
        a, b, first_inner = int(edge[0]), int(edge[1]), shape.corners + index * (order - 1)
        along = nodes[:, [a, *range(first_inner, first_inner + order - 1), b]]
        middles[a, b] = middles[b, a] = weights @ soup.vertices[along]
        soup.arcs.append((nodes[:, [a, b]], middles[a, b]))
    for index, face in enumerate(face for face in faces if len(face) == 4):
        if order == 2 and nodes.shape[1] == shape.complete[1]:
            centre = soup.vertices[nodes[:, shape.nodes(2, complete=False) + index]]
        else:  # where the sides' blend puts it
            sides = sum(middles[face[corner - 1], face[corner]] for corner in range(4))
            centre = sides / 2 - soup.vertices[nodes[:, face]].mean(axis=1)
        soup.arcs += [(nodes[:, face[::2]], centre), (nodes[:, face[1::2]], centre)]


def strip_triangles(
    indices: Int[np.ndarray, " all"], sizes: Int[np.ndarray, " strips"]
) -> Polygons:
    """The triangles of strips that are stored end to end, all wound like the first of their strip."""
    counts = (sizes - 2).clip(min=0)
    first, odd = spans(np.cumsum(sizes) - sizes, counts), spans(0 * sizes, counts) % 2
    return indices[np.stack([first + odd, first + 1 - odd, first + 2], axis=1)]

"""The regular lattice of points in a triangle, shared by Lagrange nodes and uniform subdivision."""

import numpy as np
from jaxtyping import Float, Int

from jscft.geometry.mesh import LOCAL_EDGES, Mesh


def multi_indices(divisions: int) -> Int[np.ndarray, "nodes 3"]:
    """(p, 0, 0), (p−1, 1, 0), (p−1, 0, 1), (p−2, 2, 0), ..., (0, 0, p)."""
    row, column = np.tril_indices(divisions + 1)
    return np.stack([divisions - row, row - column, column], axis=1)


def lattice_points(divisions: int) -> Float[np.ndarray, "nodes 3"]:
    """Barycentric coordinates, in the order of `multi_indices`."""
    return multi_indices(divisions) / divisions


def lattice_cells(divisions: int) -> Int[np.ndarray, "cells 3"]:
    """The small triangles between the lattice's points, wound like the large one."""
    row, column = np.tril_indices(divisions)
    top = row * (row + 1) // 2 + column
    below = top + row + 1
    upright = np.stack([top, below, below + 1], axis=1)
    return np.vstack([upright, np.stack([top, below + 1, top + 1], axis=1)[column < row]])


def number_lattice(mesh: Mesh, divisions: int) -> Int[np.ndarray, "cells nodes"]:
    """Global numbers for every cell's lattice points: the vertices first, then edges' points, then cells'."""
    index = multi_indices(divisions)
    numbers = np.empty((len(mesh.cells), len(index)), np.int64)
    for side, (i, j) in enumerate(LOCAL_EDGES):
        along = index[:, side] == 0
        ascending = mesh.cells[:, i, None] < mesh.cells[:, j, None]
        place = np.where(ascending, index[along, j], index[along, i]) - 1
        numbers[:, along] = (
            len(mesh.vertices) + (divisions - 1) * mesh.cell_edges[:, side, None] + place
        )
    numbers[:, index.argmax(axis=0)] = mesh.cells
    inside = index.min(axis=1) > 0
    first = len(mesh.vertices) + (divisions - 1) * len(mesh.edges)
    numbers[:, inside] = first + np.arange(len(mesh.cells) * inside.sum()).reshape(
        len(mesh.cells), -1
    )
    return numbers

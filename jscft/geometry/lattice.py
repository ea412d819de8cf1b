"""The regular lattice of points in a cell, shared by Lagrange nodes and uniform subdivision."""

import numpy as np
from jaxtyping import Int

from jscft.geometry.cell import TRIANGLE, Barycentric, ReferenceCell
from jscft.geometry.mesh import LOCAL_EDGES, Mesh


def multi_indices(
    divisions: int, cell: ReferenceCell = TRIANGLE
) -> Int[np.ndarray, "nodes corners"]:
    """Every way to share p = `divisions` among the corners, in descending order.

    On a triangle: (p, 0, 0), (p−1, 1, 0), (p−1, 0, 1), (p−2, 2, 0), ..., (0, 0, p).
    """
    indices = np.array([[divisions]])
    for _ in range(cell.dimension):
        # The last corner so far passes 0, 1, ... or all of its share on to a new corner.
        shares = indices[:, -1:]
        row, passed = np.nonzero(np.arange(divisions + 1) <= shares)
        indices = np.column_stack([indices[row], passed])
        indices[:, -2] -= passed
    return indices


def lattice_points(divisions: int, cell: ReferenceCell = TRIANGLE) -> Barycentric:
    """Barycentric coordinates, in the order of `multi_indices`."""
    return multi_indices(divisions, cell) / divisions


def lattice_cells(
    divisions: int, cell: ReferenceCell = TRIANGLE
) -> Int[np.ndarray, "cells corners"]:
    """The small segments or triangles between the lattice's points, wound like the large one."""
    if cell.dimension == 1:
        return np.arange(divisions)[:, None] + [0, 1]
    row, column = np.tril_indices(divisions)
    top = row * (row + 1) // 2 + column
    below = top + row + 1
    upright = np.stack([top, below, below + 1], axis=1)
    inverted = np.stack([top, below + 1, top + 1], axis=1)
    return np.vstack([upright, inverted[column < row]])


def number_lattice(mesh: Mesh, divisions: int) -> Int[np.ndarray, "cells nodes"]:
    """Global numbers for the lattice points of every cell.

    The vertices come first, then the points within edges, then those within cells.
    """
    indices = multi_indices(divisions)
    numbers = np.empty((len(mesh.cells), len(indices)), np.int64)

    # Both cells at an edge count its points from its lower vertex, so that they agree.
    per_edge = divisions - 1
    for side, (start, end) in enumerate(LOCAL_EDGES):
        on_side = indices[:, side] == 0
        ascending = mesh.cells[:, start, None] < mesh.cells[:, end, None]
        position = np.where(ascending, indices[on_side, end], indices[on_side, start]) - 1
        first_of_edge = len(mesh.vertices) + per_edge * mesh.cell_edges[:, side, None]
        numbers[:, on_side] = first_of_edge + position

    corners = indices.argmax(axis=0)
    numbers[:, corners] = mesh.cells

    inside = indices.min(axis=1) > 0
    first_inside = len(mesh.vertices) + per_edge * len(mesh.edges)
    inner_numbers = first_inside + np.arange(len(mesh.cells) * inside.sum())
    numbers[:, inside] = inner_numbers.reshape(len(mesh.cells), -1)
    return numbers

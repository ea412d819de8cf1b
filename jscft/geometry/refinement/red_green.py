"""The tree of a red-green mesh, and the cells that it stands for.

A triangle of the tree is *red*, cut into four, exactly if all its edges have midpoints. A leaf with one or
two midpoints is closed with two or three *green* cells. So the first mesh and the list of bisected edges say all.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jscft.geometry.mesh import LOCAL_EDGES, Mesh, Points, Projector, edge_keys

Triangles = Int[np.ndarray, "triangles 3"]
Edges = Int[np.ndarray, "edges 2"]

# In these patterns 0, 1, 2 are a triangle's corners and 3, 4, 5 the midpoints opposite them. All keep its winding.
_QUARTERS = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]])
_HALVES = np.array([[0, 1, 3], [0, 3, 2]])
_TIP = _QUARTERS[:1]
_BASE_CUT_TO_5 = np.array([[5, 1, 2], [5, 2, 4]])
_BASE_CUT_TO_4 = np.array([[4, 1, 2], [5, 1, 4]])


@dataclass(frozen=True, eq=False)
class History:
    """How a mesh came from its first one. Its vertices are the first mesh's, then the midpoints of `bisected`."""

    first_cells: Triangles
    first_creases: Edges
    bisected: Edges
    first_vertices: int

    @cached_property
    def _table(self) -> tuple[Int[np.ndarray, " entries"], Int[np.ndarray, " entries"]]:
        keys = np.append(
            edge_keys(self.bisected), np.iinfo(np.int64).max
        )  # so that every search ends on an entry
        order = np.argsort(keys, kind="stable")
        return keys[order], self.first_vertices + order

    def midpoints(self, edges: Int[np.ndarray, "*edges 2"]) -> Int[np.ndarray, "*edges"]:
        """The vertex in the middle of each edge, or −1."""
        (keys, vertices), wanted = self._table, edge_keys(edges)
        place = np.searchsorted(keys, wanted)
        return np.where(keys[place] == wanted, vertices[place], -1)

    def pieces(self, edges: Edges) -> Edges:
        """The edges into which these have been cut."""
        whole = [edges[:0]]
        while len(edges):
            middle = self.midpoints(edges)
            whole.append(edges[middle < 0])
            edges = halves(edges[middle >= 0], middle[middle >= 0]).reshape(-1, 2)
        return np.vstack(whole)


class Tree(NamedTuple):
    """Every triangle, generation by generation. The k-th red one has children roots + 4k, ..., roots + 4k + 3."""

    triangles: Triangles
    midpoints: Triangles
    depths: Int[np.ndarray, " triangles"]
    red: Bool[np.ndarray, " triangles"]


class Cells(NamedTuple):
    """The conforming cells, with the leaf that each lies in. A tip is a green cell equal to a child of its leaf."""

    corners: Int[np.ndarray, "cells 3"]
    leaves: Int[np.ndarray, " cells"]
    is_tip: Bool[np.ndarray, " cells"]


def halves(edges: Edges, middle: Int[np.ndarray, " edges"]) -> Int[np.ndarray, "edges 2 2"]:
    return np.column_stack([edges, middle])[:, [[0, 2], [2, 1]]]


def quarters(triangles: Triangles, midpoints: Triangles) -> Int[np.ndarray, "children 3"]:
    return np.hstack([triangles, midpoints])[:, _QUARTERS].reshape(-1, 3)


def unfold(history: History) -> Tree:
    generations: list[Tree] = []
    triangles = history.first_cells
    while len(triangles):
        midpoints = history.midpoints(triangles[:, LOCAL_EDGES])
        red = midpoints.min(axis=1) >= 0
        generations.append(Tree(triangles, midpoints, np.full(len(red), len(generations)), red))
        triangles = quarters(triangles[red], midpoints[red])
    return Tree(*map(np.concatenate, zip(*generations, strict=True)))


def close(tree: Tree, vertices: Points) -> Cells:
    """Cut the leaves at their midpoints, adding no vertex."""
    count = (tree.midpoints >= 0).sum(axis=1)
    plain, once, twice = (np.flatnonzero(count == n) for n in range(3))
    one, two = (_turned(tree.triangles[leaves], tree.midpoints[leaves]) for leaves in (once, twice))
    to_5 = _lean(two, vertices) > 0  # the shorter diagonal ends on the longer side
    groups = [
        (plain, tree.triangles[plain, None]),
        (once, one[:, _HALVES]),
        (twice[to_5], two[to_5][:, _BASE_CUT_TO_5]),
        (twice[~to_5], two[~to_5][:, _BASE_CUT_TO_4]),
        (twice, two[:, _TIP]),
    ]
    corners = np.vstack([cells.reshape(-1, 3) for _, cells in groups])
    leaves = np.concatenate([leaves.repeat(cells.shape[1]) for leaves, cells in groups])
    return Cells(corners, leaves, np.arange(len(leaves)) >= len(leaves) - len(twice))


def must_be_red(
    history: History, vertices: Points, triangles: Triangles, classic: bool = False
) -> Bool[np.ndarray, " triangles"]:
    """Which of these leaves green cells cannot close. The classic closure has only pairs of green cells."""
    edges = triangles[:, LOCAL_EDGES]
    midpoints = history.midpoints(edges)
    cut = midpoints >= 0
    cut_again = np.zeros_like(cut)
    cut_again[cut] = (history.midpoints(halves(edges[cut], midpoints[cut])) >= 0).any(axis=1)
    red = (cut.sum(axis=1) == 3) | cut_again.any(axis=1)
    # Choosing between two equal diagonals would break the mesh's symmetry, which holds a pattern in place.
    twice = cut.sum(axis=1) == 2
    red[twice] |= (
        classic or np.abs(_lean(_turned(triangles[twice], midpoints[twice]), vertices)) < 1e-8
    )
    return red


def build(history: History, vertices: Points, surface: Projector | None) -> Mesh:
    cells, creases = close(unfold(history), vertices).corners, history.pieces(history.first_creases)
    return Mesh(vertices, cells, surface, creases, history if len(history.bisected) else None)


def _turned(triangles: Triangles, midpoints: Triangles) -> Int[np.ndarray, "triangles 6"]:
    """Corners and midpoints, turned so that side 0 is the only one with a midpoint, or the only one without."""
    cut = midpoints >= 0
    odd = (cut == (cut.sum(axis=1, keepdims=True) == 1)).argmax(axis=1)
    order = (odd[:, None] + np.arange(3)) % 3
    return np.hstack(
        [np.take_along_axis(triangles, order, 1), np.take_along_axis(midpoints, order, 1)]
    )


def _lean(
    turned: Int[np.ndarray, "triangles 6"], vertices: Points
) -> Float[np.ndarray, " triangles"]:
    """By what fraction the side from corner 0 to 1 is longer than that from 0 to 2."""
    a, b, c = vertices[turned[:, :3].T]
    return np.linalg.norm(b - a, axis=1) / np.linalg.norm(c - a, axis=1) - 1

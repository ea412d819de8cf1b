"""Nested dissection of a mesh's cells: the symbolic half of the direct solver, done once a mesh."""

from typing import NamedTuple

import numpy as np
import pymetis
from jaxtyping import Int
from scipy.sparse import coo_array

from jscft.fem.arrays import AnyArray

Index = Int[AnyArray, "..."]

_LEAF_DOFS = 18  # smaller fronts cost more in overhead than they save in arithmetic


class Level(NamedTuple):
    """One padded batch of dense fronts. A front lists the unknowns it eliminates, then its boundary.

    The children of the lowest level are the cells; those of any other are the fronts below it.
    """

    used: Index  # (fronts, inner): 0 marks padding
    boundary: Index  # (fronts, outer): places in the work vector
    parent: Index  # (children,): the front that each child adds to
    rows: Index  # (children, their boundary): the rows of that front


class Dissection(NamedTuple):
    """The work vector holds the levels' inner unknowns, front by front, with their padding."""

    levels: tuple[Level, ...]
    dof_at_place: Index
    place_of_dof: Index


def dissect(cell_dofs: Index, cell_neighbours: Index) -> Dissection:
    """Eliminate each unknown in the smallest part of a recursive bisection that holds all its cells."""
    cell_dofs = np.asarray(cell_dofs)
    dofs = int(cell_dofs.max()) + 1
    depth = int(np.clip(np.round(np.log2(dofs / _LEAF_DOFS)), 0, np.log2(len(cell_dofs))))
    leaf = _bisect(len(cell_dofs), cell_neighbours, depth)
    first, last = np.full(dofs, 2**depth), np.zeros(dofs, int)
    np.minimum.at(first, cell_dofs, leaf[:, None])
    np.maximum.at(last, cell_dofs, leaf[:, None])

    place_of_dof = np.zeros(dofs, np.int32)
    child_dofs, parent, filled, levels = cell_dofs, leaf, 0, []
    heights = _heights(depth)
    for height, next_height in zip(heights, [*heights[1:], depth], strict=True):
        fronts = 2 ** (depth - height)
        child, slot = np.nonzero(child_dofs >= 0)
        keys, entry = np.unique(parent[child] * dofs + child_dofs[child, slot], return_inverse=True)
        front, dof = np.divmod(keys, dofs)
        inside = first[dof] >> height == last[dof] >> height
        inner, inner_rank = _pack(front[inside], dof[inside], fronts)
        outer, outer_rank = _pack(front[~inside], dof[~inside], fronts)
        row = np.empty(len(keys), int)
        row[inside], row[~inside] = inner_rank, inner.shape[1] + outer_rank
        rows = np.zeros(child_dofs.shape, np.int32)
        rows[child, slot] = row[entry]
        place_of_dof[dof[inside]] = filled + front[inside] * inner.shape[1] + inner_rank
        filled += inner.size
        levels.append(Level((inner >= 0).astype(np.int32), outer, parent.astype(np.int32), rows))
        child_dofs, parent = outer, np.arange(fronts) >> (next_height - height)

    dof_at_place = np.zeros(filled, np.int32)
    dof_at_place[place_of_dof] = np.arange(dofs)
    # Padding points at a real unknown; the factors hold zeros there, so it neither reads nor adds anything.
    placed = tuple(level._replace(boundary=place_of_dof[level.boundary]) for level in levels)
    return Dissection(placed, dof_at_place, place_of_dof)


def _bisect(cells: int, neighbours: Index, depth: int) -> Index:
    """Each cell's leaf; the bits of its number are the sides taken, from the root down."""
    if depth == 0 or len(neighbours) == 0:
        return np.arange(cells) * 2**depth // cells
    links = np.vstack([neighbours, neighbours[:, ::-1]]).T
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(cells, cells)).tocsr()
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    options = pymetis.Options(seed=1, ncuts=6)  # the longest cut of a level sets its padding
    return np.array(pymetis.part_graph(2**depth, adjacency, recursive=True, options=options)[1])


def _pack(group: Index, values: Index, groups: int) -> tuple[Index, Index]:
    """A table with each group's values in a row, padded with -1, and each value's column."""
    counts = np.bincount(group, minlength=groups)
    order = np.argsort(group, kind="stable")
    rank = np.empty(len(group), int)
    rank[order] = np.arange(len(group)) - (np.cumsum(counts) - counts)[group[order]]
    table = np.full((groups, max(1, counts.max())), -1, np.int32)
    table[group, rank] = values
    return table, rank


def _heights(depth: int) -> list[int]:
    """The tree's heights that get a level: every second one, which halves the kernels to compile, and the top two."""
    return sorted({*range(0, depth, 2), max(depth - 1, 0), depth})

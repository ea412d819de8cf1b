"""The multifrontal solver in plain JAX, one padded batch of dense fronts a level. It needs no compiler."""

from typing import NamedTuple

import numpy as np

from jscft.core.arrays import add_at, namespace, set_from, take
from jscft.core.types import CellMatrices, Index, Nodal
from jscft.linalg.dense import invert_positive
from jscft.linalg.dissection import Fronts, dissect
from jscft.linalg.solver import Factor, LinearSolver

_LEAF_DOFS = 18  # smaller fronts cost more in overhead than they save in arithmetic


class Level(NamedTuple):
    """The children of the lowest level are the cells; those of any other are the fronts below it."""

    used: Index  # (fronts, inner): 0 marks padding
    boundary: Index  # (fronts, outer): places in the work vector
    parent: Index  # (children,): the front that each child adds to
    rows: Index  # (children, their boundary): the rows of that front


class BatchedSolver(LinearSolver):
    """The work vector holds the levels' inner unknowns, front by front, with their padding."""

    levels: tuple[Level, ...]
    dof_at_place: Index
    place_of_dof: Index

    def __init__(self, cell_dofs: Index, cell_neighbours: Index) -> None:
        depth, leaf, dof_heights, _ = dissect(cell_dofs, cell_neighbours, _LEAF_DOFS)
        dofs = len(dof_heights)
        place_of_dof = np.zeros(dofs, np.int32)
        child_dofs, parent, filled, levels = cell_dofs, leaf, 0, []
        # Every second height gets a level, which halves the kernels to compile, and so do the top two.
        heights = sorted({*range(0, depth, 2), max(depth - 1, 0), depth})
        for height, next_height in zip(heights, [*heights[1:], depth], strict=True):
            fronts = 2 ** (depth - height)
            child, slot = np.nonzero(child_dofs >= 0)
            keys, entry = np.unique(
                parent[child] * dofs + child_dofs[child, slot], return_inverse=True
            )
            front, dof = np.divmod(keys, dofs)
            inside = dof_heights[dof] <= height
            inner, inner_rank = _pack(front[inside], dof[inside], fronts)
            outer, outer_rank = _pack(front[~inside], dof[~inside], fronts)
            row = np.empty(len(keys), int)
            row[inside], row[~inside] = inner_rank, inner.shape[1] + outer_rank
            rows = np.zeros(child_dofs.shape, np.int32)
            rows[child, slot] = row[entry]
            place_of_dof[dof[inside]] = filled + front[inside] * inner.shape[1] + inner_rank
            filled += inner.size
            levels.append(
                Level((inner >= 0).astype(np.int32), outer, parent.astype(np.int32), rows)
            )
            child_dofs, parent = outer, np.arange(fronts) >> (next_height - height)

        self.dof_at_place, self.place_of_dof = np.zeros(filled, np.int32), place_of_dof
        self.dof_at_place[place_of_dof] = np.arange(dofs)
        # Padding points at a real unknown; the factors hold zeros there, so it neither reads nor adds anything.
        self.levels = tuple(
            level._replace(boundary=place_of_dof[level.boundary]) for level in levels
        )

    def factorize(self, matrix: CellMatrices) -> Factor:
        xp = namespace(self, matrix)
        factor, complements = [], matrix
        for level in self.levels:
            count, inner = level.used.shape
            size = inner + level.boundary.shape[1]
            index = ((level.parent[:, None] * size + level.rows) * size)[:, :, None] + level.rows[
                :, None, :
            ]
            fronts = add_at(xp.zeros(count * size * size), index, complements).reshape(
                count, size, size
            )
            inverse = invert_positive(
                fronts[:, :inner, :inner] + xp.eye(inner) * (1 - level.used[:, None, :])
            )
            across = fronts[:, :inner, inner:]
            coupling = -fronts[:, inner:, :inner] @ inverse
            complements = fronts[:, inner:, inner:] + coupling @ across
            factor.append(Fronts(inverse, coupling))
        return tuple(factor)

    def substitute(self, factor: Factor, load: Nodal) -> Nodal:
        xp = namespace(self, factor, load)
        work, start, pending = take(load, self.dof_at_place), 0, []
        for level, fronts in zip(self.levels, factor, strict=True):
            inner = work[start : start + level.used.size].reshape(level.used.shape)
            pending.append((level, fronts, start, xp.einsum("fij,fj->fi", fronts.inverse, inner)))
            start += level.used.size
            if level is not self.levels[-1]:
                work = add_at(work, level.boundary, xp.einsum("fbi,fi->fb", fronts.coupling, inner))
        for level, fronts, start, inner in reversed(pending):
            if level is not self.levels[-1]:
                inner = inner + xp.einsum("fbi,fb->fi", fronts.coupling, take(work, level.boundary))
            work = set_from(work, start, inner)
        return take(work, self.place_of_dof)

    @property
    def factor_bytes(self) -> int:
        return 8 * sum(
            level.used.size * (level.used.shape[1] + level.boundary.shape[1])
            for level in self.levels
        )


def _pack(group: Index, values: Index, groups: int) -> tuple[Index, Index]:
    """A table with each group's values in a row, padded with -1, and each value's column."""
    counts = np.bincount(group, minlength=groups)
    order = np.argsort(group, kind="stable")
    rank = np.empty(len(group), int)
    rank[order] = np.arange(len(group)) - (np.cumsum(counts) - counts)[group[order]]
    table = np.full((groups, max(1, counts.max())), -1, np.int32)
    table[group, rank] = values
    return table, rank

"""The multifrontal solver in plain JAX, which needs no compiler.

Each level of the dissection is one padded batch of dense fronts.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jscft.core.arrays import add_at, namespace, set_from, take
from jscft.core.types import AnyArray, CellMatrices, Index, Nodal
from jscft.linalg.dense import invert_positive
from jscft.linalg.dissection import Fronts, dissect
from jscft.linalg.solver import Factor, LinearSolver

_LEAF_DOFS = 18  # smaller fronts cost more in overhead than they save in arithmetic


class Level(NamedTuple):
    """A batch of fronts. The children of the lowest are the cells, and of others the fronts below.

    Attributes:
        used: 1 for an inner unknown and 0 for padding, of shape (fronts, inner).
        boundary: The places of the boundary in the work vector, of shape (fronts, outer).
        parent: The front that each child adds to, of shape (children,).
        rows: The rows of that front, of shape (children, their boundary).
    """

    used: Index
    boundary: Index
    parent: Index
    rows: Index


class BatchedSolver(LinearSolver):
    """Its work vector holds the levels' inner unknowns, front by front, with their padding.

    Attributes:
        levels: From the leaves to the root.
        dof_at_place: The unknown at each place of the work vector.
        place_of_dof: The inverse of that.
    """

    levels: tuple[Level, ...]
    dof_at_place: Index
    place_of_dof: Index

    def __init__(self, cell_dofs: Index, cell_neighbours: Index) -> None:
        depth, cell_leaves, dof_heights, _ = dissect(cell_dofs, cell_neighbours, _LEAF_DOFS)
        # Every second height gets a level, which halves the kernels to compile. So do the top two.
        heights = sorted({*range(0, depth, 2), max(depth - 1, 0), depth})
        levels = []
        inner_tables = []
        child_dofs = cell_dofs
        child_parts = cell_leaves
        child_height = 0
        for height in heights:
            fronts = 2 ** (depth - height)
            parent = child_parts >> (height - child_height)
            inner, outer, rows = _merge_children(child_dofs, parent, fronts, dof_heights <= height)
            used = (inner >= 0).astype(np.int32)
            levels.append(Level(used, outer, parent.astype(np.int32), rows))
            inner_tables.append(inner.ravel())
            child_dofs = outer
            child_parts = np.arange(fronts)
            child_height = height

        dof_at_place = np.concatenate(inner_tables)
        places = np.flatnonzero(dof_at_place >= 0)
        place_of_dof = np.zeros(len(dof_heights), np.int32)
        place_of_dof[dof_at_place[places]] = places
        # Padding points at a real unknown. The factors hold zeros there, so it changes nothing.
        self.dof_at_place = dof_at_place.clip(min=0)
        self.place_of_dof = place_of_dof
        self.levels = tuple(
            level._replace(boundary=place_of_dof[level.boundary]) for level in levels
        )

    def factorize(self, matrix: CellMatrices) -> Factor:
        """Level by level, keep Kᵢᵢ⁻¹ and −K_bi Kᵢᵢ⁻¹, and hand up K_bb − K_bi Kᵢᵢ⁻¹ K_ib."""
        xp = namespace(self, matrix)
        factor = []
        complements = matrix
        for level in self.levels:
            fronts = _sum_into_fronts(level, complements)
            inner = level.used.shape[1]
            identity_in_padding = xp.eye(inner) * (1 - level.used[:, None, :])
            inverse = invert_positive(fronts[:, :inner, :inner] + identity_in_padding)
            coupling = -fronts[:, inner:, :inner] @ inverse
            complements = fronts[:, inner:, inner:] + coupling @ fronts[:, :inner, inner:]
            factor.append(Fronts(inverse, coupling))
        return tuple(factor)

    def substitute(self, factor: Factor, load: Nodal) -> Nodal:
        """Up the tree, f_b += coupling fᵢ. Then down it, xᵢ = Kᵢᵢ⁻¹ fᵢ + couplingᵀ x_b."""
        xp = namespace(self, factor, load)
        root = self.levels[-1]  # it has no boundary
        work = take(load, self.dof_at_place)
        start = 0
        way_up = []
        for level, fronts in zip(self.levels, factor, strict=True):
            inner_load = work[start : start + level.used.size].reshape(level.used.shape)
            solution = xp.einsum("fij,fj->fi", fronts.inverse, inner_load)
            way_up.append((level, fronts, start, solution))
            start += level.used.size
            if level is not root:
                boundary_load = xp.einsum("fbi,fi->fb", fronts.coupling, inner_load)
                work = add_at(work, level.boundary, boundary_load)
        for level, fronts, start, solution in reversed(way_up):
            if level is not root:
                on_boundary = take(work, level.boundary)
                solution = solution + xp.einsum("fbi,fb->fi", fronts.coupling, on_boundary)
            work = set_from(work, start, solution)
        return take(work, self.place_of_dof)

    @property
    def factor_bytes(self) -> int:
        """With the padding."""
        return 8 * sum(level.used.size * _front_size(level) for level in self.levels)


def _front_size(level: Level) -> int:
    return level.used.shape[1] + level.boundary.shape[1]


def _sum_into_fronts(
    level: Level, complements: Float[AnyArray, "children outer outer"]
) -> Float[AnyArray, "fronts size size"]:
    """Each front, as the sum of its children's Schur complements, or of its cells' matrices."""
    count = len(level.used)
    size = _front_size(level)
    row_starts = (level.parent[:, None] * size + level.rows) * size
    entries = row_starts[:, :, None] + level.rows[:, None, :]
    zeros = namespace(level, complements).zeros(count * size * size)
    return add_at(zeros, entries, complements).reshape(count, size, size)


def _merge_children(
    child_dofs: Index, parent: Index, fronts: int, is_eliminated: Bool[np.ndarray, " dofs"]
) -> tuple[Index, Index, Index]:
    """Each front's inner unknowns, its boundary, and its row for each unknown of a child.

    Tables of unknowns are padded with −1.
    """
    dofs = len(is_eliminated)
    child, column = np.nonzero(child_dofs >= 0)
    keys = parent[child] * dofs + child_dofs[child, column]
    distinct_keys, key_numbers = np.unique(keys, return_inverse=True)
    front, dof = np.divmod(distinct_keys, dofs)
    is_inner = is_eliminated[dof]
    inner, inner_columns = _padded_table(front[is_inner], dof[is_inner], fronts)
    outer, outer_columns = _padded_table(front[~is_inner], dof[~is_inner], fronts)

    row_of_key = np.empty(len(distinct_keys), int)
    row_of_key[is_inner] = inner_columns
    row_of_key[~is_inner] = inner.shape[1] + outer_columns
    rows = np.zeros(child_dofs.shape, np.int32)
    rows[child, column] = row_of_key[key_numbers]
    return inner, outer, rows


def _padded_table(group: Index, values: Index, groups: int) -> tuple[Index, Index]:
    """A table with each group's values in a row, padded with −1, and each value's column."""
    counts = np.bincount(group, minlength=groups)
    order = np.argsort(group, kind="stable")
    group_starts = np.cumsum(counts) - counts
    columns = np.empty(len(group), int)
    columns[order] = np.arange(len(group)) - group_starts[group[order]]
    table = np.full((groups, max(1, counts.max())), -1, np.int32)
    table[group, columns] = values
    return table, columns

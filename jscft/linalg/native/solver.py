"""The tables that the kernels walk. No front is padded."""

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jscft.core.errors import InputError
from jscft.core.types import AnyArray, CellMatrices, Index, Nodal
from jscft.linalg.dissection import Fronts, dissect
from jscft.linalg.native.library import call
from jscft.linalg.solver import Factor, LinearSolver

_LEAF_DOFS = 24  # smaller fronts cost more in overhead than they save in entries


class NativeSolver(LinearSolver):
    """Fronts are numbered children first, and unknowns get their places in the order of their fronts.

    A front's rows follow the places, so a child's lower triangle adds into its parent's.
    """

    dofs: int = eqx.field(static=True)
    starts: Index  # (fronts + 1, 5): each front's first place, boundary row, cell, and entry of each half of the factor
    dof_at_place: Index
    parent_rows: Index  # for each front's boundary in turn
    cells: Index  # leaf by leaf
    cell_rows: Index  # (cells, nodes), in that order: rows of the leaf
    entries: tuple[int, int] = eqx.field(static=True)  # in each half of the factor

    def __init__(self, cell_dofs: Index, cell_neighbours: Index) -> None:
        depth, leaf, dof_heights, dof_parts = dissect(cell_dofs, cell_neighbours, _LEAF_DOFS)
        self.dofs = dofs = len(dof_heights)
        fronts = 2 ** (depth + 1) - 1
        dof_fronts = _number(dof_heights, dof_parts)
        dof_at_place = np.argsort(dof_fronts, kind="stable")
        cells = np.argsort(leaf, kind="stable")
        inner = np.bincount(dof_fronts, minlength=fronts)

        # What the children hand up, as pairs of a part and a place.
        part, place = (
            np.repeat(leaf[cells], cell_dofs.shape[1]),
            np.argsort(dof_at_place)[cell_dofs[cells]].ravel(),
        )
        owners, rows = [], []
        for height in range(depth + 1):
            keys, entry = np.unique(part * dofs + place, return_inverse=True)
            part, place = np.divmod(keys, dofs)
            rows.append((np.arange(len(keys)) - np.searchsorted(part, part))[entry])
            boundary = dof_heights[dof_at_place[place]] > height
            owners.append(_number(height, part[boundary]))
            part, place = part[boundary] >> 1, place[boundary]
        owner = np.concatenate(owners)
        outer = np.bincount(owner, minlength=fronts)

        sizes = (
            inner,
            outer,
            np.bincount(_number(0, leaf), minlength=fronts),
            inner * inner,
            inner * outer,
        )
        self.starts = np.pad(np.stack(sizes, axis=1), ((1, 0), (0, 0))).cumsum(
            axis=0, dtype=np.int64
        )
        self.dof_at_place, self.cells = dof_at_place.astype(np.int32), cells.astype(np.int32)
        self.cell_rows = rows[0].reshape(cell_dofs.shape).astype(np.int32)
        self.parent_rows = np.concatenate([rows[0][:0], *rows[1:]])[
            np.argsort(owner, kind="stable")
        ].astype(np.int32)
        # The kernels read four columns at a time, and so run past the last.
        slack = 4 * int((inner + outer).max()) + 4
        self.entries = int(self.starts[-1, 3]) + slack, int(self.starts[-1, 4]) + slack

    def factorize(self, matrix: CellMatrices) -> Factor:
        matrix = _checked(matrix, (*self.cell_rows.shape, self.cell_rows.shape[1]))
        return (Fronts(*call("factorize", (*self._tables, matrix), self.entries)),)

    def substitute(self, factor: Factor, load: Nodal) -> Nodal:
        sizes = (*self.entries, self.dofs)
        arrays = (
            _checked(array, (size,)) for array, size in zip((*factor[0], load), sizes, strict=True)
        )
        return call("substitute", (*self._tables, *arrays), (len(load), len(load)))[0]

    @property
    def factor_bytes(self) -> int:
        return 8 * sum(self.entries)

    @property
    def _tables(self) -> tuple[Index, ...]:
        return self.starts, self.dof_at_place, self.parent_rows, self.cells, self.cell_rows


def _number(height: Index | int, part: Index) -> Index:
    """A front's number: the fronts that lie wholly to its left, and those below it."""
    leaves = part.astype(np.int64) << height
    return 2 * leaves - np.bitwise_count(leaves) + (2 << np.asarray(height, np.int64)) - 2


def _checked(array: Float[AnyArray, "..."], shape: tuple[int, ...]) -> Float[AnyArray, "..."]:
    """The kernels trust their arguments."""
    if array.shape != shape:
        raise InputError(f"This space's solver needs an array of shape {shape}, not {array.shape}.")
    return array.astype(float, copy=False)

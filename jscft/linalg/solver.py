"""The interface of a linear solver for symmetric positive definite sums of cell matrices."""

from abc import abstractmethod
from typing import Any

import equinox as eqx

from jscft.core.types import CellMatrices, Index, Nodal

Factor = Any  # a pytree of arrays, which only the solver that made it reads


class LinearSolver(eqx.Module):
    """The base of a solver for the sparse systems of one space. Pass the subclass as `Space(mesh, solver=...)`.

    A matrix is the sum of one dense matrix for each cell, and is symmetric and positive definite. `factorize` and
    `substitute` must work under jit and vmap, but are never differentiated. They are also called with NumPy arrays,
    when a mesh is set up. A solver that then stays in NumPy spares some compilation.
    """

    @abstractmethod
    def __init__(self, cell_dofs: Index, cell_neighbours: Index) -> None:
        """Make the plan for one mesh, in NumPy.

        Args:
            cell_dofs: The unknown at each node of each cell, of shape (cells, nodes), numbered from 0 without gaps.
            cell_neighbours: The pairs of cells that share a side, of shape (pairs, 2).
        """

    @abstractmethod
    def factorize(self, matrix: CellMatrices) -> Factor:
        """Whatever `substitute` needs of a matrix of shape (cells, nodes, nodes), as a pytree of arrays."""

    @abstractmethod
    def substitute(self, factor: Factor, load: Nodal) -> Nodal:
        """The solution of the factored system for a load of shape (dofs,)."""

    @property
    def factor_bytes(self) -> int:
        """The size of a factor. A sweep that needs many large ones makes each anew, and does not store them."""
        return 0

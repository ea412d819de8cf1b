"""The functions of the next degree on the same curved cells, in which errors are measured."""

import numpy as np
from jaxtyping import Float

from jscft.core.types import Nodal
from jscft.fem.element import Lagrange
from jscft.fem.operators import Operators, build_operators
from jscft.fem.space import Space
from jscft.geometry.lattice import number_lattice


class Enrichment:
    """In NumPy: a space's operators at one degree more.

    Attributes:
        operators: Those of the higher degree.
    """

    operators: Operators

    def __init__(self, space: Space) -> None:
        element = Lagrange(space.degree + 1)
        self._cell_dofs = np.asarray(space.cell_dofs)
        self._to_new_nodes = space.element.values(element.nodes)
        cell_nodes = self._to_new_nodes @ np.asarray(space.cell_nodes)
        cell_dofs = number_lattice(space.mesh, element.degree)
        self.operators = build_operators(
            element, cell_nodes, cell_dofs, space.mesh.cell_neighbours, type(space.solver)
        )

    def embedded(self, values: Nodal) -> Float[np.ndarray, " more_dofs"]:
        """A function of the first space, exactly, as one of the higher degree."""
        result = np.empty(self.operators.dofs)
        result[self.operators.cell_dofs] = values[self._cell_dofs] @ self._to_new_nodes.T
        return result

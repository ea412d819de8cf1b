"""The surface gradient at the quadrature points, and the operators that are made of it."""

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jscft.core.arrays import namespace, take
from jscft.core.types import AnyArray, AtPoints, CellMatrices, Nodal
from jscft.fem import metric
from jscft.fem.operators import Operators

Vectors = Float[AnyArray, "3 cells points"]  # Cartesian components


class SurfaceGradient(eqx.Module):
    """∇ on a space. Like the space itself, it works in NumPy or in JAX."""

    space: Operators
    duals: Float[AnyArray, "2 3 cells points"]  # ∇ξ and ∇η
    at_nodes: bool = eqx.field(static=True)

    def __init__(self, space: Operators, at_nodes: bool = False) -> None:
        """At the quadrature points. `at_nodes` takes each cell's nodes instead, where nothing can be integrated."""
        self.space = space
        self.at_nodes = at_nodes
        points = space.element.nodes if at_nodes else None
        # An origin in each cell keeps the digits of tiny ones.
        frames = metric.tangents(space.element, space.cell_nodes - space.cell_nodes[:, :1], points)
        inverse = metric.inverse_metric(frames)[0]
        self.duals = (
            (inverse[..., None] * frames[..., None, :, :]).sum(axis=-2).transpose(2, 3, 0, 1)
        )

    def of(self, values: Nodal) -> Vectors:
        """The gradient of a function."""
        local = take(values, self.space.cell_dofs)
        local = local - local[:, :1]  # to keep the digits of tiny cells
        along_xi, along_eta = (local @ slopes.T for slopes in self._slopes)
        return along_xi * self.duals[0] + along_eta * self.duals[1]

    def load(self, vectors: Vectors) -> Nodal:
        """∫ v·∇φ for each basis function φ."""
        along_xi, along_eta = (
            self.space.weights * (vectors * dual).sum(axis=0) for dual in self.duals
        )
        return self.space.assemble(along_xi @ self._slopes[0] + along_eta @ self._slopes[1])

    def stiffness(self, coefficient: AtPoints) -> CellMatrices:
        """∫ c ∇φᵢ·∇φⱼ."""
        xp, (xi, eta) = namespace(self, coefficient), self._slopes
        mixed = _outer(xi, eta)
        products = np.concatenate([_outer(xi, xi), mixed + mixed.mT, _outer(eta, eta)])
        weights = self.space.weights * coefficient
        entries = [
            weights * (self.duals[a] * self.duals[b]).sum(axis=0)
            for a, b in ((0, 0), (0, 1), (1, 1))
        ]
        return xp.tensordot(xp.concatenate(entries, axis=1), products, 1)

    @property
    def normals(self) -> Vectors:
        """Of unit length."""
        return metric.normals(self.duals.transpose(2, 3, 0, 1)).transpose(2, 0, 1)

    @property
    def _slopes(self) -> Float[np.ndarray, "2 points nodes"]:
        element = self.space.element
        slopes = element.gradients(element.nodes) if self.at_nodes else element.rule_gradients
        return slopes.transpose(2, 0, 1)


def _outer(
    first: Float[np.ndarray, "points nodes"], second: Float[np.ndarray, "points nodes"]
) -> Float[np.ndarray, "points nodes nodes"]:
    return first[:, :, None] * second[:, None, :]

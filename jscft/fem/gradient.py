"""The surface gradient at the quadrature points, and the operators that are made of it."""

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jscft.core.arrays import namespace, take
from jscft.core.types import AnyArray, AtPoints, CellMatrices, Nodal
from jscft.fem import metric
from jscft.fem.space import Space

Vectors = Float[AnyArray, "3 cells points"]  # Cartesian components


class SurfaceGradient(eqx.Module):
    """∇ on a space. Like the space itself, it works in NumPy or in JAX."""

    space: Space
    duals: Float[AnyArray, "2 3 cells points"]  # ∇ξ and ∇η

    def __init__(self, space: Space) -> None:
        frames = metric.tangents(space.element, take(space.nodes, space.cell_dofs))
        inverse = metric.inverse_metric(frames)[0]
        self.space = space
        self.duals = (inverse[..., None] * frames[..., None, :, :]).sum(axis=-2).transpose(2, 3, 0, 1)

    def of(self, values: Nodal) -> Vectors:
        """The gradient of a function."""
        local = take(values, self.space.cell_dofs)
        along_xi, along_eta = (local @ slopes.T for slopes in self._slopes)
        return along_xi * self.duals[0] + along_eta * self.duals[1]

    def load(self, vectors: Vectors) -> Nodal:
        """∫ v·∇φ for each basis function φ."""
        along_xi, along_eta = (self.space.weights * (vectors * dual).sum(axis=0) for dual in self.duals)
        return self.space.assemble(along_xi @ self._slopes[0] + along_eta @ self._slopes[1])

    def stiffness(self, coefficient: AtPoints) -> CellMatrices:
        """∫ c ∇φᵢ·∇φⱼ."""
        xp, (xi, eta) = namespace(self, coefficient), self._slopes
        mixed = _outer(xi, eta)
        products = np.concatenate([_outer(xi, xi), mixed + mixed.mT, _outer(eta, eta)])
        weights = self.space.weights * coefficient
        entries = [weights * (self.duals[a] * self.duals[b]).sum(axis=0) for a, b in ((0, 0), (0, 1), (1, 1))]
        return xp.tensordot(xp.concatenate(entries, axis=1), products, 1)

    @property
    def normals(self) -> Vectors:
        """Of unit length."""
        xp = namespace(self)
        across = xp.cross(self.duals[0], self.duals[1], axis=0)
        return across / xp.sqrt((across**2).sum(axis=0))

    @property
    def _slopes(self) -> Float[np.ndarray, "2 points nodes"]:
        return self.space.element.rule_gradients.transpose(2, 0, 1)


def _outer(
    first: Float[np.ndarray, "points nodes"], second: Float[np.ndarray, "points nodes"]
) -> Float[np.ndarray, "points nodes nodes"]:
    return first[:, :, None] * second[:, None, :]

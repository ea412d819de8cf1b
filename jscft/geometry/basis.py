"""The Lagrange polynomials of any degree on a reference cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from jscft.geometry.cell import TRIANGLE, Barycentric, ReferenceCell
from jscft.geometry.lattice import multi_indices

Values = Float[np.ndarray, "points nodes"]
Gradients = Float[np.ndarray, "points nodes axes"]


@dataclass(frozen=True)
class LagrangeBasis:
    """Shape functions on equally spaced nodes, each 1 at its own node and 0 at the others.

    At the degree p, the node with the multi-index m lies at λ = m / p, and its function is

        φₘ(λ) = ∏ᵢ binomial(pλᵢ, mᵢ).
    """

    degree: int
    cell: ReferenceCell = TRIANGLE

    @property
    def nodes(self) -> Barycentric:
        """Where the nodes lie in the reference cell."""
        return self._indices / self.degree

    @property
    def corners(self) -> Int[np.ndarray, " corners"]:
        """The nodes that lie at the cell's corners."""
        return (self.nodes @ self.cell.corners).argmax(axis=0)

    def values(self, points: Barycentric) -> Values:
        """Every shape function at every point."""
        factors, _ = self._binomials(points)
        return factors.prod(axis=-1)

    def gradients(self, points: Barycentric) -> Gradients:
        """Their derivatives along the cell's axes: by ξ and η on a triangle."""
        return self.values_and_gradients(points)[1]

    def values_and_gradients(self, points: Barycentric) -> tuple[Values, Gradients]:
        """Both, for little more than the cost of one."""
        factors, by_lambda = self._binomials(points)
        # The product rule: ∂φ/∂λᵢ is the slope of factor i, times all the other factors.
        for shift in range(1, self.cell.dimension + 1):
            by_lambda = by_lambda * np.roll(factors, shift, axis=-1)
        # A step along an axis raises its λ and lowers λ₀.
        return factors.prod(axis=-1), by_lambda[..., 1:] - by_lambda[..., :1]

    @cached_property
    def _indices(self) -> Int[np.ndarray, "nodes corners"]:
        return multi_indices(self.degree, self.cell)

    def _binomials(self, points: Barycentric) -> Float[np.ndarray, "2 points nodes corners"]:
        """binomial(pλᵢ, mᵢ) for each node's multi-index m, and its derivative by λᵢ."""
        corners = np.arange(len(self.cell.corners))
        table = np.zeros((2, len(points), self.degree + 1, len(corners)))
        value, slope = table
        value[:, 0] = 1
        for m in range(1, self.degree + 1):
            ratio = (self.degree * points - m + 1) / m
            value[:, m] = value[:, m - 1] * ratio
            slope[:, m] = slope[:, m - 1] * ratio + value[:, m - 1] * self.degree / m
        return table[:, :, self._indices, corners]

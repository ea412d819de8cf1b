"""The Lagrange triangle of any degree, and its quadrature rule."""

from dataclasses import dataclass
from functools import cache, cached_property

import modepy
import numpy as np
from jaxtyping import Float, Int

from jscft.geometry.cell import TRIANGLE, ReferenceCell
from jscft.geometry.lattice import lattice_points, multi_indices

Barycentric = Float[np.ndarray, "points 3"]


@cache
def quadrature(exactness: int) -> tuple[Barycentric, Float[np.ndarray, " points"]]:
    """A symmetric rule with positive weights, which sum to the reference triangle's area of 1/2."""
    rule = modepy.XiaoGimbutasSimplexQuadrature(exactness, 2)
    xi, eta = (rule.nodes + 1) / 2
    return np.stack([1 - xi - eta, xi, eta], axis=1), rule.weights / 4


@dataclass(frozen=True)
class Lagrange:
    """Shape functions on equally spaced nodes. The reference coordinates are ξ = λ₁ and η = λ₂."""

    degree: int
    cell: ReferenceCell = TRIANGLE

    @property
    def nodes(self) -> Barycentric:
        return lattice_points(self.degree)

    @property
    def corners(self) -> Int[np.ndarray, " corners"]:
        """The nodes that lie at the cell's corners."""
        return self.nodes.argmax(axis=0)

    @property
    def rule(self) -> tuple[Barycentric, Float[np.ndarray, " points"]]:
        return quadrature(2 * self.degree + 2)

    @cached_property
    def rule_values(self) -> Float[np.ndarray, "points nodes"]:
        return self.values(self.rule[0])

    @cached_property
    def rule_gradients(self) -> Float[np.ndarray, "points nodes 2"]:
        return self.gradients(self.rule[0])

    def values(self, points: Barycentric) -> Float[np.ndarray, "points nodes"]:
        return self._factors(points)[0].prod(axis=-1)

    def gradients(self, points: Barycentric) -> Float[np.ndarray, "points nodes 2"]:
        """Derivatives by ξ and η."""
        factors, slopes = self._factors(points)
        by_lambda = slopes * np.roll(factors, 1, axis=-1) * np.roll(factors, 2, axis=-1)
        return by_lambda[..., 1:] - by_lambda[..., :1]

    def _factors(self, points: Barycentric) -> Float[np.ndarray, "2 points nodes 3"]:
        """binomial(pλᵢ, mᵢ) for each node's multi-index m, and its derivative by λᵢ."""
        table = np.zeros((2, len(points), self.degree + 1, 3))
        value, slope = table
        value[:, 0] = 1
        for m in range(1, self.degree + 1):
            term = (self.degree * points - m + 1) / m
            value[:, m] = value[:, m - 1] * term
            slope[:, m] = slope[:, m - 1] * term + value[:, m - 1] * self.degree / m
        return table[:, :, multi_indices(self.degree), np.arange(3)]

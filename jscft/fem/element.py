"""The Lagrange element of any degree: shape functions with a quadrature rule."""

from dataclasses import dataclass
from functools import cached_property

from jscft.geometry.basis import Gradients, LagrangeBasis, Values
from jscft.geometry.cell import Rule


@dataclass(frozen=True)
class Lagrange(LagrangeBasis):
    """The Lagrange basis of `degree` on `cell`, tabulated at the points of a quadrature rule."""

    @property
    def rule(self) -> Rule:
        """Exact to degree 2p + 2: a product of two shape functions, and two more for its weight."""
        return self.cell.quadrature(2 * self.degree + 2)

    @cached_property
    def rule_values(self) -> Values:
        """The shape functions at the rule's points, of shape (points, nodes)."""
        return self.values(self.rule.points)

    @cached_property
    def rule_gradients(self) -> Gradients:
        """Their derivatives along the cell's axes, of shape (points, nodes, axes)."""
        return self.gradients(self.rule.points)

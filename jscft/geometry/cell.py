"""The reference cell, as data."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from math import factorial
from typing import NamedTuple

import modepy
import numpy as np
from jaxtyping import Float, Int

Barycentric = Float[np.ndarray, "points corners"]


class Rule(NamedTuple):
    """A quadrature rule, whose weights are positive and sum to the volume of its cell."""

    points: Barycentric
    weights: Float[np.ndarray, " points"]


@dataclass(frozen=True, eq=False)
class ReferenceCell:
    """A unit simplex.

    Its points have barycentric coordinates λ₀, λ₁, ..., which sum to 1. All but λ₀ are its axes:
    on a triangle, ξ = λ₁ and η = λ₂.

    Attributes:
        dimension: The number of axes.
        edges: The pairs of corners that edges join.
        volume: Its length or area.
        rules: From a degree to modepy's quadrature rule that is exact to that degree.
    """

    dimension: int
    edges: Int[np.ndarray, "edges 2"] = field(repr=False)
    volume: float
    rules: Callable[[int], modepy.Quadrature] = field(repr=False)

    @property
    def corners(self) -> Float[np.ndarray, "corners corners"]:
        """The barycentric coordinates of the corners."""
        return np.eye(self.dimension + 1)

    def quadrature(self, exactness: int) -> Rule:
        """A symmetric rule that is exact for polynomials of degree `exactness`."""
        return _quadrature(self, exactness)


@cache
def _quadrature(cell: ReferenceCell, exactness: int) -> Rule:
    # The axes of modepy's simplex run from −1 to 1.
    rule = cell.rules(exactness)
    modepy_volume = 2**cell.dimension / factorial(cell.dimension)
    axes = (rule.nodes + 1) / 2
    first = np.subtract.reduce(axes, axis=0, initial=1)
    return Rule(np.stack([first, *axes], axis=1), rule.weights * (cell.volume / modepy_volume))


def _gauss_legendre(exactness: int) -> modepy.Quadrature:
    return modepy.LegendreGaussQuadrature(exactness // 2, force_dim_axis=True)


def _xiao_gimbutas(exactness: int) -> modepy.Quadrature:
    return modepy.XiaoGimbutasSimplexQuadrature(exactness, 2)


SEGMENT = ReferenceCell(dimension=1, edges=np.array([[0, 1]]), volume=1.0, rules=_gauss_legendre)

# Edge i lies opposite corner i.
TRIANGLE = ReferenceCell(
    dimension=2, edges=np.array([[1, 2], [2, 0], [0, 1]]), volume=0.5, rules=_xiao_gimbutas
)

"""The modified diffusion equation on one block: M q' = −L q."""

from typing import NamedTuple

from jscft.core.types import AtPoints, CellMatrices, Scalar
from jscft.fem.operators import Operators


class Diffusion(NamedTuple):
    """The equation that a sweep solves.

    Attributes:
        operator: L = b²A + F(w − σ), positive semidefinite but for the sweep's headroom.
        length: Of the block, in reference chains.
    """

    operator: CellMatrices
    length: Scalar


def diffusion_operator(
    space: Operators, w: AtPoints, segment_squared: Scalar | float = 1.0
) -> CellMatrices:
    """L = b²A + F(w), the weak form of −b²Δ + w."""
    return segment_squared * space.stiffness + space.potential(w)

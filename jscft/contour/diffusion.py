"""The modified diffusion equation on one block: M q' = −L q."""

from typing import NamedTuple

from jscft.core.types import AtPoints, CellMatrices, Scalar
from jscft.fem.operators import Operators


class Diffusion(NamedTuple):
    """The equation M q' = −L q on one block, which a `Sweep` solves.

    Attributes:
        operator: L = b²A + F(w − σ), of shape (cells, nodes, nodes). The shift σ makes it
            positive semidefinite, but for the sweep's `headroom`.
        length: The block's length, in reference chains.
    """

    operator: CellMatrices
    length: Scalar


def diffusion_operator(
    space: Operators, w: AtPoints, segment_squared: Scalar | float = 1.0
) -> CellMatrices:
    """L = b²A + F(w), the weak form of −b²Δ + w."""
    return segment_squared * space.stiffness + space.potential(w)

"""The reference cell, as data."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Int


@dataclass(frozen=True, eq=False)
class ReferenceCell:
    """A unit simplex. Its points have barycentric coordinates λ₀, λ₁, ..., of which all but λ₀ are its axes.

    Attributes:
        dimension: The number of axes.
        edges: The pairs of corners that edges join.
        volume: Its length or area.
    """

    dimension: int
    edges: Int[np.ndarray, "edges 2"]
    volume: float


SEGMENT = ReferenceCell(1, np.array([[0, 1]]), 1.0)
TRIANGLE = ReferenceCell(
    2, np.array([[1, 2], [2, 0], [0, 1]]), 0.5
)  # edge i lies opposite corner i

"""The interface of a contour sweep, which solves M q' = −L q along one block."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jscft.contour.diffusion import Diffusion
from jscft.core.types import Nodal, Scalar
from jscft.fem.operators import Operators

# The vectors that a sweep leaves behind. The first is q(0), and q(t) is a combination of them.
Path = Float[Array, "vectors dofs"]


class Sweep(eqx.Module):
    """A discretisation of the contour. Its counts are static; a block's length only stretches the steps."""

    @property
    def headroom(self) -> float:
        """How far below zero the spectrum of L, times the block's length, may reach."""
        return 0.0

    @property
    def is_variational(self) -> bool:
        """Whether the densities are the gradient of this sweep's H, once `solve` has resolved the contour."""
        return True

    @property
    def order(self) -> int:
        """Halving the steps divides the error by 2**order, for a sweep that has steps."""
        return 2

    @property
    def has_steps(self) -> bool:
        """Whether the sweep has steps to halve."""
        return self.halved() is not None

    def for_block(self, length: float) -> "Sweep":
        """This sweep with the counts that a block of this length should get."""
        return self

    def refined(self) -> "Sweep | None":
        """The next more accurate sweep, for one that estimates its error."""
        return None

    def coarsened(self, fewest: "Sweep") -> "Sweep | None":
        """The sweep before this one, among those that `refined` makes from `fewest`."""
        return None

    def halved(self) -> "Sweep | None":
        """The sweep with steps of half the length, for one that has steps."""
        return None

    def error(self, space: Operators, path: Path, opposite: Path) -> Scalar | None:
        """An estimate of this block's relative error in Q, if the sweep makes one."""
        return None

    @abstractmethod
    def prepare(self, space: Operators, diffusion: Diffusion) -> Any:
        """The factors that both directions share."""

    @abstractmethod
    def run(self, space: Operators, diffusion: Diffusion, factors: Any, initial: Nodal) -> Path:
        """Sweep the block from q(0) = `initial`."""

    @abstractmethod
    def readout(self, fractions: Float[np.ndarray, " times"]) -> Float[np.ndarray, "times vectors"]:
        """The combinations of a path that give q at these fractions of the block."""

    @abstractmethod
    def mirror(self, opposite: Path) -> Path:
        """The vectors u for which the mean of q(t) q†(T − t) over the block is Σₖ pathₖ uₖ."""


def checkpointed(step: Callable) -> Callable:
    """Reverse mode keeps the result of each solve and recomputes the rest, so it never stores a factor a step."""
    return jax.checkpoint(
        step,
        prevent_cse=False,
        policy=lambda primitive, *_, **__: primitive.name == "custom_linear_solve",
    )

"""The interface of a contour sweep, which solves M q' = −L q along one block."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jscft.contour.diffusion import Diffusion
from jscft.core.reprs import shown
from jscft.core.types import Nodal, Scalar
from jscft.fem.operators import Operators

# The vectors that a sweep leaves behind. The first is q(0), and q(t) is a combination of them.
Path = Float[Array, "vectors dofs"]


class Sweep(eqx.Module):
    """The base of a discretisation of the chain's contour.

    A sweep solves the modified diffusion equation along one block, and leaves a *path*: vectors
    of which q(t) is a linear combination, the first being q(0). A subclass writes `prepare`,
    `run`, `readout` and `mirror`, in pure JAX. Its fields must be static: counts are fixed when
    a program is compiled, and a block's length only stretches the steps.

    A sweep with steps may add `for_block`, `halved` and `order`, so that its error can be
    measured. One that estimates its own error adds `error` and `refined`, with which `solve`
    controls it.
    """

    @abstractmethod
    def prepare(self, space: Operators, diffusion: Diffusion) -> Any:
        """The factors that both directions of a block share, as a pytree of arrays.

        Args:
            space: The operators of the surface.
            diffusion: The block's equation.
        """

    @abstractmethod
    def run(self, space: Operators, diffusion: Diffusion, factors: Any, initial: Nodal) -> Path:
        """Sweep a block.

        Args:
            space: The operators of the surface.
            diffusion: The block's equation.
            factors: What `prepare` made of it.
            initial: q(0), of shape (dofs,).

        Returns:
            The path, of shape (vectors, dofs).
        """

    @abstractmethod
    def readout(self, fractions: Float[np.ndarray, " times"]) -> Float[np.ndarray, "times vectors"]:
        """In NumPy: the combinations of a path that give q at these fractions of the block."""

    @abstractmethod
    def mirror(self, opposite: Path) -> Path:
        """The vectors uₖ for which the block's mean of q(t) q†(T − t) is Σₖ pathₖ uₖ.

        Args:
            opposite: The path of q†, which was swept from the block's other end.
        """

    @property
    def headroom(self) -> float:
        """How far below zero the spectrum of L, times the block's length, may reach."""
        return 0.0

    @property
    def is_variational(self) -> bool:
        """Whether the densities are the gradient of this sweep's H, once its error is small.

        They are not if the two approach the exact ones separately, as with steps.
        """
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

    def halved(self) -> "Sweep | None":
        """The sweep with steps of half the length, or `None` if it has no steps."""
        return None

    def error(self, space: Operators, path: Path, opposite: Path) -> Scalar | None:
        """An estimate of one block's relative error in Q, or `None` if the sweep makes none."""
        return None

    def refined(self) -> "Sweep | None":
        """The next more accurate sweep, for one that estimates its error; `None` after the last."""
        return None

    def coarsened(self, fewest: "Sweep") -> "Sweep | None":
        """The sweep before this one, among those that `refined` makes from `fewest`."""
        return None

    def __repr__(self) -> str:
        names = [field.name for field in dataclasses.fields(self)]
        values = ", ".join(f"{name}={shown(getattr(self, name))}" for name in names)
        return f"{type(self).__name__}({values})"


def checkpointed(step: Callable) -> Callable:
    """A step of which reverse mode keeps only the solves' results, and recomputes the rest.

    Otherwise it would store a matrix for each step.
    """

    def is_solve(primitive: Any, *_: Any, **__: Any) -> bool:
        return primitive.name == "custom_linear_solve"

    return jax.checkpoint(step, prevent_cse=False, policy=is_solve)

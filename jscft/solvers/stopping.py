"""When an iteration is done."""

from abc import abstractmethod

import equinox as eqx
import jax.numpy as jnp

from jscft.core.types import Scalar
from jscft.theory.evaluation import State

_SHORTEST_STEP = 0.1


class Stop(eqx.Module):
    @abstractmethod
    def measure(self, change: Scalar, state: State) -> Scalar:
        """What must fall below the tolerance. `change` is that of H in the last step, infinite before the first."""


class SmallResidual(Stop):
    """The root mean square of δH/δω."""

    def measure(self, change: Scalar, state: State) -> Scalar:
        return state.residual


class SmallEnergyChange(Stop):
    """|ΔH| in one step, as in Jiang et al.

    A step of length λ along the gradient changes H by about λ × residual², so a short enough one changes it little
    anywhere. The change therefore counts as at least that of a step of length 0.1.
    """

    def measure(self, change: Scalar, state: State) -> Scalar:
        return jnp.maximum(abs(change), _SHORTEST_STEP * state.residual**2)

"""When an iteration is done."""

from abc import abstractmethod

import equinox as eqx

from jscft.fem.space import Scalar
from jscft.theory.evaluation import State


class Stop(eqx.Module):
    @abstractmethod
    def measure(self, change: Scalar, state: State) -> Scalar:
        """What must fall below the tolerance. `change` is that of H in the last step, infinite before the first."""


class SmallResidual(Stop):
    """The root mean square of δH/δω."""

    def measure(self, change: Scalar, state: State) -> Scalar:
        return state.residual


class SmallEnergyChange(Stop):
    """|ΔH|, as in Jiang et al. It can stop a slow iteration far from the solution."""

    def measure(self, change: Scalar, state: State) -> Scalar:
        return abs(change)

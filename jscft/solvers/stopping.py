"""When an iteration is done."""

from abc import abstractmethod

import equinox as eqx
import jax.numpy as jnp

from jscft.core.types import Scalar
from jscft.theory.evaluation import State

_SHORTEST_STEP = 0.1


class Stop(eqx.Module):
    """The test that ends `solve`. Subclass it and write `measure`, for a test of your own.

    `solve` is done once the measure of an accepted step is below its `tolerance`. It then still
    checks that the contour and the densities are resolved. A stop is an Equinox module, so declare
    any parameters as fields of the class.

    Example:
        >>> from jscft.solvers.stopping import Stop
        >>> class SmallLargestGradient(Stop):
        ...     def measure(self, change, state):
        ...         return jnp.abs(state.gradient.stacked()).max()
        >>> space = js.Space(js.Rectangle((1.8568471, 0.25)).mesh(0.25), degree=4)
        >>> problem = js.Problem(space, js.Diblock(chi_n=15, f=0.5))
        >>> solution = js.solve(problem, js.starts.stripes(problem))
        >>> bool(SmallLargestGradient().measure(0.0, solution.state) < 1e-4)
        True
    """

    @abstractmethod
    def measure(self, change: Scalar, state: State) -> Scalar:
        """The number that must fall below the tolerance.

        It runs under `jit`, so write it in `jax.numpy`, with no Python branches on values.

        Args:
            change: The signed change of H in the last step, in kT for each chain. It is infinite
                at the start, and after a step that had to be shortened.
            state: The evaluation at the new fields.

        Returns:
            A scalar that is not negative.
        """


class SmallResidual(Stop):
    """Stop when the residual, the root mean square of δH/δω, is below the tolerance.

    This is the default `stop` of `solve`. The error that it leaves in H is of second order in the
    residual, and that in the densities of first order.
    """

    def measure(self, change: Scalar, state: State) -> Scalar:
        """The residual. See `Stop.measure` for the arguments."""
        return state.residual


class SmallEnergyChange(Stop):
    """Stop when one step changes H by less than the tolerance. Choose it to repeat the paper.

    A step of length λ along the gradient changes H by about λ × residual², so a short enough one
    changes it little anywhere. The change therefore counts as at least that of a step of length
    0.1.

    References:
        Jiang, Wang, Liu and Wei, *An adaptive high-order surface finite element method for
        polymeric self-consistent field theory on general curved surfaces*.
    """

    def measure(self, change: Scalar, state: State) -> Scalar:
        """max(|ΔH|, 0.1 × residual²). See `Stop.measure` for the arguments."""
        return jnp.maximum(abs(change), _SHORTEST_STEP * state.residual**2)

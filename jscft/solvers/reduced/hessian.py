"""The Hessian of H, known by its products, with its preconditioner and its null modes."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jscft.core.types import Scalar
from jscft.solvers.reduced.preconditioner import Preconditioner
from jscft.solvers.reduced.stacked import combination, overlaps, with_zero_plus
from jscft.solvers.reduced.symmetry import Modes
from jscft.theory.evaluation import evaluate
from jscft.theory.fields import EXCHANGE, Fields, Stacked
from jscft.theory.problem import Problem


class Direction(NamedTuple):
    """A preconditioned residual: the next vector of a subspace."""

    vector: Stacked
    is_minimised: Bool[Array, ""]  # or else it lies in the pressure alone
    energy: Scalar  # of the residual: its square, in the preconditioner's norm


class Hessian(eqx.Module):
    """The second derivative of H by the fields.

    Attributes:
        product: Takes a change of the fields to the change of δH/δω.
        preconditioner: An approximate inverse.
        null: The directions to leave out. They are orthonormal, or zero.
    """

    product: Callable[[Stacked], Stacked]
    preconditioner: Preconditioner
    null: Modes

    def adjoint(self, change: Stacked) -> Stacked:
        """The transpose in the surface's inner product. Only CN and SDC make it differ."""
        transposed = jax.linear_transpose(self.product, change)
        (form,) = transposed(self.preconditioner.load(change))
        return self.preconditioner.unload(form)

    def deflate(self, change: Stacked) -> Stacked:
        """A change without its null modes."""
        amplitudes = overlaps(self.null, self.preconditioner.load(change))
        return change - combination(amplitudes, self.null)

    def preconditioned(self, residual: Stacked) -> Direction:
        """The step in the pressure or in the minimised fields, whichever removes more residual."""
        preconditioner = self.preconditioner
        residual = self.deflate(residual)
        pressure_step, reduced = preconditioner.eliminate(residual)
        reduced = self.deflate(with_zero_plus(reduced))[EXCHANGE]
        minimised_step = preconditioner.with_pressure(preconditioner.newton_step(reduced))

        in_pressure = jnp.vdot(pressure_step, preconditioner.load(residual))
        in_minimised = jnp.vdot(preconditioner.descent @ reduced, preconditioner.load(reduced))
        is_minimised = in_minimised > 2 * in_pressure
        vector = jnp.where(is_minimised, minimised_step, pressure_step)
        return Direction(vector, is_minimised, jnp.abs(in_pressure) + in_minimised)


def linearised(problem: Problem, fields: Stacked) -> tuple[Stacked, Callable[[Stacked], Stacked]]:
    """δH/δω at these fields, and the Hessian's product, by autodiff through the sweeps."""

    def gradient(stacked: Stacked) -> Stacked:
        return evaluate(problem, Fields.unstack(stacked)).gradient.stacked()

    return jax.linearize(gradient, fields)

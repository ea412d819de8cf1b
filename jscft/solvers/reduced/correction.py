"""A quasi-Newton correction of the preconditioner, learnt from the steps in the pressure.

The preconditioner's model is at its worst for mixtures, and then in a few modes. A descent that
trusted it would run along the error. This corrects it by limited-memory BFGS, in the compact form
of Byrd, Nocedal and Schnabel (Math. Program. 63, 129). With the steps as the columns of S, the
changes of the gradient of −H as those of Y, and the preconditioner H₀, the inverse Hessian is

    H₀ + S R⁻ᵀ(D + YᵀH₀Y) R⁻¹Sᵀ − S R⁻ᵀYᵀH₀ − H₀Y R⁻¹Sᵀ,

where R is the upper triangle of SᵀY, and D is its diagonal.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from jscft.core.ring import Ring
from jscft.solvers.reduced.preconditioner import Preconditioner
from jscft.solvers.reduced.stacked import combination
from jscft.theory.fields import EXCHANGE, Exchanges, Stacked

_HISTORY = 8

BySlots = Float[Array, "history history"]


class Elimination(NamedTuple):
    """A gradient of H with the pressure eliminated, or the difference between two such."""

    pressure_step: Stacked  # to the maximum of H in the pressure
    gradient: Exchanges  # δF/δω₋, which is the δH/δω₋ that this step would leave
    load: Exchanges  # the same as a linear form

    @staticmethod
    def zeros(like: Stacked) -> "Elimination":
        """A placeholder for fields of this shape."""
        zeros = jnp.zeros(like.shape)
        return Elimination(zeros, zeros[EXCHANGE], zeros[EXCHANGE])


class PressureSecant(NamedTuple):
    """The differences across one step in the pressure alone."""

    fields: Stacked  # a column of S
    force: Stacked  # of δH/δω as a linear form: a column of −Y
    elimination: Elimination  # by the preconditioner alone. Its step is a column of −H₀Y.

    @property
    def is_concave(self) -> Bool[Array, ""]:
        """Whether H curves down along the step, as it must for BFGS to learn from it."""
        return jnp.vdot(self.fields, self.force) < 0


class Correction(NamedTuple):
    """The last few secants in the pressure, and their dot products, by slot."""

    secants: Ring[PressureSecant]  # an empty slot holds zeros
    curvatures: BySlots  # SᵀY, with 1 on the diagonal for an empty slot
    responses: BySlots  # YᵀH₀Y

    @staticmethod
    def empty(like: Stacked) -> "Correction":
        """One that changes nothing, for fields of this shape."""
        secants = Ring.empty(_HISTORY, PressureSecant(like, like, Elimination.zeros(like)))
        return Correction(secants, jnp.eye(_HISTORY), jnp.zeros((_HISTORY, _HISTORY)))

    def added(self, secant: PressureSecant) -> "Correction":
        """With one more secant, in place of the oldest."""
        slot = self.secants.next_slot
        secants = self.secants.push(secant)
        known = secants.slots
        curvatures = self.curvatures.at[:, slot].set(-_dots(known.fields, secant.force))

        # H₀ changes from step to step, so YᵀH₀Y has to be made symmetric.
        by_old = _dots(known.elimination.pressure_step, secant.force)
        by_new = _dots(known.force, secant.elimination.pressure_step)
        response = (by_old + by_new) / 2
        responses = self.responses.at[slot].set(response).at[:, slot].set(response)
        return Correction(secants, curvatures, responses)

    def applied(self, force: Stacked, modelled: Elimination) -> Elimination:
        """The preconditioner's elimination, corrected. `force` is δH/δω as a linear form."""
        steps, _, changes = self.secants.slots
        inverse = self._inverse_triangle()
        of_changes = inverse @ _dots(steps, force)
        of_steps = inverse.T @ (self._middle() @ of_changes + _dots(changes.pressure_step, force))
        return Elimination(
            self._added_to(modelled.pressure_step, of_steps, of_changes),
            modelled.gradient + combination(of_steps, changes.gradient),
            modelled.load + combination(of_steps, changes.load),
        )

    def with_pressure(self, preconditioner: Preconditioner, change: Exchanges) -> Stacked:
        """`preconditioner.with_pressure`, plus the transpose of the correction to the gradient."""
        inverse = self._inverse_triangle()
        of_changes = inverse @ _dots(self.secants.slots.elimination.load, change)
        of_steps = inverse.T @ self._middle() @ of_changes
        return self._added_to(preconditioner.with_pressure(change), of_steps, of_changes)

    def _added_to(
        self,
        modelled: Stacked,
        of_steps: Float[Array, " history"],
        of_changes: Float[Array, " history"],
    ) -> Stacked:
        """modelled + S of_steps − H₀Y of_changes."""
        steps, _, changes = self.secants.slots
        along_steps = modelled + combination(of_steps, steps)
        return along_steps + combination(of_changes, changes.pressure_step)

    def _inverse_triangle(self) -> BySlots:
        """R⁻¹. R is a triangle only with the oldest secant first."""
        oldest = self.secants.next_slot
        ordered = jnp.roll(self.curvatures, -oldest, (0, 1))
        return jnp.roll(solve_triangular(ordered, jnp.eye(_HISTORY)), oldest, (0, 1))

    def _middle(self) -> BySlots:
        """D + YᵀH₀Y."""
        return jnp.diag(jnp.diag(self.curvatures)) + self.responses


def _dots(
    slots: Float[Array, "history rows dofs"], vector: Float[Array, "rows dofs"]
) -> Float[Array, " history"]:
    return slots.reshape(len(slots), -1) @ vector.ravel()

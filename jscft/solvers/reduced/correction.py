"""What steps in the pressure have taught about the errors of the preconditioner.

Its model is at its worst for mixtures, and then in a few modes. A descent that trusted it would run along the error.
This corrects it by limited-memory BFGS, in the compact form of Byrd, Nocedal and Schnabel (Math. Program. 63, 129).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from jscft.core.types import Count
from jscft.solvers.reduced.preconditioner import Preconditioner
from jscft.theory.fields import Exchanges, Stacked

_HISTORY = 8

Small = Float[Array, "history history"]


class Elimination(NamedTuple):
    """What the preconditioner makes of one evaluation, or the difference between two."""

    fields: Stacked
    force: Stacked  # δH/δω as a linear form
    climb: Stacked  # the step to the maximum in the pressure
    gradient: Exchanges  # δF/δω₋, as that step would leave it
    load: Exchanges  # the same as a linear form

    @staticmethod
    def of(guide: Preconditioner, fields: Stacked, gradient: Stacked) -> "Elimination":
        """At these fields, where δH/δω is `gradient`."""
        climb, reduced = guide.eliminate(gradient)
        forms = guide.load(jnp.vstack([gradient, reduced]))
        return Elimination(fields, forms[: len(fields)], climb, reduced, forms[len(fields) :])

    @staticmethod
    def zeros(like: Stacked) -> "Elimination":
        """A placeholder of the right shapes."""
        zeros = jnp.zeros(like.shape)
        return Elimination(zeros, zeros, zeros, zeros[1:], zeros[1:])


class Correction(NamedTuple):
    """A ring of the differences across steps in the pressure alone."""

    changes: Elimination  # an empty slot holds zeros
    curvatures: Small  # −Δfields · Δforce, with 1 on the diagonal for an empty slot
    responses: Small  # Δclimb · Δforce
    count: Count

    @staticmethod
    def empty(like: Stacked) -> "Correction":
        """One that changes nothing."""
        changes = jax.tree.map(
            lambda part: jnp.zeros((_HISTORY, *part.shape)), Elimination.zeros(like)
        )
        return Correction(
            changes, jnp.eye(_HISTORY), jnp.zeros((_HISTORY, _HISTORY)), jnp.zeros((), int)
        )

    @staticmethod
    def can_learn(change: Elimination) -> Bool[Array, ""]:
        """Whether H curves down along this change, as it must."""
        return jnp.vdot(change.fields, change.force) < 0

    def learnt(self, change: Elimination) -> "Correction":
        """With one more difference, in place of the oldest."""
        slot = self.count % _HISTORY
        changes = jax.tree.map(lambda rows, row: rows.at[slot].set(row), self.changes, change)
        curvatures = self.curvatures.at[:, slot].set(-_dots(changes.fields, change.force))
        response = (_dots(changes.climb, change.force) + _dots(changes.force, change.climb)) / 2
        responses = self.responses.at[slot].set(response).at[:, slot].set(response)
        return Correction(changes, curvatures, responses, self.count + 1)

    def applied(self, rough: Elimination) -> Elimination:
        """With a better climb, and the gradient that it would leave."""
        changes, inverse = self.changes, self._inverse()
        shares = inverse @ _dots(changes.fields, rough.force)
        steps = inverse.T @ (self._middle() @ shares + _dots(changes.climb, rough.force))
        return rough._replace(
            climb=rough.climb + _sum(steps, changes.fields) + _sum(shares, changes.climb),
            gradient=rough.gradient + _sum(steps, changes.gradient),
            load=rough.load + _sum(steps, changes.load),
        )

    def lift(self, guide: Preconditioner, change: Exchanges) -> Stacked:
        """`guide.lift`, with the transpose of the correction to the gradient."""
        inverse = self._inverse()
        shares = inverse @ _dots(self.changes.load, change)
        steps = inverse.T @ self._middle() @ shares
        return (
            guide.lift(change) + _sum(steps, self.changes.fields) + _sum(shares, self.changes.climb)
        )

    def _inverse(self) -> Small:
        """Of the curvatures' triangle, with the oldest first."""
        oldest = self.count % _HISTORY
        ordered = jnp.roll(self.curvatures, -oldest, (0, 1))
        return jnp.roll(solve_triangular(ordered, jnp.eye(_HISTORY)), oldest, (0, 1))

    def _middle(self) -> Small:
        return jnp.diag(jnp.diag(self.curvatures)) + self.responses


def _dots(rows: Float[Array, "history fields dofs"], vector: Stacked) -> Float[Array, " history"]:
    return rows.reshape(len(rows), -1) @ vector.ravel()


def _sum(weights: Float[Array, " history"], rows: Float[Array, "history fields dofs"]) -> Stacked:
    return jnp.tensordot(weights, rows, 1)

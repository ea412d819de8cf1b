"""What past steps in ω₊ have taught about its maximum.

In a segregated melt the short-wave preconditioner misses that stretched chains resist the pressure far less than free
ones, and a descent that trusted it would run along the error. This corrects it by limited-memory BFGS, in the compact
form of Byrd, Nocedal and Schnabel.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from jscft.fem.arrays import Count
from jscft.solvers.preconditioner import Exchanges, Preconditioner
from jscft.theory.fields import Stacked

_HISTORY = 20


class Reading(NamedTuple):
    """One evaluation as the preconditioner sees it, or the difference of two."""

    fields: Stacked
    force: Stacked  # the gradient, as a linear form
    climb: Stacked
    gradient: Exchanges  # the reduced one
    load: Exchanges  # the same as a linear form

    @staticmethod
    def of(guide: Preconditioner, fields: Stacked, gradient: Stacked) -> "Reading":
        reduced = guide.minimised @ guide.reduce(gradient)
        loads = guide.load(jnp.vstack([gradient, reduced]))
        return Reading(fields, loads[: len(fields)], guide.climb(gradient), reduced, loads[len(fields) :])


class Relaxation(eqx.Module):
    changes: Reading  # a ring of differences across steps in ω₊ alone
    curvatures: Float[Array, "history history"]  # −Δfields · Δforce
    responses: Float[Array, "history history"]  # Δclimb · Δforce
    count: Count

    @staticmethod
    def empty(like: Reading) -> "Relaxation":
        changes = jax.tree.map(lambda part: jnp.zeros((_HISTORY, *part.shape)), like)
        return Relaxation(changes, jnp.eye(_HISTORY), jnp.zeros((_HISTORY, _HISTORY)), jnp.zeros((), int))

    def learnt(self, change: Reading) -> "Relaxation":
        slot = self.count % _HISTORY
        changes = jax.tree.map(lambda rows, row: rows.at[slot].set(row), self.changes, change)
        response = (_dots(changes.climb, change.force) + _dots(changes.force, change.climb)) / 2
        curvatures = self.curvatures.at[:, slot].set(-_dots(changes.fields, change.force))
        return Relaxation(
            changes, curvatures, self.responses.at[slot].set(response).at[:, slot].set(response), self.count + 1
        )

    @staticmethod
    def teaches(change: Reading) -> Bool[Array, ""]:
        return jnp.vdot(change.fields, change.force) < 0

    def corrected(self, reading: Reading) -> Reading:
        """With a better climb, and the gradient that it would leave."""
        changes, inverse = self.changes, self._inverse()
        shares = inverse @ _dots(changes.fields, reading.force)
        steps = inverse.T @ (self._middle() @ shares + _dots(changes.climb, reading.force))
        return reading._replace(
            climb=reading.climb + _sum(steps, changes.fields) + _sum(shares, changes.climb),
            gradient=reading.gradient + _sum(steps, changes.gradient),
            load=reading.load + _sum(steps, changes.load),
        )

    def lift(self, guide: Preconditioner, change: Exchanges) -> Stacked:
        """A change of the minimised fields with the ω₊ that goes with it: the transpose of the correction above."""
        inverse = self._inverse()
        shares = inverse @ _dots(self.changes.load, change)
        steps = inverse.T @ self._middle() @ shares
        return guide.lift(change) + _sum(steps, self.changes.fields) + _sum(shares, self.changes.climb)

    def _inverse(self) -> Float[Array, "history history"]:
        """Of the curvatures' triangle, oldest first. An empty slot holds zeros and a unit diagonal."""
        oldest = self.count % _HISTORY
        ordered = jnp.roll(self.curvatures, -oldest, (0, 1))
        return jnp.roll(solve_triangular(ordered, jnp.eye(_HISTORY)), oldest, (0, 1))

    def _middle(self) -> Float[Array, "history history"]:
        return jnp.diag(jnp.diag(self.curvatures)) + self.responses


def _dots(rows: Float[Array, "history fields dofs"], vector: Stacked) -> Float[Array, " history"]:
    return rows.reshape(len(rows), -1) @ vector.ravel()


def _sum(weights: Float[Array, " history"], rows: Float[Array, "history fields dofs"]) -> Stacked:
    return jnp.tensordot(weights, rows, 1)

"""The default update: limited-memory BFGS on the reduced free energy."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jscft.fem.arrays import Count
from jscft.limits import require_count
from jscft.solvers.descent import MOST_RETREATS, Descent, Point, Surroundings, Trail
from jscft.solvers.preconditioner import Exchanges
from jscft.theory.fields import Fields, Stacked
from jscft.theory.problem import Problem

_STIFF_STEP = 2.0  # of the preconditioner's, which is half of Newton's for the shortest waves


class Secants(NamedTuple):
    """A ring of changes between points. A move keeps its ω₊, so that a combination of moves keeps ω₊ relaxed."""

    moves: Float[Array, "history monomers dofs"]
    gradients: Float[Array, "history exchange dofs"]
    loads: Float[Array, "history exchange dofs"]
    curvatures: Float[Array, " history"]
    stored: Count


class Auto(Descent):
    """Descends from any start, passes saddles, learns the soft modes, and converges superlinearly."""

    history: int = eqx.field(static=True, default=50)

    def __check_init__(self) -> None:
        require_count("The update's history", self.history, 1, 1000)

    def start(self, problem: Problem, fields: Fields) -> Secants:
        moves = jnp.zeros((self.history, *fields.stacked().shape))
        return Secants(moves, moves[:, 1:], moves[:, 1:], jnp.ones(self.history), jnp.zeros((), int))

    def direction(self, around: Surroundings, point: Point, trail: Trail) -> tuple[Stacked, Secants, int]:
        base, ring, first = trail.base, trail.inner, jnp.isinf(trail.base.value)
        move, load = point.fields - base.fields, point.load - base.load
        curvature = jnp.vdot(move[1:], load)
        convex = (curvature > 0) & ~first
        # The ring's next slot is always free, so that a pair that is not kept overwrites nothing.
        entries = move, point.gradient - base.gradient, load, curvature
        moves, gradients, loads, curvatures = (
            rows.at[ring.stored % self.history].set(row) for rows, row in zip(ring[:4], entries, strict=True)
        )
        ring = Secants(
            moves, gradients, loads, curvatures, jnp.where(trail.retreats >= MOST_RETREATS, 0, ring.stored + convex)
        )
        kept = jnp.minimum(ring.stored, self.history - 1)

        def backward(age: Count, carry: tuple[Exchanges, Exchanges, Array]) -> tuple[Exchanges, Exchanges, Array]:
            (gradient, load, shares), i = carry, (ring.stored - 1 - age) % self.history
            share = jnp.vdot(ring.moves[i, 1:], load) / ring.curvatures[i]
            return gradient - share * ring.gradients[i], load - share * ring.loads[i], shares.at[i].set(share)

        def forward(rank: Count, step: Stacked) -> Stacked:
            i = (ring.stored - kept + rank) % self.history
            return step + ring.moves[i] * (shares[i] - jnp.vdot(ring.loads[i], step[1:]) / ring.curvatures[i])

        gradient, _, shares = lax.fori_loop(0, kept, backward, (point.gradient, point.load, jnp.zeros(self.history)))
        step = lax.fori_loop(0, kept, forward, around.lift(_STIFF_STEP * around.guide.descent @ gradient))
        # Where F curves downwards the secants say nothing, and the way off the saddle is further the same way.
        onward = ~convex & ~first & (jnp.vdot(move[1:], point.load) < 0)
        return jnp.where(onward, 1.5 * move, 0) - step, ring, 0

"""The memory of L-BFGS (Nocedal and Wright, Numerical Optimization, algorithm 7.4)."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jscft.core.arrays import namespace
from jscft.core.ring import Ring
from jscft.core.types import AnyArray, Count, Scalar

Move = Float[AnyArray, "variables dofs"]
# A linear form on the last rows of a move. The first rows only follow along.
Form = Float[AnyArray, "forms dofs"]


class Secant(NamedTuple):
    """A move s, and the change y that it made in the gradient."""

    move: Move
    change: Form
    curvature: Scalar  # s·y


class Secants(NamedTuple):
    """The latest secants. One slot always stays free, to take a secant that is not kept."""

    ring: Ring[Secant]

    @staticmethod
    def empty(history: int, variables: int, forms: int, dofs: int) -> "Secants":
        """With `history` slots, for moves and forms with these numbers of rows."""
        like = Secant(
            move=jax.ShapeDtypeStruct((variables, dofs), float),
            change=jax.ShapeDtypeStruct((forms, dofs), float),
            curvature=jax.ShapeDtypeStruct((), float),
        )
        return Secants(Ring.empty(history, like))

    def added(self, move: Move, change: Form, keep: Bool[Array, ""]) -> "Secants":
        """With one more secant, if `keep` holds and s·y > 0."""
        secant = Secant(move, change, pairing(move, change))
        return Secants(self.ring.push(secant, keep=keep & (secant.curvature > 0)))

    def cleared_if(self, condition: Bool[Array, ""]) -> "Secants":
        """Without any secants, if the condition holds."""
        return Secants(self.ring.cleared_if(condition))

    def pairs(self) -> Iterator[tuple[Move, Form]]:
        """On the host: each move with its change, oldest first."""
        for secant in self.ring.latest(self.ring.capacity - 1):
            yield secant.move, secant.change

    def filled(self, pairs: Iterable[tuple[Move, Form]]) -> "Secants":
        """On the host: a memory of this size with the pairs that have s·y > 0, oldest first."""
        secants = (Secant(move, change, pairing(move, change)) for move, change in pairs)
        return Secants(self.ring.refilled(secant for secant in secants if secant.curvature > 0))

    def newton_step(self, gradient: Form, first_guess: Callable[[Form], Move]) -> Move:
        """The inverse Hessian times a gradient, by the two-loop recursion.

        `first_guess` is the inverse Hessian without secants.
        """
        ring = self.ring
        kept = jnp.minimum(ring.pushed, ring.capacity - 1)

        def newest_first(age: Count, carry: tuple[Form, Array]) -> tuple[Form, Array]:
            q, alphas = carry
            slot = ring.slot_of(age)
            s, y, curvature = ring.at(slot)
            alpha = pairing(s, q) / curvature
            return q - alpha * y, alphas.at[slot].set(alpha)

        q, alphas = lax.fori_loop(0, kept, newest_first, (gradient, jnp.zeros(ring.capacity)))

        def oldest_first(rank: Count, step: Move) -> Move:
            slot = ring.slot_of(kept - 1 - rank)
            s, y, curvature = ring.at(slot)
            beta = pairing(step, y) / curvature
            return step + s * (alphas[slot] - beta)

        return lax.fori_loop(0, kept, oldest_first, first_guess(q))


def pairing(move: Move, form: Form) -> Scalar:
    """The value of a form on a move."""
    return namespace(move, form).vdot(move[len(move) - len(form) :], form)

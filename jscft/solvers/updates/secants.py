"""The memory of limited-memory BFGS (Nocedal and Wright, Numerical Optimization, algorithm 7.4)."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jscft.core.arrays import namespace
from jscft.core.types import AnyArray, Count

Move = Float[AnyArray, "variables dofs"]
Form = Float[
    AnyArray, "forms dofs"
]  # pairs with the last rows of a move; the first rows only follow along


class Secants(NamedTuple):
    """A ring of moves s, with the changes y that they made in the gradient."""

    moves: Float[Array, "history variables dofs"]
    changes: Float[Array, "history forms dofs"]
    curvatures: Float[Array, " history"]  # s·y
    stored: Count

    @staticmethod
    def empty(history: int, variables: int, forms: int, dofs: int) -> "Secants":
        """A ring with this many slots, of which one always stays free."""
        moves, changes = (jnp.zeros((history, rows, dofs)) for rows in (variables, forms))
        return Secants(moves, changes, jnp.ones(history), jnp.zeros((), int))

    def added(self, move: Move, change: Form, keep: Bool[Array, ""]) -> "Secants":
        """With one more pair, if `keep` and its curvature is positive. Otherwise it lands in the free slot."""
        slot, curvature = self.stored % len(self.moves), pairing(move, change)
        return Secants(
            self.moves.at[slot].set(move),
            self.changes.at[slot].set(change),
            self.curvatures.at[slot].set(curvature),
            self.stored + (keep & (curvature > 0)),
        )

    def pairs(self) -> Iterator[tuple[Move, Form]]:
        """On the host: each move with its change, oldest first."""
        moves, changes, stored = np.asarray(self.moves), np.asarray(self.changes), int(self.stored)
        for slot in np.arange(max(0, stored - len(moves) + 1), stored) % len(moves):
            yield moves[slot], changes[slot]

    def filled(self, pairs: Iterable[tuple[Move, Form]]) -> "Secants":
        """On the host: a ring of this size with those of these pairs that curve upwards, given oldest first."""
        moves, changes = np.zeros(self.moves.shape), np.zeros(self.changes.shape)
        curvatures, stored = np.ones(len(moves)), 0
        for move, change in pairs:
            if (curvature := pairing(move, change)) > 0:
                moves[stored], changes[stored], curvatures[stored] = move, change, curvature
                stored += 1
        return Secants(*jax.device_put((moves, changes, curvatures, np.int64(stored))))

    def forgotten(self, forget: Bool[Array, ""]) -> "Secants":
        """Empty, if `forget`."""
        return self._replace(stored=jnp.where(forget, 0, self.stored))

    def newton_step(self, gradient: Form, first_guess: Callable[[Form], Move]) -> Move:
        """The inverse Hessian times a gradient, by the two-loop recursion. `first_guess` is that without secants."""
        history = len(self.moves)
        kept = jnp.minimum(self.stored, history - 1)

        def backward(age: Count, carry: tuple[Form, Array]) -> tuple[Form, Array]:
            rest, shares = carry
            slot = (self.stored - 1 - age) % history
            share = pairing(self.moves[slot], rest) / self.curvatures[slot]
            return rest - share * self.changes[slot], shares.at[slot].set(share)

        rest, shares = lax.fori_loop(0, kept, backward, (gradient, jnp.zeros(history)))

        def forward(rank: Count, step: Move) -> Move:
            slot = (self.stored - kept + rank) % history
            return step + self.moves[slot] * (
                shares[slot] - pairing(step, self.changes[slot]) / self.curvatures[slot]
            )

        return lax.fori_loop(0, kept, forward, first_guess(rest))


def pairing(move: Move, form: Form) -> Float[AnyArray, ""]:
    """The value of a form on a move."""
    return namespace(move, form).vdot(move[len(move) - len(form) :], form)

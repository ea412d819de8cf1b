"""Anderson mixing of the preconditioned step."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jscft.core.limits import require_count
from jscft.core.types import Count
from jscft.solvers.reduced.short_wave import preconditioned_step
from jscft.solvers.updates.update import Update
from jscft.theory.evaluation import State
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem

Flat = Float[Array, " unknowns"]


class Mixing(NamedTuple):
    """A ring of differences between iterates, each scaled so that its row of `steps` has unit norm."""

    targets: Float[Array, "history unknowns"]  # of fields + step
    steps: Float[Array, "history unknowns"]
    gram: Float[Array, "history history"]
    last_target: Flat
    last_step: Flat
    stored: Count  # differences stored since the last restart; −1 before the first iterate

    @staticmethod
    def empty(history: int, size: int) -> "Mixing":
        rings = (
            jnp.zeros((history, size)),
            jnp.zeros((history, size)),
            jnp.zeros((history, history)),
        )
        return Mixing(*rings, jnp.zeros(size), jnp.zeros(size), jnp.array(-1, int))

    def mixed(self, point: Flat, step: Flat, weights: Flat) -> tuple[Flat, "Mixing"]:
        """Add this iterate, and return the move to the combination whose step is least."""
        history, slot = len(self.gram), jnp.maximum(self.stored, 0) % len(self.gram)
        change = step - self.last_step
        norm = jnp.sqrt(change**2 @ weights) + 1e-150
        steps = self.steps.at[slot].set(change / norm)
        targets = self.targets.at[slot].set((point + step - self.last_target) / norm)
        row, overlap = jnp.stack([change / norm, step]) * weights @ steps.T
        gram = self.gram.at[slot].set(row).at[:, slot].set(row)
        live = jnp.arange(history) <= self.stored
        system = jnp.where(live & live[:, None], gram, 0) + jnp.diag(jnp.where(live, 1e-11, 1))
        move = step - jnp.linalg.solve(system, live * overlap) @ targets
        return move, Mixing(targets, steps, gram, point + step, step, self.stored + 1)


class Anderson(Update):
    """Damped preconditioned steps while the residual is above `threshold`, then mixing of the last `history`.

    It is quick from a good start, but converges to saddles as readily as to minima, and can stall on soft modes.
    """

    history: int = eqx.field(static=True, default=60)
    damping: float = 0.3
    threshold: float = 0.05

    def __check_init__(self) -> None:
        require_count("Anderson's history", self.history, 1, 1000)

    def init(self, problem: Problem, fields: Fields) -> Mixing:
        return Mixing.empty(self.history, fields.stacked().size)

    def update(
        self, problem: Problem, fields: Fields, state: State, memory: Mixing
    ) -> tuple[Fields, Mixing]:
        step = preconditioned_step(problem, state).stacked()
        far = state.residual > self.threshold
        memory = memory._replace(stored=jnp.where(far, -1, memory.stored))
        weights = jnp.tile(problem.space.nodal_weights(), len(step))
        move, memory = memory.mixed(fields.stacked().ravel(), step.ravel(), weights)
        return Fields.unstack(
            jnp.where(memory.stored == 0, self.damping, 1) * move.reshape(step.shape)
        ), memory

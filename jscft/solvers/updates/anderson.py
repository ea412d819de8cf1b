"""Anderson mixing of the preconditioned step."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jscft.core.limits import require_count
from jscft.core.ring import Ring
from jscft.solvers.reduced.short_wave import preconditioned_step
from jscft.solvers.updates.update import Update
from jscft.theory.evaluation import State
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem

Flat = Float[Array, " unknowns"]  # all the fields in one vector

_RIDGE = 1e-11  # on the unit diagonal of the normal equations, which are nearly singular


class Iterate(NamedTuple):
    """The preconditioned step from some fields, or the difference between two such."""

    target: Flat  # fields + step
    step: Flat


class Mixing(NamedTuple):
    """The memory of `Anderson`."""

    differences: Ring[Iterate]  # of successive iterates, each scaled so that its step has norm 1
    gram: Float[Array, "history history"]  # the inner products of those steps
    last: Iterate
    has_last: Bool[Array, ""]  # false at first, and after a restart

    @staticmethod
    def empty(history: int, size: int) -> "Mixing":
        """Before the first iterate, for `size` unknowns."""
        blank = Iterate(jnp.zeros(size), jnp.zeros(size))
        gram = jnp.zeros((history, history))
        return Mixing(Ring.empty(history, blank), gram, blank, jnp.array(False))

    def restarted_if(self, condition: Bool[Array, ""]) -> "Mixing":
        """Without any iterates, if the condition holds."""
        differences = self.differences.cleared_if(condition)
        return self._replace(differences=differences, has_last=self.has_last & ~condition)

    def mixed(self, fields: Flat, step: Flat, weights: Flat) -> tuple[Flat, "Mixing"]:
        """The move to the combination of iterates whose step is least, and the next memory.

        The move is step − Σᵢ γᵢ Δtargetᵢ, where γ minimises ‖step − Σᵢ γᵢ Δstepᵢ‖. `weights` are
        those of the inner product.
        """
        latest = Iterate(fields + step, step)
        norm = jnp.sqrt((step - self.last.step) ** 2 @ weights) + 1e-150
        difference = jax.tree.map(lambda new, old: (new - old) / norm, latest, self.last)
        slot = self.differences.next_slot
        differences = self.differences.push(difference, keep=self.has_last)

        # One pass over the history gives the new row of the matrix and the right-hand side.
        row, overlaps = jnp.stack([difference.step, step]) * weights @ differences.slots.step.T
        gram = self.gram.at[slot].set(row).at[:, slot].set(row)

        # An unused slot gets the equation γ = 0.
        is_used = jnp.arange(differences.capacity) < differences.pushed
        diagonal = jnp.diag(jnp.where(is_used, _RIDGE, 1))
        normal_matrix = jnp.where(is_used & is_used[:, None], gram, 0) + diagonal
        gamma = jnp.linalg.solve(normal_matrix, is_used * overlaps)
        move = step - gamma @ differences.slots.target
        return move, Mixing(differences, gram, latest, jnp.array(True))


class Anderson(Update):
    """Anderson mixing: a step to the combination of past iterates whose own step is least.

    Choose it for a saddle near a good start. It is quick from such a start, but converges to
    saddles as readily as to minima, and can stall on soft modes. While the residual is large it
    takes damped steps of `preconditioned_step`, and does not mix.

    Args:
        history: The number of past iterates to mix, from 1 to 1000. Each takes the memory of two
            sets of fields.
        damping: The factor on the steps that are not mixed.
        threshold: The residual below which it mixes. Above it the history is forgotten.

    Raises:
        InputError: If `history` is out of range.

    Example:
        >>> space = js.Space(js.Rectangle((1.8568471, 0.25)).mesh(0.25), degree=4)
        >>> problem = js.Problem(space, js.Diblock(chi_n=15, f=0.5))
        >>> solution = js.solve(problem, js.starts.stripes(problem), js.Anderson())
        >>> round(float(solution.H), 5)
        -0.32067

    References:
        D. G. Anderson, J. ACM 12, 547 (1965).
    """

    history: int = eqx.field(static=True, default=60)
    damping: float = 0.3
    threshold: float = 0.05
    evaluates: ClassVar[bool] = False

    def __check_init__(self) -> None:
        require_count("Anderson's history", self.history, 1, 1000)

    def init(self, problem: Problem, fields: Fields) -> Mixing:
        """An empty history."""
        return Mixing.empty(self.history, fields.stacked().size)

    def update(
        self, problem: Problem, fields: Fields, state: State, memory: Mixing
    ) -> tuple[Fields, Mixing]:
        """The damped or the mixed step, and the history with this iterate."""
        step = preconditioned_step(problem, state).stacked()
        memory = memory.restarted_if(state.residual > self.threshold)
        damping = jnp.where(memory.has_last, 1, self.damping)
        weights = jnp.tile(problem.space.nodal_weights(), len(step))
        move, memory = memory.mixed(fields.stacked().ravel(), step.ravel(), weights)
        return Fields.unstack(damping * move.reshape(step.shape)), memory

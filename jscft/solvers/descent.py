"""Descent on the reduced free energy F(ω₋), the maximum of H over ω₊, one evaluation at a time."""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jscft.fem.space import Scalar
from jscft.solvers.preconditioner import Exchanges, Preconditioner
from jscft.solvers.update import Update
from jscft.theory.evaluation import State
from jscft.theory.fields import Fields, Stacked
from jscft.theory.problem import Problem

LONGEST_STEP = 2.0  # root mean square of a change of the fields
_MOST_RETREATS = 3
_ROUNDING = 1e-13


class Point(NamedTuple):
    """An evaluation, corrected to first order for what ω₊ still has to relax."""

    fields: Stacked
    value: Scalar  # F
    doubt: Scalar  # the size of that correction, which bounds its error
    gradient: Exchanges  # δF/δω₋
    load: Exchanges  # the same as a linear form: its dot product with a change is the change of F


class Trail(NamedTuple):
    base: Point  # the last point that a direction was taken from
    move: Stacked
    retreats: Int[Array, ""]
    products: Int[Array, ""]
    inner: Any


class Descent(Update):
    """Each evaluation leads to one of three steps: back towards the last point if F has certainly risen; up in ω₊
    if it is too far from its maximum for the gradient of F to be trusted; else along the subclass's direction.

    Minima attract such an iteration and saddles repel it.
    """

    lag: ClassVar[float] = 1.0  # the energy that ω₊ may have left to gain, against what a step in ω₋ would lose

    @abstractmethod
    def start(self, problem: Problem, fields: Fields) -> Any:
        """The memory of `direction`."""

    @abstractmethod
    def direction(
        self, problem: Problem, guide: Preconditioner, point: Point, trail: Trail
    ) -> tuple[Stacked, Any, Int[Array, ""] | int]:
        """The move from `point`, the next memory, and the evaluations spent. `trail` is the last call's."""

    def init(self, problem: Problem, fields: Fields) -> Trail:
        zeros, none = jnp.zeros(fields.stacked().shape), jnp.zeros((), int)
        base = Point(zeros, jnp.array(jnp.inf, float), jnp.zeros(()), zeros[1:], zeros[1:])
        return Trail(base, zeros, none, none, self.start(problem, fields))

    def update(self, problem: Problem, fields: Fields, state: State, memory: Trail) -> tuple[Fields, Trail]:
        guide, here, gradient = Preconditioner(problem, state), fields.stacked(), state.gradient.stacked()
        climb, reduced = guide.climb(gradient), guide.minimised @ guide.reduce(gradient)
        loads = guide.load(jnp.vstack([gradient, reduced]))
        gain, load = jnp.vdot(climb, loads[: len(here)]), loads[len(here) :]
        point = Point(here + climb, state.H + gain / 2, gain, reduced, load)

        base, slope = memory.base, jnp.vdot(memory.move[1:], memory.base.load)
        # H never exceeds F, so this rise is no artefact of the correction.
        risen = (state.H > base.value + base.doubt + _ROUNDING) & (slope < 0) & (memory.retreats < _MOST_RETREATS)
        lagging = gain > self.lag * jnp.vdot(guide.descent @ reduced, load) + _ROUNDING**2

        def onward(trail: Trail) -> Trail:
            move, inner, products = self.direction(problem, guide, point, trail)
            move *= _shortening(guide, move[1:], LONGEST_STEP)
            return Trail(point, move, jnp.zeros((), int), jnp.asarray(products, int), inner)

        shorter = jnp.where(risen, jnp.clip(-slope / (2 * (point.value - base.value - slope)), 0.1, 0.5), 1)
        trail = memory._replace(
            move=shorter * memory.move, retreats=memory.retreats + risen, products=0 * memory.products
        )
        trail = _only_if(~(risen | lagging), onward, trail)
        upward = climb * _shortening(guide, climb, 3 * LONGEST_STEP)
        return Fields.unstack(jnp.where(lagging & ~risen, upward, trail.base.fields + trail.move - here)), trail

    def diverged(self, state: State, trial: State) -> Bool[Array, ""]:
        return trial.residual > jnp.maximum(3 * state.residual, 1.0)

    def products(self, memory: Trail) -> Int[Array, ""]:
        return memory.products


def _shortening(guide: Preconditioner, change: Stacked, longest: float) -> Scalar:
    return jnp.minimum(1, longest / jnp.sqrt(jnp.sum(change**2 @ guide.space.nodal_weights()) + 1e-300))


def _only_if(condition: Bool[Array, ""], change: Any, trail: Trail) -> Trail:
    """A loop of at most one turn: unlike a conditional, it changes large arrays in place."""
    turn = lax.while_loop(lambda loop: loop[0], lambda loop: (~loop[0], change(loop[1])), (condition, trail))
    return jax.tree.map(jnp.asarray, turn[1])

"""Descent on the reduced free energy F(ω₋), the maximum of H over ω₊, one evaluation at a time."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jscft.fem.arrays import Count
from jscft.fem.space import Scalar
from jscft.solvers.preconditioner import Exchanges, Preconditioner
from jscft.solvers.relaxation import Reading, Relaxation
from jscft.solvers.update import Update
from jscft.theory.evaluation import State
from jscft.theory.fields import Fields, Stacked
from jscft.theory.problem import Problem

# The largest change at any node. Past these the densities, which are exponential in the fields, leave the linear range.
_LONGEST_MOVE = 4.0
_LONGEST_CLIMB = 10.0
_LARGEST_GAIN = 0.01  # that a first-order correction is trusted with
_LARGEST_EXCESS = 0.5  # of the total density, at any node, likewise
_LINEAR_RESIDUAL = 0.3  # below it, a secant says something about the curvature
MOST_RETREATS = 3
_ARMIJO = 0.1
_ROUNDING = 1e-13
_NOISE = 1e-4  # in H, from a contour that is not yet resolved


class Point(NamedTuple):
    """An evaluation, corrected to first order for what ω₊ still has to relax."""

    fields: Stacked
    value: Scalar  # F
    doubt: Scalar  # twice that correction, as a bound on its error
    gradient: Exchanges  # δF/δω₋
    load: Exchanges  # the same as a linear form: its dot product with a change is the change of F


class Trail(NamedTuple):
    base: Point  # the last point that a direction was taken from
    move: Stacked
    retreats: Count
    products: Count
    inner: Any


class Memory(NamedTuple):
    trail: Trail
    relaxation: Relaxation
    last: Reading
    climbed: Bool[Array, ""]  # whether the step from there was in ω₊ alone
    last_H: Scalar


class Surroundings(NamedTuple):
    problem: Problem
    guide: Preconditioner
    lift: Callable[[Exchanges], Stacked]  # adds to a change of ω₋ the change of ω₊ that goes with it


class Descent(Update):
    """Each evaluation leads to one of three steps: back towards the last point if F has certainly risen; up in ω₊
    if it is too far from its maximum for the gradient of F to be trusted; else along the subclass's direction.

    Minima attract such an iteration and saddles repel it.
    """

    lag: ClassVar[float] = 0.7  # the energy that ω₊ may have left to gain, against what a step in ω₋ would lose

    @abstractmethod
    def start(self, problem: Problem, fields: Fields) -> Any:
        """The memory of `direction`."""

    @abstractmethod
    def direction(self, around: Surroundings, point: Point, trail: Trail) -> tuple[Stacked, Any, Any]:
        """The move from `point`, the next memory, and the evaluations spent. `trail` is the last call's."""

    def init(self, problem: Problem, fields: Fields) -> Memory:
        zeros, none = jnp.zeros(fields.stacked().shape), jnp.zeros((), int)
        base = Point(zeros, jnp.array(jnp.inf, float), jnp.zeros(()), zeros[1:], zeros[1:])
        last = Reading(zeros, zeros, zeros, zeros[1:], zeros[1:])
        trail = Trail(base, zeros, none, none, self.start(problem, fields))
        return Memory(trail, Relaxation.empty(last), last, jnp.array(False), jnp.zeros(()))

    def update(self, problem: Problem, fields: Fields, state: State, memory: Memory) -> tuple[Fields, Memory]:
        guide, here = Preconditioner(problem, state), fields.stacked()
        raw = Reading.of(guide, here, state.gradient.stacked())
        change = jax.tree.map(jnp.subtract, raw, memory.last)
        # Once learning has begun it must go on, or a secant that overshoots is never corrected.
        near = (state.residual < _LINEAR_RESIDUAL) | (memory.relaxation.count > 0)
        teaches = memory.climbed & near & Relaxation.teaches(change)
        relaxation = _only_if(teaches, lambda known: known.learnt(change), memory.relaxation)
        # Armijo's rule: a climb must gain a share of what its slope promised, so that no two can undo each other.
        # H is concave in ω₊, so one that does not was too long, or misled by its secants: forget them and halve it.
        forces = memory.last.force, raw.force
        rise = energy_change(problem, state.H - memory.last_H, change.fields, *forces)
        promised = jnp.vdot(change.fields, memory.last.force)
        fell = memory.climbed & (rise < _ARMIJO * promised - _NOISE)
        relaxation = _only_if(fell, lambda _: Relaxation.empty(raw), relaxation)
        _, force, climb, gradient, load = relaxation.corrected(raw)
        gain = jnp.abs(jnp.vdot(climb, force))
        trail, base = memory.trail, memory.trail.base
        value = state.H + gain / 2
        from_base = energy_change(problem, value - base.value, (here + climb - base.fields)[1:], base.load, load)
        value = jnp.where(jnp.isinf(base.value), value, base.value + from_base)
        point = Point(here + climb, value, gain, gradient, load)

        slope = jnp.vdot(trail.move[1:], base.load)
        # H never exceeds F, so this rise is no artefact of the correction.
        higher = base.value + base.doubt + _ROUNDING < value - gain / 2
        risen = higher & (slope < 0) & (trail.retreats < MOST_RETREATS) & ~fell
        loss = jnp.vdot(guide.descent @ gradient, load)
        # On a large surface the mean hides one domain that has left the linear range, as when it collapses.
        strained = (jnp.abs(climb).max() > _LONGEST_MOVE) | (jnp.abs(state.gradient.plus).max() > _LARGEST_EXCESS)
        climbs = fell | (~risen & (strained | (gain > jnp.minimum(self.lag * loss, _LARGEST_GAIN))))

        def onward(trail: Trail) -> Trail:
            around = Surroundings(problem, guide, partial(relaxation.lift, guide))
            move, inner, products = self.direction(around, point, trail)
            move *= jnp.minimum(_shortening(move[1:], _LONGEST_MOVE), _shortening(move, _LONGEST_CLIMB))
            return Trail(point, move, jnp.zeros((), int), jnp.asarray(products, int), inner)

        shorter = jnp.where(risen, jnp.clip(-slope / (2 * (point.value - base.value - slope)), 0.1, 0.5), 1)
        trail = trail._replace(move=shorter * trail.move, retreats=trail.retreats + risen, products=0 * trail.products)
        trail = _only_if(~(risen | climbs), onward, trail)
        step = jnp.where(climbs, climb * _shortening(climb, _LONGEST_CLIMB), trail.base.fields + trail.move - here)
        step, last, last_H = jax.tree.map(
            partial(jnp.where, fell),
            (-change.fields / 2, memory.last, memory.last_H),
            (step, raw, state.H),
        )
        return Fields.unstack(step), Memory(trail, relaxation, last, climbs, last_H)

    def diverged(self, state: State, trial: State) -> Bool[Array, ""]:
        return trial.residual > jnp.maximum(2 * state.residual, 1.0)

    def products(self, memory: Memory) -> Count:
        return memory.trail.products


def energy_change(problem: Problem, by_values: Scalar, move: Stacked, before: Stacked, after: Stacked) -> Scalar:
    """The change of energy over a `move`, from the difference of its values or from its gradients at the two ends.

    A solution is a zero of the gradient that the densities give. With CN and SDC that is not quite where their own H is
    stationary, so near it H would forbid the very steps that are needed. There the gradient is integrated instead.
    """
    return by_values if problem.sweep.is_variational else jnp.vdot(move, before + after) / 2


def _shortening(change: Stacked, longest: float) -> Scalar:
    return longest / jnp.abs(change).max(initial=longest)


def _only_if(condition: Bool[Array, ""], change: Callable[[Any], Any], value: Any) -> Any:
    """A loop of at most one turn: unlike a conditional, it changes large arrays in place."""
    return lax.while_loop(lambda loop: loop[0], lambda loop: (~loop[0], change(loop[1])), (condition, value))[1]

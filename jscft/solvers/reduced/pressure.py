"""The ascent to the maximum of H over the pressure, one evaluation at a time."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jscft.core.arrays import only_if
from jscft.core.types import Scalar
from jscft.solvers.reduced.correction import Correction, Elimination
from jscft.solvers.reduced.preconditioner import Preconditioner
from jscft.theory.evaluation import State
from jscft.theory.fields import Stacked, exchange_basis
from jscft.theory.problem import Problem

ROUNDING = 1e-13  # in H
_ARMIJO = 0.1
_LINEAR_EXCESS = 0.5
LONGEST_STEP = 10.0  # at any node. The densities are exponential in the fields.


class Sample(NamedTuple):
    """H and its gradient at some fields."""

    fields: Stacked
    H: Scalar
    force: Stacked  # the gradient as a linear form: its dot product with a change of the fields is the change of H
    noise: Scalar  # how far H may be from the function that `force` is the gradient of

    @staticmethod
    def zeros(like: Stacked) -> "Sample":
        """A placeholder of the right shapes."""
        return Sample(jnp.zeros(like.shape), jnp.zeros(()), jnp.zeros(like.shape), jnp.zeros(()))

    def rise_from(self, before: "Sample") -> Scalar:
        """The change of H: the integral of the gradient, as far as the two values allow it within their noise."""
        integral = jnp.vdot(self.fields - before.fields, self.force + before.force) / 2
        difference, noise = self.H - before.H, self.noise + before.noise + ROUNDING
        return jnp.clip(integral, difference - noise, difference + noise)


class Ascent(NamedTuple):
    """Steps in the pressure alone, under Armijo's rule. Each evaluation is first `observed`.

    H is concave in the pressure and every step that stands has raised it, so the ascent cannot cycle.
    """

    origin: Sample  # of the last step
    rough: Elimination  # the preconditioner's view from there
    was_linear: Bool[Array, ""]  # whether the densities answered the pressure linearly there
    under_way: Bool[Array, ""]  # false unless the last step was one of these
    correction: Correction

    @staticmethod
    def idle(like: Stacked) -> "Ascent":
        """Before the first step."""
        no = jnp.array(False)
        return Ascent(Sample.zeros(like), Elimination.zeros(like), no, no, Correction.empty(like))

    def observed(
        self, problem: Problem, guide: Preconditioner, fields: Stacked, state: State
    ) -> "Observation":
        """Judge the step that led to this evaluation, learn from it, and find the next."""
        gradient = state.gradient.stacked()
        rough = Elimination.of(guide, fields, gradient)
        # With CN and SDC, H is not stationary where the gradient vanishes, so it would forbid the last steps.
        noise = state.contour_error if problem.sweep.is_variational else jnp.inf
        sample = Sample(
            fields, state.H, rough.force, jnp.asarray(0.0 if noise is None else noise, float)
        )

        change = jax.tree.map(jnp.subtract, rough, self.rough)
        promised = jnp.vdot(change.fields, self.origin.force)
        failed = self.under_way & ~(sample.rise_from(self.origin) >= _ARMIJO * promised - ROUNDING)
        is_linear = (excess(state) <= _LINEAR_EXCESS) & (jnp.abs(rough.climb).max() <= LONGEST_STEP)
        teaches = self.under_way & is_linear & self.was_linear & Correction.can_learn(change)
        correction = only_if(teaches, lambda known: known.learnt(change), self.correction)
        best = correction.applied(rough)
        # Secants from another state can turn the step downhill. Then they are forgotten.
        misleads = jnp.vdot(best.climb, best.force) <= 0
        correction = only_if(misleads, lambda _: Correction.empty(fields), correction)
        best = jax.tree.map(partial(jnp.where, misleads), rough, best)
        # Outside the linear range so can the model itself, but never the gradient.
        step = jnp.where(
            jnp.vdot(best.climb, best.force) > 0, best.climb, pressure_part(problem, gradient)
        )
        target = jnp.where(
            failed, fields - change.fields / 2, fields + step * shortening(step, LONGEST_STEP)
        )
        origin, rough, was_linear = jax.tree.map(
            partial(jnp.where, failed), self[:3], (sample, rough, is_linear)
        )
        ascent = Ascent(origin, rough, was_linear, jnp.array(True), correction)
        return Observation(sample, best, is_linear, failed, target, ascent)


class Observation(NamedTuple):
    """An evaluation, as the ascent sees it."""

    sample: Sample
    best: Elimination  # with all that has been learnt
    is_linear: Bool[Array, ""]  # whether a first-order correction for the pressure holds
    failed: Bool[
        Array, ""
    ]  # whether the step to here gained too little of what it promised, and must be halved
    target: Stacked  # the fields to evaluate next, to go on with the ascent
    ascent: Ascent  # by then


def excess(state: State) -> Scalar:
    """The largest |total density − 1|. On a large surface a mean would hide one domain that collapses."""
    return jnp.abs(state.gradient.plus).max()


def shortening(change: Stacked, longest: Scalar | float) -> Scalar:
    """The factor, at most 1, that brings a change within `longest` at every node."""
    return longest / jnp.maximum(jnp.abs(change).max(initial=0), longest)


def pressure_part(problem: Problem, stacked: Stacked) -> Stacked:
    """ω₊ and the exchange fields in which H is a maximum, with zero for the minimised ones."""
    minimised = exchange_basis(problem.mixture.chi_n).minimised
    return stacked - jnp.pad(minimised @ stacked[1:], ((1, 0), (0, 0)))

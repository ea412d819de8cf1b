"""One step of the iteration, in pure functions that both of its drivers call."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jscft.core.arrays import namespace
from jscft.core.programs import compiled_in_place, compiled_quickly
from jscft.core.types import AnyArray, Count, Scalar
from jscft.solvers.orientation import Orientation, held_motions
from jscft.solvers.reduced.null_modes import in_gauge
from jscft.solvers.reduced.symmetry import Velocities
from jscft.solvers.status import Status
from jscft.solvers.stopping import Stop
from jscft.solvers.updates.auto import Auto
from jscft.solvers.updates.update import Update
from jscft.theory.evaluation import State
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem
from jscft.theory.resolution import MOST_DENSITY_EXCESS, MOST_ROUNDING, rounding_error

AT_START = -1  # halvings: the start is tried like a step, but from no earlier point

_MOST_HALVINGS = 20
_CONTOUR_SHARE = 0.03  # of the residual: a contour error that does not matter yet
_NEAR = 1e-2  # the residual below which a failure may be the contour's


class Settings(NamedTuple):
    """What a solve was asked for."""

    update: Update
    stop: Stop
    tolerance: Scalar
    max_evaluations: Count
    contour_tolerance: Scalar  # on the error in H, for a sweep that estimates it

    @property
    def update_name(self) -> str:
        """Empty for the default update."""
        return "" if isinstance(self.update, Auto) else type(self.update).__name__


class Constants(NamedTuple):
    """What a solve works out about its problem once."""

    motions: Velocities  # against which the pattern is held
    rounding: Scalar

    @staticmethod
    def of(problem: Problem) -> "Constants":
        """In NumPy, if the problem is."""
        rounding = namespace(problem).asarray(rounding_error(problem))
        return Constants(held_motions(problem), rounding)


class Trial(NamedTuple):
    """Fields that have been evaluated."""

    fields: Fields
    state: State  # without the torque on the orientation
    orientation: Orientation


class Counts(NamedTuple):
    """How far the iteration has come at a trial."""

    halvings: Count  # of the step to it, or AT_START
    evaluations: Count
    stalled: Bool[AnyArray, ""]  # whether the update has given up


class Proposal(NamedTuple):
    """An update's answer."""

    step: Fields
    products: Count
    stalled: Bool[Array, ""]


class Verdict(NamedTuple):
    """What to do after a trial."""

    accepted: Bool[Array, ""]
    needs_terms: Bool[Array, ""]  # the contour error is large enough to matter now
    status: Count


def begin(update: Update, problem: Problem, fields: Fields) -> Any:
    """Outside jit: the update's first memory, in buffers of its own.

    It is not compiled, so that an update may do its setting up in NumPy.
    """
    return jax.device_put(update.init(problem, jax.device_put(fields)), may_alias=False)


@compiled_in_place
def propose(inputs: tuple[Update, Problem, Fields, State], memory: Any) -> tuple[Proposal, Any]:
    """The next step, and the update's memory, which is changed in place."""
    update, problem, fields, state = inputs
    step, memory = update.update(problem, fields, state, memory)
    products = jnp.asarray(update.products(memory), int)
    proposal = Proposal(Fields(*step), products, jnp.asarray(update.stalled(memory)))
    # The copy keeps the memory from sharing a buffer with an input, which the next call destroys.
    return proposal, jax.tree.map(jnp.array, memory)


@compiled_quickly
def displace(
    problem: Problem, fields: Fields, orientation: Orientation, step: Fields, halvings: Count
) -> Fields:
    """The fields to try."""
    change = 0.5**halvings * orientation.without_turn(step.stacked())
    return in_gauge(problem, Fields.unstack(fields.stacked() + change))


@compiled_quickly
def held(problem: Problem, motions: Velocities, fields: Fields, state: State) -> Trial:
    """An evaluation, with the pattern held against these motions."""
    orientation = Orientation.of(problem, motions, fields)
    return Trial(fields, orientation.without_torque(problem, state), orientation)


@compiled_quickly
def judge(
    settings: Settings, constants: Constants, state: State, trial: State, counts: Counts
) -> Verdict:
    """Whether to move from `state` to `trial`, and the status afterwards."""
    is_start = counts.halvings == AT_START
    is_finite = jnp.isfinite(trial.H) & jnp.isfinite(trial.residual)
    accepted = is_finite & (is_start | ~settings.update.diverged(state, trial))
    # A shortened step changes H little for no good reason.
    change = jnp.where(counts.halvings == 0, trial.H - state.H, jnp.inf)
    done = accepted & (settings.stop.measure(change, trial) < settings.tolerance)
    spent = counts.evaluations >= settings.max_evaluations

    needs_terms = (accepted | is_start) & _contour_matters(settings, trial, done)
    contour_fails = needs_terms & (done | _contour_dominates(trial, spent | counts.stalled))
    precision_lost = jnp.asarray(constants.rounding > MOST_ROUNDING)
    # The first that holds is the status.
    conditions = {
        Status.PRECISION_LOST: precision_lost,
        Status.CONTOUR_UNRESOLVED: contour_fails,
        Status.DENSITIES_UNRESOLVED: done & (trial.density_excess > MOST_DENSITY_EXCESS),
        Status.CONVERGED: done,
        Status.DIVERGED: ~accepted & (is_start | (counts.halvings >= _MOST_HALVINGS)),
        Status.STALLED: counts.stalled,
        Status.OUT_OF_EVALUATIONS: spent,
    }
    status = jnp.select(list(conditions.values()), list(map(int, conditions)), int(Status.RUNNING))
    return Verdict(accepted, needs_terms & ~precision_lost, status)


def _contour_matters(settings: Settings, trial: State, done: Bool[Array, ""]) -> Bool[Array, ""]:
    """Whether the sweep's estimate of its error is too large now. NaN is."""
    if trial.contour_error is None:
        return jnp.asarray(False)
    # Far from the solution the fields are about to change anyway, so only gross errors matter.
    gross = _CONTOUR_SHARE * jnp.minimum(trial.residual, 1)
    allowed = jnp.maximum(settings.contour_tolerance, jnp.where(done, 0, gross))
    return ~(trial.contour_error <= allowed)


def _contour_dominates(trial: State, gives_up: Bool[Array, ""]) -> Bool[Array, ""]:
    """Whether, near the solution, the contour's error hides the residual or outlasts the solve."""
    if trial.contour_error is None:
        return jnp.asarray(False)
    return (trial.residual < _NEAR) & (gives_up | (trial.residual < trial.contour_error))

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

_MOST_HALVINGS = 20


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
        return Constants(held_motions(problem), namespace(problem).asarray(rounding_error(problem)))


class Counts(NamedTuple):
    """How far the iteration has come at a trial."""

    halvings: Count  # of the step to it. The start is its own trial, at −1 halvings.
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
    """The update's first memory, in buffers of its own. It is not compiled, so it may do its setting up in NumPy."""
    return jax.device_put(update.init(problem, jax.device_put(fields)), may_alias=False)


@compiled_in_place
def propose(inputs: tuple[Update, Problem, Fields, State], memory: Any) -> tuple[Proposal, Any]:
    """The next step, and the update's memory, which is changed in place."""
    update, problem, fields, state = inputs
    step, memory = update.update(problem, fields, state, memory)
    proposal = Proposal(
        Fields(*step),
        jnp.asarray(update.products(memory), int),
        jnp.asarray(update.stalled(memory)),
    )
    # The copy keeps the memory from sharing a buffer with the inputs, which the next call would then destroy.
    return proposal, jax.tree.map(jnp.array, memory)


@compiled_quickly
def displace(
    problem: Problem, fields: Fields, orientation: Orientation, step: Fields, halvings: Count
) -> Fields:
    """The fields to try."""
    change = 0.5**halvings * orientation.without_turn(step.stacked())
    return in_gauge(problem, Fields.unstack(fields.stacked() + change))


@compiled_quickly
def held(
    problem: Problem, motions: Velocities, fields: Fields, state: State
) -> tuple[Orientation, State]:
    """The orientation at these fields, and their evaluation without the torque on it."""
    orientation = Orientation.of(problem, motions, fields)
    return orientation, orientation.without_torque(problem, state)


@compiled_quickly
def judge(
    settings: Settings, constants: Constants, state: State, trial: State, counts: Counts
) -> Verdict:
    """Whether to move from `state` to `trial`, and the status afterwards."""
    halvings, evaluations, stalled = counts
    first, finite = halvings < 0, jnp.isfinite(trial.H) & jnp.isfinite(trial.residual)
    accepted = finite & (first | ~settings.update.diverged(state, trial))
    # A shortened step changes H little for no good reason.
    change = jnp.where(halvings == 0, trial.H - state.H, jnp.inf)
    done = accepted & (settings.stop.measure(change, trial) < settings.tolerance)

    spent = evaluations >= settings.max_evaluations
    needs_terms = drowned = jnp.asarray(False)
    if trial.contour_error is not None:
        allowed = settings.contour_tolerance
        # Far from the solution the fields are about to change anyway, so only gross errors matter.
        allowed = jnp.where(
            done, allowed, jnp.maximum(allowed, 0.03 * jnp.minimum(trial.residual, 1))
        )
        needs_terms = (accepted | first) & ~(trial.contour_error <= allowed)
        # Near the solution, a contour error that hides the residual or outlasts the budget is the cause of failure.
        drowned = (trial.residual < 1e-2) & (
            spent | stalled | (trial.residual < trial.contour_error)
        )

    cases = [
        (constants.rounding > MOST_ROUNDING, Status.PRECISION_LOST),
        (needs_terms & (done | drowned), Status.CONTOUR_UNRESOLVED),
        (done & (trial.density_excess > MOST_DENSITY_EXCESS), Status.DENSITIES_UNRESOLVED),
        (done, Status.CONVERGED),
        (~accepted & (first | (halvings >= _MOST_HALVINGS)), Status.DIVERGED),
        (stalled, Status.STALLED),
        (spent, Status.OUT_OF_EVALUATIONS),
    ]
    status = jnp.select(
        [case for case, _ in cases], [int(code) for _, code in cases], int(Status.RUNNING)
    )
    return Verdict(accepted, needs_terms & (status != int(Status.PRECISION_LOST)), status)

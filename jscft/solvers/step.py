"""One step of the iteration, in pure functions that both of its drivers call."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jscft.fem.arrays import Count
from jscft.fem.space import Scalar
from jscft.solvers.auto import Auto
from jscft.solvers.status import Status
from jscft.solvers.stopping import Stop
from jscft.solvers.update import Update
from jscft.theory.evaluation import State
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem
from jscft.theory.resolution import MOST_DENSITY_EXCESS, MOST_ROUNDING, rounding_error

_MOST_HALVINGS = 20
_LOOSEST_CONTOUR = 1e-6


class Settings(NamedTuple):
    update: Update
    stop: Stop
    tolerance: Scalar
    max_evaluations: Count

    @property
    def update_name(self) -> str:
        """Empty for the default update."""
        return "" if isinstance(self.update, Auto) else type(self.update).__name__


class Verdict(NamedTuple):
    accepted: Bool[Array, ""]
    needs_terms: Bool[Array, ""]  # the contour error is large enough to matter now
    status: Count


@eqx.filter_jit
def begin(update: Update, problem: Problem, fields: Fields) -> Any:
    return jax.tree.map(jnp.array, update.init(problem, fields))


@eqx.filter_jit(donate="all-except-first")
def propose(inputs: tuple[Update, Problem, Fields, State], memory: Any) -> tuple[Fields, Any, Count]:
    """The next step, the update's memory, and the products that it took. The memory is changed in place."""
    update, problem, fields, state = inputs
    step, memory = update.update(problem, fields, state, memory)
    # The copy keeps the memory from sharing a buffer with the inputs, which the next call would then destroy.
    return Fields(*step), jax.tree.map(jnp.array, memory), jnp.asarray(update.products(memory), int)


@jax.jit
def displace(problem: Problem, fields: Fields, step: Fields, halvings: Count) -> Fields:
    return in_gauge(problem, jax.tree.map(lambda field, change: field + 0.5**halvings * change, fields, step))


def in_gauge(problem: Problem, fields: Fields) -> Fields:
    return fields._replace(plus=fields.plus - problem.space.mean(fields.plus)) if problem.mixture.is_closed else fields


@eqx.filter_jit
def judge(
    settings: Settings, problem: Problem, state: State, trial: State, halvings: Count, evaluations: Count
) -> Verdict:
    """Whether to move to `trial`, and the status afterwards. The start is its own trial, at −1 halvings."""
    first, finite = halvings < 0, jnp.isfinite(trial.H) & jnp.isfinite(trial.residual)
    accepted = finite & (first | ~settings.update.diverged(state, trial))
    # A shortened step changes H little for no good reason.
    change = jnp.where(halvings == 0, trial.H - state.H, jnp.inf)
    done = accepted & (settings.stop.measure(change, trial) < settings.tolerance)

    spent = evaluations >= settings.max_evaluations
    needs_terms = drowned = jnp.asarray(False)
    if trial.contour_error is not None:
        allowed = jnp.maximum(jnp.minimum(settings.tolerance, _LOOSEST_CONTOUR), 1e-12)
        # Far from the solution the fields are about to change anyway, so only gross errors matter.
        allowed = jnp.where(done, allowed, jnp.maximum(allowed, 0.03 * jnp.minimum(trial.residual, 1)))
        needs_terms = (accepted | first) & ~(trial.contour_error <= allowed)
        # Near the solution, a contour error that hides the residual or outlasts the budget is the cause of failure.
        drowned = (trial.residual < 1e-2) & (spent | (trial.residual < trial.contour_error))

    cases = [
        (rounding_error(problem) > MOST_ROUNDING, Status.PRECISION_LOST),
        (needs_terms & (done | drowned), Status.CONTOUR_UNRESOLVED),
        (done & (trial.density_excess > MOST_DENSITY_EXCESS), Status.DENSITIES_UNRESOLVED),
        (done, Status.CONVERGED),
        (~accepted & (first | (halvings >= _MOST_HALVINGS)), Status.DIVERGED),
        (spent, Status.OUT_OF_EVALUATIONS),
    ]
    status = jnp.select([case for case, _ in cases], [int(code) for _, code in cases], int(Status.RUNNING))
    return Verdict(accepted, needs_terms & (status != int(Status.PRECISION_LOST)), status)

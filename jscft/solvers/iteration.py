"""The self-consistent iteration on a fixed mesh."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jscft.contour.sweep import Sweep
from jscft.core.arrays import as_floats, is_traced
from jscft.core.errors import InputError
from jscft.core.limits import require_count, require_positive
from jscft.core.programs import compiled, is_staged
from jscft.core.types import Count
from jscft.solvers.orientation import Orientation
from jscft.solvers.reduced.implicit import with_tangent
from jscft.solvers.solution import HISTORY, Solution
from jscft.solvers.status import Status
from jscft.solvers.step import (
    Constants,
    Counts,
    Proposal,
    Settings,
    begin,
    displace,
    held,
    judge,
    propose,
)
from jscft.solvers.stopping import SmallResidual, Stop
from jscft.solvers.terms import Terms
from jscft.solvers.updates.auto import Auto
from jscft.solvers.updates.update import Update
from jscft.theory.evaluation import State, evaluate
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem
from jscft.theory.propagation import paths_fit

Progress = Callable[[Solution], object]

_LOOSEST_CONTOUR = 1e-6


def solve(
    problem: Problem,
    fields: Fields,
    update: Update | None = None,
    *,
    tolerance: float = 1e-6,
    max_evaluations: int = 2000,
    stop: Stop | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Iterate from `fields` to a stationary point of H, on a fixed mesh.

    The result can be differentiated by anything in `problem`, implicitly, and the solve works under jit and vmap.
    There it cannot add contour terms, so it reports too few as a failure, and it keeps no history.

    On a surface with a continuous symmetry the pattern's orientation is held, and the mesh's torque on it is left out
    of the solution's gradient and residual.

    Args:
        problem: The polymer, the space and the sweep.
        fields: The start.
        update: By default `Auto()`.
        tolerance: On the measure of `stop`.
        max_evaluations: The budget. A Hessian product counts as one.
        stop: By default `SmallResidual()`.
        progress: Called with the running solution after each accepted step. It stops the iteration by returning True.

    Returns:
        The last solution. Check its `converged`.
    """
    settings = checked_settings(update, stop, tolerance, max_evaluations)
    fields = checked_start(problem, fields)
    staged = is_staged()
    if not (staged or is_traced(problem, fields, settings)):
        return iterate(problem, fields, settings, progress)[0]
    arrays, rest = eqx.partition((problem, fields, settings), eqx.is_array)
    frozen = eqx.combine(lax.stop_gradient(arrays), rest)
    if staged or is_traced(frozen):
        return _differentiable(
            problem, Solution(problem, *_iterate_traced(*frozen), update_name=settings.update_name)
        )
    solution = replace(iterate(*frozen)[0], history=None)  # under grad alone the values are at hand
    return _differentiable(problem.with_sweep_of(solution.problem), solution)


def checked_settings(
    update: Update | None, stop: Stop | None, tolerance: float, max_evaluations: int
) -> Settings:
    """The arguments of `solve`, with their defaults."""
    require_positive("The tolerance", tolerance)
    require_count("max_evaluations", max_evaluations, 1, 10**9)
    contour_tolerance = np.clip(tolerance, 1e-12, _LOOSEST_CONTOUR)
    limits = (
        np.asarray(tolerance, float),
        np.asarray(max_evaluations),
        np.asarray(contour_tolerance),
    )
    return Settings(update or Auto(), stop or SmallResidual(), *limits)


def checked_start(problem: Problem, fields: Fields) -> Fields:
    """The fields as 64-bit arrays, if a solve can start from them."""
    fields = Fields(*(as_floats(field) for field in fields))
    if not is_traced(fields) and not all(np.isfinite(field).all() for field in fields):
        raise InputError("The starting fields are not finite everywhere.")
    problem.require_fit(fields)
    if not paths_fit(problem):
        raise InputError(
            "The propagators do not fit in memory. Take fewer contour steps, use the rational sweep, "
            "or raise the mesh size."
        )
    return fields


def iterate(
    problem: Problem,
    fields: Fields,
    settings: Settings,
    progress: Progress | None = None,
    memory: Any = None,
    fewest: Sweep | None = None,
) -> tuple[Solution, Any]:
    """The iteration as a Python loop, and the update's last memory.

    An outer loop may give it a first `memory`, and the `fewest` terms that the problem's sweep may come down to.
    """
    constants = Constants.of(problem.on_host())
    terms = Terms(fewest or problem.sweep, float(settings.contour_tolerance))
    # With one sweep throughout, so that a change of terms compiles only what evaluates.
    coarsest = problem if problem.sweep == terms.fewest else problem.with_sweep(terms.fewest)
    memory = begin(settings.update, coarsest, fields) if memory is None else memory
    history = np.empty(min(int(settings.max_evaluations), 4096), HISTORY)
    orientation = Orientation.none(constants.motions, fields)
    step, state = Fields(*(np.zeros(field.shape) for field in fields)), None
    rows, evaluations, halvings, stalled = 0, 0, -1, False
    while True:
        candidate = displace(coarsest, fields, orientation, step, np.asarray(halvings))
        trial, turned = evaluate(problem, candidate), orientation
        evaluations += 1
        if len(constants.motions):
            turned, trial = held(coarsest, constants.motions, candidate, trial)
        counts = Counts(np.asarray(halvings), np.asarray(evaluations), np.asarray(stalled))
        verdict = jax.device_get(judge(settings, constants, state or trial, trial, counts))
        status = Status(int(verdict.status))
        if (
            verdict.needs_terms
            and evaluations < settings.max_evaluations
            and (finer := terms.more(problem.sweep, trial))
        ):
            problem = problem.with_sweep(finer)
            continue

        if verdict.accepted or state is None:
            fields, state, orientation = candidate, trial, turned
            history = history if rows < len(history) else np.concatenate([history, history])
            history[rows] = evaluations, coarsest.space.dofs, float(state.H), float(state.residual)
            rows += 1
        solution = Solution(
            problem,
            fields,
            state,
            status,
            evaluations,
            history[:rows],
            update_name=settings.update_name,
        )
        answer = progress(solution) if progress is not None and verdict.accepted else None
        if asks_to_stop(answer) or status != Status.RUNNING:
            return solution, memory

        halvings += 1
        if verdict.accepted:
            posed = (
                coarsest if isinstance(settings.update, Auto) else problem
            )  # other updates may evaluate
            proposal, memory = propose((settings.update, posed, fields, state), memory)
            step, stalled, halvings = proposal.step, bool(proposal.stalled), 0
            evaluations += int(proposal.products)
            problem = (
                problem.with_sweep(cheaper)
                if (cheaper := terms.fewer(problem.sweep, state))
                else problem
            )


def asks_to_stop(answer: object) -> bool:
    """Only a boolean counts, so that a callback which happens to return a count of bytes stops nothing."""
    return (isinstance(answer, bool) or getattr(answer, "dtype", None) == np.bool_) and bool(answer)


def _differentiable(problem: Problem, solution: Solution) -> Solution:
    fields, state = with_tangent(problem, solution.fields, solution.state, solution.converged)
    return replace(solution, problem=problem, fields=fields, state=state)


class _Loop(NamedTuple):
    fields: Fields
    state: State
    orientation: Orientation
    step: Fields
    memory: Any
    counts: Counts
    status: Any


@compiled
def _iterate_traced(
    problem: Problem, fields: Fields, settings: Settings
) -> tuple[Fields, State, Count, Count]:
    """The same iteration as one `while_loop`, with a single copy of the evaluation."""
    constants = Constants.of(problem)

    def advance(loop: _Loop) -> _Loop:
        counts = loop.counts._replace(evaluations=loop.counts.evaluations + 1)
        candidate = displace(problem, loop.fields, loop.orientation, loop.step, counts.halvings)
        turned, trial = held(problem, constants.motions, candidate, evaluate(problem, candidate))
        verdict = judge(settings, constants, loop.state, trial, counts)
        moved = verdict.accepted | (counts.halvings < 0)
        fields, state, orientation = lax.cond(
            moved, lambda: (candidate, trial, turned), lambda: loop[:3]
        )
        proposal, memory = lax.cond(
            verdict.accepted & (verdict.status == int(Status.RUNNING)),
            lambda: propose((settings.update, problem, fields, state), loop.memory),
            lambda: (Proposal(loop.step, jnp.zeros((), int), counts.stalled), loop.memory),
        )
        halvings = jnp.where(verdict.accepted, 0, counts.halvings + 1)
        counts = Counts(halvings, counts.evaluations + proposal.products, proposal.stalled)
        return _Loop(fields, state, orientation, proposal.step, memory, counts, verdict.status)

    state, step = jax.tree.map(jnp.zeros_like, (jax.eval_shape(evaluate, problem, fields), fields))
    orientation, memory = (
        Orientation.none(constants.motions, fields),
        begin(settings.update, problem, fields),
    )
    counts = Counts(jnp.array(-1, int), jnp.array(0, int), jnp.array(False))
    loop = _Loop(
        fields, state, orientation, step, memory, counts, jnp.array(int(Status.RUNNING), int)
    )
    loop = lax.while_loop(lambda loop: loop.status == int(Status.RUNNING), advance, loop)
    return loop.fields, loop.state, loop.status, loop.counts.evaluations

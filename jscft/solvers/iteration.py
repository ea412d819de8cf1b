"""The self-consistent iteration on a fixed mesh."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jscft.errors import InputError
from jscft.fem.arrays import as_floats, is_traced
from jscft.fem.space import replaced
from jscft.limits import require_count, require_positive
from jscft.solvers.auto import Auto
from jscft.solvers.implicit import differentiable
from jscft.solvers.solution import HISTORY, Solution
from jscft.solvers.status import Status
from jscft.solvers.step import Settings, begin, displace, judge, propose
from jscft.solvers.stopping import SmallResidual, Stop
from jscft.solvers.update import Update
from jscft.theory.evaluation import State, evaluate
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem
from jscft.theory.propagation import paths_fit

Progress = Callable[[Solution], object]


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
    """Iterate from `fields` to a stationary point of H.

    `progress` is called with the running solution after each accepted step, and stops the iteration by returning
    True. The result can be differentiated by anything in `problem`, implicitly, and the solve works under jit and
    vmap. There it cannot add contour terms, so it reports too few as a failure, and it keeps no history.
    """
    require_positive("The tolerance", tolerance)
    require_count("max_evaluations", max_evaluations, 1, 10**9)
    limits = np.asarray(tolerance, float), np.asarray(max_evaluations)
    settings = Settings(update or Auto(), stop or SmallResidual(), *limits)
    fields = Fields(*(as_floats(field) for field in fields))
    if not is_traced(fields) and not all(np.isfinite(field).all() for field in fields):
        raise InputError("The starting fields are not finite everywhere.")
    problem.require_fit(fields)
    if not paths_fit(problem):
        raise InputError(
            "The propagators do not fit in memory. Take fewer contour steps, use the rational sweep, "
            "or raise the mesh size."
        )

    staged = is_traced(jax.device_put(0) + 0)  # inside jit even constants give tracers
    if not (staged or is_traced(problem, fields, settings)):
        return _iterate_on_host(problem, fields, settings, progress)
    arrays, rest = eqx.partition((problem.bare(), fields, settings), eqx.is_array)
    frozen = eqx.combine(lax.stop_gradient(arrays), rest)
    if staged or is_traced(frozen):
        return differentiable(problem, _iterate_traced(*frozen))
    solution = replaced(_iterate_on_host(*frozen), history=None)  # under grad alone the values are at hand
    return differentiable(problem.with_sweep_of(solution.problem), solution)


def _iterate_on_host(
    problem: Problem, fields: Fields, settings: Settings, progress: Progress | None = None
) -> Solution:
    bare, evaluations, halvings = problem.bare(), 0, -1
    history = np.empty(min(int(settings.max_evaluations), 4096), HISTORY)
    step, state, rows = Fields(*(np.zeros(field.shape) for field in fields)), None, 0
    memory = begin(settings.update, bare, fields)
    while True:
        candidate = displace(bare, fields, step, np.asarray(halvings))
        trial, evaluations = evaluate(bare, candidate), evaluations + 1
        counts = np.asarray(halvings), np.asarray(evaluations)
        verdict = jax.device_get(judge(settings, bare, state or trial, trial, *counts))
        status = Status(int(verdict.status))
        if verdict.needs_terms and evaluations < settings.max_evaluations and (finer := problem.sweep.refined()):
            problem = problem.with_sweep(finer)
            bare = problem.bare()
            continue
        if verdict.accepted or state is None:
            fields, state = candidate, trial
            history = history if rows < len(history) else np.concatenate([history, history])
            history[rows], rows = (evaluations, bare.space.dofs, float(state.H), float(state.residual)), rows + 1
        solution = Solution(
            problem, fields, state, status, evaluations, history[:rows], update_name=settings.update_name
        )
        answer = progress(solution) if progress is not None and verdict.accepted else None
        if asks_to_stop(answer) or status != Status.RUNNING:
            return solution
        halvings += 1
        if verdict.accepted:
            step, memory, products = propose((settings.update, bare, fields, state), memory)
            evaluations, halvings = evaluations + int(products), 0


def asks_to_stop(answer: object) -> bool:
    """Only a boolean counts, so that a callback which happens to return a count of bytes stops nothing."""
    return (isinstance(answer, bool) or getattr(answer, "dtype", None) == np.bool_) and bool(answer)


class _Loop(NamedTuple):
    fields: Fields
    state: State
    step: Fields
    memory: Any
    halvings: Any
    evaluations: Any
    status: Any


@eqx.filter_jit
def _iterate_traced(problem: Problem, fields: Fields, settings: Settings) -> Solution:
    """The same iteration as one `while_loop`, with a single copy of the evaluation."""

    def advance(loop: _Loop) -> _Loop:
        candidate = displace(problem, loop.fields, loop.step, loop.halvings)
        trial = evaluate(problem, candidate)
        verdict = judge(settings, problem, loop.state, trial, loop.halvings, loop.evaluations + 1)
        moved = verdict.accepted | (loop.halvings < 0)
        fields, state = lax.cond(moved, lambda: (candidate, trial), lambda: (loop.fields, loop.state))
        step, memory, products = lax.cond(
            verdict.accepted & (verdict.status == int(Status.RUNNING)),
            lambda: propose((settings.update, problem, fields, state), loop.memory),
            lambda: (loop.step, loop.memory, jnp.zeros((), int)),
        )
        halvings = jnp.where(verdict.accepted, 0, loop.halvings + 1)
        return _Loop(fields, state, step, memory, halvings, loop.evaluations + 1 + products, verdict.status)

    state, step = jax.tree.map(jnp.zeros_like, (jax.eval_shape(evaluate, problem, fields), fields))
    counters = (jnp.array(value, int) for value in (-1, 0, int(Status.RUNNING)))
    loop = _Loop(fields, state, step, begin(settings.update, problem, fields), *counters)
    loop = lax.while_loop(lambda loop: loop.status == int(Status.RUNNING), advance, loop)
    return Solution(problem, loop.fields, loop.state, loop.status, loop.evaluations, update_name=settings.update_name)

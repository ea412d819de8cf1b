"""The size of the surface at which a pattern's free energy is least."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jscft.core.programs import compiled
from jscft.core.types import Scalar
from jscft.solvers.arguments import checked_settings, checked_start
from jscft.solvers.budget import EvaluationBudget
from jscft.solvers.diagnostics import is_uniform
from jscft.solvers.iteration import Progress, solve
from jscft.solvers.solution import Solution
from jscft.solvers.status import Status
from jscft.solvers.updates.update import Update
from jscft.theory.evaluation import hamiltonian
from jscft.theory.fields import Fields, Stacked
from jscft.theory.problem import Problem, Profile, with_profile

# Steps, slopes and curvatures are all in log(scale).
_MOST_STEPS = 40
_LONGEST_STEP = 0.1
_TYPICAL_CURVATURE = 2.0  # of H, until there is a secant
_LEAST_CURVATURE = 1e-3  # so that each step goes downhill
_TIGHTEST_SLOPE_TOLERANCE = 1e-10
_SAMPLES_KEPT = 5

# The solves need be only as accurate as the slope that is left.
_FIRST_RESIDUAL = 1e-3
_RESIDUAL_OVER_SLOPE = 3e-3
_SHORTEST_SECANT = 30  # times the residual, to stand clear of the solves' error


class _Sample(NamedTuple):
    """What the solve at one size found."""

    log_scale: float
    slope: float  # dH / d log(scale)
    fields: Stacked
    residual: float  # the tolerance of that solve


def optimize_scale(
    problem: Problem,
    fields: Fields,
    update: Update | None = None,
    *,
    tolerance: float = 1e-6,
    max_evaluations: int = 2000,
    progress: Progress | None = None,
) -> Solution:
    """Solve, and find the size of the surface at which the pattern's H is least.

    Choose it to compare patterns each at its own best size, free of stress. The surface is
    enlarged about the origin, with the same cells. Secant steps in log(scale), of at most 0.1 each,
    follow the pattern to the zero of dH/d(scale). H is stationary in the fields, so that derivative
    comes from autodiff at fixed fields.

    It needs concrete values, so it cannot run under `jit`, `grad` or `vmap`.

    Args:
        problem: The problem at the size to start from.
        fields: The start, as in `solve`.
        update: As in `solve`.
        tolerance: On the residual. |dH / d log(scale)| must fall below twice this too.
        max_evaluations: For all sizes together. Each derivative counts as one.
        progress: Called with the running solution after each accepted step. It stops the whole
            search by returning `True`.

    Returns:
        The last solution. Its `scale` is the factor found, and its `problem` and `space` have that
        size. Failing to converge raises nothing: the `status` is that of the solve that failed, or
        `SCALE_UNRESOLVED` if the pattern melted or 40 steps found no minimum.

    Raises:
        InputError: If the tolerance or `max_evaluations` is out of range, or the start does not fit
            the problem.

    Example:
        Half a period of lamellae, on a strip that is 5% too long:

        >>> space = js.Space(js.Rectangle((1.8568471, 0.25)).mesh(0.25), degree=4)
        >>> problem = js.Problem(space, js.Diblock(chi_n=15, f=0.5)).scaled(1.05)
        >>> solution = js.optimize_scale(problem, js.starts.stripes(problem))
        >>> round(1.05 * solution.scale, 3), round(float(solution.H), 5)
        (1.0, -0.32067)
    """
    update = checked_settings(update, None, tolerance, max_evaluations).update
    fields = checked_start(problem, fields)
    budget = EvaluationBudget(max_evaluations, progress)
    slope_tolerance = 2 * max(tolerance, _TIGHTEST_SLOPE_TOLERANCE)

    samples: list[_Sample] = []
    log_scale = 0.0
    residual = max(tolerance, _FIRST_RESIDUAL)
    for _ in range(_MOST_STEPS):
        budget.scale = float(np.exp(log_scale))
        scaled = problem.scaled(budget.scale)
        solution = budget.run(solve, scaled, fields, update, tolerance=residual)
        if not solution.converged:
            return solution
        if is_uniform(solution):
            break
        problem = problem.with_sweep_of(solution.problem)  # keep any terms that the solve added

        slope = float(_slope(solution.problem, problem.profile, solution.fields))
        budget.count_evaluation()
        if abs(slope) < slope_tolerance and residual <= tolerance:
            return budget.with_totals(solution)

        sample = _Sample(log_scale, slope, solution.fields.on_host().stacked(), residual)
        log_scale, fields = _secant_step(sample, samples)
        samples = [*samples, sample][-_SAMPLES_KEPT:]
        residual = max(tolerance, min(residual / 3, _RESIDUAL_OVER_SLOPE * abs(slope)))
    return replace(budget.with_totals(solution), status=Status.SCALE_UNRESOLVED)


def _secant_step(here: _Sample, earlier: list[_Sample]) -> tuple[float, Fields]:
    """The next log(scale), and the fields extrapolated to it."""
    curvature = _TYPICAL_CURVATURE
    drift = np.zeros_like(here.fields)  # dω / d log(scale)
    for before in reversed(earlier):
        distance = here.log_scale - before.log_scale
        if abs(distance) > _SHORTEST_SECANT * before.residual:
            curvature = max((here.slope - before.slope) / distance, _LEAST_CURVATURE)
            drift = (here.fields - before.fields) / distance
            break
    step = float(np.clip(-here.slope / curvature, -_LONGEST_STEP, _LONGEST_STEP))
    return here.log_scale + step, Fields.unstack(here.fields + step * drift)


@compiled
def _slope(problem: Problem, profile: Profile | None, fields: Fields) -> Scalar:
    """dH / d log(scale) at fixed fields.

    A compiled function does not see a problem's external field as a function, so that is passed
    beside it, to be sampled on the scaled surface.
    """

    def energy(scale: Any) -> Scalar:
        return hamiltonian(with_profile(problem, profile).scaled(scale), fields)

    _, slope = jax.jvp(energy, (1.0,), (1.0,))
    return slope

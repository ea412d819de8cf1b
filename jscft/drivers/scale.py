"""The size of the surface at which a pattern's free energy is least."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jscft.core.programs import compiled
from jscft.core.types import Scalar
from jscft.solvers.diagnostics import is_uniform
from jscft.solvers.iteration import Progress, solve
from jscft.solvers.ledger import Ledger
from jscft.solvers.solution import Solution
from jscft.solvers.status import Status
from jscft.solvers.updates.update import Update
from jscft.theory.evaluation import hamiltonian
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem, Profile, with_profile

_LONGEST = 0.1  # step in log(scale)
_TYPICAL_CURVATURE = 2.0  # of H in log(scale), for the first step
_MOST_STEPS = 40


def optimize_scale(
    problem: Problem,
    fields: Fields,
    update: Update | None = None,
    *,
    tolerance: float = 1e-6,
    max_evaluations: int = 2000,
    progress: Progress | None = None,
) -> Solution:
    """Follow the pattern to the zero of dH/d(scale), by secant steps. `scale` of the result is the factor found.

    H is stationary in the fields, so that derivative is autodiff through the sweeps at fixed fields.
    """
    ledger = Ledger(max_evaluations, progress)
    points: list[tuple[float, float, Any, float]] = []  # log(scale), slope, fields, accuracy
    log_scale, accuracy = 0.0, max(tolerance, 1e-3)
    for _ in range(_MOST_STEPS):
        ledger.scale = float(np.exp(log_scale))
        solution = ledger.run(
            solve, problem.scaled(ledger.scale), fields, update, tolerance=accuracy
        )
        if not solution.converged:
            return solution
        if is_uniform(solution):
            break
        problem = problem.with_sweep_of(solution.problem)
        slope = float(_slope(solution.problem, problem.profile, solution.fields))
        ledger.evaluations += 1
        if abs(slope) < 2 * max(tolerance, 1e-10) and accuracy <= tolerance:
            return ledger.stamped(solution)
        here = solution.fields.on_host().stacked()
        curvature, drift = _TYPICAL_CURVATURE, np.zeros_like(here)
        # The secant must be long enough to stand clear of the solves' error.
        if earlier := [point for point in points if abs(point[0] - log_scale) > 30 * point[3]]:
            before, slope_before, fields_before, _ = earlier[-1]
            curvature = max((slope - slope_before) / (log_scale - before), 1e-3)
            drift = (here - fields_before) / (log_scale - before)
        points = [*points[-4:], (log_scale, slope, here, accuracy)]
        step = float(np.clip(-slope / curvature, -_LONGEST, _LONGEST))
        log_scale, fields = log_scale + step, Fields.unstack(here + step * drift)
        accuracy = max(tolerance, min(accuracy / 3, 3e-3 * abs(slope)))
    return replace(ledger.stamped(solution), status=Status.SCALE_UNRESOLVED)


@compiled
def _slope(problem: Problem, profile: Profile | None, fields: Fields) -> Scalar:
    def energy(scale: Any) -> Scalar:
        return hamiltonian(with_profile(problem, profile).scaled(scale), fields)

    return jax.jvp(energy, (1.0,), (1.0,))[1]

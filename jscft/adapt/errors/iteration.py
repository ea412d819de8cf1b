"""The error from fields that have not finished relaxing.

It is ½ g·Hessian⁻¹ g for the gradient g, and soft modes make that far larger than the residual's
square. So it is bounded as if all of g lay in a very soft mode. Where that bound would matter, the
iteration is carried on to measure it.
"""

import math

import numpy as np

from jscft.solvers.iteration import solve
from jscft.solvers.solution import Solution
from jscft.theory.mixture import Mixture

_SLIDING_CURVATURE = 1e-4  # of the softest modes, in which domains slide
_SUSCEPTIBILITY = 10.0  # of an open species' fraction to the residual
_MOST_EVALUATIONS = 60
_TIGHTEST_RESIDUAL = 1e-12


def unrelaxed_bound(solution: Solution) -> float:
    """The most that the free energy may still change, from the residual alone."""
    residual = float(solution.residual)
    of_open_species = _SUSCEPTIBILITY * open_leverage(solution.problem.mixture) * residual
    return sliding_bound(residual) + of_open_species


def sliding_bound(residual: float) -> float:
    """residual² / 2κ: the most that H may still change, if κ is the softest curvature."""
    return residual**2 / (2 * _SLIDING_CURVATURE)


def harmless_residual(error: float) -> float:
    """The residual whose `sliding_bound` is this error."""
    return math.sqrt(2 * _SLIDING_CURVATURE * error)


def open_leverage(mixture: Mixture) -> float:
    """Σ |μ| / N over the open species: how an error in their fractions enters the free energy.

    The free energy holds μφ / N for each, and φ, unlike H, is not stationary.
    """
    return sum(
        abs(float(species.mu) / float(species.size))
        for species in mixture.species
        if species.mu is not None
    )


def relax(start: Solution, negligible: float) -> tuple[float, Solution]:
    """Carry the iteration on, to measure how far the free energy of `start` is from stationary.

    It ends once what may be left is `negligible`, or small beside the change that it has found.

    Returns:
        That change plus the bound on what is left, and the most relaxed solution that was met.
    """
    best = start

    def is_relaxed_enough(running: Solution) -> bool:
        nonlocal best
        # Near a saddle the descent comes closer and then leaves, so the last need not be the best.
        if float(running.residual) < float(best.residual):
            best = running
        return unrelaxed_bound(best) <= negligible + _energy_change(start, best) / 3

    if np.isfinite(start.residual) and not is_relaxed_enough(start):
        solve(
            start.problem,
            start.fields,
            tolerance=_TIGHTEST_RESIDUAL,
            max_evaluations=_MOST_EVALUATIONS,
            progress=is_relaxed_enough,
        )
    return _energy_change(start, best) + unrelaxed_bound(best), best


def _energy_change(before: Solution, after: Solution) -> float:
    """Of H or of the free energy, whichever is larger. They differ if a species is open."""
    return max(
        abs(float(after.H) - float(before.H)),
        abs(float(after.free_energy) - float(before.free_energy)),
    )

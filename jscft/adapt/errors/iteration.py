"""The error from fields that have not finished relaxing.

It is ½ g·Hessian⁻¹ g for the gradient g, and soft modes make that far larger than the residual's square. So it is
bounded as if all of g lay in a very soft mode, and where that bound would matter, the iteration is carried on to see.
"""

import math

import numpy as np

from jscft.solvers.iteration import solve
from jscft.solvers.solution import Solution
from jscft.theory.mixture import Mixture

_SOFTEST = 1e-4  # the curvature of the modes in which domains slide
_SUSCEPTIBILITY = 10.0  # of an open species' fraction to the residual
_BUDGET = 60  # evaluations


def unrelaxed_bound(solution: Solution) -> float:
    """The most that the free energy may still change, from the residual alone."""
    residual = float(solution.residual)
    return (
        sliding_bound(residual)
        + _SUSCEPTIBILITY * open_leverage(solution.problem.mixture) * residual
    )


def sliding_bound(residual: float) -> float:
    """The same, if every species is closed."""
    return residual**2 / (2 * _SOFTEST)


def harmless_residual(error: float) -> float:
    """The inverse of `sliding_bound`."""
    return math.sqrt(2 * _SOFTEST * error)


def open_leverage(mixture: Mixture) -> float:
    """Σ |μ| / N over the open species. The free energy holds μφ / N for each, and φ, unlike H, is not stationary."""
    return sum(
        abs(float(one.mu) / float(one.size)) for one in mixture.species if one.mu is not None
    )


def relax(start: Solution, negligible: float) -> tuple[float, Solution]:
    """How far the free energy of `start` is from a stationary one, and the most relaxed solution that was met.

    The iteration ends once what may be left is `negligible`, or small beside the change that it has found.
    """
    best = start

    def change(solution: Solution) -> float:
        pairs = (solution.H, start.H), (solution.free_energy, start.free_energy)
        return max(abs(float(now) - float(before)) for now, before in pairs)

    def is_enough(solution: Solution) -> bool:
        nonlocal best
        # From a saddle the descent first comes closer and then leaves, so the last point need not be the best.
        best = solution if float(solution.residual) < float(best.residual) else best
        return unrelaxed_bound(best) <= negligible + change(best) / 3

    if np.isfinite(start.residual) and not is_enough(start):
        solve(
            start.problem,
            start.fields,
            tolerance=1e-12,
            max_evaluations=_BUDGET,
            progress=is_enough,
        )
    return change(best) + unrelaxed_bound(best), best

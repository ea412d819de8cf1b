"""The error in H from the contour sweep, measured against a rational sweep that is resolved."""

from jscft.adapt.errors.fixed_fields import evaluated_in
from jscft.contour.rational import Rational
from jscft.solvers.solution import Solution

ROUGH_CONTOUR = 1e-5  # propagators with this contour error serve to estimate the other errors


def with_resolved_contour(solution: Solution, negligible: float = ROUGH_CONTOUR) -> Solution:
    """The same fields, evaluated by a sweep that estimates its own error to be `negligible`.

    Another sweep has to be compiled, so one that is good enough is kept. If none is, the result
    has the finest.
    """
    if solution.state.samples is None:  # a checkpoint does not hold all that an evaluation yields
        solution = evaluated_in(solution.problem, solution)
    if not has_own_estimate(solution):
        solution = evaluated_in(solution.problem.with_sweep(Rational()), solution)
    while not own_estimate(solution) <= negligible:  # `not`, so that NaN counts as too large
        finer = solution.problem.sweep.refined()
        if finer is None:
            break
        solution = evaluated_in(solution.problem.with_sweep(finer), solution)
    return solution


def contour_error(solution: Solution, resolved: Solution) -> float:
    """The error at fixed fields. H is stationary, so to first order that is the whole error."""
    return abs(float(solution.H) - float(resolved.H)) + own_estimate(resolved)


def has_own_estimate(solution: Solution) -> bool:
    """Whether the solution's sweep estimates its own error, as the rational sweep does."""
    return solution.state.contour_error is not None


def own_estimate(solution: Solution) -> float:
    """The estimate that a sweep makes of its own error, for one that does."""
    assert solution.state.contour_error is not None
    return float(solution.state.contour_error)

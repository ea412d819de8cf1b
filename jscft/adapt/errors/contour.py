"""The error in H from the contour sweep, measured against a rational sweep that is resolved."""

from dataclasses import replace

from jscft.contour.rational import Rational
from jscft.solvers.solution import Solution
from jscft.theory.evaluation import evaluate
from jscft.theory.problem import Problem

ROUGH_CONTOUR = 1e-5  # propagators with this contour error serve to estimate the other errors


def with_resolved_contour(solution: Solution, negligible: float = ROUGH_CONTOUR) -> Solution:
    """The same fields, evaluated by a sweep whose own estimate of its error is `negligible`, if any can be found.

    Another sweep has to be compiled, so one that is good enough is kept.
    """
    if solution.state.samples is None:  # a checkpoint does not hold all that an evaluation yields
        solution = _evaluated(solution, solution.problem)
    if solution.state.contour_error is None:
        solution = _evaluated(solution, solution.problem.with_sweep(Rational()))
    while not own_estimate(solution) <= negligible and (finer := solution.problem.sweep.refined()):
        solution = _evaluated(solution, solution.problem.with_sweep(finer))
    return solution


def contour_error(solution: Solution, resolved: Solution) -> float:
    """At fixed fields, which is the whole error to first order because H is stationary."""
    return abs(float(solution.H) - float(resolved.H)) + own_estimate(resolved)


def own_estimate(solution: Solution) -> float:
    """The estimate that a sweep makes of its own error, for one that does."""
    assert solution.state.contour_error is not None
    return float(solution.state.contour_error)


def _evaluated(solution: Solution, problem: Problem) -> Solution:
    return replace(solution, problem=problem, state=evaluate(problem, solution.fields))

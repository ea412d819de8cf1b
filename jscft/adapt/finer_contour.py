"""A finer contour for a problem whose sweep is too coarse for the tolerance."""

import math

from jscft.contour.stepping import Stepping
from jscft.theory.problem import Problem
from jscft.theory.propagation import paths_fit

_MOST_HALVINGS = 4  # at once: with few steps the order is no guide yet


def finer_contour(problem: Problem, error: float, goal: float) -> Problem | None:
    """The problem with the steps or terms that should take its contour `error` to `goal`.

    It falls short where a limit is in the way, and is `None` if no finer contour is allowed.
    """
    if not problem.sweep.has_steps:
        more_terms = problem.sweep.refined()
        return None if more_terms is None else problem.with_sweep(more_terms)

    needed = math.log2(error / goal) / problem.sweep.order
    halvings = max(1, math.ceil(min(needed, _MOST_HALVINGS)))
    finest = problem
    for _ in range(halvings):
        halved = finest.halved_steps()
        if halved is None or not _is_within_limits(halved):
            break
        finest = halved
    return None if finest is problem else finest


def _is_within_limits(problem: Problem) -> bool:
    sweep = problem.sweep
    has_too_many_steps = isinstance(sweep, Stepping) and sweep.steps > sweep.most_steps
    return paths_fit(problem) and not has_too_many_steps

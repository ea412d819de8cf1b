"""A finer contour for a problem whose sweep is too coarse for the tolerance."""

import math

from jscft.contour.stepping import Stepping
from jscft.theory.problem import Problem
from jscft.theory.propagation import paths_fit

_MOST_HALVINGS = 4  # at once: with few steps the order is no guide yet


def finer_contour(problem: Problem, error: float, goal: float) -> Problem | None:
    """The problem with the steps or terms that should take its contour `error` to `goal`, or none past the limits."""
    if finer := problem.sweep.refined():
        return problem.with_sweep(finer)
    halvings = math.ceil(min(math.log2(error / goal) / problem.sweep.order, _MOST_HALVINGS))
    found = None
    for _ in range(max(1, halvings)):
        halved = (found or problem).halved_steps()
        if halved is None or not paths_fit(halved):
            break
        if isinstance(halved.sweep, Stepping) and halved.sweep.steps > halved.sweep.most_steps:
            break
        found = halved
    return found

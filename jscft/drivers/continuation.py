"""Continuation: following a pattern while its problem changes, each solve starting from the one before."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

from jscft.core.limits import require_count
from jscft.drivers.carrying import carry_over
from jscft.solvers.diagnostics import is_uniform
from jscft.solvers.iteration import solve
from jscft.solvers.solution import Solution
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem

Place = TypeVar("Place")  # where on the way a solve is: a number, or a whole case

HALVINGS = 3


def follow(
    problem_at: Callable[[float], Problem],
    values: Iterable[float],
    fields: Fields,
    *,
    solver: Callable[[Problem, Fields], Solution] = solve,
    halvings: int = HALVINGS,
) -> list[Solution]:
    """Follow a pattern through a series of problems, such as a rising χN.

    A step that fails, or that melts the pattern, is tried again in halves. If it is still lost, the next step starts
    from the last solution that held, or from `fields` if none has.

    Args:
        problem_at: The problem for a value. Its mesh and its size may change too.
        values: In the order to visit them.
        fields: The start for the first value.
        solver: Such as `solve`, `solve_adaptive`, or either with some arguments bound.
        halvings: How often a step may be halved.

    Returns:
        A solution for each value. Check the `converged` of each. Its `evaluations` are those of its own last solve.

    Example:
        >>> at = lambda chi_n: js.Problem(space, js.Diblock(chi_n, 0.2))
        >>> solutions = js.follow(at, [25, 35, 50], js.starts.random(at(25)))
    """
    require_count("The number of halvings", halvings, 0, 10)

    def attempt(value: float, start: Solution) -> Solution:
        problem = problem_at(value)
        return solver(problem, carry_over(start, problem))

    values = list(values)
    if not values:
        return []
    first = problem_at(values[0])
    solutions = [solver(first, fields)]
    start = replace(solutions[0], problem=first, fields=fields)
    for count, value in enumerate(values[1:], 1):
        last = next((place for place in reversed(range(count)) if holds(solutions[place])), None)
        if last is None:
            solutions.append(attempt(value, start))
        else:
            solutions.append(
                approach(attempt, _mean, values[last], solutions[last], value, halvings)
            )
    return solutions


def approach(
    attempt: Callable[[Place, Solution], Solution],
    halfway: Callable[[Place, Place], Place | None],
    before: Place,
    start: Solution,
    target: Place,
    halvings: int = HALVINGS,
) -> Solution:
    """Solve at `target` from the solution `start` at `before`; if that fails or melts, by way of the place halfway."""
    direct = attempt(target, start)
    if holds(direct) or not halvings or (middle := halfway(before, target)) is None:
        return direct
    between = approach(attempt, halfway, before, start, middle, halvings - 1)
    if not holds(between):
        return direct
    stepped = approach(attempt, halfway, middle, between, target, halvings - 1)
    return stepped if stepped.converged or not direct.converged else direct


def holds(solution: Solution) -> bool:
    """Whether there is a pattern to go on from."""
    return bool(solution.converged) and not is_uniform(solution)


def _mean(first: float, second: float) -> float:
    return (first + second) / 2

"""Following a pattern while its problem changes, each solve starting from the one before."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

from jscft.core.limits import require_count
from jscft.drivers.carrying import carry_over
from jscft.solvers.arguments import checked_start
from jscft.solvers.budget import Condition
from jscft.solvers.diagnostics import is_uniform
from jscft.solvers.iteration import solve
from jscft.solvers.solution import Solution
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem

Place = TypeVar("Place")  # where on the way a solve is: a number, or a whole case

HALVINGS = 3


def has_pattern(solution: Solution) -> bool:
    """Whether a solve has converged to something other than the uniform melt."""
    return bool(solution.converged) and not is_uniform(solution)


def follow(
    problem_at: Callable[[float], Problem],
    values: Iterable[float],
    fields: Fields,
    *,
    solver: Callable[[Problem, Fields], Solution] = solve,
    halvings: int = HALVINGS,
) -> list[Solution]:
    """Follow a pattern through a series of problems, such as a rising χN.

    Each solve starts from the one before, by `carry_over`. That keeps to one branch of solutions,
    and is faster than starting each afresh. A step that fails, or that melts the pattern, is tried
    again in halves. If the pattern is still lost, the next step starts from the last solution that
    had it, or from `fields` if none has.

    Args:
        problem_at: Gives the problem for a value, and for values between two of them. Its mesh and
            its size may change too, but not its monomers.
        values: In the order to visit them.
        fields: The start for the first value, as in `solve`.
        solver: Takes a problem and a start: `solve`, `solve_adaptive`, or either with some
            arguments bound.
        halvings: How often a step may be halved, from 0 to 10.

    Returns:
        A solution for each value. Failing to converge raises nothing, so check the `converged` of
        each. Its `evaluations` are those of its own last solve.

    Raises:
        InputError: If `halvings` is out of range, the start does not fit the first problem, or the
            monomers change.

    Example:
        >>> space = js.Space(js.Rectangle((1.8568471, 0.25)).mesh(0.25), degree=4)
        >>> def problem_at(chi_n):
        ...     return js.Problem(space, js.Diblock(chi_n=chi_n, f=0.5))
        >>> solutions = js.follow(problem_at, [13, 14, 15], js.starts.stripes(problem_at(13)))
        >>> round(float(solutions[-1].H), 5)
        -0.32067
    """
    require_count("The number of halvings", halvings, 0, 10)
    return follow_with_test(problem_at, list(values), fields, solver, halvings, has_pattern)


def follow_with_test(
    problem_at: Callable[[float], Problem],
    values: list[float],
    fields: Fields,
    solver: Callable[[Problem, Fields], Solution],
    halvings: int,
    test: Condition,
) -> list[Solution]:
    """`follow`, with the `test` of whether a solution is one to go on from."""
    if not values:
        return []

    def attempt(value: float, start: Solution) -> Solution:
        problem = problem_at(value)
        return solver(problem, carry_over(start, problem))

    first_problem = problem_at(values[0])
    fields = checked_start(first_problem, fields)
    solutions = [solver(first_problem, fields)]
    first_start = replace(solutions[0], problem=first_problem, fields=fields)

    last_good = None  # the place of the last solution that passed the test
    for place in range(1, len(values)):
        if test(solutions[place - 1]):
            last_good = place - 1
        if last_good is None:
            solution = attempt(values[place], first_start)
        else:
            before, start = values[last_good], solutions[last_good]
            solution = approach(attempt, _mean, before, start, values[place], halvings, test)
        solutions.append(solution)
    return solutions


def approach(
    attempt: Callable[[Place, Solution], Solution],
    halfway: Callable[[Place, Place], Place | None],
    before: Place,
    start: Solution,
    target: Place,
    halvings: int = HALVINGS,
    test: Condition = has_pattern,
) -> Solution:
    """Solve at `target` in one step or, if that loses the pattern, by way of the place halfway.

    Args:
        attempt: Solves at a place, starting from a solution.
        halfway: Gives the place between two, or `None` if there is none.
        before: The place of `start`.
        start: The solution to go on from.
        target: The place to reach.
        halvings: How often the step may be halved.
        test: Whether a solution still has the pattern.
    """
    direct = attempt(target, start)
    if test(direct) or halvings == 0:
        return direct
    middle = halfway(before, target)
    if middle is None:
        return direct
    at_middle = approach(attempt, halfway, before, start, middle, halvings - 1, test)
    if not test(at_middle):
        return direct
    in_halves = approach(attempt, halfway, middle, at_middle, target, halvings - 1, test)
    # A converged melt is a better answer than a failure.
    return direct if direct.converged and not in_halves.converged else in_halves


def _mean(first: float, second: float) -> float:
    return (first + second) / 2

"""Derivatives of a solution, by the implicit function theorem."""

from jscft.solvers.solution import Solution
from jscft.theory.problem import Problem


def differentiable(problem: Problem, solution: Solution) -> Solution:
    raise NotImplementedError

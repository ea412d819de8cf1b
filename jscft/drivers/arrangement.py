"""The first stage of a cold start: finding where the domains go, while evaluations are cheap.

That takes most of the evaluations, and needs neither sharp interfaces nor many digits.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jscft.adapt.estimators import EnergyEstimator, Estimate
from jscft.adapt.planning import count_dofs
from jscft.adapt.series import Series
from jscft.adapt.transfer import moved
from jscft.contour.rational import Rational
from jscft.drivers.carrying import carry_over
from jscft.drivers.continuation import follow, holds
from jscft.fem.space import Space, space_like
from jscft.geometry.mesh import Mesh
from jscft.solvers.solution import Solution
from jscft.solvers.status import Status
from jscft.theory.evaluation import evaluate
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem

_WARM_RESIDUAL = 0.2  # a start below this has its arrangement already
_MILD_CHI_N, _CHI_N_RATIO = 30.0, 1.45
_FEW_TERMS = Rational(16)
_ARRANGED = 3e-5  # residual. At ten times that, a large pattern is often just passing a saddle.
_ROUGH_RESIDUAL, _ROUGH_ERROR = 3e-3, 1e-3  # on the way up in χN
_PATIENCE = 1000  # evaluations in one stage


class _Rung(NamedTuple):
    """A lower degree on the problem's own cells."""

    degree: int
    worth: int  # the unknowns that it must save, since its programs have to be compiled

    def serves(self, space: Space) -> bool:
        return space.dofs - count_dofs(space.mesh, self.degree) >= self.worth


_FORMING = _Rung(3, 7_500)
# At degree 3 the cells pin the domains, which slide on once they are freed. At degree 4 they hardly do.
_SLIDING = _Rung(4, 40_000)


@dataclass
class Arrangement:
    """Takes a start to a settled pattern, roughly solved."""

    series: Series
    plan: Callable[
        [Solution, Estimate, float], Mesh
    ]  # the mesh that is predicted to have a given error

    def prepared(
        self, problem: Problem, fields: Fields, continuation: bool
    ) -> tuple[Problem, Fields]:
        """A better start, and the problem on a mesh that holds it."""
        shares = chi_shares(problem) if continuation else [1.0]
        # On the way up in χN the domains will slide again anyway.
        rungs = [_FORMING] if len(shares) > 1 else [_FORMING, _SLIDING]
        rungs = [rung for rung in rungs if rung.serves(problem.space)]
        if (len(shares) == 1 and not rungs) or self._is_warm(problem, fields):
            return problem, fields

        fields = Fields.unstack(shares[0] * fields.on_host().stacked())
        with self.series.ledger.silenced(
            len(shares) > 1
        ):  # a checkpoint at another χN would not fit this problem
            fields = self._at_lower_degrees(_with_chi_scaled(problem, shares[0]), fields, rungs)
            return (
                self._up_in_chi(problem, fields, shares) if len(shares) > 1 else (problem, fields)
            )

    def _is_warm(self, problem: Problem, fields: Fields) -> bool:
        self.series.ledger.evaluations += 1
        return float(evaluate(problem, fields.on_host()).residual) < _WARM_RESIDUAL

    def _at_lower_degrees(self, problem: Problem, fields: Fields, rungs: list[_Rung]) -> Fields:
        """The pattern that forms on these rungs with few terms, or the start if none does."""
        space = problem.space
        for rung in rungs:
            cheap = problem.with_space(space_like(space, space.mesh, rung.degree)).with_sweep(
                _FEW_TERMS
            )
            solution = self._rough(cheap, moved(fields, space, cheap.space), _ARRANGED)
            if not holds(solution):
                self.series.forget()
                break
            space, fields = cheap.space, solution.fields
        return fields if space is problem.space else moved(fields, space, problem.space)

    def _up_in_chi(
        self, problem: Problem, fields: Fields, shares: list[float]
    ) -> tuple[Problem, Fields]:
        """Follow the pattern to just below the problem's χN, on meshes just fine enough to hold it."""
        space = problem.space

        def problem_at(share: float) -> Problem:
            return _with_chi_scaled(problem, share).with_space(space)

        def solver(milder: Problem, start: Fields) -> Solution:
            nonlocal space
            solution = self._rough(milder, start, _ROUGH_RESIDUAL)
            self.series.forget()
            if (
                holds(solution)
                and (estimate := EnergyEstimator().estimate(solution, None)).error > _ROUGH_ERROR
            ):
                space = space_like(
                    space, self.plan(solution, estimate, _ROUGH_ERROR / 100), space.degree
                )
            return solution

        held = [
            one
            for one in follow(problem_at, shares[:-1], fields, solver=solver, halvings=0)
            if holds(one)
        ]
        final = problem.with_space(space)
        return final, carry_over(held[-1], final) if held else Fields.unstack(
            fields.stacked() / shares[0]
        )

    def _rough(self, problem: Problem, fields: Fields, residual: float) -> Solution:
        """A solve that counts as converged unless it failed outright."""
        solution = self.series.solve(
            problem,
            fields,
            residual,
            _ROUGH_ERROR,
            until=lambda running: running.evaluations > _PATIENCE,
        )
        is_usable = solution.status in (
            Status.RUNNING,
            Status.DENSITIES_UNRESOLVED,
            Status.OUT_OF_EVALUATIONS,
        )
        return replace(solution, status=Status.CONVERGED) if is_usable else solution


def chi_shares(problem: Problem) -> list[float]:
    """The fractions of the problem's χN through which a cold start is taken. The last is 1."""
    sizes = [float(one.size) for one in problem.mixture.species]
    strength = float(np.abs(np.asarray(problem.mixture.chi_n)).max()) * max(sizes)
    steps = int(np.ceil(np.log(max(1, strength / _MILD_CHI_N)) / np.log(_CHI_N_RATIO) - 0.3))
    return list(np.geomspace(_MILD_CHI_N / strength, 1, steps + 1)) if steps > 0 else [1.0]


def _with_chi_scaled(problem: Problem, share: float) -> Problem:
    return problem.with_polymer(problem.polymer.with_chi_scaled(share))

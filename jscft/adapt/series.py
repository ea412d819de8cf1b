"""The solves of an adaptive run, which share one budget and hand on what the update has learnt."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np

from jscft.contour.sweep import Sweep
from jscft.fem.forms import as_forms, as_functions
from jscft.fem.locate import interpolation_matrix
from jscft.fem.space import Space
from jscft.solvers.iteration import Progress, checked_settings, checked_start, iterate
from jscft.solvers.ledger import Ledger
from jscft.solvers.solution import Solution
from jscft.solvers.step import begin
from jscft.solvers.updates.secants import Form, Move, Secants
from jscft.solvers.updates.update import Update
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem


@dataclass
class Series:
    """Solves that follow one pattern from mesh to mesh. Soft modes are smooth, so their secants hold on all."""

    ledger: Ledger
    update: Update | None
    learnt: tuple[Space, Secants] | None = None
    fewest: Sweep | None = (
        None  # the sweep that the last one was refined from, and may come down to again
    )
    latest: Sweep | None = None

    def solve(
        self,
        problem: Problem,
        fields: Fields,
        residual: float,
        contour_error: float,
        until: Callable[[Solution], bool] | None = None,
    ) -> Solution:
        """Solve to these tolerances with what is left of the budget, or stop early once `until` holds."""
        self.fewest = self.fewest if problem.sweep == self.latest else problem.sweep
        solution = self.ledger.run(
            self._solve, problem, fields, residual, contour_error, until=until
        )
        self.latest = solution.problem.sweep
        return solution

    def _solve(
        self,
        problem: Problem,
        fields: Fields,
        tolerance: float,
        contour_tolerance: float,
        max_evaluations: int,
        progress: Progress,
    ) -> Solution:
        settings = checked_settings(self.update, None, tolerance, max_evaluations)
        settings = settings._replace(contour_tolerance=np.asarray(max(contour_tolerance, 1e-12)))
        fields = checked_start(problem, fields)
        memory = begin(settings.update, problem, fields)
        if self.learnt is not None:
            memory = _with_secants(memory, partial(_carried, *self.learnt, problem.space))
            self.forget()
        solution, memory = iterate(problem, fields, settings, progress, memory, self.fewest)
        found = [part for part in jax.tree.leaves(memory, is_leaf=_is_secants) if _is_secants(part)]
        self.learnt = (problem.space, found[0]) if found else None
        return solution

    def forget(self) -> None:
        """Start the next solve afresh, as when the polymer changes."""
        self.learnt = None


def _is_secants(part: Any) -> bool:
    return isinstance(part, Secants)


def _with_secants(memory: Any, change: Callable[[Secants], Secants]) -> Any:
    return jax.tree.map(
        lambda part: change(part) if _is_secants(part) else part, memory, is_leaf=_is_secants
    )


def _carried(source: Space, secants: Secants, target: Space, empty: Secants) -> Secants:
    """The secants on another space. Moves are interpolated, and changes of the gradient are as functions."""
    if source is target:
        return secants
    source, target = source.on_host(), target.on_host()
    interpolation = interpolation_matrix(source, target.nodes)

    def carried(move: Move, change: Form) -> tuple[Move, Form]:
        return move @ interpolation.T, as_forms(
            target, as_functions(source, change) @ interpolation.T
        )

    return empty.filled(carried(*pair) for pair in secants.pairs())

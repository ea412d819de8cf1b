"""The outer loop: solve, estimate, mark, refine, transfer. Each mesh gets new static-shaped arrays."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jscft.adapt.budget import ErrorBudget
from jscft.adapt.errors.contour import contour_error, with_resolved_contour
from jscft.adapt.errors.estimate import estimate_error, with_estimate
from jscft.adapt.estimators import Estimate, Estimator
from jscft.adapt.finer_contour import finer_contour
from jscft.adapt.marking import Marker
from jscft.adapt.planning import next_mesh
from jscft.adapt.series import Series
from jscft.adapt.transfer import moved
from jscft.core.programs import forget_programs
from jscft.fem.space import space_like
from jscft.geometry.mesh import Mesh
from jscft.solvers.solution import Solution
from jscft.solvers.status import Status
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem

_AIM = 0.8  # of the tolerance, since a pass that just misses costs another compilation
_NEAR_AIM = (
    0.97  # few cells are marked then, and the green cells around them gain more than is predicted
)
_AHEAD = (
    100  # added steps take the contour's error this far below the cells', to last for some passes
)
_STALE = 0.7  # a mesh that could shrink to this share of its cells is coarsened even if it meets the tolerance
_MUCH_FINER = 1.3  # before a mesh grows by this, the domains are left to settle on the present one
_SETTLED = 2e-5  # the residual for that


class _Next(NamedTuple):
    """What to do after a solve: end with `status`, or if that is RUNNING, go on with this mesh and contour."""

    status: Status
    mesh: Mesh
    contour: Problem | None = None  # a problem with the finer sweep, if there is to be one


@dataclass
class AdaptiveLoop:
    """Refines the mesh and the contour until a solution's error is within the budget."""

    series: Series
    budget: ErrorBudget
    estimator: Estimator
    marker: Marker
    max_dofs: int
    previous: float | None = None  # H on the mesh before
    shrunk: bool = False  # whether a mesh that met the tolerance has been coarsened

    def adapt(self, problem: Problem, fields: Fields, max_passes: int) -> Solution:
        for passes in range(max_passes + 1):
            solution = self._solve_roughly(problem, fields)
            if not self._can_go_on(solution):
                return solution

            last = passes == max_passes
            estimate = self.estimator.estimate(solution, self.previous)
            step = self._decide(solution, estimate, last)
            if self._should_settle(solution, estimate, step):
                solution = self._solve(
                    solution.problem, solution.fields, max(_SETTLED, self.budget.residual)
                )
                if not self._can_go_on(solution):
                    return solution
                estimate = self.estimator.estimate(solution, self.previous)
                step = self._decide(solution, estimate, last)
            if step.status != Status.RUNNING and not self._is_finished(solution):
                self.budget.loosen(estimate.measure + _contour_share(solution, self.budget))
                rough, solution = float(solution.H), self._finish(solution, self.budget.residual)
                if not _is_settled(solution):
                    return solution
                if (
                    abs(float(solution.H) - rough) > self.budget.tolerance
                ):  # the pattern moved on after the estimate
                    estimate = self.estimator.estimate(solution, self.previous)
                    step = self._decide(solution, estimate, last)
            if step.status != Status.RUNNING:
                solution, step = self._confirm(solution, estimate, step, last)
            if step.status != Status.RUNNING:
                return replace(solution, status=step.status)

            self.previous = float(solution.H)
            self.shrunk |= estimate.measure <= self.budget.cells
            problem, fields = _moved(solution, step.mesh)
            problem = problem.with_sweep_of(step.contour or problem)
            del solution, step
        raise AssertionError("the last pass returns")

    def _can_go_on(self, solution: Solution) -> bool:
        """A stall is no failure yet, since a finer mesh may cure it."""
        is_unfinished = solution.status in (Status.RUNNING, Status.STALLED)
        return (_is_settled(solution) or is_unfinished) and not self.series.ledger.stopped

    def _solve(self, problem: Problem, fields: Fields, residual: float, **options: Any) -> Solution:
        return self.series.solve(problem, fields, residual, self.budget.rational, **options)

    def _solve_roughly(self, problem: Problem, fields: Fields) -> Solution:
        """Until the estimator can judge the mesh."""
        return self._solve(problem, fields, self.budget.residual, until=self.estimator.is_due)

    def _is_finished(self, solution: Solution) -> bool:
        return _is_settled(solution)

    def _finish(self, solution: Solution, residual: float) -> Solution:
        return self._solve(solution.problem, solution.fields, residual)

    def _should_settle(self, solution: Solution, estimate: Estimate, step: _Next) -> bool:
        """Domains that are still sliding would leave the new fine cells, and would slide more dearly on them."""
        is_costly = len(step.mesh.cells) > _MUCH_FINER * len(solution.space.mesh.cells)
        is_sliding = solution.status == Status.RUNNING and float(solution.residual) > _SETTLED
        return is_costly and is_sliding and estimate.order is not None

    def _decide(self, solution: Solution, estimate: Estimate, last: bool) -> _Next:
        """From the estimator's word alone, which needs only a rough solve."""
        present, allowed = solution.space.mesh, self.budget.cells
        if not last and (finer := self._more_steps(solution, estimate)):
            return _Next(Status.RUNNING, present, finer)
        mesh, capped = self.plan(
            solution, estimate, allowed * (_AIM if estimate.error > 2 * allowed else _NEAR_AIM)
        )
        growth = len(mesh.cells) / len(present.cells)
        if estimate.measure <= allowed:
            stale = growth <= _STALE and not (self.shrunk or last)
            return _Next(Status.RUNNING, mesh) if stale else _Next(Status.CONVERGED, present)
        if capped and growth < 1.03:
            return _Next(Status.OUT_OF_DOFS, present)
        if _same(mesh, present):
            # H cannot change without the mesh, which is where the paper's rule stops.
            return _Next(
                Status.CONVERGED if estimate.order is None else Status.MESH_UNRESOLVED, present
            )
        return _Next(Status.OUT_OF_PASSES if last else Status.RUNNING, mesh)

    def _more_steps(self, solution: Solution, estimate: Estimate) -> Problem | None:
        """For CN or SDC, if the steps cause more error than the cells. A mesh would be fitted to the wrong fields."""
        if estimate.order is None or solution.problem.sweep.halved() is None:
            return None
        error = contour_error(solution, with_resolved_contour(solution, self.budget.contour / 3))
        if error <= max(estimate.error, self.budget.contour):
            return None
        return finer_contour(
            solution.problem, error, max(estimate.error / _AHEAD, _AIM * self.budget.contour)
        )

    def _confirm(
        self, solution: Solution, estimate: Estimate, step: _Next, last: bool
    ) -> tuple[Solution, _Next]:
        """Give a settled solution its whole estimate, and take back a CONVERGED that this does not bear out."""
        budget = self.budget
        whole = estimate_error(solution, negligible=budget.negligible)
        solution = with_estimate(solution, whole)
        if step.status != Status.CONVERGED:
            return solution, step
        if estimate.order is None or (solution.converged and whole.total <= budget.tolerance):
            return solution, step._replace(status=solution.status)
        if last:
            return solution, step._replace(status=Status.OUT_OF_PASSES)
        if whole.parts["rounding"] > budget.tolerance / 2:  # smaller cells would only add to it
            return solution, step._replace(status=Status.MESH_UNRESOLVED)

        finer = None
        if whole.parts["contour"] > budget.contour:
            finer = finer_contour(solution.problem, whole.parts["contour"], _AIM * budget.contour)
            if finer is None:
                return solution, step._replace(status=Status.CONTOUR_UNRESOLVED)
        budget.tighten(whole, estimate.measure, densities_resolved=solution.converged)
        if estimate.measure > budget.cells:
            return solution, self._decide(solution, estimate, last)._replace(contour=finer)
        return solution, _Next(Status.RUNNING, step.mesh, finer)

    def plan(self, solution: Solution, estimate: Estimate, goal: float) -> tuple[Mesh, bool]:
        """The mesh that is predicted to have the error `goal`, and whether `max_dofs` held it back."""
        return next_mesh(
            solution.space.mesh, solution.space.degree, estimate, self.marker, goal, self.max_dofs
        )


def _is_settled(solution: Solution) -> bool:
    """Whether the iteration has ended on this mesh, even if the mesh is too coarse for the densities."""
    return solution.status in (Status.CONVERGED, Status.DENSITIES_UNRESOLVED)


def _contour_share(solution: Solution, budget: ErrorBudget) -> float:
    """The sweep's own estimate of its error, or all that it is allowed."""
    return (
        budget.contour
        if solution.state.contour_error is None
        else float(solution.state.contour_error)
    )


def _same(first: Mesh, second: Mesh) -> bool:
    return first.cells.shape == second.cells.shape and np.allclose(
        np.sort(first.vertices, 0), np.sort(second.vertices, 0)
    )


def _moved(solution: Solution, mesh: Mesh) -> tuple[Problem, Fields]:
    if mesh is solution.space.mesh:
        return solution.problem, solution.fields
    forget_programs()  # those of the last mesh are of no more use
    space = space_like(solution.space, mesh, solution.space.degree)
    return solution.problem.with_space(space), moved(solution.fields, solution.space, space)

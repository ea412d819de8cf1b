"""The outer loop: solve, estimate, mark, refine, transfer. Each mesh gets new static-shaped arrays."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jscft.adapt.arrangement import Arrangement
from jscft.adapt.budget import ErrorBudget
from jscft.adapt.errors.contour import contour_error, with_resolved_contour
from jscft.adapt.errors.estimate import estimate_error, with_estimate
from jscft.adapt.errors.surface import is_flat
from jscft.adapt.estimators import EnergyEstimator, Estimate, Estimator
from jscft.adapt.finer_contour import finer_contour
from jscft.adapt.marking import LogMarking, Marker
from jscft.adapt.planning import next_mesh
from jscft.adapt.series import Series
from jscft.adapt.transfer import moved
from jscft.errors import InputError
from jscft.fem.space import Space, replaced
from jscft.geometry.mesh import Mesh
from jscft.limits import most_dofs, require_count, require_positive
from jscft.programs import forget_programs
from jscft.solvers import scale
from jscft.solvers.iteration import Progress, checked_start
from jscft.solvers.ledger import Ledger
from jscft.solvers.solution import Solution
from jscft.solvers.status import Status
from jscft.solvers.update import Update
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem

_AIM = 0.8  # of the tolerance, since a pass that just misses costs another compilation
_NEAR_AIM = 0.97  # few cells are marked then, and the green cells around them gain more than is predicted
_AHEAD = 100  # added steps take the contour's error this far below the cells', to last for some passes
_STALE = 0.7  # a mesh that could shrink to this share of its cells is coarsened even if it meets the tolerance
_MUCH_FINER = 1.3  # before a mesh grows by this, the domains are left to settle on the present one
_SETTLED = 2e-5  # the residual for that


def solve_adaptive(
    problem: Problem,
    fields: Fields,
    tolerance: float = 1e-6,
    *,
    max_dofs: int = 1_000_000,
    estimator: Estimator | None = None,
    marker: Marker | None = None,
    update: Update | None = None,
    residual_tolerance: float | None = 1e-6,
    max_evaluations: int = 2000,
    optimize_scale: bool = False,
    progress: Progress | None = None,
    max_passes: int = 60,
    continuation: bool = True,
) -> Solution:
    """Change the mesh and the contour until the whole error in the free energy is estimated to be below `tolerance`.

    From a cold start the domains are first arranged at a lower degree. This loop cannot run under jit.

    Args:
        problem: Its mesh is the coarsest that will be used, and its sweep gets more steps or terms as needed.
        fields: The start.
        tolerance: On `estimate_error`'s total, in kT for each chain.
        max_dofs: The most unknowns. Fewer are allowed if memory is short.
        estimator: By default an `EnergyEstimator`. One whose indicators are not errors, such as the paper's
            `RecoveryEstimator`, applies `tolerance` to its own measure, and changes the mesh alone.
        marker: By default a `LogMarking`.
        update: As in `solve`.
        residual_tolerance: On the last solve's residual. It is lowered if it leaves too large an error.
            With `None` the error in H alone decides, which is sooner.
        max_evaluations: For all meshes together.
        optimize_scale: Whether to find the surface's best size too.
        progress: As in `solve`.
        max_passes: The most times that the mesh, the contour or the residual's tolerance is changed.
        continuation: Whether a cold start at a χN above 33 is solved at 30 first, and then followed up. That is
            faster and safer, but the pattern is then one that forms at 30.

    Returns:
        The last solution, with its `error_estimate` and `error_parts` unless its iteration failed. If a limit was
        reached first, it is not `converged`, and its `status` names the limit.
    """
    require_positive("The tolerance on H", tolerance)
    if residual_tolerance is not None:
        require_positive("The tolerance on the residual", residual_tolerance)
    require_count("max_dofs, which the first mesh must not exceed,", max_dofs, problem.space.dofs, 10**10)
    require_count("max_passes", max_passes, 0, 1000)
    _require_adaptable(problem)
    loop = _Loop(
        Series(Ledger(max_evaluations, progress), update),
        ErrorBudget.first(tolerance, residual_tolerance),
        estimator or EnergyEstimator(),
        marker or LogMarking(),
        max(problem.space.dofs, min(max_dofs, most_dofs())),
        optimize_scale,
    )
    arrangement = Arrangement(loop.series, lambda *arguments: loop.plan(*arguments)[0])
    return loop.adapt(*arrangement.prepared(problem, checked_start(problem, fields), continuation), max_passes)


class _Next(NamedTuple):
    """What to do after a solve: end with `status`, or if that is RUNNING, go on with this mesh and contour."""

    status: Status
    mesh: Mesh
    contour: Problem | None = None  # a problem with the finer sweep, if there is to be one


@dataclass
class _Loop:
    series: Series
    budget: ErrorBudget
    estimator: Estimator
    marker: Marker
    max_dofs: int
    rescale: bool
    previous: float | None = None  # H on the mesh before
    shrunk: bool = False  # whether a mesh that met the tolerance has been coarsened

    def adapt(self, problem: Problem, fields: Fields, max_passes: int) -> Solution:
        for passes in range(max_passes + 1):
            solution = self._solve(problem, fields, self.budget.residual, until=self.estimator.is_due)
            if self.rescale and passes == 0 and self._can_go_on(solution):
                solution = self._finish(solution, max(self.budget.residual, 1e-4))
            if not self._can_go_on(solution):
                return solution

            last = passes == max_passes
            estimate = self.estimator.estimate(solution, self.previous)
            step = self._decide(solution, estimate, last)
            if self._should_settle(solution, estimate, step):
                solution = self._solve(solution.problem, solution.fields, max(_SETTLED, self.budget.residual))
                if not self._can_go_on(solution):
                    return solution
                estimate = self.estimator.estimate(solution, self.previous)
                step = self._decide(solution, estimate, last)
            if step.status != Status.RUNNING and (self.rescale or not _is_settled(solution)):
                self.budget.loosen(estimate.measure + _contour_share(solution, self.budget))
                rough, solution = float(solution.H), self._finish(solution, self.budget.residual)
                if not _is_settled(solution):
                    return solution
                if abs(float(solution.H) - rough) > self.budget.tolerance:  # the pattern moved on after the estimate
                    estimate = self.estimator.estimate(solution, self.previous)
                    step = self._decide(solution, estimate, last)
            if step.status != Status.RUNNING:
                solution, step = self._confirm(solution, estimate, step, last)
            if step.status != Status.RUNNING:
                return replaced(solution, status=step.status)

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

    def _finish(self, solution: Solution, residual: float) -> Solution:
        if not self.rescale:
            return self._solve(solution.problem, solution.fields, residual)
        self.series.forget()
        start = solution.problem, solution.fields, self.series.update
        return self.series.ledger.run(scale.optimize_scale, *start, tolerance=residual)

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
        mesh, capped = self.plan(solution, estimate, allowed * (_AIM if estimate.error > 2 * allowed else _NEAR_AIM))
        growth = len(mesh.cells) / len(present.cells)
        if estimate.measure <= allowed:
            stale = growth <= _STALE and not (self.shrunk or last)
            return _Next(Status.RUNNING, mesh) if stale else _Next(Status.CONVERGED, present)
        if capped and growth < 1.03:
            return _Next(Status.OUT_OF_DOFS, present)
        if _same(mesh, present):
            # H cannot change without the mesh, which is where the paper's rule stops.
            return _Next(Status.CONVERGED if estimate.order is None else Status.MESH_UNRESOLVED, present)
        return _Next(Status.OUT_OF_PASSES if last else Status.RUNNING, mesh)

    def _more_steps(self, solution: Solution, estimate: Estimate) -> Problem | None:
        """For CN or SDC, if the steps cause more error than the cells. A mesh would be fitted to the wrong fields."""
        if estimate.order is None or solution.problem.sweep.halved() is None:
            return None
        error = contour_error(solution, with_resolved_contour(solution, self.budget.contour / 3))
        if error <= max(estimate.error, self.budget.contour):
            return None
        return finer_contour(solution.problem, error, max(estimate.error / _AHEAD, _AIM * self.budget.contour))

    def _confirm(self, solution: Solution, estimate: Estimate, step: _Next, last: bool) -> tuple[Solution, _Next]:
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
        return next_mesh(solution.space.mesh, solution.space.degree, estimate, self.marker, goal, self.max_dofs)


def _require_adaptable(problem: Problem) -> None:
    space = problem.space
    if problem.external is not None and problem.profile is None:
        raise InputError("To adapt the mesh, give the external field as a function of x, y and z.")
    # Without a surface new nodes go on the flat cells, which would be another shape than that of curved ones.
    if space.mesh.surface is None and not is_flat(space):
        raise InputError(
            "This space has curved cells but no surface to put new nodes on, as after `moved`. "
            "Mesh the surface, and start from `carry_over(solution, problem)`."
        )


def _is_settled(solution: Solution) -> bool:
    """Whether the iteration has ended on this mesh, even if the mesh is too coarse for the densities."""
    return solution.status in (Status.CONVERGED, Status.DENSITIES_UNRESOLVED)


def _contour_share(solution: Solution, budget: ErrorBudget) -> float:
    """The sweep's own estimate of its error, or all that it is allowed."""
    return budget.contour if solution.state.contour_error is None else float(solution.state.contour_error)


def _same(first: Mesh, second: Mesh) -> bool:
    return first.cells.shape == second.cells.shape and np.allclose(
        np.sort(first.vertices, 0), np.sort(second.vertices, 0)
    )


def _moved(solution: Solution, mesh: Mesh) -> tuple[Problem, Fields]:
    if mesh is solution.space.mesh:
        return solution.problem, solution.fields
    forget_programs()  # those of the last mesh are of no more use
    space = Space(mesh, solution.space.degree)
    return solution.problem.with_space(space), moved(solution.fields, solution.space, space)

"""The outer loop: solve, estimate, mark, refine, transfer. Each mesh gets new static-shaped arrays."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jscft.adapt.continuation import carry_over
from jscft.adapt.estimators import EnergyEstimator, Estimate, Estimator
from jscft.adapt.marking import LogMarking, Marker
from jscft.adapt.planning import next_mesh
from jscft.adapt.transfer import transfer
from jscft.errors import InputError
from jscft.fem.space import Space, replaced
from jscft.geometry.mesh import Mesh
from jscft.limits import MAX_DEGREE, require_count, require_positive
from jscft.solvers import scale
from jscft.solvers.iteration import Progress, solve
from jscft.solvers.ledger import Ledger
from jscft.solvers.solution import Solution, Status
from jscft.solvers.update import Update
from jscft.theory.evaluation import evaluate
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem

_AIM = 0.8  # of the tolerance, since a pass that just misses costs another compilation
_NEAR_AIM = 0.97  # few cells are marked then, and the green cells around them gain more than is predicted
_MOST_PASSES = 60
_STALE = 0.7  # a mesh that could shrink to this share of its cells is coarsened even if it meets the tolerance
_MILD_CHI_N, _CHI_N_RATIO = 30.0, 1.45
_WARM_RESIDUAL = 0.2
_ROUGH_RESIDUAL, _ROUGH_ERROR = 3e-3, 1e-3  # on the way up in χN


def solve_adaptive(
    problem: Problem,
    fields: Fields,
    tolerance: float = 1e-6,
    *,
    max_dofs: int = 1_000_000,
    estimator: Estimator | None = None,
    marker: Marker | None = None,
    update: Update | None = None,
    residual_tolerance: float = 1e-6,
    max_evaluations: int = 2000,
    optimize_scale: bool = False,
    progress: Progress | None = None,
) -> Solution:
    """Refine and coarsen the problem's mesh until the error in H is estimated to be below `tolerance`.

    A cold start at high χN is first solved at a lower one. The result's `error_estimate` is that of its own mesh; if
    `max_dofs` is reached first, it is the best result, and not `converged`. This loop cannot run under jit.
    """
    require_positive("The tolerance on H", tolerance)
    require_positive("The tolerance on the residual", residual_tolerance)
    require_count("max_dofs, which the first mesh must not exceed,", max_dofs, problem.space.dofs, 10**10)
    _require_adaptable(problem)
    loop = _Loop(
        Ledger(max_evaluations, progress), estimator or EnergyEstimator(), marker or LogMarking(), update, max_dofs
    )
    problem, fields = loop.warm_up(problem, fields)
    if problem.sweep.refined():  # the residual's tolerance then bounds the contour error, which must not exceed ours
        residual_tolerance = min(residual_tolerance, tolerance)
    return loop.adapt(problem, fields, tolerance, residual_tolerance, optimize_scale)


@dataclass
class _Loop:
    ledger: Ledger
    estimator: Estimator
    marker: Marker
    update: Update | None
    max_dofs: int

    def adapt(self, problem: Problem, fields: Fields, tolerance: float, residual: float, rescale: bool) -> Solution:
        previous, shrunk = None, False
        for passes in range(_MOST_PASSES + 1):
            solution = self._solve(problem, fields, residual, until=self.estimator.is_due)
            if rescale and passes == 0 and self._can_go_on(solution):
                solution = self._finish(solution, max(residual, 1e-4), rescale)
            if not self._can_go_on(solution):
                return solution
            estimate = self.estimator.estimate(solution, previous)
            mesh, status = self._decide(solution, estimate, tolerance, shrunk, passes == _MOST_PASSES)
            if status != Status.RUNNING and (rescale or not solution.converged):
                rough, solution = float(solution.H), self._finish(solution, residual, rescale)
                if not solution.converged:
                    return solution
                if abs(float(solution.H) - rough) > tolerance:  # the pattern moved on after the estimate
                    estimate = self.estimator.estimate(solution, previous)
                    mesh, status = self._decide(solution, estimate, tolerance, shrunk, passes == _MOST_PASSES)
            if status != Status.RUNNING:
                return replaced(solution, status=status, error_estimate=estimate.error)
            previous, shrunk = float(solution.H), shrunk or estimate.measure <= tolerance
            problem, fields = _moved(solution, mesh)
            del solution
        raise AssertionError("the last pass returns")

    def warm_up(self, problem: Problem, fields: Fields) -> tuple[Problem, Fields]:
        """Take a cold start up to the problem's χN in a few steps, on meshes just fine enough to hold the pattern."""
        polymer = problem.polymer
        sizes = [float(one.size) for one in problem.mixture.species]
        strength = float(np.abs(np.asarray(problem.mixture.chi_n)).max()) * max(sizes)
        steps = int(np.ceil(np.log(max(1, strength / _MILD_CHI_N)) / np.log(_CHI_N_RATIO) - 0.3))
        if steps < 1:
            return problem, fields
        self.ledger.evaluations += 1
        if float(evaluate(problem, fields.on_host()).residual) < _WARM_RESIDUAL:
            return problem, fields
        last, report = None, self.ledger.progress
        self.ledger.progress = None  # a checkpoint at another χN would not belong to this problem
        for share in np.geomspace(_MILD_CHI_N / strength, 1, steps + 1)[:-1]:
            milder = problem.with_polymer(polymer.with_chi_scaled(share))
            start = Fields.unstack(share * fields.on_host().stacked()) if last is None else carry_over(last, milder)
            solution = self._solve(milder, start, _ROUGH_RESIDUAL, until=lambda running: running.evaluations > 300)
            # A pattern that melts at this χN is no guide to the next.
            if not self._can_go_on(solution) or np.ptp(np.asarray(solution.densities), axis=1).max() < 0.3:
                continue
            last, problem = solution, solution.problem
            estimate = EnergyEstimator().estimate(solution, None)
            if estimate.error > _ROUGH_ERROR:
                problem, _ = _moved(solution, self._plan(solution, estimate, _ROUGH_ERROR / 100)[0])
        self.ledger.progress, problem = report, problem.with_polymer(polymer)
        return problem, fields if last is None else carry_over(last, problem)

    def _can_go_on(self, solution: Solution) -> bool:
        return solution.status in (Status.CONVERGED, Status.RUNNING) and not self.ledger.stopped

    def _solve(self, problem: Problem, fields: Fields, residual: float, **options: Any) -> Solution:
        return self.ledger.run(solve, problem, fields, self.update, tolerance=residual, **options)

    def _finish(self, solution: Solution, residual: float, rescale: bool) -> Solution:
        if not rescale:
            return self._solve(solution.problem, solution.fields, residual)
        return self.ledger.run(scale.optimize_scale, solution.problem, solution.fields, self.update, tolerance=residual)

    def _decide(
        self, solution: Solution, estimate: Estimate, tolerance: float, shrunk: bool, last: bool
    ) -> tuple[Mesh, Status]:
        """The next mesh, and the status to end with, or RUNNING to go on to it."""
        mesh, capped = self._plan(
            solution, estimate, tolerance * (_AIM if estimate.error > 2 * tolerance else _NEAR_AIM)
        )
        growth, same = len(mesh.cells) / len(solution.space.mesh.cells), _same(mesh, solution.space.mesh)
        if estimate.measure <= tolerance:
            return mesh, Status.CONVERGED if growth > _STALE or shrunk or last else Status.RUNNING
        if capped and growth < 1.03:
            return mesh, Status.OUT_OF_DOFS
        if same and estimate.order is None:
            return mesh, Status.CONVERGED  # H cannot change without the mesh, which is where the paper's rule stops
        return mesh, Status.MESH_UNRESOLVED if same or last else Status.RUNNING

    def _plan(self, solution: Solution, estimate: Estimate, goal: float) -> tuple[Mesh, bool]:
        return next_mesh(solution.space.mesh, solution.space.degree, estimate, self.marker, goal, self.max_dofs)


def _require_adaptable(problem: Problem) -> None:
    space = problem.space
    if space.degree >= MAX_DEGREE:
        raise InputError(f"Adaptation estimates errors at the next degree, so the degree must be below {MAX_DEGREE}.")
    if problem.external is not None and problem.profile is None:
        raise InputError("To adapt the mesh, give the external field as a function of x, y and z.")
    # Without a surface new nodes go on the flat cells, which would be another shape than that of curved ones.
    nodes = np.asarray(space.nodes)[np.asarray(space.cell_dofs)]
    flat = space.element.nodes @ space.mesh.vertices[space.mesh.cells]
    if space.mesh.surface is None and not np.allclose(nodes, flat, rtol=0, atol=1e-9 * np.ptp(nodes)):
        raise InputError(
            "This space has curved cells but no surface to put new nodes on, as after `moved` or `load`. "
            "Mesh the surface, and start from `carry_over(solution, problem)`."
        )


def _same(first: Mesh, second: Mesh) -> bool:
    return first.cells.shape == second.cells.shape and np.allclose(
        np.sort(first.vertices, 0), np.sort(second.vertices, 0)
    )


def _moved(solution: Solution, mesh: Mesh) -> tuple[Problem, Fields]:
    jax.clear_caches()  # the programs compiled for the last mesh are of no more use
    space = Space(mesh, solution.space.degree)
    fields = transfer(solution.space, solution.fields.on_host().stacked(), space)
    return solution.problem.with_space(space), Fields.unstack(fields)

"""From any start to a free energy within a tolerance: arrange the domains, then adapt the mesh."""

from dataclasses import dataclass

from jscft.adapt.budget import ErrorBudget
from jscft.adapt.errors.surface import is_flat
from jscft.adapt.estimators import EnergyEstimator, Estimator
from jscft.adapt.loop import AdaptiveLoop
from jscft.adapt.marking import LogMarking, Marker
from jscft.adapt.series import Series
from jscft.core.errors import InputError
from jscft.core.limits import most_dofs, require_count, require_positive
from jscft.drivers import scale
from jscft.drivers.arrangement import Arrangement
from jscft.solvers.iteration import Progress, checked_start
from jscft.solvers.ledger import Ledger
from jscft.solvers.solution import Solution
from jscft.solvers.updates.update import Update
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem

_ROUGH_SCALE = 1e-4  # the tolerance on the size that the first mesh is fitted to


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
    require_count(
        "max_dofs, which the first mesh must not exceed,", max_dofs, problem.space.dofs, 10**10
    )
    require_count("max_passes", max_passes, 0, 1000)
    _require_adaptable(problem)
    loop = (_ResizingLoop if optimize_scale else AdaptiveLoop)(
        Series(Ledger(max_evaluations, progress), update),
        ErrorBudget.first(tolerance, residual_tolerance),
        estimator or EnergyEstimator(),
        marker or LogMarking(),
        max(problem.space.dofs, min(max_dofs, most_dofs())),
    )
    arrangement = Arrangement(loop.series, lambda *arguments: loop.plan(*arguments)[0])
    return loop.adapt(
        *arrangement.prepared(problem, checked_start(problem, fields), continuation), max_passes
    )


@dataclass
class _ResizingLoop(AdaptiveLoop):
    """Finds the surface's best size too: roughly on the first mesh, and fully before the loop may end."""

    has_size: bool = False

    def _solve_roughly(self, problem: Problem, fields: Fields) -> Solution:
        solution = super()._solve_roughly(problem, fields)
        if self.has_size or not self._can_go_on(solution):
            return solution
        self.has_size = True
        return self._finish(solution, max(self.budget.residual, _ROUGH_SCALE))

    def _is_finished(self, solution: Solution) -> bool:
        return False

    def _finish(self, solution: Solution, residual: float) -> Solution:
        self.series.forget()
        start = solution.problem, solution.fields, self.series.update
        return self.series.ledger.run(scale.optimize_scale, *start, tolerance=residual)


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

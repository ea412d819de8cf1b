"""Estimators say where a mesh is too coarse, when to look, and when to stop. Plain NumPy."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from jscft.adapt.errors.contour import with_resolved_contour
from jscft.adapt.errors.external import external_error
from jscft.adapt.errors.mesh import mesh_error
from jscft.adapt.errors.surface import surface_error
from jscft.adapt.marking import Indicator
from jscft.adapt.recovery import at_quadrature, cell_norms, recovered_gradient
from jscft.geometry.refinement.refine import families
from jscft.solvers.solution import Solution
from jscft.theory.propagation import schedule_of


class Estimate(NamedTuple):
    indicator: Indicator
    error: float  # in H
    measure: float  # what must fall below the tolerance
    order: (
        float | None
    )  # a level of refinement divides a region's indicators' sum by 2**order, if they are errors


class Estimator(Protocol):
    def is_due(self, solution: Solution) -> bool:
        """Whether to interrupt this running solve and adapt the mesh."""

    def estimate(self, solution: Solution, previous: float | None) -> Estimate:
        """`previous` is H on the mesh before."""


@dataclass(frozen=True)
class EnergyEstimator:
    """The error in H itself, cell by cell: from the mesh, its misfit to the surface, and an external field's sampling.

    A mesh is solved only as well as the estimate needs.
    """

    loose_residual: float = 2e-4
    patience: int = 600  # evaluations on one mesh

    def is_due(self, solution: Solution) -> bool:
        return (
            float(solution.residual) < self.loose_residual or solution.evaluations >= self.patience
        )

    def estimate(self, solution: Solution, previous: float | None) -> Estimate:
        resolved, degree = with_resolved_contour(solution), solution.space.degree
        mesh, surface, external = (
            mesh_error(resolved),
            surface_error(resolved),
            external_error(resolved),
        )
        # Refining some cells spoils the cancellation between the signed errors, so the plan cannot count on it.
        interpolation = surface + external.indicator
        errors, measure = mesh + interpolation, float(mesh.sum() + surface.sum()) + external.total
        order = 2 * degree if mesh.sum() > interpolation.sum() else min(degree + 2, 2 * degree)
        return Estimate(_by_family(solution, errors), float(errors.sum()), measure, order)


@dataclass(frozen=True)
class RecoveryEstimator:
    """That of Jiang et al.: the norm of the recovered gradients of q(1) and q†(1), which is large where they are steep.

    It adapts after `patience` iterations or once the indicators' spread is below `spread`, and stops when H changes
    by less than the tolerance from one mesh to the next. That says little of the error, which is estimated apart.
    """

    patience: int = 500
    spread: float = 0.1

    def is_due(self, solution: Solution) -> bool:
        if solution.evaluations >= self.patience:
            return True
        # The indicator costs about an evaluation, and means nothing until the pattern has formed.
        if len(solution.history) % 10 or float(solution.residual) > 1e-2:
            return False
        indicator = self.indicator(solution)
        return bool(indicator.std() < self.spread * np.ptp(indicator))

    def estimate(self, solution: Solution, previous: float | None) -> Estimate:
        change = np.inf if previous is None else abs(float(solution.H) - previous)
        error = EnergyEstimator().estimate(solution, previous).error
        return Estimate(_by_family(solution, self.indicator(solution)), error, change, None)

    def indicator(self, solution: Solution) -> Indicator:
        space, plan = solution.space.on_host(), schedule_of(solution.problem)
        inputs = {number for message in plan.directed_blocks for number in message.inputs}
        ends = np.asarray(solution.state.samples)[:, :, -1].reshape(-1, space.dofs)
        numbers = [number for pair in plan.distinct_blocks for number in pair]
        # The sweeps that end at a free end all have the mean Q.
        whole = [
            q / space.mean(q)
            for number, q in zip(numbers, ends, strict=True)
            if number not in inputs
        ]
        return np.mean(
            [
                cell_norms(space, at_quadrature(space, recovered_gradient(space, q, True)))
                for q in whole
            ],
            0,
        )


def _by_family(solution: Solution, indicator: Indicator) -> Indicator:
    """Green cells stand for the triangle that they were cut from, since that is what gets refined."""
    family = families(solution.space.mesh)
    return np.bincount(family, indicator)[family]

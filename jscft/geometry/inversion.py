"""The inverse of a curved cell's map: from a point in space to its coordinates in the cell."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jscft.geometry.basis import LagrangeBasis
from jscft.geometry.cell import Barycentric
from jscft.geometry.vectors import Points


class Preimage(NamedTuple):
    """Where in its cell each point lies.

    Attributes:
        coordinates: Those of the nearest place that was found.
        distances: From the point to that place, to first order in the last step.
    """

    coordinates: Barycentric
    distances: Float[np.ndarray, " points"]


@dataclass(frozen=True)
class GaussNewton:
    """Minimises |x(λ) − point|² over λ, where x(λ) = Σₙ φₙ(λ) xₙ is the map of a curved cell.

    Attributes:
        steps: The most steps to take.
        margin: How far below zero a barycentric coordinate may fall.
        tolerance: A point is done when a step changes none of its coordinates by more.
        damping: The share of its trace that is added to the metric's diagonal, for cells that may
            be degenerate.
    """

    steps: int
    margin: float = 0.0
    tolerance: float = 0.0
    damping: float = 0.0

    def invert(
        self,
        basis: LagrangeBasis,
        nodes: Float[np.ndarray, "points nodes 3"],
        points: Points,
        start: Barycentric,
    ) -> Preimage:
        """Find each point in a cell of its own, which `basis` curves through those nodes."""
        # An origin in the cell keeps the digits of cells that are tiny beside their coordinates.
        points = points - nodes[:, 0]
        nodes = nodes - nodes[:, :1]

        coordinates = start.copy()
        distances = np.empty(len(points))
        active = np.arange(len(points))
        for _ in range(self.steps):
            before = coordinates[active]
            active_nodes = nodes[active]
            values, gradients = basis.values_and_gradients(before)
            residuals = points[active] - (values[:, None] @ active_nodes)[:, 0]
            tangents = gradients.mT @ active_nodes
            coordinates[active], distances[active] = self._step(before, tangents, residuals)

            change = np.abs(coordinates[active] - before).max(axis=1)
            active = active[change > self.tolerance]
            if len(active) == 0:
                break
        return Preimage(coordinates, distances)

    def _step(
        self, start: Barycentric, tangents: Float[np.ndarray, "points axes 3"], residuals: Points
    ) -> Preimage:
        """Solve (T Tᵀ) δ = T r for the move δ along the tangents T, and keep within the margin."""
        metric = tangents @ tangents.mT
        if self.damping:
            trace = np.trace(metric, axis1=1, axis2=2)
            metric += self.damping * trace[:, None, None] * np.eye(metric.shape[1])
        along_axes = np.linalg.solve(metric, tangents @ residuals[..., None])[..., 0]
        move = np.column_stack([-along_axes.sum(axis=1), along_axes])

        end = np.maximum(start + move, -self.margin)
        end /= end.sum(axis=1, keepdims=True)
        travelled = np.einsum("pa,pax->px", (end - start)[:, 1:], tangents)
        return Preimage(end, np.linalg.norm(residuals - travelled, axis=1))

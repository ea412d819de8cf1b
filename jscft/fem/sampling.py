"""What a function V loses when it is sampled at the nodes, which replaces it by its interpolant IV.

A narrow feature may lie wholly between the nodes, so V − IV is integrated on far smaller pieces than the cells.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jscft.core.types import Nodal
from jscft.fem import metric
from jscft.fem.element import Lagrange, quadrature
from jscft.fem.space import Space
from jscft.geometry.lattice import lattice_cells, lattice_points

Function = Callable[[Any, Any, Any], Any]  # of x, y and z
Pieces = Float[
    np.ndarray, "pieces nodes 4"
]  # x, y, z and IV at the nodes of triangles within the cells
Moments = Float[
    np.ndarray, "pieces moments"
]  # of V − IV against each shape function; then ∫|V − IV|

_SPACING = 0.003  # Rg between the points that look for narrow features, unless that takes over _MOST_POINTS
_MOST_POINTS = 2_000_000
_BATCH = 4096  # pieces
_CLOSER_LOOKS = 12  # further halvings of the pieces on which two rules disagree
_LOOKED_AT = 256  # pieces of a batch, at each of those halvings


class Missed(NamedTuple):
    """V − IV on each cell."""

    loads: Float[np.ndarray, "cells nodes"]  # its integrals against the shape functions
    sizes: Float[np.ndarray, " cells"]  # the integral of its magnitude


def missed_by_sampling(space: Space, function: Function, sampled: Nodal) -> Missed:
    """On the host: how `function` differs from the interpolant of its values `sampled` at the nodes."""
    space = space.on_host()
    cells = np.column_stack([space.nodes, sampled])[space.cell_dofs]
    integrator = _Integrator(space.element, function, max(_SPACING**2, space.area / _MOST_POINTS))
    moments = integrator.moments(cells, space.weights.sum(axis=1), _CLOSER_LOOKS)
    return Missed(moments[:, :-1], moments[:, -1])


def values_at(function: Function, points: Float[np.ndarray, "*at 3"]) -> Float[np.ndarray, "*at"]:
    """NaN where it is not finite: curved cells stray a little from the surface, where a formula may be undefined."""
    flat = points.reshape(-1, 3)
    with np.errstate(all="ignore"):
        values = np.broadcast_to(np.asarray(function(*flat.T), float), len(flat))
    return np.where(np.isfinite(values), values, np.nan).reshape(points.shape[:-1])


class _Integrator(NamedTuple):
    """Adaptive quadrature by quartering. A piece is a curved triangle of the same degree as the cell that holds it."""

    element: Lagrange
    function: Function
    point_area: float

    def moments(self, pieces: Pieces, areas: Float[np.ndarray, " pieces"], looks: int) -> Moments:
        if len(pieces) > _BATCH:
            halves = zip(np.array_split(pieces, 2), np.array_split(areas, 2), strict=True)
            return np.vstack([self.moments(*half, looks) for half in halves])
        exactness = 2 * self.element.degree + 2
        rough, moments = self._by_rule(pieces, exactness), self._by_rule(pieces, exactness + 2)
        large = areas > self.point_area * 2 * len(quadrature(exactness)[1])
        if large.any():
            moments[large] = self._quartered(pieces[large], areas[large], looks)

        disagreement = np.abs(rough[:, :-1].sum(axis=1) - moments[:, :-1].sum(axis=1)) * ~large
        rounding = 1e-11 * areas * np.abs(pieces[..., 3]).max(axis=1)
        doubtful = np.flatnonzero(disagreement > 0.01 * moments[:, -1] + rounding)
        if looks and len(doubtful):
            worst = doubtful[np.argsort(disagreement[doubtful])[-_LOOKED_AT:]]
            moments[worst] = self._quartered(pieces[worst], areas[worst], looks - 1)
        return moments

    def _quartered(
        self, pieces: Pieces, areas: Float[np.ndarray, " pieces"], looks: int
    ) -> Moments:
        to_quarters = _to_quarters(self.element)
        quarters = (to_quarters @ pieces).reshape(4 * len(pieces), -1, 4)
        found = self.moments(quarters, np.repeat(areas / 4, 4), looks).reshape(len(pieces), 4, -1)
        return np.column_stack(
            [found[..., :-1].reshape(len(pieces), -1) @ to_quarters, found[..., -1].sum(axis=1)]
        )

    def _by_rule(self, pieces: Pieces, exactness: int) -> Moments:
        points, weights = quadrature(exactness)
        values = self.element.values(points)
        sampled = values @ pieces
        jacobians = metric.inverse_metric(metric.tangents(self.element, pieces[..., :3], points))[1]
        missed = (
            np.nan_to_num(values_at(self.function, sampled[..., :3]) - sampled[..., 3])
            * jacobians
            * weights
        )
        return np.column_stack([missed @ values, np.abs(missed).sum(axis=1)])


@cache
def _to_quarters(element: Lagrange) -> Float[np.ndarray, "4*nodes nodes"]:
    """Takes a function's values at a triangle's nodes to those at the nodes of its four quarters."""
    return element.values((element.nodes @ lattice_points(2)[lattice_cells(2)]).reshape(-1, 3))

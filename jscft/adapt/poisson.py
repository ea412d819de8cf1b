"""Poisson's equation with Dirichlet values, solved adaptively: a test bed for markers and refinement."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jscft.adapt.marking import Indicator, Marker
from jscft.adapt.recovery import at_quadrature, cell_norms, raw_gradient, recovered_gradient
from jscft.core.errors import InputError
from jscft.fem.space import Space
from jscft.geometry.mesh import Mesh, label_components
from jscft.geometry.refinement.refine import families, refine

Function = Callable[[Float[np.ndarray, "*points 3"]], Float[np.ndarray, "*points"]]


class PoissonPass(NamedTuple):
    space: Space
    solution: Float[np.ndarray, " dofs"]
    indicator: Indicator

    def error(self, exact: Function) -> float:
        """The L² distance from a known solution."""
        difference = at_quadrature(self.space, self.solution) - exact(
            at_quadrature(self.space, self.space.nodes)
        )
        return float(np.linalg.norm(cell_norms(self.space, difference)))


def adaptive_poisson(
    mesh: Mesh,
    boundary: Function,
    marker: Marker,
    *,
    source: Function | None = None,
    degree: int = 1,
    classic: bool = False,
) -> Iterator[PoissonPass]:
    """Solve, estimate, mark and refine, for as long as the caller asks and the marker finds a cell to refine.

    Nothing is coarsened: the solution does not move, so every cell given up would have to be made again.
    `classic` is passed to `refine`.
    """
    while True:
        space = Space(mesh, degree)
        solution = solve_poisson(space, boundary, source)
        recovered = at_quadrature(space, recovered_gradient(space, solution, harmonic=False))
        indicator = cell_norms(space, recovered - raw_gradient(space, solution))
        yield PoissonPass(space, solution, indicator)
        # Green cells are refined as the triangle they were cut from, so they are judged as one.
        family = families(mesh)
        levels = marker.mark(np.bincount(family, indicator))[family].clip(min=0)
        if not levels.any():
            return
        mesh = refine(mesh, levels, classic=classic)


def solve_poisson(
    space: Space, boundary: Function, source: Function | None = None
) -> Float[np.ndarray, " dofs"]:
    """−Δu = `source` on the surface, with u = `boundary` on its rim."""
    space = space.on_host()
    fixed = _rim_dofs(space)
    known = np.zeros(space.dofs)
    known[fixed] = boundary(space.nodes[fixed])
    load = -space.apply(space.stiffness, known)
    if source is not None:
        load += space.load(source(at_quadrature(space, space.nodes)))
    if not np.isfinite(load).all():
        raise InputError(
            "The boundary values or the source are not finite. Check both functions on this surface."
        )
    local = fixed[space.cell_dofs]
    matrix = np.where(
        local[:, :, None] | local[:, None, :], np.eye(local.shape[1]), space.stiffness
    )
    return known + space.solve(matrix, space.factorize(matrix), np.where(fixed, 0, load))


def _rim_dofs(space: Space) -> Bool[np.ndarray, " dofs"]:
    mesh = space.mesh
    part = label_components(len(mesh.vertices), mesh.edges)
    if len(np.unique(part[mesh.edges[mesh.on_rim]])) <= part.max():
        raise InputError(
            "Dirichlet values need a rim on every part of the surface. Use an open surface."
        )
    fixed = np.zeros(space.dofs, bool)
    fixed[space.cell_dofs[mesh.on_rim[mesh.cell_edges] @ (space.element.nodes == 0).T]] = True
    return fixed

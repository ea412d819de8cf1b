"""The isoparametric finite element space on a mesh."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float

from jscft.core.arrays import as_floats, is_traced, take
from jscft.core.attachment import Attachment
from jscft.core.errors import InputError
from jscft.core.limits import MAX_DEGREE, require_count, require_room
from jscft.core.runtime import require_64_bits
from jscft.core.types import AnyArray, CellNodes, Scalar
from jscft.fem.element import Lagrange
from jscft.fem.operators import Metric, Operators, build_operators
from jscft.geometry.curving import lift_lattice
from jscft.geometry.lattice import number_lattice
from jscft.geometry.mesh import Mesh
from jscft.geometry.refinement.refine import rescaled
from jscft.linalg.choice import default_solver
from jscft.linalg.solver import LinearSolver

Nodes = Float[AnyArray, "dofs 3"]


class Space(Operators):
    """Continuous Lagrange elements of one degree, on cells curved to the same degree.

    It is a pytree of arrays alone, so a jitted function of it serves every mesh of the same shapes.
    """

    nodes: Nodes
    on_rim: Bool[AnyArray, "cells 3"]  # for the edge opposite each corner
    _mesh: Attachment[Mesh]

    def __init__(
        self,
        mesh: Mesh,
        degree: int = 4,
        nodes: Nodes | None = None,
        *,
        solver: type[LinearSolver] | None = None,
    ) -> None:
        """Nodes go on the mesh's surface, unless their positions are given."""
        require_count("The degree", degree, 1, MAX_DEGREE)
        require_room(len(mesh.cells), degree)
        if nodes is None:
            nodes, cell_dofs = lift_lattice(mesh, degree)
        else:
            cell_dofs = number_lattice(mesh, degree)
            _require_shape(nodes, int(cell_dofs.max()) + 1)
        element, cell_nodes = Lagrange(int(degree)), take(nodes, cell_dofs)
        operators = build_operators(
            element, cell_nodes, cell_dofs, mesh.cell_neighbours, solver or default_solver()
        )

        self.element = operators.element
        self.dofs = operators.dofs
        self.cell_nodes = _on_device(operators.cell_nodes)
        self.cell_dofs = _on_device(operators.cell_dofs)
        self.solver = _on_device(operators.solver)
        self.metric = _on_device(operators.metric)
        self.nodes = _on_device(nodes)
        self.on_rim = _on_device(mesh.on_rim[mesh.cell_edges])
        self._mesh = Attachment(mesh)

    @property
    def mesh(self) -> Mesh:
        """The mesh that the space was made on.

        Raises:
            InputError: Inside a jitted function that takes the space as an argument.
        """
        if self._mesh.value is not None:
            return self._mesh.value
        if is_traced(self):
            raise InputError(
                "A jitted function serves every mesh of one shape, so it cannot read the mesh of its argument. "
                "Read `space.mesh` outside it, or use `space.nodes` and `space.cell_dofs`."
            )
        # The arrays were stored and read back, which leaves the triangles but not their surface.
        cells = np.asarray(self.cell_dofs)[:, self.element.corners].astype(int)
        return Mesh(np.asarray(self.nodes)[: cells.max() + 1], cells)

    def moved(self, nodes: Nodes) -> "Space":
        """The same cells with their nodes elsewhere; differentiable in `nodes`."""
        _require_shape(nodes, self.dofs)
        if is_traced(self, nodes):
            return _placed(self, nodes, _metric_through(self, nodes), self._mesh)
        nodes = as_floats(nodes)
        vertices = nodes[: len(self.mesh.vertices)]
        mesh = dataclasses.replace(self.mesh, vertices=vertices, surface=None, history=None)
        return _on_device(
            _placed(self.on_host(), nodes, _metric_through(self.on_host(), nodes), Attachment(mesh))
        )

    def scaled(self, factor: float | Scalar) -> "Space":
        """The surface enlarged about the origin; differentiable in `factor`."""
        if is_traced(self, factor):
            return _placed(
                self, factor * self.nodes, self.metric.scaled(self.solver, factor), self._mesh
            )
        host, factor = self.on_host(), float(factor)
        mesh = rescaled(self.mesh, factor, self.mesh.surface and self.mesh.surface.scaled(factor))
        return _on_device(
            _placed(
                host, factor * host.nodes, host.metric.scaled(host.solver, factor), Attachment(mesh)
            )
        )


def space_like(space: Space, mesh: Mesh, degree: int) -> Space:
    """A space on this mesh, with the same kind of linear solver."""
    return Space(mesh, degree, solver=type(space.solver))


def with_metric_of(space: Space, shape: Lagrange, cell_nodes: CellNodes) -> Space:
    """The same functions, with the lengths and areas of the cells that `shape` curves through these nodes."""
    metric = Metric.of(space.element, space.on_host().solver, shape, cell_nodes)
    return eqx.tree_at(lambda one: one.metric, space, _on_device(metric))


def _metric_through(space: Space, nodes: Nodes) -> Metric:
    return Metric.of(space.element, space.solver, space.element, take(nodes, space.cell_dofs))


def _placed(space: Space, nodes: Nodes, metric: Metric, mesh: Attachment[Mesh]) -> Space:
    geometry = nodes, take(nodes, space.cell_dofs), metric, mesh
    return eqx.tree_at(
        lambda one: (one.nodes, one.cell_nodes, one.metric, one._mesh), space, geometry
    )


def _require_shape(nodes: Nodes, dofs: int) -> None:
    if np.shape(nodes) != (dofs, 3):
        raise InputError(
            f"This space needs node positions of shape {(dofs, 3)}, not {np.shape(nodes)}."
        )


def _on_device(arrays: Any) -> Any:
    require_64_bits()
    with jax.ensure_compile_time_eval():
        return jax.device_put(arrays)

"""The isoparametric finite element space and its operators."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from jscft.core.arrays import add_at, as_floats, is_traced, namespace, take
from jscft.core.errors import InputError
from jscft.core.limits import MAX_DEGREE, require_count, require_room
from jscft.core.runtime import require_64_bits
from jscft.core.types import AnyArray, AtPoints, CellMatrices, CellNodes, Nodal, Scalar
from jscft.fem import metric
from jscft.fem.element import Lagrange
from jscft.geometry.curving import lift_lattice
from jscft.geometry.lattice import number_lattice
from jscft.geometry.mesh import Mesh
from jscft.geometry.refinement.refine import rescaled
from jscft.linalg.batched import BatchedTree
from jscft.linalg.native import library
from jscft.linalg.native.tree import NativeTree
from jscft.linalg.solver import Factor, Tree


# An inner jit is traced once, however often it is called, and again if the precision changes.
@jax.jit
def _factorize(tree: Tree, matrix: CellMatrices) -> Factor:
    require_64_bits()
    return tree.factorize(matrix)


@jax.jit
def _substitute(tree: Tree, factor: Factor, load: Nodal) -> Nodal:
    require_64_bits()
    return tree.substitute(factor, load)


class Space(eqx.Module):
    """Continuous Lagrange elements of one degree, on cells curved to the same degree.

    A function is its values at `nodes`. A sparse operator is a dense matrix for each cell: `mass` is M, `stiffness`
    is A and `potential(w)` is F(w). The methods work under every JAX transform; those of `on_host()` stay in NumPy.
    """

    mesh: Mesh = eqx.field(static=True)
    element: Lagrange = eqx.field(static=True)
    cell_dofs: Int[AnyArray, "cells nodes"]
    on_rim: Bool[AnyArray, "cells 3"]  # for the edge opposite each corner
    tree: Tree
    nodes: Float[AnyArray, "dofs 3"]
    weights: AtPoints  # of the quadrature rule, times the area element
    area: Scalar
    mass: CellMatrices
    stiffness: CellMatrices
    mass_factor: Factor

    def __init__(self, mesh: Mesh, degree: int = 4, nodes: Float[np.ndarray, "dofs 3"] | None = None) -> None:
        """Nodes go on the mesh's surface, unless their positions are given."""
        require_count("The degree", degree, 1, MAX_DEGREE)
        require_room(len(mesh.cells), degree)
        self.mesh, self.element = mesh, Lagrange(int(degree))
        nodes, cell_dofs = lift_lattice(mesh, degree) if nodes is None else (nodes, number_lattice(mesh, degree))
        arrays = _operators(mesh, self.element, cell_dofs, nodes)
        arrays["on_rim"] = mesh.on_rim[mesh.cell_edges]
        for name, value in arrays.items():
            setattr(self, name, _on_device(value))

    @property
    def degree(self) -> int:
        return self.element.degree

    @property
    def dofs(self) -> int:
        return len(self.nodes)

    def moved(self, nodes: Float[AnyArray, "dofs 3"]) -> "Space":
        """The same cells with their nodes elsewhere; differentiable in `nodes`."""
        if is_traced(self, nodes):
            return replaced(self, **_geometry(self.element, self.cell_dofs, self.tree, nodes))
        host, nodes = self.on_host(), as_floats(nodes)
        arrays = _on_device(_geometry(self.element, host.cell_dofs, host.tree, nodes))
        mesh = dataclasses.replace(self.mesh, vertices=nodes[: len(self.mesh.vertices)], surface=None, history=None)
        return replaced(self, mesh=mesh, **arrays)

    def scaled(self, factor: float | Scalar) -> "Space":
        """The surface enlarged about the origin; differentiable in `factor`."""
        traced = is_traced(self, factor)
        source, fixed = (self, lax.stop_gradient(factor)) if traced else (self.on_host(), factor := float(factor))
        grown = {name: getattr(source, name) * factor**2 for name in ("weights", "area", "mass")}
        grown["nodes"] = source.nodes * factor
        grown["mass_factor"] = tuple(f._replace(inverse=f.inverse / fixed**2) for f in source.mass_factor)
        if traced:
            return replaced(self, **grown)
        mesh = rescaled(self.mesh, factor, self.mesh.surface and self.mesh.surface.scaled(factor))
        return replaced(self, mesh=mesh, **_on_device(grown))

    def raised(self) -> "Space":
        """On the host: the same curved cells, with functions of the next degree."""
        element = Lagrange(self.degree + 1)
        numbered = replaced(self, element=element, cell_dofs=number_lattice(self.mesh, element.degree))
        nodes = np.stack([self.embedded(axis, numbered) for axis in np.asarray(self.nodes).T], axis=1)
        return replaced(numbered, **_operators(self.mesh, element, numbered.cell_dofs, nodes))

    def embedded(self, values: Nodal, raised: "Space") -> Nodal:
        """On the host: a function of this space, exactly, as one of the space that `raised` gave."""
        result = np.empty(raised.cell_dofs.max() + 1)
        result[raised.cell_dofs] = values[np.asarray(self.cell_dofs)] @ self.element.values(raised.element.nodes).T
        return result

    def with_metric_of(self, shape: Lagrange, cell_nodes: CellNodes) -> "Space":
        """The same functions, with the lengths and areas of the cells that `shape` curves through these nodes."""
        return replaced(self, **_on_device(_metric(self.element, self.on_host().tree, shape, cell_nodes)))

    def on_host(self) -> "Space":
        """A view in NumPy arrays, for work outside jit that should not compile."""
        return jax.tree.map(np.asarray, self)

    def at_points(self, values: Nodal) -> AtPoints:
        """A function's values at the quadrature points."""
        return take(values, self.cell_dofs) @ self.element.rule_values.T

    def load(self, values: AtPoints) -> Nodal:
        """Integrals against the basis functions."""
        return self.assemble((self.weights * values) @ self.element.rule_values)

    def project(self, values: AtPoints) -> Nodal:
        """The nearest function of the space, in L²."""
        return self.solve(self.mass, self.mass_factor, self.load(values))

    def mean(self, values: Nodal) -> Scalar:
        return (self.weights * self.at_points(values)).sum() / self.area

    def mean_product(self, first: Nodal, second: Nodal) -> Scalar:
        return (self.weights * self.at_points(first) * self.at_points(second)).sum() / self.area

    def nodal_weights(self) -> Nodal:
        """Positive weights that sum to 1, for means that need not be exact."""
        diagonal = self.assemble(self.weights @ self.element.rule_values**2)
        return diagonal / diagonal.sum()

    def potential(self, values: AtPoints) -> CellMatrices:
        """F(w), from w at the quadrature points."""
        return metric.weighted_mass(self.element, self.weights * values)

    def assemble(self, values: Float[AnyArray, "cells nodes"]) -> Nodal:
        return add_at(namespace(self, values).zeros(self.dofs), self.cell_dofs, values)

    def apply(self, matrix: CellMatrices, values: Nodal) -> Nodal:
        """The sparse product of an operator and a function."""
        local = take(values, self.cell_dofs)
        return self.assemble(namespace(matrix, local).einsum("cij,cj->ci", matrix, local))

    def factorize(self, matrix: CellMatrices) -> Factor:
        """Factor a symmetric positive definite operator once, for any number of solves."""
        if namespace(self, matrix) is np:
            return self.tree.factorize(matrix)
        return _factorize(self.tree, lax.stop_gradient(matrix))

    def solve(self, matrix: CellMatrices, factor: Factor, load: Nodal) -> Nodal:
        """matrix⁻¹ load. Derivatives of any order pass through `matrix` and `load`, and reuse `factor`."""
        if namespace(self, factor, load) is np:
            return substitute(self, factor, load)
        return lax.custom_linear_solve(
            lambda x: self.apply(matrix, x), load, lambda _, b: substitute(self, factor, b), symmetric=True
        )


def substitute(space: Space, factor: Factor, load: Nodal) -> Nodal:
    """`Space.solve` from the factor alone, where no derivative is wanted."""
    if namespace(space, factor, load) is np:
        return space.tree.substitute(factor, load)
    return _substitute(space.tree, factor, load)


def replaced(module: Any, **changes: Any) -> Any:
    """A copy of a module with some fields changed, static ones too, without running its constructor."""
    copy = object.__new__(type(module))  # equinox would keep the result of `copy.copy` alive for ever
    copy.__dict__.update(module.__dict__, **changes)
    return copy


def _on_device(arrays: Any) -> Any:
    require_64_bits()
    with jax.ensure_compile_time_eval():
        return jax.device_put(arrays)


def _operators(
    mesh: Mesh, element: Lagrange, cell_dofs: Int[np.ndarray, "cells nodes"], nodes: Float[np.ndarray, "dofs 3"]
) -> dict[str, Any]:
    """The fields of a space that depend on its degree."""
    cell_dofs = cell_dofs.astype(np.int32)
    tree = (NativeTree if library.is_available() else BatchedTree)(cell_dofs, mesh.cell_neighbours)
    return {"cell_dofs": cell_dofs, "tree": tree, **_geometry(element, cell_dofs, tree, nodes)}


def _geometry(
    element: Lagrange, cell_dofs: Int[AnyArray, "cells nodes"], tree: Tree, nodes: Float[AnyArray, "dofs 3"]
) -> dict[str, Any]:
    """The fields of a space that depend on where its nodes are."""
    expected = (tree.dofs, 3)
    if nodes.shape != expected:
        raise InputError(f"This space needs node positions of shape {expected}, not {nodes.shape}.")
    return {"nodes": nodes, **_metric(element, tree, element, take(nodes, cell_dofs))}


def _metric(element: Lagrange, tree: Tree, shape: Lagrange, cell_nodes: CellNodes) -> dict[str, Any]:
    """The fields of a space that depend on lengths and areas."""
    with np.errstate(divide="ignore", invalid="ignore"):
        weights, stiffness = metric.weights_and_stiffness(element, shape, cell_nodes)
    mass = metric.weighted_mass(element, weights)
    if is_traced(mass):
        factor = _factorize(tree, lax.stop_gradient(mass))
    elif np.isfinite(stiffness).all():
        factor = tree.factorize(mass)
    else:
        raise InputError("The mesh has a cell without area, or a node that is not finite. Clean or remesh it.")
    return {"weights": weights, "area": weights.sum(), "mass": mass, "stiffness": stiffness, "mass_factor": factor}

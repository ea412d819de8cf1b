"""The isoparametric finite element space."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jscft.fem.element import Lagrange
from jscft.geometry.curving import lift
from jscft.geometry.lattice import number_lattice
from jscft.geometry.mesh import Mesh


class Space(eqx.Module):
    mesh: Mesh = eqx.field(static=True)
    element: Lagrange = eqx.field(static=True)
    nodes: Float[Array, "dofs 3"]
    cell_dofs: Int[Array, "cells nodes"]
    weights: Float[Array, "cells points"]

    def __init__(self, mesh: Mesh, degree: int = 4) -> None:
        self.mesh, self.element = mesh, Lagrange(degree)
        cell_dofs = number_lattice(mesh, degree)
        cell, local = np.divmod(np.unique(cell_dofs, return_index=True)[1], cell_dofs.shape[1])
        nodes = lift(mesh, cell, self.element.nodes[local])
        t = np.einsum("cnx,qna->acqx", nodes[cell_dofs], self.element.rule_gradients, optimize=True)
        self.weights = jnp.asarray(np.linalg.norm(np.cross(t[0], t[1]), axis=-1) * self.element.rule[1])
        self.nodes, self.cell_dofs = jnp.asarray(nodes), jnp.asarray(cell_dofs)

    @property
    def degree(self) -> int:
        return self.element.degree

    @property
    def dofs(self) -> int:
        return len(self.nodes)

    @property
    def area(self) -> Float[Array, ""]:
        return self.weights.sum()

"""A linear solver from outside the package, through exported names alone."""

import equinox as eqx
import jax
import jax.numpy as jnp
import pytest
from jax.scipy.linalg import cho_solve

import jscft as js


class DenseCholesky(js.LinearSolver):
    cell_dofs: jax.Array
    dofs: int = eqx.field(static=True)

    def __init__(self, cell_dofs, cell_neighbours):
        self.cell_dofs = cell_dofs
        self.dofs = int(cell_dofs.max()) + 1

    def factorize(self, matrix):
        entries = self.cell_dofs[:, :, None], self.cell_dofs[:, None, :]
        return jnp.linalg.cholesky(jnp.zeros((self.dofs, self.dofs)).at[entries].add(matrix))

    def substitute(self, factor, load):
        return cho_solve((factor, True), load)


def test_a_solver_of_ones_own_gives_the_same_energy_and_derivative(patch, wavy):
    def energy_and_slope(space):
        problem = js.Problem(space, js.Diblock(15, 0.4))
        return jax.jvp(lambda s: js.hamiltonian(problem.scaled(s), wavy(patch)), (1.1,), (1.0,))

    own = js.Space(patch.mesh, patch.degree, solver=DenseCholesky)
    assert isinstance(own.scaled(2.0).solver, DenseCholesky)
    for found, expected in zip(energy_and_slope(own), energy_and_slope(patch), strict=True):
        assert float(found) == pytest.approx(float(expected), abs=1e-11)

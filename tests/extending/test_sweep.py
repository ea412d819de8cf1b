"""A sweep from outside the package, through exported names alone."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jscft as js


class BackwardEuler(js.Sweep):
    steps: int = eqx.field(static=True)

    def prepare(self, space, diffusion):
        matrix = space.mass + diffusion.length / self.steps * diffusion.operator
        return matrix, space.factorize(matrix)

    def run(self, space, diffusion, factors, initial):
        def step(q, _):
            return space.solve(*factors, space.apply(space.mass, q)), q

        return lax.scan(step, initial, length=self.steps + 1)[1]

    def readout(self, fractions):
        return np.maximum(0, 1 - np.abs(self.steps * fractions[:, None] - range(self.steps + 1)))

    def mirror(self, opposite):
        return opposite[::-1].at[jnp.array([0, -1])].multiply(0.5) / self.steps


def test_a_sweep_of_ones_own_converges_at_its_order(patch, wavy):
    problem, fields = js.Problem(patch, js.Diblock(15, 0.4)), wavy(patch)
    exact = js.evaluate(problem, fields)
    coarse, fine = (js.evaluate(problem.with_sweep(BackwardEuler(n)), fields) for n in (50, 100))
    assert float((coarse.H - exact.H) / (fine.H - exact.H)) == pytest.approx(2, abs=0.05)
    np.testing.assert_allclose(2 * fine.densities - coarse.densities, exact.densities, atol=2e-3)

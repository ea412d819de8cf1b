from types import SimpleNamespace

import jax
import numpy as np

import jscft as js
from jscft.fem.gradient import SurfaceGradient
from jscft.solvers.reduced.calibration import Calibration


def test_a_slide_follows_its_curve_to_third_order(strip):
    x = np.asarray(strip.nodes)[:, 0]

    @jax.jit
    def bend(space, move, step):
        around = SimpleNamespace(preconditioner=SimpleNamespace(gradient=SurfaceGradient(space)))
        return js.Auto().bend(around, move, SimpleNamespace(step=step, move=move))

    def error(u):
        """For ω = cos 2x in both fields, displaced along x."""
        move = np.tile(-2 * u * np.sin(2 * x), (2, 1))
        step = np.zeros((5, strip.dofs))
        step[2] = u
        return np.abs(np.cos(2 * x) + move + bend(strip, move, step) - np.cos(2 * (x + u))).max()

    assert abs(np.log2(error(0.3) / error(0.15)) - 4) < 0.2


def test_the_calibration_made_in_advance_is_that_of_a_compiled_program():
    chain = js.Chain([("A", 0.3), ("B", 0.4), ("C", 0.3)], phi=0.8)
    mixture = js.Mixture([chain], {"A-B": 14, "A-C": 30}, [js.Solvent("A", 0.2, phi=0.2)])
    in_advance = Calibration.in_advance(mixture)
    compiled = jax.jit(Calibration.of)(mixture, np.array([0.8, 0.2]))
    for own, other in zip(jax.tree.leaves(in_advance), jax.tree.leaves(compiled), strict=True):
        assert not isinstance(own, jax.Array)
        np.testing.assert_allclose(own, other, rtol=1e-9, atol=1e-12)

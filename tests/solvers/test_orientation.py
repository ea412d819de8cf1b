import numpy as np
import pytest

import jscft as js
from jscft.solvers.orientation import held_motions


@pytest.mark.parametrize(
    ("surface", "count"),
    [
        (js.Sphere(2.0), 3),
        (js.Ellipsoid((2.0, 2.0, 2.004)), 1),
        (js.Cap(1.5), 1),
        (js.Torus((3.0, 1.2)), 1),
        (js.Rectangle((2.0, 3.0)), 0),
    ],
)
def test_only_true_symmetries_are_held(surface, count):
    problem = js.Problem(js.Space(surface.mesh(0.6), 4), js.Diblock(20, 0.3))
    assert len(held_motions(problem.on_host())) == count


def test_a_pattern_does_not_creep_around_a_coarse_cap():
    problem = js.Problem(js.Space(js.Cap(1.5).mesh(0.6), 4), js.Diblock(25, 0.25))
    x, y, _ = np.asarray(problem.space.nodes).T
    start = js.starts.from_fields(
        problem, 8 * np.real((x + 1j * y) ** 2 * np.exp(-0.6j)) / 1.5**2 - 6
    )
    solution = js.solve(problem, start, tolerance=1e-9)
    assert solution.converged and solution.evaluations < 50

    moment = problem.space.nodal_weights() @ (solution.densities[0] * (x + 1j * y) ** 2)
    assert np.angle(moment) == pytest.approx(0.6, abs=0.02)
    # The torque that was left out is real, and far smaller than the mesh's error.
    torque = float(js.evaluate(solution.problem, solution.fields).residual)
    assert 1e-8 < torque < js.estimate_error(solution).parts["mesh"]

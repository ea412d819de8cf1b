import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jscft as js


def central_differences(function, point, step=1e-4):
    moves = step * np.eye(len(point))
    return np.stack(
        [
            (np.asarray(function(point + move)) - function(point - move)) / (2 * step)
            for move in moves
        ],
        -1,
    )


@pytest.fixture(scope="module")
def short():
    return js.Space(js.Rectangle((1.86, 0.6)).mesh(0.6), 3)


def test_reverse_mode_by_chi_f_scale_shape_and_external_field(short):
    start, nodes = (
        js.starts.stripes(js.Problem(short, js.Diblock(15, 0.5))),
        np.asarray(short.nodes),
    )

    def observed(point, **options):
        chi_n, f, scale, bend, pull = point
        space = short.moved(nodes + bend * nodes[:, [0]] ** 2 * np.array([0, 0, 1])).scaled(scale)
        problem = js.Problem(
            space, js.Diblock(chi_n, f), js.Rational(40), external=lambda x, y, z: pull * x
        )
        solution = js.solve(problem, start, tolerance=1e-10, **options)
        return (
            solution.H
            + solution.densities[0, 1]
            + 0.1 * solution.fields.plus[2]
            + 0.1 * solution.state.log_Q[0]
        )

    point = np.array([15, 0.45, 1.0, 0.2, 0.3])
    np.testing.assert_allclose(
        jax.grad(observed)(point), central_differences(observed, point), rtol=1e-5, atol=1e-7
    )
    assert np.isnan(jax.grad(observed)(point, max_evaluations=3)).all()


def test_forward_mode_under_jit_through_a_singular_chi_matrix(short):
    """A and C are alike, so one field is dropped; a χ between them brings it back."""

    def problem(chi_n):
        chain = js.Chain([("A", 0.25), ("C", 0.25), ("B", 0.5)])
        return js.Problem(
            short,
            js.Mixture([chain], {"A-B": 15, "C-B": 15 + chi_n, "A-C": 2 * chi_n}),
            js.Rational(32),
        )

    def observed(point):
        solution = js.solve(problem(point[0]), start, tolerance=1e-9)
        return jnp.stack([solution.free_energy, solution.densities[2, 1]])

    x = np.asarray(short.nodes)[:, 0]
    start = js.starts.from_densities(problem(0.0), {"A": 2 - x, "B": 2 * x + 0.2, "C": 2 - x})
    value, slope = jax.jit(lambda point: jax.jvp(observed, (point,), (np.ones(1),)))(np.zeros(1))
    np.testing.assert_allclose(value, observed(np.zeros(1)), atol=1e-8)
    np.testing.assert_allclose(
        slope, central_differences(observed, np.zeros(1), 0.01)[:, 0], rtol=1e-4
    )

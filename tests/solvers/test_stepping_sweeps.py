"""With so few steps the densities are plainly not the gradient of H, and all must still work."""

import jax
import numpy as np
import optax
import pytest

import jscft as js


@pytest.fixture(scope="module")
def stepped(lamellae):
    problem = js.Problem(lamellae.space, js.Diblock(20, 0.5), js.CrankNicolson(12)).with_polymer(
        js.Diblock(20, 0.4)
    )
    return js.solve(problem, js.starts.stripes(problem), js.Anderson(), tolerance=1e-9)


@pytest.mark.parametrize(
    "update", [js.Auto(), js.Newton(), js.Optax(optax.lbfgs())], ids=lambda one: type(one).__name__
)
def test_the_updates_that_descend_reach_the_solution(stepped, update):
    solution = js.solve(
        stepped.problem, js.starts.stripes(stepped.problem), update, max_evaluations=150
    )
    assert solution.converged and float(solution.H) == pytest.approx(float(stepped.H), abs=1e-7)


def test_the_curvatures_converge_near_those_of_the_exact_contour(stepped):
    exact = js.stability(js.solve(stepped.problem.with_sweep(js.Rational()), stepped.fields), 1)
    found = js.stability(stepped, 1, max_evaluations=100)
    assert found.verdict == "stable" and found.curvatures == pytest.approx(
        exact.curvatures, rel=0.05
    )


def test_the_derivative_is_that_of_the_solution_found(stepped):
    def observed(chi_n):
        solution = js.solve(
            stepped.problem.with_polymer(js.Diblock(chi_n, 0.4)), stepped.fields, tolerance=1e-10
        )
        return solution.H + solution.densities[0, 3]

    difference = (observed(20.001) - observed(19.999)) / 0.002
    np.testing.assert_allclose(jax.grad(observed)(20.0), difference, rtol=1e-6)

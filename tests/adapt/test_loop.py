import gc
import weakref

import jax
import numpy as np
import pytest

import jscft as js
from jscft.geometry.refinement.refine import depth


def lamellae(chi_n, size, degree):
    problem = js.Problem(
        js.Space(js.Rectangle((2.4, 0.4)).mesh(size), degree), js.Diblock(chi_n, 0.5)
    )
    return problem, js.starts.stripes(problem)


@pytest.fixture(scope="module")
def reference():
    return float(js.solve(*lamellae(50, 0.2, 8)).H)


def test_a_cold_start_at_high_chi_meets_the_tolerance_and_releases_earlier_meshes(reference):
    meshes, traces = [], []
    users_own = jax.jit(traces.append)
    users_own(1.0)
    solution = js.solve_adaptive(
        *lamellae(50, 0.4, 4), 2e-6, progress=lambda s: meshes.append(weakref.ref(s.space.mesh))
    )
    assert solution.converged and solution.residual < 1e-6 and solution.error_estimate <= 2e-6
    assert float(solution.H) - reference == pytest.approx(solution.error_estimate, rel=0.6)
    assert depth(solution.space.mesh).min() < depth(solution.space.mesh).max()
    assert solution.history["evaluations"][-1] == solution.evaluations
    gc.collect()
    assert {mesh() for mesh in meshes} == {None, solution.space.mesh}
    users_own(1.0)
    assert len(traces) == 1


def test_the_cap_on_unknowns_is_reported_with_the_best_result(reference):
    problem, start = lamellae(50, 0.4, 4)
    solution = js.solve_adaptive(problem, start, 1e-9, max_dofs=problem.space.dofs + 1)
    assert (
        solution.status == js.Status.OUT_OF_DOFS
        and "max_dofs" in solution.message
        and solution.residual < 1e-6
    )
    assert float(solution.H) - reference == pytest.approx(solution.error_estimate, rel=0.6)


def test_a_pattern_that_has_moved_leaves_no_fine_cells_behind():
    mesh = js.Rectangle((2.4, 0.4)).mesh(0.4)
    stale = js.refine(mesh, 2 * (mesh.vertices[mesh.cells].mean(axis=1)[:, 0] < 0.4))
    problem = js.Problem(js.Space(stale, 4), js.Diblock(20, 0.5))
    solution = js.solve_adaptive(problem, js.starts.stripes(problem), 1e-4)
    assert solution.converged and len(solution.space.mesh.cells) == len(mesh.cells)


def test_the_papers_method_refines_where_the_propagators_are_steep():
    problem, start = lamellae(20, 0.4, 2)
    first = js.solve(problem, start)
    solution = js.solve_adaptive(problem, first.fields, 5e-3, estimator=js.RecoveryEstimator())
    centres = solution.space.mesh.vertices[solution.space.mesh.cells].mean(axis=1)[:, 0]
    assert solution.converged and solution.error_estimate < js.estimate_error(first).total
    assert np.abs(centres[depth(solution.space.mesh) > 0] - 1.2).max() < 0.8


def test_fields_carry_over_to_another_degree_size_and_chi():
    problem, _ = lamellae(20, 0.4, 2)
    source = js.Solution(
        problem, js.starts.from_fields(problem, lambda x, y, z: x**2), None, js.Status.CONVERGED, 0
    )
    target = js.Problem(js.Space(js.Rectangle((4.8, 1.0)).mesh(0.7), 3), js.Diblock(30, 0.5))
    np.testing.assert_allclose(
        js.carry_over(source, target).minus, 1.5 * (target.space.nodes[:, 0] / 2) ** 2, atol=1e-9
    )


def test_curved_cells_without_their_surface_are_not_adapted():
    space = js.Space(js.Sphere(2.0).mesh(2.0), 2)
    problem = js.Problem(space.moved(np.asarray(space.nodes) * [1, 1, 1.2]), js.Diblock(20, 0.5))
    with pytest.raises(js.InputError, match="no surface"):
        js.solve_adaptive(problem, js.starts.stripes(problem))

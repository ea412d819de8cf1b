import copy
import gc

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.linalg import eigh

import jscft as js
from jscft.fem.operators import build_operators
from jscft.linalg.choice import default_solver


def test_one_compilation_serves_every_mesh_of_one_shape():
    traces = []

    @jax.jit
    def area_and_problem(problem):
        traces.append(None)
        return problem.space.area, problem

    for radius in (2.0, 2.1):
        mesh = js.Sphere(radius).mesh(1.2)
        area, problem = area_and_problem(js.Problem(js.Space(mesh, 3), js.Diblock(15, 0.5)))
        gc.collect()
        assert float(area) == pytest.approx(4 * np.pi * radius**2, rel=1e-3)
        assert problem.space.mesh is mesh
    assert len(traces) == 1


def test_a_new_formula_for_the_external_field_compiles_nothing(patch, wavy, caplog):
    def energy(slope):
        problem = js.Problem(patch, js.Diblock(15, 0.5), external=lambda x, y, z: slope * x)
        return float(js.evaluate(problem, wavy(patch)).H)

    first = energy(0.1)
    with jax.log_compiles():
        assert energy(0.2) != first
    assert "Compiling" not in caplog.text


def test_the_mesh_cannot_be_read_from_a_traced_argument(patch):
    with pytest.raises(js.InputError, match="outside"):
        jax.jit(lambda space: len(space.mesh.cells))(patch)


def test_copies_keep_the_mesh_and_stored_arrays_keep_its_triangles(tmp_path):
    space = js.Space(js.Sphere(2.0).mesh(1.2), 2)
    assert isinstance(copy.deepcopy(space).mesh.surface, js.Sphere)
    cells = space.mesh.cells
    eqx.tree_serialise_leaves(tmp_path / "space.eqx", space)
    del space
    gc.collect()
    like = js.Space(js.Sphere(2.1).mesh(1.2), 2)
    mesh = eqx.tree_deserialise_leaves(tmp_path / "space.eqx", like).mesh
    np.testing.assert_array_equal(mesh.cells, cells)
    np.testing.assert_allclose(np.linalg.norm(mesh.vertices, axis=1), 2.0)


def test_another_numbering_of_the_same_cells_makes_a_strip_periodic():
    space = js.Space(js.Rectangle((2.0, 0.4)).mesh(0.4), 4).on_host()
    wrapped = np.round(space.nodes, 9) % [2.0, 9.0, 9.0]
    cell_dofs = np.unique(wrapped, axis=0, return_inverse=True)[1].ravel()[space.cell_dofs]
    neighbours = space.mesh.cell_neighbours
    ring = build_operators(space.element, space.cell_nodes, cell_dofs, neighbours, default_solver())

    def dense(matrix):
        return np.array([ring.apply(matrix, unit) for unit in np.eye(ring.dofs)])

    lowest = eigh(dense(ring.stiffness), dense(ring.mass), eigvals_only=True)[:3]
    np.testing.assert_allclose(lowest, [0, np.pi**2, np.pi**2], atol=1e-5)
    wave = np.cos(np.arange(ring.dofs))
    np.testing.assert_allclose(ring.project(ring.at_points(wave)), wave, atol=1e-11)


def test_calls_that_are_no_longer_needed_still_work(patch, wavy):
    problem = js.Problem(patch, js.Diblock(15, 0.5), external=lambda x, y, z: 0.1 * x)
    assert js.evaluate(problem.bare(), wavy(patch)).H == js.evaluate(problem, wavy(patch)).H
    assert problem.with_sweep(js.SDC()).space.tree is patch.solver

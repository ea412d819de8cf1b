from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from jscft.core.errors import InputError
from jscft.fem.locate import interpolate, locate
from jscft.fem.space import Space
from jscft.fem.transfer import transfer
from jscft.geometry.mesh import Mesh
from jscft.geometry.refinement.refine import refine
from jscft.geometry.surfaces.rectangle import Rectangle
from jscft.geometry.surfaces.sphere import Sphere


def wave(points):
    return np.sin(np.asarray(points) @ [1.0, 0.7, 0.4])


def graded(mesh, passes):
    for _ in range(passes):
        mesh = refine(mesh, 2 * (mesh.cells == 0).any(axis=1))
    return mesh


class Cone:
    """The unit disc in z = 0, closed by a cone of height 1; they meet in a circular crease."""

    def project_to_curves(self, points):
        return points * [1, 1, 0] / np.linalg.norm(points[:, :2], axis=1, keepdims=True)

    def project(self, points):
        z = points[:, 2:]
        return np.where(z > 1e-12, (1 - z) * self.project_to_curves(points) + z * [0, 0, 1], points)

    def mesh(self, sides):
        turn = 2 * np.pi * np.arange(sides) / sides
        vertices = np.vstack(
            [np.stack([np.cos(turn), np.sin(turn), 0 * turn], axis=1), [0, 0, 0], [0, 0, 1]]
        )
        ring = np.stack([np.arange(sides), np.roll(np.arange(sides), 1)], axis=1)
        cells = np.vstack(
            [np.column_stack([ring, np.full(sides, apex)]) for apex in (sides, sides + 1)]
        )
        return Mesh(vertices, cells, self, ring)


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_transfer_onto_a_refined_flat_mesh_and_back_is_exact(degree):
    mesh = Rectangle((2.0, 1.0)).mesh(0.5)
    rng = np.random.default_rng(0)
    coarse, fine = (
        Space(mesh, degree),
        Space(refine(mesh, rng.integers(0, 4, len(mesh.cells))), degree),
    )
    values = rng.normal(size=(2, 3, coarse.dofs))
    moved = transfer(coarse, values, fine)
    points = rng.uniform(size=(300, 3)) * [2, 1, 0]
    assert moved.shape == (2, 3, fine.dofs)
    np.testing.assert_allclose(
        interpolate(fine, moved, points), interpolate(coarse, values, points), atol=1e-12
    )
    np.testing.assert_allclose(transfer(fine, moved, coarse), values, atol=1e-12)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_transfer_between_unrelated_curved_meshes_has_full_order(degree):
    sphere = Sphere(1.0)
    mesh = sphere.mesh(0.17)
    target = Space(
        replace(mesh, vertices=Rotation.from_rotvec([0.3, 0.5, 0.7]).apply(mesh.vertices)), 2
    )
    errors = []
    for divisions in (4, 8):
        source = Space(sphere.mesh(1.2 / divisions), degree)
        errors.append(
            np.sqrt(
                np.mean((transfer(source, wave(source.nodes), target) - wave(target.nodes)) ** 2)
            )
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.3)


def test_points_of_graded_curved_cells_are_found_in_their_own_cells():
    space = Space(graded(Sphere(1.0).mesh(0.6), 8), 4)
    inside = np.array([[0.2, 0.3, 0.5], [0.001, 0.6, 0.399], [0.998, 0.001, 0.001]])
    points = space.element.values(inside) @ np.asarray(space.nodes)[np.asarray(space.cell_dofs)]
    cells, barycentric = locate(space, points.reshape(-1, 3))
    np.testing.assert_array_equal(cells, np.arange(len(points)).repeat(3))
    np.testing.assert_allclose(barycentric, np.tile(inside, (len(points), 1)), atol=1e-9)


def test_points_in_the_bulge_of_a_crease_are_found_on_their_own_side():
    space = Space(Cone().mesh(8), 4)
    points = (
        space.element.values(np.array([[0.49, 0.49, 0.02]]))
        @ np.asarray(space.nodes)[np.asarray(space.cell_dofs)]
    )
    np.testing.assert_array_equal(locate(space, points[:, 0])[0], np.arange(16))


def test_a_nearby_surface_is_served_by_the_closest_points():
    source, target = Space(Sphere(1.0).mesh(0.3), 4), Space(Sphere(1.02).mesh(0.4), 3)
    expected = wave(np.asarray(target.nodes) / 1.02)
    np.testing.assert_allclose(transfer(source, wave(source.nodes), target), expected, atol=2e-5)


def test_a_mesh_without_a_surface_is_its_own_surface():
    space = Space(replace(Sphere(1.0).mesh(0.6), surface=None), 3)
    np.testing.assert_allclose(
        transfer(space, wave(space.nodes), space), wave(space.nodes), atol=1e-13
    )


def test_polynomials_are_not_extrapolated_far_beyond_the_rim():
    space = Space(Rectangle((1.0, 1.0)).mesh(0.25), 4)
    x = np.asarray(space.nodes)[:, 0]
    near, far = interpolate(space, x**4, [[1.001, 0.4, 0], [50, 0.4, 3]])
    assert near == pytest.approx(1.001**4, abs=1e-12)
    assert far == pytest.approx(1, abs=0.02)


def test_bad_values_and_points_are_refused():
    space = Space(Rectangle((1.0, 1.0)).mesh(1.0), 1)
    assert interpolate(space, np.ones(4), np.empty((0, 3))).shape == (0,)
    with pytest.raises(InputError, match="4 unknowns"):
        transfer(space, np.ones(5), space)
    with pytest.raises(InputError, match="finite"):
        interpolate(space, np.ones(4), [[np.nan, 0, 0]])

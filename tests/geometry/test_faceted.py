"""Remeshing surfaces that are given as triangles."""

import copy

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from skimage.measure import marching_cubes

from jscft.geometry.curving import lift
from jscft.geometry.mesh import Mesh
from jscft.geometry.meshing.quality import measure_cells
from jscft.geometry.repair.cleanup import CleanMesh
from jscft.geometry.surfaces.cap import Cap
from jscft.geometry.surfaces.faceted import Faceted
from jscft.geometry.surfaces.sphere import Sphere
from jscft.geometry.surfaces.torus import Torus


def box(lengths):
    corners = np.indices((2, 2, 2)).reshape(3, -1).T * lengths
    return corners, ConvexHull(corners).simplices  # of mixed winding


def scan(points, noise):
    rng = np.random.default_rng(0)
    directions = Sphere(1).project(rng.normal(size=(points, 3)))
    return directions * (3 + noise * rng.normal(size=(points, 1))), ConvexHull(directions).simplices


def good_mesh(surface, size=0.5):
    mesh, given = surface.mesh(size), surface.clean.mesh
    for name in ("euler_characteristic", "boundary_loops", "components"):
        assert getattr(mesh, name) == getattr(given, name)
    assert mesh.angles.min() >= 20
    assert measure_cells(mesh)[1].min() > 0
    return mesh


def curve_points(mesh):
    """A point a third of the way along each edge of the rim and the creases."""
    cells, sides = np.nonzero(mesh.on_curve[mesh.cell_edges])
    return lift(mesh, cells, np.array([[0, 1, 2], [2, 0, 1], [1, 2, 0]])[sides] / 3)


@pytest.mark.parametrize("lengths", [(3.0, 3.0, 3.0), (3.0, 2.0, 0.15)])
def test_a_box_keeps_its_creases_and_corners(lengths):
    corners, faces = box(lengths)
    mesh = good_mesh(Faceted.from_arrays(corners, faces))
    assert mesh.cell_areas.sum() == pytest.approx(
        2 * np.dot(lengths, np.roll(lengths, 1)), rel=1e-12
    )
    assert mesh.edge_lengths[mesh.on_curve].sum() == pytest.approx(4 * sum(lengths), rel=1e-12)
    assert (mesh.vertices[:, None] == corners).all(axis=2).any(axis=0).all()


def test_a_sharp_wedge_is_not_refined_without_end():
    mesh = Faceted.from_arrays([[0, 0], [10, 0], [10, 1]], [[0, 1, 2]]).mesh(0.5)
    assert mesh.cell_areas.sum() == pytest.approx(5, rel=1e-12)
    assert len(mesh.cells) < 120


def test_kinks_between_coarse_facets_fold_no_cell():
    coarse = Torus((3, 1.2)).mesh(1.0)
    surface = Faceted.from_arrays(coarse.vertices, coarse.cells)
    mesh = good_mesh(surface)
    points = lift(mesh, np.arange(len(mesh.cells)), np.tile([0.2, 0.3, 0.5], (len(mesh.cells), 1)))
    np.testing.assert_allclose(surface.project(points), points, atol=1e-12)


def test_a_noisy_scan_costs_what_a_sphere_costs(capfd):
    mesh = good_mesh(Faceted.from_arrays(*scan(15_000, 0.015)))
    assert len(mesh.creases) == 0
    assert len(mesh.cells) == pytest.approx(len(Sphere(3).mesh(0.5).cells), rel=0.15)
    assert np.abs(np.linalg.norm(mesh.vertices, axis=1) - 3).max() < 0.03
    assert capfd.readouterr() == ("", "")


def test_a_scan_with_a_ragged_rim():
    vertices, faces = scan(15_000, 0.005)
    mesh = good_mesh(Faceted.from_arrays(vertices, faces[vertices[faces, 2].mean(axis=1) > 0]))
    assert mesh.cell_areas.sum() == pytest.approx(18 * np.pi, rel=0.03)
    assert len(mesh.cells) < 1.5 * len(Cap(3).mesh(0.5).cells)


def test_the_steps_of_a_voxel_image_are_no_creases():
    inside = np.sum((np.indices((56,) * 3) - 27.5) ** 2, axis=0) < 24**2
    vertices, faces = marching_cubes(inside * 1.0, 0.5)[:2]
    mesh = good_mesh(Faceted.from_arrays(vertices / 8, faces))
    assert len(mesh.creases) == 0
    assert mesh.cell_areas.sum() == pytest.approx(36 * np.pi, rel=0.02)


def test_moebius_strip():
    turn, across = np.meshgrid(np.linspace(0, 2 * np.pi, 61), np.linspace(-1, 1, 5), indexing="ij")
    rho = 3 + across * np.cos(turn / 2)
    vertices = np.stack(
        [rho * np.cos(turn), rho * np.sin(turn), across * np.sin(turn / 2)], axis=-1
    ).reshape(-1, 3)
    numbers = np.arange(turn.size).reshape(turn.shape)
    numbers[-1] = numbers[0, ::-1]
    quads = np.stack(
        [numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]], axis=-1
    ).reshape(-1, 4)
    surface = Faceted.from_arrays(vertices, quads)
    mesh = good_mesh(surface)
    assert (mesh.euler_characteristic, mesh.boundary_loops, len(mesh.creases)) == (0, 1, 0)
    assert mesh.cell_areas.sum() == pytest.approx(surface.clean.area, rel=0.01)


def test_close_shells_stay_apart():
    shell = Sphere(2).mesh(0.2)
    vertices, cells = (
        np.r_[shell.vertices, 0.98 * shell.vertices],
        np.r_[shell.cells, shell.cells + len(shell.vertices)],
    )
    mesh = good_mesh(Faceted.from_arrays(vertices, cells))
    outer = np.linalg.norm(mesh.vertices, axis=1)[mesh.cells] > 1.98
    assert (outer.all(axis=1) == outer.any(axis=1)).all()
    assert outer.mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("remesh", [True, False])
def test_nodes_follow_quadratic_cells(remesh):
    coarse = Cap(3.0).mesh(0.9)
    count = len(coarse.cells)
    midpoints = lift(
        coarse, np.arange(count).repeat(3), np.tile((1 - np.eye(3)) / 2, (count, 1))
    ).reshape(-1, 3, 3)
    mesh = good_mesh(Faceted(CleanMesh(Mesh(coarse.vertices, coarse.cells), midpoints), remesh))
    inner = lift(mesh, np.arange(len(mesh.cells)), np.full((len(mesh.cells), 3), 1 / 3))
    # The flat cells are 0.05 from the sphere.
    assert np.abs(np.linalg.norm(np.r_[inner, curve_points(mesh)], axis=1) - 3).max() < 2e-3
    assert np.abs(curve_points(mesh)[:, 2]).max() < 1e-12


def test_triangles_can_be_kept_and_scaled():
    surface = Faceted.from_arrays(*box((1.0, 2.0, 3.0)), remesh=False)
    mesh = copy.deepcopy(surface.scaled(2).mesh(0.1))
    np.testing.assert_array_equal(mesh.cells, surface.clean.mesh.cells)
    np.testing.assert_array_equal(mesh.vertices, 2 * surface.clean.mesh.vertices)
    weights = np.tile([0.2, 0.3, 0.5], (12, 1))
    np.testing.assert_allclose(
        lift(mesh, np.arange(12), weights), weights[0] @ mesh.vertices[mesh.cells], atol=1e-12
    )

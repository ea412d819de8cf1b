"""Red-green refinement and coarsening, and a mesh's history as arrays."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

from jscft.core.errors import InputError
from jscft.geometry.mesh import Mesh
from jscft.geometry.refinement.refine import (
    depth,
    families,
    history_arrays,
    mesh_from_arrays,
    refine,
    rescaled,
)
from jscft.geometry.surfaces.rectangle import Rectangle
from jscft.geometry.surfaces.sphere import Sphere


class Disc:
    """The unit disc, with a crease on the circle of radius 1/2."""

    def project(self, points):
        return points

    def project_to_curves(self, points):
        radius = np.linalg.norm(points, axis=1, keepdims=True)
        return points / radius * np.where(radius > 0.75, 1, 0.5)

    def mesh(self):
        turn = np.arange(8) * np.pi / 4
        ring = np.stack([np.cos(turn), np.sin(turn), 0 * turn], axis=1)
        i, j = np.arange(8), np.roll(np.arange(8), 1)
        cells = np.hstack([[i, j, np.full(8, 16)], [i, j, j + 8], [i, j + 8, i + 8]]).T
        return Mesh(np.vstack([ring / 2, ring, [0, 0, 0]]), cells, self, np.stack([i, j], axis=1))


def mobius_strip():
    turn = np.arange(5) * 4 * np.pi / 5
    vertices = np.stack([np.cos(turn), np.sin(turn), [0.5, -0.4, 0.3, -0.6, 0.1]], axis=1)
    return Mesh(vertices, (np.arange(5)[:, None] + np.arange(3)) % 5)


SPHERE = Sphere(2.0).mesh(1.2)
RECTANGLE = Rectangle((3.0, 2.0)).mesh(1.0)
DISC = Disc().mesh()
FIRST = [SPHERE, RECTANGLE, DISC, mobius_strip()]
sequences = given(st.sampled_from(FIRST), st.lists(st.integers(0, 2**32), min_size=1, max_size=5))
seeded = settings(max_examples=30, deadline=None, derandomize=True, database=None)


def centres(mesh):
    return mesh.vertices[mesh.cells].mean(axis=1)


def random_levels(mesh, seed):
    """A few cells refined, amid a region that is kept and one that is coarsened."""
    rng = np.random.default_rng(seed)
    levels = np.where(centres(mesh) @ rng.normal(size=3) > 0, 0, rng.integers(-3, 0))
    levels[rng.integers(len(levels), size=6)] = rng.integers(1, 4, 6)
    return levels


def adapted(mesh, seeds):
    for seed in seeds:
        mesh = refine(mesh, random_levels(mesh, seed))
    return mesh


def assert_same(mesh, other):
    arrays, others = history_arrays(mesh), history_arrays(other)
    assert arrays.keys() == others.keys()
    for name in arrays:
        np.testing.assert_array_equal(arrays[name], others[name])


@seeded
@sequences
def test_any_sequence_stays_conforming_with_the_same_topology_and_bounded_angles(first, seeds):
    mesh = adapted(first, seeds)
    assert np.bincount(mesh.cell_edges.ravel()).max() == 2
    # A hanging vertex would open a slit: one more loop, or a longer rim.
    assert mesh.boundary_loops == first.boundary_loops
    rim, first_rim = (m.edge_lengths[m.on_rim].sum() for m in (mesh, first))
    assert first_rim - 1e-12 <= rim <= 1.03 * first_rim
    assert (mesh.euler_characteristic, mesh.components) == (first.euler_characteristic, 1)
    # Cells tend to the curved shape of the first ones. The disc's crease takes 22.5° from a
    # corner of 38.8°.
    first_angle = 38.8 - 22.5 if first is DISC else first.angles.min()
    assert mesh.angles.min() > first_angle / 3


@seeded
@sequences
def test_level_zero_keeps_the_mesh_and_coarsening_everything_returns_the_first(first, seeds):
    mesh = adapted(first, seeds)
    assert_same(refine(mesh, np.zeros(len(mesh.cells), int)), mesh)
    assert_same(refine(mesh, -depth(mesh)), first)
    for _ in range(depth(mesh).max() + 1):
        mesh = refine(mesh, np.full(len(mesh.cells), -1))
    assert_same(mesh, first)


@seeded
@given(st.lists(st.integers(0, 2**32), min_size=2, max_size=4))
def test_every_cell_gets_the_depth_it_asks_for(seeds):
    mesh = adapted(RECTANGLE, seeds[1:])
    levels = random_levels(mesh, seeds[0])
    finer = refine(mesh, levels)
    a, b, c = mesh.vertices[mesh.cells[levels > 0].T, :2]
    frames = np.stack([b - a, c - a], axis=-1)
    local = np.linalg.solve(frames, centres(finer)[:, None, :2, None] - a[..., None])[..., 0]
    inside = (local.min(axis=-1) > -1e-9) & (local.sum(axis=-1) < 1 + 1e-9)
    assert inside.any(axis=0).all()
    assert (depth(finer)[:, None] >= (depth(mesh) + levels)[levels > 0])[inside].all()
    assert finer.cell_areas.sum() == pytest.approx(6, abs=1e-12)
    u, v = (finer.vertices[finer.cells[:, k]] - finer.vertices[finer.cells[:, 0]] for k in (1, 2))
    assert (np.cross(u, v)[:, 2] > 0).all()


def test_one_cell_refined_adds_only_its_own_midpoints():
    first = SPHERE
    mesh = refine(first, np.arange(80) == 7)
    assert (len(mesh.vertices), len(mesh.cells)) == (len(first.vertices) + 3, 80 + 6)
    assert np.bincount(depth(mesh)).tolist() == [82, 4]


def test_two_bisected_edges_are_closed_without_a_new_vertex_unless_the_closure_is_classic():
    vertices = np.array([[0.0, 0, 0], [3, 0, 0], [0, 2, 0], [1, -1, 0], [-1, 1, 0]])
    first = Mesh(vertices, np.array([[0, 1, 2], [0, 3, 1], [0, 2, 4]]))
    mesh = refine(first, np.array([0, 1, 1]))
    classic = refine(first, np.array([0, 1, 1]), classic=True)
    assert (len(mesh.vertices), len(classic.vertices)) == (11, 12)
    assert np.bincount(depth(mesh)).tolist() == [2, 9]
    assert np.bincount(families(mesh))[families(mesh)].tolist() == (2 - depth(mesh)).tolist()


def test_siblings_merge_only_if_all_agree():
    mesh = refine(Mesh(np.eye(3), np.array([[0, 1, 2]])), np.array([1]))
    assert len(refine(mesh, np.array([-1, -1, -1, 0])).cells) == 4
    assert len(refine(mesh, np.array([-1, -1, -1, -9])).cells) == 1


def test_angles_stay_bounded_when_greens_are_marked_again_and_again():
    mesh = RECTANGLE
    for _ in range(25):
        worst = np.argmin(mesh.cell_areas * mesh.angles.min(axis=1) ** 3)
        mesh = refine(mesh, np.arange(len(mesh.cells)) == worst)
    assert mesh.angles.min() == pytest.approx(np.degrees(np.arctan(1 / 3)))


def test_new_vertices_lie_on_the_surface_the_rim_and_the_creases():
    np.testing.assert_allclose(np.linalg.norm(adapted(SPHERE, [1, 2, 3]).vertices, axis=1), 2)
    disc = adapted(refine(DISC, np.full(24, 2)), [1, 2, 3])
    radius = np.linalg.norm(disc.vertices, axis=1)
    np.testing.assert_allclose(radius[disc.edges[disc.on_rim]], 1)
    np.testing.assert_allclose(radius[disc.creases], 0.5)
    assert (disc.on_curve & ~disc.on_rim).sum() == len(disc.creases) > 8
    assert set(np.bincount(disc.creases.ravel())) == {0, 2}


def test_a_symmetric_marking_keeps_the_symmetry():
    mesh = Sphere(1.0).mesh(0.3)
    for _ in range(2):
        mesh = refine(mesh, np.rint(2 * np.sin(23 * centres(mesh)[:, 2])).astype(int))
    c, s = np.cos(2 * np.pi / 5), np.sin(2 * np.pi / 5)
    for symmetry in ([[c, s, 0], [-s, c, 0], [0, 0, 1]], np.diag([1, -1, 1])):
        assert KDTree(centres(mesh)).query(centres(mesh) @ symmetry)[0].max() < 1e-12


def test_a_moving_feature_leaves_no_fine_cells_behind():
    def follow(mesh, x):
        for _ in range(4):
            near = np.linalg.norm(mesh.vertices[mesh.cells] - [x, 1, 0], axis=-1).min(axis=1) < 0.3
            mesh = refine(mesh, 3 * near - depth(mesh))
        return mesh

    mesh = first = Rectangle((8.0, 2.0)).mesh(0.5)
    for x in np.linspace(1, 7, 9):
        mesh = follow(mesh, x)
    assert depth(mesh).max() == 3
    assert not depth(mesh)[centres(mesh)[:, 0] < 5.5].any()
    assert len(mesh.cells) == len(follow(first, 7).cells)


@pytest.mark.parametrize("seeds", [[], [1, 2]])
def test_a_saved_and_a_rescaled_mesh_refine_like_the_original(seeds, tmp_path):
    mesh = adapted(DISC, seeds)
    np.savez(tmp_path / "mesh.npz", **history_arrays(mesh))
    with np.load(tmp_path / "mesh.npz") as arrays:
        assert_same(adapted(mesh_from_arrays(arrays, mesh.surface), [3]), adapted(mesh, [3]))
    ball = adapted(SPHERE, seeds)
    larger = adapted(rescaled(ball, 1.7, Sphere(3.4)), [3])
    ball = adapted(ball, [3])
    np.testing.assert_allclose(larger.vertices, 1.7 * ball.vertices, atol=1e-14)
    assert_same(replace(larger, vertices=ball.vertices), ball)


@pytest.mark.parametrize(
    "name", ["vertices", "cells", "creases", "first_cells", "first_creases", "bisected"]
)
def test_damaged_arrays_are_refused(name):
    arrays = history_arrays(adapted(DISC, [1, 2]))
    good = arrays.pop(name)
    for bad in (
        None,
        good[:-1],
        good.ravel(),
        good * np.nan,
        good * 0,
        good.astype(str),
        good.astype(int) * 10**6,
    ):
        with pytest.raises(InputError, match="damaged"):
            mesh_from_arrays(arrays if bad is None else arrays | {name: bad}, None)


def test_bad_levels_are_refused_before_anything_is_allocated():
    mesh = SPHERE
    for levels, message in [
        (np.ones(80), "integer"),
        (np.ones(3, int), "80 cells"),
        (np.full(80, 10**9), "too large"),
    ]:
        with pytest.raises(InputError, match=message):
            refine(mesh, levels)
    with pytest.raises(InputError, match="too small"):
        for _ in range(20):
            mesh = refine(mesh, 3 * (mesh.cells == 0).any(axis=1))

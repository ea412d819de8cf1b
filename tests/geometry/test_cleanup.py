"""The clean-up of (vertices, faces) arrays."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jscft.core.errors import InputError
from jscft.geometry.repair.cleanup import clean

CUBE = np.array([[x, y, z] for x in (0, 1) for y in (0, 1) for z in (0, 1)], float)
QUADS = np.array(
    [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
)
SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], float)


def topology(result):
    return result.mesh.euler_characteristic, result.mesh.boundary_loops, result.mesh.components


def sheet(function, rows, columns):
    u, v = np.meshgrid(np.linspace(0, 1, rows), np.linspace(0, 1, columns), indexing="ij")
    index = np.arange(rows * columns).reshape(rows, columns)
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1)
    return np.stack(function(u, v), axis=-1).reshape(-1, 3), quads.reshape(-1, 4)


def globe(u, v, kind=np.float64):
    theta, phi = (np.pi * u).astype(kind), (2 * np.pi * v).astype(kind)
    return np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)


def test_a_clean_mesh_is_unchanged():
    result = clean(SQUARE[:, :2], [[0, 1, 2], [0, 3, 2]])
    assert (result.repairs, result.midpoints, result.area) == ((), None, 1)
    assert result.mesh.cells.tolist() == [[0, 1, 2], [0, 3, 2]]
    assert np.array_equal(result.mesh.vertices, SQUARE)


def test_each_repair_is_reported():
    faces = [*QUADS[:5].tolist(), [1, 5, 8, 3], [2, 3, 1, 0], [0, 0, 1], [4, 5]]
    result = clean([*CUBE, CUBE[7], [np.nan, 0, 0]], faces)
    assert (result.area, topology(result)) == (6, (2, 0, 1))
    assert result.repairs == (
        "Dropped 1 unused point.",
        "Welded 1 point onto others at the same place.",
        "Removed 2 degenerate faces.",
        "Removed 1 repeated face.",
        "Cut 6 polygons into triangles.",
    )


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_seam_and_poles_of_a_globe_close(kind):
    result = clean(*sheet(lambda u, v: globe(u, v, kind), 21, 41))
    assert topology(result) == (2, 0, 1)
    assert len(result.mesh.vertices) == 19 * 40 + 2


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("rounding", [np.float32, np.vectorize(lambda x: float(f"{x:.6g}"))])
def test_facets_that_were_rounded_apart_are_welded(rounding, scale):
    vertices, quads = sheet(globe, 9, 13)
    corners = (vertices[quads].reshape(-1, 3) + 0.3) * scale
    noise = 1e-7 * np.random.default_rng(0).uniform(-1, 1, corners.shape)
    corners = rounding(corners * (1 + noise))
    assert topology(clean(corners, np.arange(len(corners)).reshape(-1, 4))) == (2, 0, 1)


def test_close_vertices_stay_distinct():
    squares = np.vstack([SQUARE, SQUARE + np.array([1 + 1e-5, 0, 0])])
    assert topology(clean(squares, [[0, 1, 2, 3], [4, 5, 6, 7]])) == (2, 2, 2)
    cubes = np.vstack([CUBE, CUBE + np.array([1 + 1e-9, 0, 0])])
    assert topology(clean(cubes, np.vstack([QUADS, QUADS + 8]))) == (4, 0, 2)
    graded = clean(*sheet(lambda u, v: (u**9, v**9, 0 * u), 8, 8))
    assert len(graded.mesh.vertices) == 64


@pytest.mark.parametrize("shift", [(1, 1, 1), (1, 1, 0), (1, 0, 0)])
def test_indexed_parts_that_touch_stay_apart(shift):
    result = clean([*CUBE, *(CUBE + shift)], [*QUADS, *(QUADS + 8)])
    assert (result.area, topology(result)) == (12, (4, 0, 2))


def test_moebius_strip():
    def strip(u, v):
        radius = 2 + (v - 0.5) * np.cos(np.pi * u)
        return (
            radius * np.cos(2 * np.pi * u),
            radius * np.sin(2 * np.pi * u),
            (v - 0.5) * np.sin(np.pi * u),
        )

    assert topology(clean(*sheet(strip, 20, 3))) == (0, 1, 1)


@pytest.mark.parametrize("size", [4, 5, 9, 200])
def test_concave_polygons_are_covered_once(size):
    random = np.random.default_rng(size)
    radii = random.uniform(0.1, 1, (20, size))
    angles = 2 * np.pi * np.arange(size) / size
    heights = 0 * radii + np.arange(20)[:, None]
    flat = np.stack([radii * np.cos(angles), radii * np.sin(angles), heights], axis=-1)
    turned = flat.reshape(-1, 3) @ np.linalg.qr(random.normal(size=(3, 3)))[0]
    result = clean(turned, np.arange(20 * size).reshape(20, size))
    area = np.sum(radii * np.roll(radii, 1, axis=1)) * np.sin(angles[1]) / 2
    assert result.area == pytest.approx(area, rel=1e-12)
    assert topology(result) == (20, 20, 20)


def test_polygon_with_a_bridge_to_a_hole():
    result = clean(
        [*(3 * SQUARE), *(SQUARE + np.array([1, 1, 0]))], [[0, 1, 2, 3, 0, 4, 7, 6, 5, 4]]
    )
    assert (result.area, topology(result)) == (8, (0, 2, 1))


def test_corners_on_a_straight_side_are_kept():
    result = clean([[0, 0], [1, 0], [2, 0], [3, 0], [3, 1], [0, 1]], [range(6)])
    assert (result.area, len(result.mesh.cells)) == (3, 4)
    assert result.mesh.cell_areas.min() == 0.5


def test_quads_around_a_vertex_with_two_faces():
    vertices = [[0, 0, 0], [1, 0, 1], [2, 0, 0], [1, 1, 0], [1, -1, 0]]
    result = clean(vertices, [[0, 1, 2, 3], [0, 4, 2, 1]])
    assert (len(result.mesh.cells), topology(result)) == (4, (1, 1, 1))


def test_flat_triangles_at_a_t_junction_leave_no_slit():
    vertices = [[0, 0], [3, 0], [1, 0], [2, 0], [1, 1], [1, -1]]
    result = clean(vertices, [[0, 1, 5], [0, 2, 4], [2, 3, 4], [3, 1, 4], [0, 1, 2], [2, 1, 3]])
    assert (result.area, topology(result)) == (3, (1, 1, 1))
    assert result.mesh.cell_areas.min() == 0.5


def test_a_stray_flat_triangle_is_dropped():
    assert topology(clean([*CUBE, [0, 0, 0.5]], [*QUADS, [0, 8, 1]])) == (2, 0, 1)


@pytest.mark.parametrize(
    ("vertices", "faces", "message"),
    [
        (
            CUBE,
            [[0, 1, 2], [0, 1, 4], [0, 1, 6]],
            r"3 faces meet at the edge from \(0, 0, 0\) to \(0, 0, 1\)",
        ),
        (CUBE, [[7, 1, 2], [7, 4, 5]], r"pinched at the vertex \(1, 1, 1\)"),
        (CUBE[[0, 1, 2, 0, 1, 4, 0, 1, 6]], np.arange(9).reshape(3, 3), "3 faces meet"),
        (CUBE, [[0, 1, 2], [0, 1, 8]], "Face 2 of 2 has the vertex index 8"),
        (CUBE, [[0, 1, -1]], "out of range"),
        (CUBE, [[0, 1, 2.5]], "whole numbers"),
        (CUBE, [0, 1, 2], "lists of vertex indices"),
        (CUBE, [], "no faces"),
        (0 * CUBE, QUADS, "no faces"),
        ([[0, 0], [1, np.inf], [0, 1]], [[0, 1, 2]], "Vertex 2 of 3 .* finite"),
        (CUBE.T, QUADS, "shape"),
        ([[0, 0], [1]], QUADS, "real numbers"),
    ],
)
def test_refusals(vertices, faces, message):
    with pytest.raises(InputError, match=message):
        clean(vertices, faces)


@pytest.mark.filterwarnings("error")
@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.tuples(*[st.integers(0, 2)] * 3), min_size=8, max_size=8),
    st.lists(st.lists(st.integers(0, 7), max_size=7), max_size=6),
)
def test_any_faces_are_refused_or_become_a_surface(vertices, faces):
    with contextlib.suppress(InputError):
        mesh = clean(vertices, faces).mesh
        assert mesh.cell_areas.min() > 0
        assert np.bincount(mesh.cell_edges.ravel()).max() <= 2
        assert len(np.unique(np.sort(mesh.cells), axis=0)) == len(mesh.cells)

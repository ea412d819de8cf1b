import numpy as np
import pytest
from scipy.spatial import ConvexHull, KDTree

from jscft.analysis.geodesics import nearest_source
from jscft.analysis.pattern import find_pattern
from jscft.analysis.tiling import tile
from jscft.analysis.voronoi import voronoi
from jscft.geometry.mesh import Mesh


def cells_of(space, sites):
    return voronoi(tile(space).mesh, np.array(sites, float), KDTree(space.nodes).query(sites)[1])


def test_distances_are_geodesic_in_every_direction(sheet, sphere):
    source = np.array([[5.03, 3.9, 0]])
    distances = nearest_source(tile(sheet).mesh, source, KDTree(sheet.nodes).query(source)[1])[1]
    assert distances == pytest.approx(np.linalg.norm(sheet.nodes - source, axis=1), abs=5e-3)
    distances = nearest_source(tile(sphere).mesh, sphere.nodes[[77]], np.array([77]))[1]
    angles = np.arccos((sphere.nodes @ sphere.nodes[77] / 3.56**2).clip(-1, 1))
    assert distances == pytest.approx(3.56 * angles, rel=0.02, abs=1e-6)


def test_neighbours_on_a_sphere_are_those_of_the_convex_hull(sphere):
    height, turn = 1 - (2 * np.arange(14) + 1) / 14, np.pi * (3 - np.sqrt(5)) * np.arange(14)
    sites = 3.56 * np.stack(
        [np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height], 1
    )
    assert (
        cells_of(sphere, sites).neighbours.tolist()
        == np.bincount(ConvexHull(sites).simplices.ravel()).tolist()
    )


@pytest.mark.parametrize(
    ("surface", "euler"), [("sphere", 2), ("torus", 0), ("sheet", 1), ("moebius", 0)]
)
def test_charges_sum_to_six_times_the_euler_characteristic(request, surface, euler):
    mesh, rng = tile(request.getfixturevalue(surface)).mesh, np.random.default_rng(1)
    for count in (1, 2, 3, 7, 40, 500):
        roots = rng.choice(len(mesh.vertices), count, replace=False)
        assert voronoi(mesh, mesh.vertices[roots], roots).charges.sum() == 6 * euler


def test_charges_on_a_surface_with_holes(torus):
    holed = Mesh(torus.mesh.vertices, np.delete(torus.mesh.cells, [5, 301], axis=0))
    for roots in ([0], [3, 90], list(range(0, 250, 11))):
        assert voronoi(holed, holed.vertices[roots], np.array(roots)).charges.sum() == -12


def test_four_fold_junctions_are_split(sphere):
    cube = 3.56 / np.sqrt(3) * np.array(np.meshgrid(*[[-1, 1]] * 3)).reshape(3, -1).T
    cells = cells_of(sphere, cube)
    assert cells.charges.sum() == 12
    assert set(cells.neighbours) <= {3, 4, 5, 6}


@pytest.mark.parametrize("count", [1, 2, 4])
def test_a_cell_that_meets_itself_round_a_torus_is_a_hexagon(torus, count):
    turn = 2 * np.pi * np.arange(count) / count + 0.1
    cells = cells_of(torus, 5.5 * np.stack([np.cos(turn), np.sin(turn), 0 * turn], axis=1))
    assert cells.neighbours.tolist() == [6] * count


def test_a_hexagonal_lattice_has_charge_only_at_the_rim(sheet, spots):
    centres = [
        (3 * column + 1.5 * (row % 2), 8 / 3 * row, 0)
        for row in range(4)
        for column in range(5 - row % 2)
    ]
    pattern = find_pattern(sheet, spots(sheet, centres, 0.8))
    summary, cells = pattern.summary(), pattern.cells
    assert (summary["domains"], summary["defects"], summary["total_charge"]) == (18, 0, 6)
    assert summary["neighbour_counts"] == {"6": 5}
    assert (cells.charges == 4 - cells.neighbours)[cells.at_rim].all()


def test_spots_on_a_one_sided_surface(moebius, spots):
    turn = 2 * np.pi * np.arange(8) / 8
    pattern = find_pattern(
        moebius, spots(moebius, 5 * np.stack([np.cos(turn), np.sin(turn), 0 * turn], axis=1), 1.0)
    )
    assert pattern.cells.neighbours.tolist() == [2] * 8
    assert pattern.cells.charges.tolist() == [0] * 8
    assert 0 <= pattern.curvatures[0].min() <= pattern.curvatures[0].max() < 0.5
    # A ruled surface that twists by half the angle it turns has K = −1/(2ρ)² along its middle.
    assert pattern.domains.gaussian_curvatures == pytest.approx(-0.01, rel=0.2)

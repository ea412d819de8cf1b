import json

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from jscft.analysis.pattern import analyse, find_pattern, same_pattern
from jscft.core.errors import InputError
from jscft.fem.space import Space
from jscft.geometry.mesh import Mesh
from jscft.geometry.surfaces.sphere import Sphere, icosahedron_vertices
from jscft.geometry.surfaces.torus import Torus

R = 3.56


def test_twelve_spots_have_five_neighbours_each(solution):
    pattern = analyse(solution)
    summary = json.loads(json.dumps(pattern.summary(), allow_nan=False))
    assert (summary["pattern"], summary["domains"], summary["total_charge"]) == ("spots", 12, 12)
    assert summary["neighbour_counts"] == {"5": 12}
    for row in summary["domain_table"]:
        # A cap within a chord r of its pole has the area πr² on any sphere.
        assert row["area"] == pytest.approx(np.pi, rel=1e-2)
        assert row["mean_curvature"] == pytest.approx(1 / R, rel=1e-4)
        assert row["gaussian_curvature"] == pytest.approx(1 / R**2, rel=1e-4)
    nodal = pattern.nodal()
    assert all(values.shape == (solution.space.dofs,) for values in nodal.values())
    assert ((nodal["domain"] >= 0) == (solution.densities[0] > 0.5)).all()
    assert (nodal["charge"] == 1).all()


def test_centres_lie_between_nodes_and_rotation_keeps_the_pattern(solution, sphere, spots):
    centres = Rotation.from_rotvec([0.3, 0.5, 0.2]).apply(R * icosahedron_vertices())
    turned = find_pattern(sphere, spots(sphere, centres, 1.0))
    assert (
        np.linalg.norm(turned.domains.centres[:, None] - centres, axis=2).min(axis=0).max() < 2e-3
    )
    assert np.linalg.norm(turned.domains.centres, axis=1) == pytest.approx(R, abs=1e-5)
    assert same_pattern(turned, analyse(solution))
    assert not same_pattern(turned, find_pattern(sphere, spots(sphere, centres[1:], 1.0)))
    assert not same_pattern(turned, find_pattern(sphere, spots(sphere, centres, 1.0)[::-1]))


def test_equal_counts_with_other_charges_are_another_pattern(sphere, spots):
    turn = 2 * np.pi * np.arange(5) / 5
    pyramid = np.vstack([np.stack([np.cos(turn), np.sin(turn), 0 * turn], axis=1), [0, 0, 1]])
    octahedron = np.vstack([np.eye(3), -np.eye(3)])
    first, second = (
        find_pattern(sphere, spots(sphere, R * centres, 0.8)) for centres in (pyramid, octahedron)
    )
    assert len(first.domains) == len(second.domains) == 6
    assert not same_pattern(first, second)


def test_lengths_and_areas_converge_at_second_order(melt):
    errors = []
    for size in (1.6, 0.4):
        space = Space(Sphere(R).mesh(size), 3).on_host()
        cap = find_pattern(space, melt((space.nodes @ [0.36, 0.48, 0.8] - 2) / 4)).domains
        length, area = 2 * np.pi * np.sqrt(R**2 - 4), 2 * np.pi * R * (R - 2)
        errors.append(
            [space.dofs**-0.5, abs(cap.interface_lengths[0] - length), abs(cap.areas[0] - area)]
        )
    change = np.log(np.divide(*errors))
    assert change[1:] / change[0] == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(("f", "domains"), [(0.2, 0), (0.5, 0), (0.7, 1)])
def test_noise_makes_no_domains(sphere, f, domains):
    density = f + 1e-3 * np.random.default_rng(0).uniform(-1, 1, sphere.dofs)
    summary = find_pattern(sphere, [density, 1 - density]).summary()
    assert (summary["pattern"], summary["domains"]) == ("uniform", domains)
    assert not {"interface_length", "total_charge"} & set(summary)
    json.dumps(summary, allow_nan=False)


@pytest.mark.parametrize(
    ("surface", "level", "kind", "domains"),
    [
        ("sphere", lambda x, y, z: np.cos(2.5 * z), "rings", 3),
        ("sphere", lambda x, y, z: np.cos(7 * np.arccos(z.clip(-R, R) / R)), "rings", 4),
        ("sphere", lambda x, y, z: 1 - abs(z), "rings", 1),
        ("sphere", lambda x, y, z: 0.7 - np.min(np.abs([x, y, z]), axis=0), "inverse spots", 1),
        ("sphere", lambda x, y, z: np.minimum(0.5 - abs(z), x), "stripes", 1),
        ("sphere", lambda x, y, z: 0.05 * z - 0.5, "modulated", 0),
        ("torus", lambda x, y, z: np.sin(5 * np.arctan2(y, x)), "rings", 5),
        ("torus", lambda x, y, z: np.maximum(z - 0.5, 0.8 - abs(x)), "connected stripes", 1),
        ("sheet", lambda x, y, z: np.cos(np.pi * x / 2), "stripes", 4),
        ("sheet", lambda x, y, z: 5 - x, "stripes", 1),
        ("sheet", lambda x, y, z: np.cos(np.pi * x / 2) + np.cos(np.pi * y / 2) - 0.7, "spots", 12),
        (
            "sheet",
            lambda x, y, z: np.maximum(np.cos(np.pi * x / 2) + np.cos(np.pi * y / 2) - 0.7, x - 11),
            "mixed",
            10,
        ),
    ],
)
def test_kinds(request, melt, surface, level, kind, domains):
    space = request.getfixturevalue(surface)
    pattern = find_pattern(space, melt(level(*space.nodes.T)))
    assert (pattern.kind, len(pattern.domains)) == (kind, domains)
    assert pattern.domains.areas.sum() + pattern.gaps.areas.sum() == pytest.approx(
        space.area, rel=1e-12
    )
    nearest = np.linalg.norm(space.nodes[:, None] - pattern.domains.centres, axis=2).argmin(axis=0)
    assert pattern.domains.labels[nearest].tolist() == list(range(domains))
    json.dumps(pattern.summary(), allow_nan=False)


def test_inverse_spots_carry_the_charges(solution):
    summary = find_pattern(solution.space, solution.densities[::-1]).summary()
    assert (summary["domains"], summary["gaps"], summary["neighbour_counts"]) == (1, 12, {"5": 12})


def test_a_mixture_counts_where_a_exceeds_each_other_monomer(solution):
    inside = solution.densities[0]
    densities = [0.4 - 0.1 * inside, 0.2 + 0.2 * inside, 0.4 - 0.1 * inside]
    assert len(find_pattern(solution.space, densities, ["0", "A", "C"]).domains) == 12
    noise = 1e-6 * np.random.default_rng(0).normal(size=len(inside))
    tied = find_pattern(solution.space, [densities[0] + noise, *densities[1:]], ["P", "Q", "S"])
    assert (tied.monomer, len(tied.domains)) == ("P", 0)


def test_components_are_analysed_apart(spots):
    one = Sphere(R).mesh(1.0)
    vertices = np.vstack([one.vertices + np.array([9 * copy, 0, 0]) for copy in range(3)])
    cells = np.vstack([one.cells + copy * len(one.vertices) for copy in range(3)])
    space = Space(Mesh(vertices, cells), 2).on_host()
    centres = R * icosahedron_vertices()
    density = spots(space, np.vstack([centres, centres + np.array([9, 0, 0])]), 1.0)[0]
    density[space.nodes[:, 0] > 14] = 0.5 + 2e-3 * np.sin(
        9 * space.nodes[space.nodes[:, 0] > 14, 2]
    )
    pattern = find_pattern(space, [density, 1 - density])
    assert pattern.summary()["neighbour_counts"] == {"5": 24}
    assert ((pattern.nodal()["voronoi_cell"] < 0) == (space.nodes[:, 0] > 14)).all()


def test_curvature_of_a_torus_converges_whatever_the_winding(spots):
    errors = []
    for size in (0.68, 0.34):
        mesh = Torus((4.0, 1.5)).mesh(size)
        cells = mesh.cells.copy()
        cells[::3] = cells[::3, ::-1]
        space = Space(Mesh(mesh.vertices, cells, mesh.surface), 3).on_host()
        pattern = find_pattern(space, spots(space, [[5.5, 0, 0], [-2.5, 0, 0]], 0.4))
        rho = np.hypot(*space.nodes.T[:2])
        tube, ring = 1 / 1.5, (rho - 4) / (1.5 * rho)
        errors.append(abs(pattern.curvatures - [(tube + ring) / 2, tube * ring]).max(axis=1))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)
    assert errors[1].max() < 4e-3
    assert sorted(pattern.domains.gaussian_curvatures) == pytest.approx(
        [-1 / 3.75, 1 / 8.25], rel=0.05
    )


def test_flat_cells_bend_at_their_edges(melt):
    space = Space(Sphere(R).mesh(0.4), 1).on_host()
    cap = find_pattern(space, melt(space.nodes[:, 2] - 2)).domains
    assert [*cap.mean_curvatures, *cap.gaussian_curvatures] == pytest.approx(
        [1 / R, 1 / R**2], rel=0.02
    )
    corners = R * icosahedron_vertices()
    solid = Space(Mesh(corners, ConvexHull(corners).simplices), 4)
    whole = find_pattern(solid, melt(np.ones(solid.dofs))).domains
    assert whole.gaussian_curvatures * whole.areas == pytest.approx(4 * np.pi, rel=1e-12)


def test_unusable_densities_are_refused(sphere):
    with pytest.raises(InputError, match="row for each monomer"):
        find_pattern(sphere, np.ones(sphere.dofs))
    with pytest.raises(InputError, match="not finite"):
        find_pattern(sphere, np.full((2, sphere.dofs), np.nan))

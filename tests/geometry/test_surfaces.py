"""Surfaces given by formulas: their meshes, their projections and their refusals."""

import signal
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jscft.core.errors import InputError, ResultWarning
from jscft.fem.element import Lagrange
from jscft.geometry.curving import lift
from jscft.geometry.surfaces.cap import Cap
from jscft.geometry.surfaces.ellipsoid import Ellipsoid
from jscft.geometry.surfaces.graph import Graph
from jscft.geometry.surfaces.level_set import LevelSet
from jscft.geometry.surfaces.named import Heart, Parabolic, Quartics, Saddle, Squared
from jscft.geometry.surfaces.rectangle import Rectangle
from jscft.geometry.surfaces.sphere import Sphere
from jscft.geometry.surfaces.torus import Torus

BOX = [[-3, 3]] * 3


def ball(x, y, z):
    return x**2 + y**2 + z**2 - 4


def curved_areas(mesh, degree):
    """Each cell's area, after checking that its normal never turns against the flat cell's."""
    element, count = Lagrange(degree), len(mesh.cells)
    nodes = lift(
        mesh, np.arange(count).repeat(len(element.nodes)), np.tile(element.nodes, (count, 1))
    )
    tangents = np.einsum(
        "cnx,qna->acqx", nodes.reshape(count, -1, 3), element.rule_gradients, optimize=True
    )
    normals, (a, b, c) = np.cross(*tangents), mesh.vertices[mesh.cells.T]
    assert np.einsum("cqx,cx->cq", normals, np.cross(b - a, c - a)).min() > 0
    return np.linalg.norm(normals, axis=-1) @ element.rule[1]


@pytest.mark.parametrize(
    ("surface", "euler", "loops"),
    [
        (Squared().scaled(2), 2, 0),
        (Quartics(), -8, 0),
        (Heart().scaled(2), 2, 0),
        (Saddle().scaled(3), 1, 1),
        (Torus((3.0, 1.0)), 0, 0),
        (Torus((2.0, 1.8)), 0, 0),
        (Ellipsoid((0.6, 1.0, 4.0)), 2, 0),
        (Cap(2.0, 2.8), 1, 1),
    ],
)
def test_topology_angles_and_no_folds(surface, euler, loops, capfd):
    mesh = surface.mesh(0.5)
    assert (mesh.euler_characteristic, mesh.boundary_loops, mesh.components) == (euler, loops, 1)
    assert mesh.surface is surface
    assert mesh.angles.min() >= 20
    np.testing.assert_allclose(surface.project(mesh.vertices), mesh.vertices, atol=1e-12)
    areas = [curved_areas(mesh, degree).sum() for degree in range(1, 7)]
    assert areas[3] == pytest.approx(areas[5], rel=1e-4)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "surface", [Quartics().scaled(4), Saddle().scaled(5), Ellipsoid((3, 4, 5)), Torus((4, 2))]
)
def test_cells_have_the_asked_size(surface):
    mesh = surface.mesh(0.5)
    assert len(mesh.cells) * np.sqrt(3) / 4 * 0.5**2 == pytest.approx(
        mesh.cell_areas.sum(), rel=0.15
    )


@pytest.mark.parametrize(
    ("surface", "area"),
    [
        (Parabolic().scaled(4), 16 * np.pi / 6 * (5**1.5 - 1)),
        (Torus((3.5, 1.25)), 4 * np.pi**2 * 3.5 * 1.25),
        (Ellipsoid((2, 2, 3)), 8 * np.pi * (1 + 4.5 / np.sqrt(5) * np.arcsin(np.sqrt(5) / 3))),
        (Graph(lambda x, y: jnp.cosh(x), box=[[-1, 2], [0, 2]]), 2 * (np.sinh(2) + np.sinh(1))),
    ],
)
def test_area(surface, area):
    assert curved_areas(surface.mesh(0.3), 4).sum() == pytest.approx(area, rel=1e-7)


def test_two_components_of_a_level_set():
    mesh = LevelSet(lambda x, y, z: (x**2 - 3) ** 2 + 4 * (y**2 + z**2) - 4, BOX).mesh(0.6)
    assert (mesh.components, mesh.euler_characteristic) == (2, 4)


@pytest.mark.parametrize(("surface", "spread"), [(Squared(), 0.25), (Quartics(), 0.04)])
def test_projection_from_afar_stays_near(surface, spread):
    rng = np.random.default_rng(0)
    on = surface.mesh(0.4).vertices.repeat(10, axis=0)
    points = on + rng.uniform(-spread, spread, on.shape)
    projected = surface.project(points)
    assert np.abs(surface.equation(*projected.T)).max() < 1e-13
    assert np.linalg.norm(projected - on, axis=1).max() < 4 * spread


def test_meshes_repeat_within_and_between_processes():
    code = "import jscft as js; print(js.Ellipsoid((1, 2, 3)).mesh(0.6).vertices.tobytes().hex())"
    other = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.strip()
    for _ in range(2):
        assert Ellipsoid((1, 2, 3)).mesh(0.6).vertices.tobytes().hex() == other


def test_ctrl_c_still_raises_after_meshing():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        Cap(2.0).mesh(1.0)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize(
    ("small", "large"),
    [
        (Sphere(1), Sphere(2)),
        (Rectangle((1, 2)), Rectangle((2, 4))),
        (Torus((2, 1)), Torus((4, 2))),
    ],
)
def test_scaling_gives_the_larger_mesh(small, large):
    np.testing.assert_array_equal(small.scaled(2).mesh(0.5).vertices, large.mesh(0.5).vertices)


def test_a_new_surface_sees_a_changed_closure():
    def equation(x, y, z):
        return x**2 + y**2 + z**2 - radius**2

    for radius in (1.0, 2.0):
        np.testing.assert_allclose(
            LevelSet(equation, BOX).project(np.array([[1.5, 0, 0]])), [[radius, 0, 0]]
        )


@pytest.mark.parametrize(
    ("surface", "message"),
    [
        (LevelSet(ball, [[3, 4]] * 3), "misses the box"),
        (LevelSet(ball, [[-3, 3], [-3, 3], [-3, 1]]), "cut by the box, at z = 1"),
        (LevelSet(ball, [[3, -3]] * 3), "low < high"),
        (LevelSet(lambda x, y, z: jnp.sqrt(x) + y + z, BOX), "not finite"),
        (LevelSet(lambda x, y, z: np.sin(x), BOX), "jax.numpy"),
        (LevelSet(lambda x, y, z: x**4 / 4 - x**2 + y**2 + z**2, BOX), "singular"),
        (Graph(lambda x, y: jnp.log(x), radius=1), "not finite"),
        (Graph(lambda x, y: 1 / (x - 0.123), radius=3), "singular"),
        (Graph(lambda x, y: jnp.sqrt(jnp.abs(9 - x**2 - y**2)), radius=3), "singular"),
        (Torus((1, 2)), "crosses itself"),
        (Ellipsoid((1, 2)), "3 numbers"),
        (Ellipsoid((1, 2, -1)), "positive"),
        (Cap(1, 90), "radians"),
        (Heart().scaled(0), "scale"),
        *[
            (s.scaled(1e5), "scale")
            for s in (Heart(), Parabolic(), Saddle(), Cap(1), Torus((2, 1)), Torus((2, 1.9)))
        ],
    ],
)
def test_refusals(surface, message):
    with pytest.raises(InputError, match=message):
        surface.mesh(0.5)


@pytest.mark.parametrize(
    ("surface", "size"), [(Sphere(0.004), 0.5), (Cap(1).scaled(0.004), 0.5), (Sphere(400), 100)]
)
def test_odd_scale_gets_a_hint(surface, size):
    with pytest.warns(ResultWarning, match="scale"):
        surface.mesh(size)


@pytest.mark.parametrize(
    ("surface", "text"),
    [
        (Sphere(np.float64(3.56)), "Sphere(radius=3.56)"),
        (Torus(np.array([4, 1.5])), "Torus(radii=(4, 1.5))"),
        (Cap(2.0, 1.0).scaled(3), "Cap(radius=2, angle=1).scaled(3)"),
        (LevelSet(ball, BOX), "LevelSet(equation=<ball>, box=((-3, 3), (-3, 3), (-3, 3)))"),
        (Heart(), "Heart()"),
    ],
)
def test_a_repr_is_short_and_shows_values(surface, text):
    assert repr(surface) == text


def test_a_repr_shows_tracers():
    texts = []
    jax.eval_shape(lambda radius: texts.append(repr(Torus((4.0, radius)))), 1.0)
    assert texts == ["Torus(radii=(4, <traced>))"]

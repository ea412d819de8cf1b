import numpy as np
import pytest

import jscft as js
from jscft.analysis.pattern import find_pattern


def on_sphere(size, degree=2, f=0.2):
    return js.Problem(js.Space(js.Sphere(3.56).mesh(size), degree), js.Diblock(25, f))


def pattern_of(problem, fields):
    a = 0.5 + fields.minus / 25
    return find_pattern(problem.space, np.stack([a, 1 - a]), ("A", "B"))


def test_a_seed_gives_one_pattern_on_any_mesh():
    coarse, fine = on_sphere(0.9, 3), on_sphere(0.4)
    # The icosahedron's corners are the first nodes of every mesh of a sphere.
    first, second, other = (
        js.starts.random(*pair).minus[:12] for pair in ((coarse, 3), (fine, 3), (fine, 4))
    )
    np.testing.assert_allclose(first, second, atol=1e-12)
    assert np.abs(first - other).max() > 1


@pytest.mark.parametrize("count", [1, 7, 20])
def test_spots_are_as_many_as_asked(count):
    problem = on_sphere(0.4)
    assert pattern_of(problem, js.starts.spots(problem, count)).summary()["domains"] == count


def test_twelve_spread_spots_have_five_neighbours_each():
    problem = on_sphere(0.4)
    assert pattern_of(problem, js.starts.spots(problem, 12)).summary()["neighbour_counts"] == {
        "5": 12
    }


def test_icosahedral_spots_and_rings():
    problem = on_sphere(0.4)
    assert pattern_of(problem, js.starts.icosahedral(problem)).summary()["domains"] == 12
    even = on_sphere(0.4, f=0.5)
    assert (
        pattern_of(even, js.starts.stripes(even)).summary()["domains"] == 4
    )  # three periods from pole to pole


def test_densities_must_name_every_monomer():
    with pytest.raises(js.InputError, match="each of A, B"):
        js.starts.from_densities(on_sphere(2.0), {"A": 1.0})

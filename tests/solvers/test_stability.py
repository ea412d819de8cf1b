import numpy as np
import pytest

import jscft as js


def leibler_curvature(chi_n, f, k_squared):
    def debye(share):
        return 2 * (share * k_squared + np.exp(-share * k_squared) - 1) / k_squared**2

    aa, bb = debye(f), debye(1 - f)
    ab = (debye(1) - aa - bb) / 2
    return 2 / chi_n - 4 * (aa * bb - ab**2) / debye(1)


@pytest.fixture(scope="module")
def sphere():
    """The waves of l = 2 have the wave number at which the symmetric melt first turns unstable."""
    return js.Space(js.Sphere(np.sqrt(6 / 3.785)).mesh(0.75), 4)


@pytest.mark.parametrize(("chi_n", "stable"), [(10.45, True), (10.55, False)])
def test_the_uniform_melt_follows_leibler(sphere, chi_n, stable):
    problem = js.Problem(sphere, js.Diblock(chi_n, 0.5))
    found = js.stability(js.solve(problem, js.starts.from_fields(problem, 0.0)), 6)
    levels = sorted(
        leibler_curvature(chi_n, 0.5, n * (n + 1) * 3.785 / 6)
        for n in range(1, 6)
        for _ in range(2 * n + 1)
    )
    assert found.converged and found.stable == stable
    np.testing.assert_allclose(found.curvatures, levels[:6], atol=5e-6)
    assert f"{found.verdict!r}, curvatures=[{found.curvatures[0]:.4g}, " in repr(found)
    assert len(repr(found)) < 120


def test_an_unstable_state_is_left_for_a_minimum_whose_rotations_do_not_count(sphere):
    problem = js.Problem(sphere, js.Diblock(13, 0.5))
    melt = js.solve(problem, js.starts.from_fields(problem, 0.0))
    ordered = js.solve(problem, js.stability(melt, 6).leave(), tolerance=1e-4)
    found = js.stability(ordered, 6)
    assert ordered.converged and ordered.H < melt.H - 0.01
    assert found.stable and found.curvatures[0] > 1e-3


def test_an_unconverged_state_has_no_stability(lamellae):
    early = js.solve(lamellae.problem, js.starts.stripes(lamellae.problem), max_evaluations=2)
    with pytest.raises(js.InputError, match="Only a converged"):
        js.stability(early)


def test_crowded_curvatures_are_resolved_until_their_sign_is_certain():
    """On a long strip just above the spinodal, a few of many waves near Leibler's are unstable."""
    length, chi_n = 60.0, 10.497
    problem = js.Problem(js.Space(js.Rectangle((length, 0.5)).mesh(0.5), 4), js.Diblock(chi_n, 0.5))
    melt = js.solve(problem, js.starts.from_fields(problem, 0.0))
    lowest = leibler_curvature(chi_n, 0.5, (np.pi * np.arange(1, 100) / length) ** 2).min()
    found = js.stability(melt, 1)
    assert found.verdict == "unstable" and lowest - 2e-6 < found.curvatures[0] < -1e-6
    hurried = js.stability(melt, 1, max_evaluations=8)
    assert hurried.verdict == "undecided" and not hurried.stable

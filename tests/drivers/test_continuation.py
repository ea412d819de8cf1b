"""Continuation, and the cheap first stage of a cold start."""

from dataclasses import replace

import numpy as np
import pytest

import jscft as js
from jscft.drivers import arrangement


def test_a_pattern_is_followed_past_a_melt_and_through_halved_steps(strip):
    def problem_at(chi_n):
        return js.Problem(strip, js.Diblock(chi_n, 0.5))

    visited = []

    def timid(problem, fields):
        """Fails if χN jumps by more than 6 from the last pattern."""
        chi_n = float(problem.polymer.chi_n)
        last = max((value for value, held in visited if held), default=15)
        solution = js.solve(problem, fields)
        visited.append((chi_n, 11 < chi_n <= last + 6))
        return solution if chi_n <= last + 6 else replace(solution, status=js.Status.DIVERGED)

    melt, first, last = js.follow(
        problem_at, [5, 15, 25], js.starts.stripes(problem_at(5)), solver=timid
    )
    assert [value for value, _ in visited] == [5, 15, 25, 20, 25]
    assert np.ptp(melt.densities[0]) < 1e-4 and float(first.H) == pytest.approx(
        -0.32067458, abs=5e-6
    )
    direct = js.solve(problem_at(25), js.starts.stripes(problem_at(25)))
    assert last.converged and float(last.H) == pytest.approx(float(direct.H), abs=1e-10)


def test_the_continuation_can_be_switched_off(strip):
    problem = js.Problem(strip, js.Diblock(45, 0.5))
    start = js.starts.from_fields(problem, lambda x, y, z: 3 * np.cos(1.7 * x) + 8)
    for continuation in (True, False):
        first = js.solve_adaptive(
            problem, start, continuation=continuation, progress=lambda running: True
        )
        assert (first.evaluations > 5) == continuation
    np.testing.assert_allclose(first.fields.minus, start.minus)


def test_a_cold_start_is_arranged_cheaply_and_resumes_at_its_own_degree(monkeypatch, tmp_path):
    monkeypatch.setattr(arrangement, "_FORMING", arrangement._FORMING._replace(least_saving=0))
    case = {
        "surface": {"shape": "rectangle", "lengths": [1.8568471, 0.25]},
        "mesh": {"degree": 4, "size": 0.25},
        "polymer": {"chi_n": 15, "f": 0.5},
        "initial": {"w_minus": "3 * cos(1.7 * x) + 4"},
        "adapt": {"tolerance": 3e-4},
    }
    degrees = []
    solution = js.run(case, progress=lambda running: degrees.append(running.space.degree)).solution
    assert solution.converged and float(solution.H) == pytest.approx(-0.32067458, abs=5e-6)
    assert degrees == sorted(degrees) and degrees.count(3) > degrees.count(4) > 0
    assert 1e-6 < solution.residual < 8e-5  # none was asked for, so the error in H decides
    assert js.run({**case, "solver": {"tolerance": 1e-6}}).solution.residual < 1e-6

    def interrupt(running):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        js.run(case, tmp_path, progress=interrupt)
    assert js.load(tmp_path).solution.space.degree == 3
    resumed = js.run(case, tmp_path, resume=True).solution
    assert resumed.converged and resumed.space.degree == 4

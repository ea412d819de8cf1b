"""Adaptation that finds the surface's best size too."""

import pytest

import jscft as js


def test_another_pass_on_the_same_cells_keeps_the_size_that_was_found(strip, monkeypatch):
    iteration_errors = [0.0, 1.0]

    def too_large_at_first(solution, negligible):
        parts = dict.fromkeys(["mesh", "surface", "external", "contour", "rounding"], 0.0)
        return js.ErrorEstimate(float(solution.H), parts | {"iteration": iteration_errors.pop()})

    monkeypatch.setattr("jscft.adapt.loop.estimate_error", too_large_at_first)
    problem = js.Problem(strip, js.Diblock(15, 0.5)).scaled(1.05)
    solution = js.solve_adaptive(problem, js.starts.stripes(problem), 1e-4, optimize_scale=True)
    assert solution.converged and not iteration_errors
    scaled_area = solution.scale**2 * float(problem.space.area)
    assert float(solution.space.area) == pytest.approx(scaled_area, rel=1e-12)

"""An update from outside the package, through exported names alone."""

import pytest

import jscft as js


class Momentum(js.Update):
    """Damped preconditioned steps, with a share of the step before."""

    evaluates = False

    def init(self, problem, fields):
        return 0 * fields.stacked()

    def update(self, problem, fields, state, memory):
        step = 0.5 * js.preconditioned_step(problem, state).stacked() + 0.4 * memory
        return js.Fields.unstack(step), step


def test_an_update_of_ones_own_finds_the_lamellae(strip):
    problem = js.Problem(strip, js.Diblock(15, 0.5))
    solution = js.solve(problem, js.starts.stripes(problem), Momentum())
    assert solution.converged
    assert float(solution.H) == pytest.approx(-0.32067458, abs=5e-6)

"""The shares of the tolerance that the adaptive loop gives the iteration."""

import pytest

import jscft as js
from jscft.adapt.budget import ErrorBudget
from jscft.adapt.errors.iteration import sliding_bound


@pytest.mark.parametrize(
    ("tolerance", "taken", "allowed", "negligible"),
    [
        (1e-6, 2e-7, 5.6e-7, 5.6e-7),  # most of what is left
        (1e-6, 3e-6, 1e-7, 1e-7),  # its own share, even if nothing is left
        (5e-6, 0.0, 1e-6, 1e-6),  # what is left buys no error in the sixth digit
        (1e-4, 0.0, 1e-5, 1e-6),  # its own share may, and is then measured
    ],
)
def test_the_iteration_gets_what_the_other_causes_leave(tolerance, taken, allowed, negligible):
    budget = ErrorBudget.for_tolerance(tolerance)
    assert sliding_bound(budget.residual) == pytest.approx(tolerance / 10)
    budget.loosen(taken)
    assert sliding_bound(budget.residual) == pytest.approx(allowed)
    assert budget.negligible == pytest.approx(negligible)


def test_the_users_residual_is_not_loosened():
    budget = ErrorBudget.for_tolerance_and_residual(1e-6, 1e-8)
    budget.loosen(0.0)
    assert budget.residual == 1e-8
    assert budget.negligible == 1e-9


def test_a_residual_that_proved_too_large_is_not_loosened():
    budget = ErrorBudget.for_tolerance(1e-6)
    first = budget.residual
    parts = dict.fromkeys(["mesh", "surface", "external", "contour", "rounding"], 0.0)
    budget.tighten(js.ErrorEstimate(0.0, parts | {"iteration": 2e-6}), 0.0, densities_resolved=True)
    budget.loosen(0.0)
    assert budget.residual == pytest.approx(first / 10)

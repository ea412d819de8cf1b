import numpy as np
import pytest

import jscft as js


def missing_factor(problem, fields):
    """The formula with ω₋/χN in place of 2ω₋/χN."""
    plus, minus = js.evaluate(problem, fields).gradient
    return js.Fields(plus, minus - fields.minus / problem.polymer.chi_n)


def slightly_wrong(problem, fields):
    """Off by less than a stepping sweep's own error."""
    plus, minus = js.evaluate(problem, fields).gradient
    return js.Fields(plus, (1 + 1e-5) * minus)


def uniform(space):
    return js.Fields(np.full(space.dofs, 0.7), np.full(space.dofs, -3.0))


def test_autodiff_matches_the_formulas_through_the_rational_sweep(patch, wavy):
    problem = js.Problem(patch, js.Diblock(12, 0.3), js.Rational(32))
    for fields in (wavy(patch), uniform(patch)):
        check = js.check_gradient(problem, fields)
        assert check.passed and check.formula_error < 1e-8 and "Passed" in str(check)
        assert check.taylor_order == pytest.approx(2, abs=0.05)
    wrong = js.check_gradient(problem, wavy(patch), missing_factor)
    assert not wrong.passed and wrong.formula_error > 0.01 and "FAILED" in str(wrong)


@pytest.mark.parametrize(("sweep", "order"), [(js.CrankNicolson(160), 2), (js.SDC(160), 4)])
def test_autodiff_matches_at_the_order_of_a_stepping_sweep(wavy, sweep, order):
    patch = js.Space(
        js.Rectangle((2.0, 1.5)).mesh(1.5), 2
    )  # no mode is stiff at these steps, so the order shows
    problem = js.Problem(patch, js.Diblock(12, 0.5), sweep)
    check = js.check_gradient(problem, wavy(patch))
    assert check.passed
    assert np.log2(check.formula_error / check.halved_step_error) == pytest.approx(order, abs=0.4)
    assert js.check_gradient(problem, uniform(patch)).passed
    assert not js.check_gradient(problem, wavy(patch), slightly_wrong).passed


def test_a_branched_blend_with_solvent_open_and_absent_species(patch, wavy):
    star = js.Chain(
        [("A", 0.3, 0, 1), ("A", 0.3, 0, 2), ("B", 0.01, 0, 3), ("C", 0.4, 3, 4)], phi=0.5
    )
    chains = [star, js.Chain([("D", 1.7)], mu=-1.0), js.Chain([("B", 0.2)], phi=0)]
    chi_n = {"A-B": 12, "A-C": 30, "B-C": 4, "C-D": -3}
    mixture = js.Mixture(chains, chi_n, [js.Solvent("B", 0.05, 0.1)], {"A": 1.4})
    problem = js.Problem(patch, mixture, js.Rational(40))
    check = js.check_gradient(problem, wavy(patch, 3))
    assert check.passed, check

import jax
import numpy as np
import pytest
from scipy.linalg import eigh

import jscft as js
from jscft.contour import stepping


def dense(space, matrix):
    total = np.zeros((space.dofs, space.dofs))
    np.add.at(total, (space.cell_dofs[:, :, None], space.cell_dofs[:, None, :]), matrix)
    return total


def exact_propagator(space, w, start, length):
    space = space.on_host()
    mass = dense(space, space.mass)
    rates, modes = eigh(dense(space, space.stiffness + space.potential(space.at_points(w))), mass)
    return modes @ (np.exp(-rates * length) * (modes.T @ mass @ start))


def exact_log_q(space, fields, f):
    junction = exact_propagator(space, fields.plus - fields.minus, np.ones(space.dofs), f)
    return np.log(
        space.on_host().mean(exact_propagator(space, fields.plus + fields.minus, junction, 1 - f))
    )


@pytest.mark.parametrize(
    ("sweep", "tolerance"),
    [
        (js.Rational(24, 2), 1e-9),
        (js.CrankNicolson(2000), 2e-5),
        (js.SDC(400), 1e-7),
        (js.SDC(200, panel=None), 1e-7),
    ],
)
def test_every_sweep_converges_to_the_exact_contour(patch, wavy, sweep, tolerance):
    fields, problem = wavy(patch), js.Problem(patch, js.Diblock(12, 0.3))
    state, reference = js.evaluate(problem.with_sweep(sweep), fields), js.evaluate(problem, fields)
    assert state.log_Q[0] == pytest.approx(exact_log_q(patch, fields, 0.3), abs=tolerance)
    np.testing.assert_allclose(state.densities, reference.densities, atol=max(30 * tolerance, 1e-6))


@pytest.mark.parametrize("sweep", [js.Rational(32), js.SDC(400)])
def test_propagators_along_the_contour(patch, wavy, sweep):
    fields, host = wavy(patch), patch.on_host()
    ((q, q_dagger),) = jax.device_get(
        js.propagators(js.Problem(patch, js.Diblock(12, 0.5), sweep), fields, (0, 0.37, 1))
    )
    np.testing.assert_allclose(
        q[0, 1], exact_propagator(patch, fields.plus - fields.minus, q[0, 0], 0.185), atol=1e-6
    )
    np.testing.assert_allclose([q[0, 0], q_dagger[1, -1]], 1, atol=1e-5)
    overlaps = [
        host.mean_product(a, b) for a, b in zip(np.vstack(q), np.vstack(q_dagger), strict=True)
    ]
    np.testing.assert_allclose(np.log(overlaps), exact_log_q(patch, fields, 0.5), atol=1e-6)


def test_the_rational_sweep_never_underestimates_its_error(patch, wavy):
    problem, (plus, minus), errors = js.Problem(patch, js.Diblock(12, 0.3)), wavy(patch), []
    for depth in (1, 5, 10, 20, 30):
        fields = js.Fields(depth * plus, depth * minus)
        state = js.evaluate(problem, fields)
        errors.append(abs(state.log_Q[0] - exact_log_q(patch, fields, 0.3)))
        assert errors[-1] <= state.contour_error + 1e-12
    assert errors[0] < 1e-9 and errors[-1] > 1e-6, errors  # the depths span resolved and unresolved


def test_factors_past_the_budget_are_recomputed(patch, wavy, monkeypatch):
    def final_value():
        run = jax.jit(
            lambda: js.diffuse(
                patch, js.SDC(12, panel=None), wavy(patch).minus, w=wavy(patch).plus
            )[1][-1]
        )
        return run(), run.lower().compile().memory_analysis().temp_size_in_bytes

    kept, kept_bytes = final_value()
    monkeypatch.setattr(stepping, "FACTOR_BUDGET", 0)
    recomputed, recomputed_bytes = final_value()
    np.testing.assert_allclose(recomputed, kept, atol=1e-12)
    assert recomputed_bytes < kept_bytes


def test_the_papers_grid_has_a_node_at_the_junction(patch):
    problem = js.Problem(patch, js.Diblock(25, 0.2), js.SDC(200, panel=None))
    assert [sweep.steps for sweep in problem.block_sweeps[0]] == [40, 160]


@pytest.mark.parametrize(
    ("sweep", "degree"), [(js.CrankNicolson(7), 3), (js.SDC(12), 5), (js.SDC(9, panel=None), 9)]
)
def test_contour_quadrature_is_exact_on_polynomials(sweep, degree):
    assert sweep.weights @ sweep.grid**degree == pytest.approx(1 / (degree + 1), abs=1e-14)


def test_unstable_panels_draw_a_warning_and_bad_counts_a_refusal():
    with pytest.warns(js.ResultWarning, match="stiff"):
        js.SDC(160, panel=16)
    with pytest.raises(js.InputError, match="contour steps"):
        js.CrankNicolson(0)

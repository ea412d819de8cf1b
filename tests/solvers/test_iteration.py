import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jscft as js
from jscft.solvers.diagnostics import is_uniform
from jscft.solvers.step import begin, propose

PSCF_LAMELLAE = -0.32067458
PSCF_CYLINDERS = -4.6779737  # at χN = 40, f = 0.35


class Damped(js.Update):
    rate: jax.Array

    def update(self, problem, fields, state, memory):
        return jax.tree.map(
            lambda step: self.rate * step, js.preconditioned_step(problem, state)
        ), memory


UPDATES = {
    "auto": js.Auto(),
    "anderson": js.Anderson(),
    "newton": js.Newton(),
    "adam": js.Optax(optax.adam(0.1)),
    "momentum": js.Optax(optax.sgd(1.0, momentum=0.5)),
    "lbfgs": js.Optax(optax.lbfgs(linesearch=None)),
    "lbfgs with its line search": js.Optax(optax.lbfgs()),
    "a user's": Damped(np.array(0.8)),
}


@pytest.mark.parametrize("name", UPDATES)
def test_every_update_finds_the_lamellae_of_pscf(lamellae, name):
    problem = lamellae.problem
    solution = js.solve(problem, js.starts.stripes(problem), UPDATES[name])
    assert solution.converged and solution.residual < 1e-6
    assert float(solution.H) == pytest.approx(PSCF_LAMELLAE, abs=5e-6)
    assert abs(problem.space.on_host().mean(np.asarray(solution.fields.plus))) < 1e-12
    assert solution.history["evaluations"][-1] == solution.evaluations


def test_euler_takes_the_papers_steps_and_stop(lamellae):
    problem, seen = lamellae.problem, []
    solution = js.solve(
        problem,
        js.starts.stripes(problem),
        js.Euler(),
        stop=js.SmallEnergyChange(),
        progress=seen.append,
    )
    first, second = seen[:2]
    np.testing.assert_allclose(
        second.fields.plus, first.fields.plus + 2 * first.state.gradient.plus, atol=1e-12
    )
    np.testing.assert_allclose(
        second.fields.minus, first.fields.minus - 2 * first.state.gradient.minus, atol=1e-12
    )
    changes = np.abs(np.diff(solution.history["H"]))
    assert solution.converged and changes[-1] < 1e-6 <= changes[:-1].min()


def test_a_diverging_step_is_rejected_and_shortened(lamellae):
    problem = lamellae.problem
    solution = js.solve(
        problem, js.starts.stripes(problem), Damped(np.array(3000.0)), max_evaluations=40
    )
    assert solution.status == js.Status.OUT_OF_EVALUATIONS and "max_evaluations" in solution.message
    assert 1 < len(solution.history) < 20 and np.isfinite(solution.history["H"]).all()


def test_steps_that_are_never_finite_end_as_a_failure_with_the_last_good_fields(lamellae):
    solution = js.solve(
        lamellae.problem, js.starts.stripes(lamellae.problem), Damped(np.array(np.nan))
    )
    assert (
        solution.status == js.Status.DIVERGED and not solution.converged and np.isfinite(solution.H)
    )


def test_progress_can_stop_the_iteration(lamellae):
    start = js.starts.stripes(lamellae.problem)
    stopped = js.solve(lamellae.problem, start, progress=lambda running: running.residual < 1e-2)
    assert stopped.status == js.Status.RUNNING and stopped.residual < 1e-2
    assert js.solve(lamellae.problem, start, progress=lambda running: 1).converged


def test_a_start_that_is_not_finite_is_refused(lamellae):
    with pytest.raises(js.InputError, match="not finite at x = 0"):
        js.starts.from_fields(lamellae.problem, lambda x, y, z: 1 / x)
    with pytest.raises(js.InputError, match="not finite"):
        js.solve(lamellae.problem, js.Fields(lamellae.fields.plus, np.nan * lamellae.fields.minus))


def test_too_few_terms_are_added_on_the_host_and_flagged_under_jit_and_vmap(lamellae):
    problem = lamellae.problem.with_sweep(js.Rational(8))
    solution = js.solve(problem, lamellae.fields)
    assert solution.converged and solution.problem.sweep == js.Rational(24)
    assert float(solution.H) == pytest.approx(float(lamellae.H), abs=1e-10)

    @jax.jit
    @jax.vmap
    def solved(chi_n, fields):
        solution = js.solve(
            problem.with_polymer(js.Diblock(chi_n, 0.5)), fields, max_evaluations=50
        )
        return solution.status, solution.residual

    status, residual = solved(
        jnp.array([15.0, 16.0]), jax.tree.map(lambda w: np.stack([w, w]), lamellae.fields)
    )
    assert list(status) == [js.Status.CONTOUR_UNRESOLVED] * 2 and residual.max() < 0.1


def test_the_default_update_leaves_the_saddle_that_anderson_settles_on(lamellae):
    problem = lamellae.problem
    start = js.starts.from_fields(problem, lambda x, y, z: 0.05 * np.cos(np.pi * x / x.max()))
    settled = js.solve(problem, start, js.Anderson())
    assert settled.converged and is_uniform(settled)
    assert float(js.solve(problem, start).H) == pytest.approx(float(lamellae.H), abs=1e-10)
    assert not is_uniform(lamellae)


def test_strong_segregation_from_random_starts_on_a_coarse_mesh(lamellae):
    """Here the short-wave preconditioner misjudges ω₊, which once sent the descent below the true
    minimum.
    """
    problem = lamellae.problem.with_polymer(js.Diblock(60, 0.5)).scaled(2.6)
    for seed in range(3):
        solution = js.solve(problem, js.starts.random(problem, seed))
        assert solution.residual < 1e-6 and "too coarse" in js.estimate_error(solution).advice
        assert solution.converged == (solution.state.density_excess <= 0.02)


def test_domains_that_collapse_do_not_send_the_pressure_astray():
    """The rings are too many, so they die one by one in a corner, which means over the surface
    hardly notice.
    """
    problem = js.Problem(js.Space(js.Rectangle((7.0, 7.0)).mesh(0.55), 4), js.Diblock(45, 0.5))
    start = js.starts.from_fields(problem, lambda x, y, z: 18 * jnp.cos(2.3 * jnp.hypot(x, y)))
    solution = js.solve(
        problem, start, tolerance=1e-4, progress=lambda now: np.abs(now.fields.plus).max() > 200
    )
    assert solution.converged and js.analyse(solution).summary()["pattern"] == "stripes"


def test_the_best_scale_is_the_lamellar_period_of_pscf(lamellae):
    solution = js.optimize_scale(lamellae.problem.scaled(1.25), lamellae.fields)
    assert solution.converged and solution.scale == pytest.approx(0.8, abs=1e-5)
    assert solution.space.mesh.vertices.max() == pytest.approx(1.8568471, abs=3e-5)
    melted = js.optimize_scale(lamellae.problem.with_polymer(js.Diblock(5, 0.5)), lamellae.fields)
    assert melted.status == js.Status.SCALE_UNRESOLVED


@pytest.mark.parametrize("chi_n", [20, 30])
def test_the_default_update_is_no_slower_than_anderson_on_a_step_in_chi(lamellae, chi_n):
    problem = lamellae.problem.with_polymer(js.Diblock(chi_n, 0.5))
    auto, anderson = (
        js.solve(problem, js.carry_over(lamellae, problem), update)
        for update in (None, js.Anderson())
    )
    assert auto.converged and auto.evaluations <= anderson.evaluations


def test_a_climb_that_lowers_the_energy_is_taken_halfway_back(lamellae):
    problem, update = lamellae.problem, js.Auto()
    squeezed = lamellae.fields._replace(
        plus=lamellae.fields.plus + np.cos(3 * np.asarray(problem.space.nodes)[:, 0])
    )
    (climb, _, _), memory = propose(
        (update, problem, squeezed, js.evaluate(problem, squeezed)),
        begin(update, problem, squeezed),
    )
    assert np.abs(climb.minus).max() == 0 < np.abs(climb.plus).max()
    overshot = jax.tree.map(lambda field, step: field + 6 * step, squeezed, climb)
    (back, _, _), memory = propose(
        (update, problem, overshot, js.evaluate(problem, overshot)), memory
    )
    np.testing.assert_allclose(back.plus, -3 * climb.plus, atol=1e-12)


def test_two_climbs_cannot_undo_each_other():
    """Without a line search they would, from this sharp start, at a residual of 0.33."""
    problem = js.Problem(js.Space(js.Rectangle((2.6, 4.5)).mesh(0.55), 4), js.Diblock(40, 0.35))

    def corners(x, y, z):
        return 32 * (
            np.exp(-((x**2 + y**2) ** 2) / 2)
            + np.exp(-(((x - 2.6) ** 2 + (y - 4.5) ** 2) ** 2) / 2)
            - 0.5
        )

    solution = js.solve(problem, js.starts.from_fields(problem, corners), max_evaluations=80)
    assert solution.converged and float(solution.H) == pytest.approx(PSCF_CYLINDERS, abs=5e-3)


def test_progress_can_stop_the_outer_loops(lamellae):
    problem, start = lamellae.problem, js.starts.stripes(lamellae.problem)
    for solver in js.optimize_scale, js.solve_adaptive:
        stopped = solver(problem, start, progress=lambda running: running.evaluations >= 3)
        assert stopped.status == js.Status.RUNNING and stopped.evaluations == 3


def test_terms_that_a_wild_start_needed_are_given_up_again(lamellae):
    """The pressure takes over a hundred steps to fill this well, which is no stall."""
    problem, sweeps = lamellae.problem, []
    spike = -400 * np.exp(-(((np.asarray(problem.space.nodes)[:, 0] - 0.9) / 0.1) ** 2))
    start = lamellae.fields._replace(plus=lamellae.fields.plus + spike)
    solution = js.solve(
        problem, start, progress=lambda running: sweeps.append(running.problem.sweep)
    )
    assert solution.converged and sweeps[0].pieces > 1 == solution.problem.sweep.pieces
    assert float(solution.H) == pytest.approx(float(lamellae.H), abs=1e-6)

import jax
import optax
import pytest

import jscft as js
from jscft.solvers.arguments import checked_settings


def test_a_solution_serves_as_a_start(lamellae):
    again = js.solve(lamellae.problem, lamellae)
    assert again.converged and again.evaluations == 1


def test_a_bare_optax_optimizer_is_wrapped():
    optimizer = optax.sgd(1.0)
    assert checked_settings(optimizer, None, 1e-6, 10).update == js.Optax(optimizer)


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda s: js.solve(s.problem, s.fields, "anderson"), "js.Anderson()"),
        (lambda s: js.solve(s.problem, s.fields, js.Anderson), "parentheses"),
        (lambda s: js.solve(s.problem, s.fields, 1e-6), "tolerance=1e-6"),
        (lambda s: js.solve(s.problem, s.fields, stop="energy"), "js.SmallEnergyChange()"),
        (lambda s: js.solve(s.problem, "random"), "js.starts.random(problem)"),
        (lambda s: js.solve(s.problem, js.starts.random), "js.starts.random(problem)"),
        (lambda s: js.solve(s, s.fields), "solve(solution.problem, solution.fields)"),
        (lambda s: js.solve("sphere", s.fields), "js.run(case)"),
        (lambda s: js.solve_adaptive(s, s.fields), "solution.problem"),
        (lambda s: js.optimize_scale(s.problem, "random"), "js.starts.random(problem)"),
        (lambda s: js.evaluate(s.space, s.fields), "js.Problem(space, polymer)"),
        (lambda s: js.Space(js.Sphere(3.0)), "js.Space(surface.mesh(size=0.5)"),
        (lambda s: js.Space("bunny.obj"), "js.read_mesh(path)"),
        (lambda s: js.Space(s.space.mesh, solver="dense"), "js.LinearSolver"),
        (lambda s: js.Problem(s.space.mesh, js.Diblock(15, 0.5)), "js.Space(mesh, degree=4)"),
        (lambda s: js.Problem(js.Sphere(3.0), js.Diblock(15, 0.5)), "surface.mesh(size=0.5)"),
        (lambda s: js.Problem(s.space, js.Chain([("A", 1.0)])), "js.Mixture([chain]"),
        (lambda s: js.Problem(s.space, js.Diblock(15, 0.5), "sdc"), "js.SDC(200)"),
    ],
)
def test_a_natural_mistake_is_told_the_right_call(lamellae, mistake, advice):
    with pytest.raises(js.InputError) as refusal:
        mistake(lamellae)
    assert advice in str(refusal.value)


def test_reprs_are_short_and_show_values(lamellae):
    assert "chi_n=15, f=0.5" in repr(lamellae.problem) and "degree=4" in repr(lamellae.problem)
    assert "H=-0.3206" in repr(lamellae.state)
    arms = js.Chain([("AB"[arm % 2], 0.1, 0, arm) for arm in range(1, 100)], phi=0.9)
    blend = js.Mixture([arms], {"A-B": 20}, [js.Solvent("B", 0.1, phi=0.1)], {"A": 1.2})
    assert "'A-B': 20" in repr(blend) and "'A': 1.2" in repr(blend)
    for one in lamellae, lamellae.problem, lamellae.fields, lamellae.state, blend:
        assert len(repr(one)) < 350

    seen = []
    jax.eval_shape(lambda f: seen.append(repr(js.Diblock(15, f))), 0.5)
    assert seen == ["Diblock(chi_n=15, f=<traced>)"]

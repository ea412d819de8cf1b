"""The reduced free energy as pure functions, which hide the saddle: relax the pressure, then differentiate."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jscft.core.arrays import as_floats
from jscft.core.limits import require_count, require_positive
from jscft.core.programs import compiled
from jscft.core.types import Count, Scalar
from jscft.solvers.reduced.implicit import with_tangent
from jscft.solvers.reduced.null_modes import in_gauge
from jscft.solvers.reduced.preconditioner import Preconditioner
from jscft.solvers.reduced.pressure import Ascent, pressure_part
from jscft.theory.evaluation import State, evaluate, hamiltonian
from jscft.theory.fields import Fields, Stacked
from jscft.theory.problem import Problem


class Relaxed(NamedTuple):
    """Fields whose pressure has been relaxed.

    Attributes:
        fields: The given ω₋, with the ω₊ that makes the melt incompressible.
        state: Their evaluation. Its `H` is the reduced free energy F, and its `gradient.minus` is δF/δω₋.
        evaluations: How many that took.
        converged: Whether the tolerance was met.
    """

    fields: Fields
    state: State
    evaluations: Count
    converged: Bool[Array, ""]


def relax_pressure(
    problem: Problem, fields: Fields, *, tolerance: float = 1e-9, max_evaluations: int = 200
) -> Relaxed:
    """Maximise H over the pressure at fixed ω₋. Pure: it works under jit, vmap, grad and jvp.

    With more than two monomers, exchange fields in which H is a maximum count as pressure, and are relaxed too.
    No contour terms are added, so look at `state.contour_error`. Derivatives are NaN unless it `converged`.

    Args:
        problem: The polymer, the space and the sweep.
        fields: ω₋, and a first guess of ω₊. A guess from a nearby ω₋ saves evaluations.
        tolerance: On the root mean square of the gradient by the pressure, which is the total density less 1.
        max_evaluations: The budget.

    Returns:
        The relaxed fields, and their evaluation.
    """
    require_positive("The tolerance", tolerance)
    require_count("max_evaluations", max_evaluations, 1, 10**9)
    problem.require_fit(fields)
    return _relaxed(
        problem, Fields(*map(as_floats, fields)), np.float64(tolerance), np.int64(max_evaluations)
    )


def reduced_free_energy(
    problem: Problem, fields: Fields, *, tolerance: float = 1e-9, max_evaluations: int = 200
) -> Scalar:
    """F(ω₋), which is H with the pressure relaxed. Its minima are the stable patterns, so any minimiser will do.

    JAX can differentiate it twice, by ω₋ and by the problem. The gradient passes through the sweeps, and as for any
    function of nodal values it holds the mass matrix; `relax_pressure` gives δF/δω₋ itself.

    Args:
        problem: The polymer, the space and the sweep.
        fields: ω₋, and a first guess of ω₊, on which the result does not depend.
        tolerance: As in `relax_pressure`.
        max_evaluations: Likewise.

    Returns:
        F in kT for each chain, or NaN if the pressure could not be relaxed within the budget.

    Example:
        >>> energy = lambda minus: js.reduced_free_energy(problem, start._replace(minus=minus))
        >>> value, gradient = jax.value_and_grad(energy)(start.minus)
    """
    require_positive("The tolerance", tolerance)
    require_count("max_evaluations", max_evaluations, 1, 10**9)
    problem.require_fit(fields)
    return _energy(
        problem, Fields(*map(as_floats, fields)), np.float64(tolerance), np.int64(max_evaluations)
    )


def reduced_hessian_product(
    problem: Problem, fields: Fields, change: Float[Any, "*exchange dofs"]
) -> Float[Array, "*exchange dofs"]:
    """The change of δF/δω₋ with ω₋, while the pressure stays relaxed. Pure, like `relax_pressure`.

    Args:
        problem: The polymer, the space and the sweep.
        fields: Where to take it. The pressure is relaxed first.
        change: The direction, shaped like `fields.minus`.

    Returns:
        A field of the same shape. Its `space.mean_product` with `change` is the curvature of F along that.
    """

    def gradient(minus: Array) -> Array:
        return relax_pressure(problem, Fields(fields.plus, minus)).state.gradient.minus

    return jax.jvp(gradient, (as_floats(fields.minus),), (as_floats(change),))[1]


def ascend(
    problem: Problem, start: Stacked, tolerance: Scalar | float, max_evaluations: Count | int
) -> Relaxed:
    """The loop of `relax_pressure`, without derivatives."""

    def advance(loop: tuple[Relaxed, Stacked, Ascent]) -> tuple[Relaxed, Stacked, Ascent]:
        last, target, ascent = loop
        fields = in_gauge(problem, Fields.unstack(target))
        state = evaluate(problem, fields)
        excess = pressure_part(problem, state.gradient.stacked())
        seen = ascent.observed(problem, Preconditioner(problem, state), fields.stacked(), state)
        converged = jnp.vdot(excess, seen.sample.force) < tolerance**2
        return Relaxed(fields, state, last.evaluations + 1, converged), seen.target, seen.ascent

    def goes_on(loop: tuple[Relaxed, Stacked, Ascent]) -> Bool[Array, ""]:
        return ~loop[0].converged & (loop[0].evaluations < max_evaluations)

    fields = Fields.unstack(start)
    state = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, problem, fields))
    nothing = Relaxed(fields, state, jnp.zeros((), int), jnp.array(False))
    return lax.while_loop(goes_on, advance, (nothing, start, Ascent.idle(start)))[0]


@compiled
def _relaxed(
    problem: Problem, fields: Fields, tolerance: Scalar, max_evaluations: Count
) -> Relaxed:
    given = fields.stacked()
    found = ascend(*lax.stop_gradient((problem, given)), tolerance, max_evaluations)
    fields, state = with_tangent(problem, found.fields, found.state, found.converged, held=given)
    return found._replace(fields=fields, state=state)


@compiled
def _energy(problem: Problem, fields: Fields, tolerance: Scalar, max_evaluations: Count) -> Scalar:
    given, relaxed = fields.stacked(), _relaxed(problem, fields, tolerance, max_evaluations)
    pressure = _stationary(pressure_part(problem, relaxed.fields.stacked()))
    energy = hamiltonian(problem, Fields.unstack(given - pressure_part(problem, given) + pressure))
    return energy * jnp.where(relaxed.converged, 1, jnp.nan)


@jax.custom_jvp
def _stationary(pressure: Stacked) -> Stacked:
    """H is stationary in the pressure, so its first derivative can spare the linear system for the pressure's."""
    return pressure


# The value is passed on as it came, so a second derivative does see the pressure change.
_stationary.defjvp(lambda primals, tangents: (primals[0], jnp.zeros_like(tangents[0])))

"""The reduced free energy as pure functions, which hide that H is a saddle."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jscft.core.arrays import as_floats
from jscft.core.limits import require_count, require_positive
from jscft.core.programs import compiled
from jscft.core.types import AnyArray, Count, Scalar
from jscft.solvers.reduced.implicit import with_pressure_tangent
from jscft.solvers.reduced.null_modes import in_gauge
from jscft.solvers.reduced.preconditioner import Preconditioner
from jscft.solvers.reduced.pressure import Ascent
from jscft.solvers.reduced.stacked import pressure_part
from jscft.theory.evaluation import State, evaluate, hamiltonian
from jscft.theory.fields import Fields, Stacked
from jscft.theory.problem import Problem


class Relaxed(NamedTuple):
    """Fields whose pressure has been relaxed: the result of `relax_pressure`.

    Attributes:
        fields: The given ω₋, with the ω₊ that makes the melt incompressible.
        state: Their evaluation. Its `H` is the reduced free energy F, in kT for each chain, and
            its `gradient.minus` is δF/δω₋.
        evaluations: How many evaluations of H that took.
        converged: Whether the tolerance was met. If not, the rest is from the last evaluation.
    """

    fields: Fields
    state: State
    evaluations: Count
    converged: Bool[Array, ""]


def relax_pressure(
    problem: Problem, fields: Fields, *, tolerance: float = 1e-9, max_evaluations: int = 200
) -> Relaxed:
    """Maximise H over the pressure at a fixed ω₋, which makes the melt incompressible.

    Choose it to get F and δF/δω₋ for a minimiser of your own. With more than two monomers, the
    exchange fields in which H is a maximum count as pressure, and are relaxed too.

    It is pure, and works under jit, vmap, grad and jvp. The pressure's derivatives come from the
    implicit function theorem. No contour terms are added, so look at `state.contour_error`.

    Args:
        problem: The polymer, the space and the sweep.
        fields: ω₋, and a first guess of ω₊, at the nodes. A guess from a nearby ω₋ saves
            evaluations.
        tolerance: On the root mean square of the gradient by the pressure, which is the total
            density less 1.
        max_evaluations: The budget of evaluations of H.

    Returns:
        The relaxed fields and their evaluation. Check `converged`: a spent budget raises
            nothing, and makes the derivatives NaN.

    Raises:
        InputError: If the fields do not fit the problem, or the tolerance or the budget is not
            positive.

    Example:
        >>> def free_energy_and_gradient(problem, fields):
        ...     state = js.relax_pressure(problem, fields).state
        ...     return state.H, state.gradient.minus
    """
    return _relaxed(problem, *_checked(problem, fields, tolerance, max_evaluations))


def reduced_free_energy(
    problem: Problem, fields: Fields, *, tolerance: float = 1e-9, max_evaluations: int = 200
) -> Scalar:
    """F(ω₋), which is H with the pressure relaxed.

    The minima of F are the stable patterns, so any minimiser will do. It is pure, works under
    jit and vmap, and adds no contour terms. JAX can differentiate it twice, by ω₋ and by the
    problem. The gradient passes through the sweeps, and as for any function of nodal values it
    holds the mass matrix; `relax_pressure` gives δF/δω₋ itself.

    Args:
        problem: The polymer, the space and the sweep.
        fields: ω₋, and a first guess of ω₊, on which the result does not depend.
        tolerance: On the root mean square of the total density less 1, as in `relax_pressure`.
        max_evaluations: The budget of evaluations of H.

    Returns:
        F in kT for each chain, or NaN if the pressure could not be relaxed within the budget.

    Raises:
        InputError: If the fields do not fit the problem, or the tolerance or the budget is not
            positive.

    Example:
        >>> def energy(minus, problem, guess):
        ...     return js.reduced_free_energy(problem, js.Fields(guess.plus, minus))
        >>> energy_and_gradient = jax.value_and_grad(energy)
    """
    return _free_energy(problem, *_checked(problem, fields, tolerance, max_evaluations))


def reduced_hessian_product(
    problem: Problem, fields: Fields, change: Float[AnyArray, "*exchange dofs"]
) -> Float[Array, "*exchange dofs"]:
    """The change of δF/δω₋ along a change of ω₋, while the pressure stays relaxed.

    Choose it for a Newton method or an eigensolver of your own; `stability` finds the lowest
    curvatures for you. It is pure, works under jit, vmap and grad, and adds no contour terms.

    Args:
        problem: The polymer, the space and the sweep.
        fields: Where to take the Hessian. The pressure is relaxed first, from `fields.plus`.
        change: The direction, shaped like `fields.minus`.

    Returns:
        A field of the same shape, whose `space.mean_product` with `change` is the curvature of F
            along it. It is NaN if the pressure could not be relaxed.

    Raises:
        InputError: If the fields do not fit the problem.

    Example:
        >>> def curvature(problem, fields, change):
        ...     product = js.reduced_hessian_product(problem, fields, change)
        ...     return problem.space.mean_product(change, product)
    """

    def gradient(minus: Array) -> Array:
        return relax_pressure(problem, Fields(fields.plus, minus)).state.gradient.minus

    _, product = jax.jvp(gradient, (as_floats(fields.minus),), (as_floats(change),))
    return product


class _Loop(NamedTuple):
    latest: Relaxed
    target: Stacked  # the fields to evaluate next
    ascent: Ascent


def ascend(
    problem: Problem, start: Stacked, tolerance: Scalar | float, max_evaluations: Count | int
) -> Relaxed:
    """The loop of `relax_pressure`, without checks or derivatives."""

    def goes_on(loop: _Loop) -> Bool[Array, ""]:
        return ~loop.latest.converged & (loop.latest.evaluations < max_evaluations)

    def advance(loop: _Loop) -> _Loop:
        fields = in_gauge(problem, Fields.unstack(loop.target))
        state = evaluate(problem, fields)
        preconditioner = Preconditioner(problem, state)
        assessment = loop.ascent.assess(problem, preconditioner, fields.stacked(), state)

        by_pressure = pressure_part(problem, state.gradient.stacked())
        mean_square = jnp.vdot(by_pressure, assessment.sample.force)
        latest = Relaxed(fields, state, loop.latest.evaluations + 1, mean_square < tolerance**2)
        return _Loop(latest, assessment.target, assessment.ascent)

    # A blank first state keeps the program to one copy of the evaluation.
    fields = Fields.unstack(start)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, problem, fields))
    unevaluated = Relaxed(fields, blank, jnp.zeros((), int), jnp.array(False))
    return lax.while_loop(goes_on, advance, _Loop(unevaluated, start, Ascent.idle(start))).latest


def _checked(
    problem: Problem, fields: Fields, tolerance: float, max_evaluations: int
) -> tuple[Fields, Scalar, Count]:
    """The arguments as arrays of fixed types, so that new values compile nothing."""
    require_positive("The tolerance", tolerance)
    require_count("max_evaluations", max_evaluations, 1, 10**9)
    problem.require_fit(fields)
    plus, minus = fields
    fields = Fields(as_floats(plus), as_floats(minus))
    return fields, np.float64(tolerance), np.int64(max_evaluations)


@compiled
def _relaxed(
    problem: Problem, fields: Fields, tolerance: Scalar, max_evaluations: Count
) -> Relaxed:
    given = fields.stacked()
    frozen_problem, start = lax.stop_gradient((problem, given))
    found = ascend(frozen_problem, start, tolerance, max_evaluations)
    fields, state = with_pressure_tangent(
        problem, found.fields, found.state, found.converged, given
    )
    return found._replace(fields=fields, state=state)


@compiled
def _free_energy(
    problem: Problem, fields: Fields, tolerance: Scalar, max_evaluations: Count
) -> Scalar:
    relaxed = _relaxed(problem, fields, tolerance, max_evaluations)
    pressure = _stationary(pressure_part(problem, relaxed.fields.stacked()))
    given = fields.stacked()
    minimised = given - pressure_part(problem, given)
    energy = hamiltonian(problem, Fields.unstack(minimised + pressure))
    return energy * jnp.where(relaxed.converged, 1, jnp.nan)


@jax.custom_jvp
def _stationary(pressure: Stacked) -> Stacked:
    """The pressure, with no first derivative.

    H is stationary in the pressure, so the gradient of F can spare that linear system.
    """
    return pressure


@_stationary.defjvp
def _stationary_jvp(primals: tuple[Stacked], tangents: tuple[Stacked]) -> tuple[Stacked, Stacked]:
    # The value is passed on as it came, so a second derivative does see the pressure change.
    return primals[0], jnp.zeros_like(tangents[0])

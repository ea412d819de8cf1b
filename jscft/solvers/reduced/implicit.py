"""Derivatives of a stationary point by its problem, from the implicit function theorem. No iteration is stored."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Bool

from jscft.core.programs import compiled
from jscft.core.types import AnyArray
from jscft.solvers.reduced.null_modes import gauge_mode, in_gauge, null_modes
from jscft.solvers.reduced.preconditioner import Preconditioner
from jscft.solvers.reduced.pressure import pressure_part
from jscft.solvers.reduced.subspace import Hessian, Solved, solve_in_subspace
from jscft.theory.evaluation import State, evaluate
from jscft.theory.fields import Fields, Stacked, exchange_basis
from jscft.theory.problem import Problem, with_external
from jscft.theory.shifts import differentiable_shifts

_CAPACITY = 120
_MOST_CYCLES = 20
_REDUCTION = 1e-18  # of the residual's energy. A value at one node has so much that 1e-15 leaves five digits.


def with_tangent(
    problem: Problem,
    fields: Fields,
    state: State,
    converged: Bool[AnyArray, ""],
    held: Stacked | None = None,
) -> tuple[Fields, State]:
    """A stationary point of H and its evaluation, as differentiable functions of the problem.

    With `held`, the point is stationary in the pressure alone, and is a function of the minimised part of `held` too.
    The derivatives are NaN if the point has not `converged`, or if their linear system does not.
    """
    return _root(problem, held, fields, state, jnp.where(converged, 1, jnp.nan))


@jax.custom_jvp
def _root(
    problem: Problem, held: Stacked | None, fields: Fields, state: State, validity: Any
) -> tuple[Fields, State]:
    return fields, state


@partial(_root.defjvp, symbolic_zeros=True)
def _root_jvp(primals: tuple, tangents: tuple) -> tuple[tuple[Fields, State], tuple[Fields, State]]:
    problem, held, validity = primals[0], primals[1], primals[4]
    root = _root(*primals)
    leaves = jax.tree.leaves(tangents[0])
    changes = {
        place: change for place, change in enumerate(leaves) if not isinstance(change, SymbolicZero)
    }
    held_change = jnp.zeros_like(held) if isinstance(tangents[1], SymbolicZero) else tangents[1]
    return root, _response(problem, *root, changes, held_change, validity)


@compiled
def _response(
    problem: Problem,
    fields: Fields,
    state: State,
    changes: dict[int, Any],
    held_change: Stacked | None,
    validity: Any,
) -> tuple[Fields, State]:
    leaves, structure = jax.tree.flatten(problem)
    here = fields.stacked()

    def outputs(varied: dict[int, Any], stacked: Stacked) -> tuple[Fields, State]:
        changed = jax.tree.unflatten(
            structure, [varied.get(place, leaf) for place, leaf in enumerate(leaves)]
        )
        fields = in_gauge(changed, Fields.unstack(stacked))
        return fields, _evaluate_with_dropped_fields(changed, fields, state.densities)

    varied = {place: leaves[place] for place in changes}
    linear = jax.linearize(outputs, varied, here)[1]
    frozen, frozen_fields, frozen_state = lax.stop_gradient((problem, fields, state))
    guide = Preconditioner(frozen, frozen_state)
    if held_change is None:
        free, given, null = jnp.asarray, jnp.zeros_like(here), null_modes(frozen, frozen_fields)
    else:
        free, guide = partial(pressure_part, frozen), guide.of_pressure_alone()
        given, null = held_change - free(held_change), gauge_mode(frozen)

    def product(change: Stacked) -> Stacked:
        return free(
            linear(jax.tree.map(jnp.zeros_like, varied), free(change))[1].gradient.stacked()
        )

    hessian = Hessian(product, guide, null)

    def solve_transposed(_: Any, form: Stacked) -> Stacked:
        transposed = (
            hessian if problem.sweep.is_variational else replace(hessian, product=hessian.adjoint)
        )
        return guide.load(_invert(transposed, free(guide.unload(form))))

    force = free(linear(changes, given)[1].gradient.stacked())
    change = lax.custom_linear_solve(
        product, -force, lambda _, b: _invert(hessian, b), solve_transposed
    )
    return jax.tree.map(lambda tangent: validity * tangent, linear(changes, given + change))


def _invert(hessian: Hessian, image: Stacked) -> Stacked:
    size = jnp.abs(image).max() + 1e-150
    energy = hessian.correction(image / size)[2]
    target = _REDUCTION * jnp.maximum(energy, 1e-6)

    def cycle(total: Solved) -> Solved:
        more = solve_in_subspace(hessian, total.residual, target, _CAPACITY)
        return more._replace(change=total.change + more.change, products=total.products + _CAPACITY)

    start = Solved(jnp.zeros_like(image), -image / size, energy, jnp.zeros((), int))
    end = lax.while_loop(
        lambda total: (total.energy > target) & (total.products < _MOST_CYCLES * _CAPACITY),
        cycle,
        start,
    )
    return jnp.where(end.energy <= target, size * end.change, np.nan)


def _evaluate_with_dropped_fields(problem: Problem, fields: Fields, densities: Stacked) -> State:
    """A change of a singular χN wakes the fields that were dropped. They are zero, but their derivatives are not."""
    frame = exchange_basis(problem.mixture.chi_n)
    dropped = frame.matrix - frame.projector @ frame.matrix @ frame.projector
    woken = frame.basis @ dropped @ frame.basis.T @ densities / 2
    awake = with_external(problem, woken + (0 if problem.external is None else problem.external))
    # The error of CN and SDC follows σ, and so does the solution that they give.
    state = evaluate(
        awake,
        fields,
        None if problem.sweep.is_variational else differentiable_shifts(awake, fields),
    )
    twice = jax.vmap(problem.space.mean_product)(woken, densities).sum() / 2
    return state._replace(
        H=state.H - twice, free_energy=state.free_energy - twice, pressure=state.pressure + twice
    )

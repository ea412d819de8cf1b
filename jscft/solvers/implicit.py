"""Derivatives of a solution by its problem, from the implicit function theorem. No iteration is stored."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero

from jscft.fem.space import replaced
from jscft.solvers.null_modes import null_modes
from jscft.solvers.preconditioner import Preconditioner
from jscft.solvers.solution import Solution
from jscft.solvers.step import in_gauge
from jscft.solvers.subspace import Hessian, Solved, solve_in_subspace
from jscft.theory.evaluation import State, evaluate
from jscft.theory.fields import Fields, Stacked, exchange
from jscft.theory.problem import Problem
from jscft.theory.shifts import differentiable_shifts

_CAPACITY = 120
_MOST_CYCLES = 20
_REDUCTION = 1e-15  # of the residual's energy


def differentiable(problem: Problem, solution: Solution) -> Solution:
    """`solution`, which solves `problem`, with its fields and state as differentiable functions of it.

    The derivatives of a solve that did not converge are NaN, as are those whose linear system did not.
    """
    fields, state = _root(problem.bare(), solution.fields, solution.state, jnp.where(solution.converged, 1, jnp.nan))
    return replaced(solution, problem=problem, fields=fields, state=state)


@jax.custom_jvp
def _root(problem: Problem, fields: Fields, state: State, validity: Any) -> tuple[Fields, State]:
    return fields, state


@partial(_root.defjvp, symbolic_zeros=True)
def _root_jvp(primals: tuple, tangents: tuple) -> tuple[tuple[Fields, State], tuple[Fields, State]]:
    problem, validity = primals[0], primals[3]
    root = _root(*primals)
    leaves = jax.tree.leaves(tangents[0])
    changes = {place: change for place, change in enumerate(leaves) if not isinstance(change, SymbolicZero)}
    return root, _response(problem, *root, changes, validity)


@jax.jit
def _response(
    problem: Problem, fields: Fields, state: State, changes: dict[int, Any], validity: Any
) -> tuple[Fields, State]:
    leaves, structure = jax.tree.flatten(problem)
    here = fields.stacked()

    def outputs(varied: dict[int, Any], stacked: Stacked) -> tuple[Fields, State]:
        changed = jax.tree.unflatten(structure, [varied.get(place, leaf) for place, leaf in enumerate(leaves)])
        fields = in_gauge(changed, Fields.unstack(stacked))
        return fields, _evaluate_with_dropped_fields(changed, fields, state.densities)

    varied = {place: leaves[place] for place in changes}
    linear = jax.linearize(outputs, varied, here)[1]
    frozen = lax.stop_gradient((problem, fields, state))
    guide = Preconditioner(frozen[0], frozen[2])
    hessian = Hessian(
        lambda change: linear(jax.tree.map(jnp.zeros_like, varied), change)[1].gradient.stacked(),
        guide,
        null_modes(frozen[0], frozen[1], guide),
    )

    def solve_transposed(_: Any, form: Stacked) -> Stacked:
        transposed = hessian if problem.sweep.is_variational else replaced(hessian, product=hessian.adjoint)
        return guide.load(_invert(transposed, guide.unload(form)))

    force = linear(changes, jnp.zeros_like(here))[1].gradient.stacked()
    change = lax.custom_linear_solve(hessian.product, -force, lambda _, b: _invert(hessian, b), solve_transposed)
    return jax.tree.map(lambda tangent: validity * tangent, linear(changes, change))


def _invert(hessian: Hessian, image: Stacked) -> Stacked:
    size = jnp.abs(image).max() + 1e-150
    energy = hessian.correction(image / size)[2]
    target = _REDUCTION * jnp.maximum(energy, 1e-6)

    def cycle(total: Solved) -> Solved:
        more = solve_in_subspace(hessian, total.residual, target, _CAPACITY)
        return more._replace(change=total.change + more.change, products=total.products + _CAPACITY)

    start = Solved(jnp.zeros_like(image), -image / size, energy, jnp.zeros((), int))
    end = lax.while_loop(
        lambda total: (total.energy > target) & (total.products < _MOST_CYCLES * _CAPACITY), cycle, start
    )
    return jnp.where(end.energy <= target, size * end.change, np.nan)


def _evaluate_with_dropped_fields(problem: Problem, fields: Fields, densities: Stacked) -> State:
    """A change of a singular χN wakes the fields that were dropped. They are zero, but their derivatives are not."""
    frame = exchange(problem.mixture.chi_n)
    dropped = frame.matrix - frame.projector @ frame.matrix @ frame.projector
    woken = frame.basis @ dropped @ frame.basis.T @ densities / 2
    awake = replaced(problem, external=woken + (0 if problem.external is None else problem.external))
    # The error of CN and SDC follows σ, and so does the solution that they give.
    state = evaluate(awake, fields, None if problem.sweep.is_variational else differentiable_shifts(awake, fields))
    twice = jax.vmap(problem.space.mean_product)(woken, densities).sum() / 2
    return state._replace(H=state.H - twice, free_energy=state.free_energy - twice, pressure=state.pressure + twice)

"""Any optax optimizer as a field update."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jscft.core.types import Count, Scalar
from jscft.solvers.reduced.free_energy import ascend
from jscft.solvers.updates.descent import Descent, Surroundings
from jscft.solvers.updates.line_search import Point, Trail
from jscft.theory.fields import Exchanges, Fields, Stacked, exchange_basis
from jscft.theory.problem import Problem

Parameters = Float[Array, "exchange cells points"]

_CLIMBS = 3  # in ω₊, for each value that a line search asks for


class Optax(Descent):
    """The optimizer minimises the reduced free energy; ω₊ is relaxed for it.

    Its parameters are ω₋ at the quadrature points, scaled so that their dot product is the surface's inner product
    and a learning rate of 1 in `optax.sgd` is the preconditioned step. A line search works, but steps that raise the
    free energy are shortened anyway, so `optax.lbfgs(linesearch=None)` is the cheaper form.
    """

    optimizer: Any = eqx.field(static=True)

    def start(self, problem: Problem, fields: Fields) -> Any:
        return self.optimizer.init(_Coordinates(problem).of_fields(fields.stacked()[1:]))

    def direction(
        self, around: Surroundings, point: Point, trail: Trail
    ) -> tuple[Stacked, Any, Count | int]:
        import optax  # only those who use it pay for the import

        problem, guide, _ = around
        coordinates, count = _Coordinates(problem), problem.space.weights.size
        parameters, gradient = (
            coordinates.of_fields(point.fields[1:]),
            coordinates.of_gradient(point.gradient),
        )

        def value_at(trial: Parameters) -> Scalar:
            frozen = lax.stop_gradient(trial)
            move = coordinates.to_change(frozen - parameters)
            relaxed = ascend(problem, point.fields + around.lift(move), 0.0, _CLIMBS)
            reduced = guide.reduce(relaxed.state.gradient.stacked())
            # The integral of the gradient, since near a solution differences of F drown in the contour's error.
            value = point.value + jnp.vdot(move, point.load + guide.load(reduced)) / 2
            # F and its tangent here, which is all that a line search asks of it.
            return count * value + jnp.vdot(coordinates.of_gradient(reduced), trial - frozen)

        change, memory = optax.with_extra_args_support(self.optimizer).update(
            gradient,
            trail.inner,
            parameters,
            value=count * point.value,
            grad=gradient,
            value_fn=value_at,
        )
        searched = optax.tree.get(memory, "num_linesearch_steps", 0)
        return around.lift(coordinates.to_change(change)), memory, searched * _CLIMBS


class _Coordinates:
    def __init__(self, problem: Problem) -> None:
        frame = exchange_basis(problem.mixture.chi_n)
        root = jnp.sqrt(jnp.abs(frame.eigenvalues) / 4)
        self.space = problem.space
        self.stretch = (frame.eigenvectors * root * (frame.eigenvalues < 0)).T
        self.shrink = (frame.eigenvectors / root * (frame.eigenvalues < 0)).T
        self.weights = jnp.sqrt(self.space.weights / self.space.weights.mean())

    def of_fields(self, minus: Exchanges) -> Parameters:
        return self.weights * jax.vmap(self.space.at_points)(self.shrink @ minus)

    def of_gradient(self, gradient: Exchanges) -> Parameters:
        return self.weights * jax.vmap(self.space.at_points)(self.stretch @ gradient)

    def to_change(self, change: Parameters) -> Exchanges:
        return self.stretch.T @ lax.map(self.space.project, change / self.weights)

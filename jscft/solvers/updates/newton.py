"""Newton–Krylov steps in a trust region."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jscft.core.limits import require_count
from jscft.core.types import Count, Scalar
from jscft.solvers.orientation import held_motions
from jscft.solvers.reduced.null_modes import null_modes
from jscft.solvers.reduced.subspace import Hessian, linearised, solve_in_subspace
from jscft.solvers.updates.descent import Descent, Surroundings
from jscft.solvers.updates.line_search import Point, Trail
from jscft.theory.fields import Fields, Stacked
from jscft.theory.problem import Problem

_WIDEST = 2.0


class Region(NamedTuple):
    radius: Scalar  # root mean square of the change of ω₋
    predicted: Scalar  # the change of F in the last step, by its model


class Newton(Descent):
    """Minimises the quadratic model of the reduced free energy, from at most `products_a_step` autodiff products."""

    products_a_step: int = eqx.field(static=True, default=80)
    lag: ClassVar[float] = 10.0  # the step relaxes ω₊ too

    def __check_init__(self) -> None:
        require_count("Newton's products a step", self.products_a_step, 2, 1000)

    def start(self, problem: Problem, fields: Fields) -> Region:
        return Region(jnp.array(_WIDEST / 2, float), jnp.zeros(()))

    def direction(
        self, around: Surroundings, point: Point, trail: Trail
    ) -> tuple[Stacked, Region, Count]:
        problem, guide, _ = around
        region, last = trail.inner, trail.move[1:]
        taken, actual = jnp.sqrt(jnp.vdot(last, guide.load(last))), point.value - trail.base.value
        poor = actual > 0.25 * region.predicted + point.doubt + trail.base.doubt + 1e-12
        radius = jnp.where(
            actual < 0.7 * region.predicted, jnp.maximum(region.radius, 2 * taken), region.radius
        )
        radius = jnp.where(trail.retreats > 0, taken, jnp.where(poor, taken / 2, radius))
        radius = jnp.clip(radius, 1e-4, _WIDEST)

        gradient, product = linearised(problem, point.fields)
        hessian = Hessian(
            product, guide, null_modes(problem, Fields.unstack(point.fields), held_motions(problem))
        )
        energy = hessian.correction(gradient)[2]
        target = energy * jnp.clip(
            energy**0.25, 1e-3, 0.03
        )  # tighter near the solution, for superlinear convergence
        move, _, _, products = solve_in_subspace(
            hessian, gradient, target, self.products_a_step, radius
        )
        return move, Region(radius, jnp.vdot(move, guide.load(gradient)) / 2), products + 1

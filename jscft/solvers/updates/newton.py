"""Newton–Krylov steps in a trust region."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jscft.core.limits import require_count
from jscft.core.types import Count, Scalar
from jscft.solvers.orientation import held_motions
from jscft.solvers.reduced.hessian import Hessian, linearised
from jscft.solvers.reduced.null_modes import null_modes
from jscft.solvers.reduced.preconditioner import Preconditioner
from jscft.solvers.reduced.subspace import minimise_in_subspace
from jscft.solvers.updates.descent import Descent, Surroundings
from jscft.solvers.updates.line_search import LineSearchState, Point
from jscft.theory.fields import EXCHANGE, Fields, Stacked
from jscft.theory.problem import Problem

_LEAST_RADIUS = 1e-4
_LARGEST_RADIUS = 2.0

# The radius shrinks after a move that brings under the first share of the predicted fall of F, and
# grows after one that brings over the second.
_POOR_SHARE = 0.25
_GOOD_SHARE = 0.7
_NOISE = 1e-12  # in a difference of F

_FORCING_RANGE = (1e-3, 0.03)  # of the share of the gradient's energy that a step may leave


class TrustRegion(NamedTuple):
    """The memory of `Newton`."""

    radius: Scalar  # on the root mean square of the change of ω₋
    predicted: Scalar  # the change of F in the last step, by its model


class Newton(Descent):
    """Newton–Krylov: each move minimises the free energy's quadratic model in a trust region.

    The model comes from exact Hessian products, by autodiff through the sweeps. Choose it to check
    another update. Each product counts as an evaluation, and it compiles for longer than `Auto`.
    Like `Auto` it is repelled by saddles.

    Args:
        products_a_step: The most Hessian products for one move, from 2 to 1000. Each takes the
            memory of two sets of fields.

    Raises:
        InputError: If `products_a_step` is out of range.

    Example:
        >>> js.Newton(products_a_step=40)  # the third argument of js.solve
        Newton(products_a_step=40)

    References:
        J. Nocedal and S. J. Wright, Numerical Optimization, chapters 4 and 7.
    """

    products_a_step: int = eqx.field(static=True, default=80)
    lag: ClassVar[float] = 10.0  # the step relaxes ω₊ too

    def __check_init__(self) -> None:
        require_count("Newton's products a step", self.products_a_step, 2, 1000)

    def start(self, problem: Problem, fields: Fields) -> TrustRegion:
        """The first trust region."""
        return TrustRegion(jnp.array(_LARGEST_RADIUS / 2, float), jnp.zeros(()))

    def direction(
        self, around: Surroundings, point: Point, trail: LineSearchState
    ) -> tuple[Stacked, TrustRegion, Count]:
        """Resize the trust region by the last move's success, and minimise the model within it."""
        problem, preconditioner, _ = around
        radius = _next_radius(preconditioner, point, trail)

        gradient, product = linearised(problem, point.fields)
        null = null_modes(problem, Fields.unstack(point.fields), held_motions(problem))
        hessian = Hessian(product, preconditioner, null)

        # The linear solve tightens near the solution, for superlinear convergence.
        energy = hessian.preconditioned(gradient).energy
        target = energy * jnp.clip(energy**0.25, *_FORCING_RANGE)
        solved = minimise_in_subspace(hessian, gradient, target, self.products_a_step, radius)

        predicted = jnp.vdot(solved.change, preconditioner.load(gradient)) / 2
        evaluations = solved.products + 1  # the linearisation is one
        return solved.change, TrustRegion(radius, predicted), evaluations


def _next_radius(preconditioner: Preconditioner, point: Point, trail: LineSearchState) -> Scalar:
    """The trust radius, from the actual change of F in the last move against the predicted one."""
    region: TrustRegion = trail.inner
    move = trail.move[EXCHANGE]
    length = jnp.sqrt(jnp.vdot(move, preconditioner.load(move)))

    actual = point.value - trail.base.value
    is_good = actual < _GOOD_SHARE * region.predicted
    poor = _POOR_SHARE * region.predicted
    is_poor = actual > poor + point.bracket_width + trail.base.bracket_width + _NOISE

    radius = jnp.where(is_good, jnp.maximum(region.radius, 2 * length), region.radius)
    radius = jnp.where(is_poor, length / 2, radius)
    radius = jnp.where(trail.backtracks > 0, length, radius)
    return jnp.clip(radius, _LEAST_RADIUS, _LARGEST_RADIUS)

"""Which moves of a descent stand, and how long the next may be."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jscft.core.types import Count, Scalar
from jscft.solvers.reduced.pressure import LONGEST_STEP, ROUNDING, Observation, Sample, shortening
from jscft.theory.fields import Exchanges, Stacked

MOST_RETREATS = 3  # after these the descent starts afresh
_ARMIJO = 1e-4
_MEMORY = 0.7  # the old ceiling's weight in the new one
_FIRST_RADIUS = 4.0  # the densities are exponential in the fields
_AIMED_EXCESS = 0.3  # of the total density after a move, at the worst node
_LARGEST_DOUBT = 0.2  # in H, that a first-order correction is trusted with


class Point(NamedTuple):
    """An evaluation, corrected to first order for what the pressure still has to relax."""

    fields: Stacked
    value: Scalar  # F
    doubt: Scalar  # the width of the bracket around that value
    gradient: Exchanges  # δF/δω₋
    load: Exchanges  # the same as a linear form: its dot product with a change is the change of F
    unrelaxed: Stacked  # δH/δω, as it was evaluated


class Trail(NamedTuple):
    """The last move."""

    base: Point  # where it began; before the first move its value is infinite
    move: Stacked  # as shortened since
    retreats: Count
    products: Count
    inner: Any  # the direction's own memory
    bend: Stacked  # what a curved path adds to the move, to second order and beyond

    @staticmethod
    def first(like: Stacked, inner: Any) -> "Trail":
        """Before the first move."""
        zeros, none = jnp.zeros(like.shape), jnp.zeros((), int)
        base = Point(zeros, jnp.array(jnp.inf, float), jnp.zeros(()), zeros[1:], zeros[1:], zeros)
        return Trail(base, zeros, none, none, inner, zeros)

    def landed(self, fields: Stacked, has_moved: Bool[Array, ""]) -> "Trail":
        """With the move as it was made, since the iteration may have shortened it or taken a turn out of it."""
        move = jnp.where(has_moved, fields - self.base.fields - self.bend, self.move)
        return self._replace(move=move, products=jnp.zeros((), int))

    @property
    def end(self) -> Stacked:
        """The fields that the move leads to."""
        return self.base.fields + self.move + self.bend

    @property
    def slope(self) -> Scalar:
        """The change of F along the move, to first order."""
        return jnp.vdot(self.move[1:], self.base.load)

    @property
    def is_tested(self) -> Bool[Array, ""]:
        """False for a move that sets out uphill, as one with momentum may, and when retreating has not helped."""
        return (self.slope < 0) & (self.retreats < MOST_RETREATS)


class LineSearch(NamedTuple):
    """The non-monotone Armijo rule of Zhang and Hager (SIAM J. Optim. 14, 1043), on upper bounds of F.

    A move stands only if it ends below the ceiling, which is a running mean of the earlier bounds. So the ceiling
    falls with every move, and the descent cannot cycle. A trust radius keeps moves where the pressure follows linearly.
    """

    origin: Sample  # the evaluation behind the trail's base
    height: Scalar  # H there, on the scale that `Sample.rise_from` has built up
    ceiling: Scalar
    radius: Scalar  # the limit on a move's length, which is its largest change of ω₋ at any node

    @staticmethod
    def first(like: Stacked) -> "LineSearch":
        """Before the first move."""
        return LineSearch(
            Sample.zeros(like),
            jnp.zeros(()),
            jnp.array(jnp.inf, float),
            jnp.array(_FIRST_RADIUS, float),
        )

    def bracket(self, seen: Observation, unrelaxed: Stacked) -> Point:
        """The point that an evaluation stands for, whose gradient is `unrelaxed`."""
        sample, best = seen.sample, seen.best
        height = jnp.where(
            jnp.isinf(self.ceiling), sample.H, self.height + sample.rise_from(self.origin)
        )
        doubt = jnp.abs(jnp.vdot(best.climb, best.force))
        return Point(
            best.fields + best.climb, height + doubt / 2, doubt, best.gradient, best.load, unrelaxed
        )

    def has_risen(self, trail: Trail, point: Point) -> Bool[Array, ""]:
        """Whether F has certainly failed to fall from the base."""
        return trail.is_tested & (
            _lower(point) > _upper(trail.base) + _ARMIJO * trail.slope + ROUNDING
        )

    def accepts(self, trail: Trail, point: Point) -> Bool[Array, ""]:
        """Whether F is certainly below the ceiling."""
        is_below = _upper(point) <= self.ceiling + _ARMIJO * trail.slope + 2 * ROUNDING
        return (is_below | ~trail.is_tested) & (point.doubt < _LARGEST_DOUBT)

    def resized(self, length: Scalar, excess: Scalar, has_moved: Bool[Array, ""]) -> "LineSearch":
        """With the radius that the density `excess` after a move of this length calls for. It grows as the square."""
        factor = jnp.clip(jnp.sqrt(_AIMED_EXCESS / jnp.maximum(excess, 1e-9)), 0.25, 2)
        radius = jnp.where(factor < 1, factor * length, jnp.maximum(self.radius, factor * length))
        return self._replace(radius=jnp.where(has_moved & (length > 0), radius, self.radius))

    def retreated(
        self, trail: Trail, point: Point, length: Scalar, retreats: Bool[Array, ""]
    ) -> tuple[Trail, "LineSearch"]:
        """If `retreats`, with the move cut back to the minimum of the parabola through its ends."""
        bend = point.value - trail.base.value - trail.slope
        share = jnp.where(retreats, jnp.clip(-trail.slope / (2 * bend), 0.1, 0.5), 1)
        radius = jnp.where(retreats, jnp.minimum(self.radius, 2 * share * length), self.radius)
        trail = trail._replace(
            move=share * trail.move, bend=share**2 * trail.bend, retreats=trail.retreats + retreats
        )
        return trail, self._replace(radius=radius)

    def begun(
        self, trail: Trail, sample: Sample, point: Point, move: Stacked, minimised: Exchanges
    ) -> tuple["LineSearch", Stacked]:
        """The search along a new move from `point`, and that move within the radius. `trail` is the one that ends."""
        radius = jnp.where(trail.retreats < MOST_RETREATS, self.radius, _FIRST_RADIUS)
        share = jnp.minimum(shortening(minimised, radius), shortening(move, LONGEST_STEP + radius))
        earlier = jnp.where(
            jnp.isinf(self.ceiling), _upper(point), jnp.maximum(self.ceiling, _upper(point))
        )
        ceiling = _MEMORY * earlier + (1 - _MEMORY) * _upper(point)
        return LineSearch(sample, _lower(point), ceiling, radius), share * move


def _lower(point: Point) -> Scalar:
    return point.value - point.doubt / 2


def _upper(point: Point) -> Scalar:
    return point.value + point.doubt / 2

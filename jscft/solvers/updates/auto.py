"""The default update: limited-memory BFGS on the reduced free energy, in the fields and the domains' displacement."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from jscft.core.limits import require_count
from jscft.core.types import Scalar
from jscft.solvers.reduced.displacement import Displacement, Elasticity, Sliding
from jscft.solvers.reduced.pressure import pressure_part, shortening
from jscft.solvers.updates.descent import Descent, Surroundings
from jscft.solvers.updates.line_search import MOST_RETREATS, Point, Trail
from jscft.solvers.updates.secants import Form, Move, Secants, pairing
from jscft.theory.fields import Fields, Stacked
from jscft.theory.problem import Problem

# Far from a solution soft modes mean nothing, so they are stiffened in proportion to the gradient, as in a regularised
# Newton method (Li and Fukushima, J. Comput. Appl. Math. 129, 15). These are the proportions.
_LEAST_CURVATURE = 3.0  # of a secant, against that of the shortest waves
_ELASTIC_DAMPING = 90.0
_BEND_ORDERS = np.array([2.0, 3.0])


class Learnt(NamedTuple):
    """The memory of `Auto`."""

    secants: Secants
    elasticity: Elasticity
    force: Displacement  # at the last point
    step: Move  # that was proposed there: the pressure beyond what `lift` adds, the minimised fields, and u
    move: Stacked  # the change of the fields that this makes


class Auto(Descent):
    """L-BFGS on the free energy with the pressure relaxed. Choose it unless you want a saddle, or a method of your own.

    A move has two parts: a change of the fields in place, and a displacement of the whole pattern. Its first guess of
    the Hessian is the chains' response for the one and elasticity for the other. Secants keep the two apart, so they
    stay true while domains travel.

    Args:
        history: The moves to remember, plus one. Each takes the memory of about nine fields.
    """

    history: int = eqx.field(static=True, default=50)

    def __check_init__(self) -> None:
        require_count("The update's history", self.history, 1, 1000)

    def start(self, problem: Problem, fields: Fields) -> Learnt:
        """No secants yet."""
        rows, dofs = fields.stacked().shape
        secants = Secants.empty(self.history, rows + 3, rows + 2, dofs)
        force, step, move = (jnp.zeros((count, dofs)) for count in (3, rows + 3, rows))
        return Learnt(secants, Elasticity.of(problem), force, step, move)

    def direction(
        self, around: Surroundings, point: Point, trail: Trail
    ) -> tuple[Stacked, Learnt, int]:
        """Learn from the move that ends at `point`, and take the quasi-Newton step from there."""
        problem, guide, lift = around
        learnt: Learnt = trail.inner
        rows, sliding = len(point.fields), Sliding.of(guide.gradient, point.fields)
        steepness = jnp.sqrt(jnp.abs(jnp.vdot(point.gradient, point.load)))

        # The force here, and the one that the last move would have met in a medium as stiff as the shortest waves.
        stiff = guide.calibration.stiffness @ trail.move[1:]
        force, stiff_force = lax.map(
            sliding.force, jnp.stack([point.unrelaxed, jnp.pad(stiff, ((1, 0), (0, 0)))])
        )
        move = _as_taken(learnt, trail, point)
        change = jnp.vstack([point.load - trail.base.load, force - learnt.force])
        change = _convex(
            move, change, jnp.vstack([guide.load(stiff), stiff_force]), _LEAST_CURVATURE * steepness
        )
        secants = learnt.secants.added(move, change, keep=jnp.isfinite(trail.base.value))
        secants = secants.forgotten(trail.retreats >= MOST_RETREATS)

        def first_guess(gradient: Form) -> Move:
            in_place = guide.newton_step(guide.unload(gradient[:-3]), damping=steepness)
            displacement = learnt.elasticity.displacement(problem, guide, gradient[-3:])
            displacement /= 1 + _ELASTIC_DAMPING * steepness
            return jnp.vstack([jnp.zeros_like(gradient[:1]), in_place, displacement])

        step = -secants.newton_step(jnp.vstack([point.load, force]), first_guess)
        slide = sliding.change(step[rows:])
        # The force feels the unrelaxed pressure, and the secants may be stale, so the step can point uphill.
        descends = jnp.vdot((step[:rows] + slide)[1:], point.load) < 0
        steepest = jnp.pad(-2 * guide.descent @ point.gradient, ((1, 3), (0, 0)))
        step = jnp.where(descends, step, steepest)
        # The lift is made afresh for the whole step, since an old one would belong to where the domains once were.
        proposed = (
            pressure_part(problem, step[:rows])
            + lift(guide.minimised @ step[1:rows])
            + descends * slide
        )
        return proposed, Learnt(secants, learnt.elasticity, force, step, proposed), 0

    def bend(self, around: Surroundings, move: Stacked, inner: Learnt) -> Stacked:
        """The next terms of ω(x + u), without which a long slide would also deform the domains."""
        displacement = _share_taken(inner, move) * inner.step[-3:]

        # The whole move stands for u·∇ω, since its part in place may cancel much of that.
        def next_term(term: Stacked, order: Scalar) -> tuple[Stacked, Stacked]:
            term = Sliding.of(around.guide.gradient, term).change(displacement) / order
            return term, term

        bend = lax.scan(next_term, move, _BEND_ORDERS)[1].sum(axis=0)
        # At a spike that the cells do not resolve the series diverges, and its terms would only feed the spike.
        return bend * shortening(bend, jnp.abs(move).max() / 2 + 1e-300)


def _share_taken(learnt: Learnt, move: Stacked) -> Scalar:
    """The length of a move, against that of the one proposed."""
    proposed = learnt.move[1:]
    return jnp.vdot(move[1:], proposed) / (jnp.vdot(proposed, proposed) + 1e-300)


def _as_taken(learnt: Learnt, trail: Trail, point: Point) -> Move:
    """The step that was proposed, shortened as its move was, with all that the pressure has relaxed since."""
    relaxed = point.fields - trail.end
    return _share_taken(learnt, trail.move) * learnt.step + jnp.pad(relaxed, ((0, 3), (0, 0)))


def _convex(move: Move, change: Form, stiff_change: Form, least: Scalar) -> Form:
    """The change of gradient, with enough of the stiff one to make the curvature its own size, or `least`."""
    curvature = pairing(move, change) / (pairing(move, stiff_change) + 1e-300)
    return change + (jnp.maximum(jnp.abs(curvature), least) - curvature) * stiff_change

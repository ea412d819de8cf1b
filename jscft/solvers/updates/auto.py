"""The default update: L-BFGS on the reduced free energy, in the fields and a displacement.

Its variables are stacked in rows: ω₊, the exchange fields, and the three components of the
domains' displacement u. Its gradients have the same rows but for ω₊, which only follows along.
"""

from functools import partial
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jscft.core.limits import require_count
from jscft.core.types import Scalar
from jscft.solvers.reduced.displacement import COMPONENTS, Displacement, Elasticity, Sliding
from jscft.solvers.reduced.stacked import TINY, pressure_part, shortening, with_zero_plus
from jscft.solvers.updates.descent import Descent, Surroundings
from jscft.solvers.updates.line_search import MOST_BACKTRACKS, LineSearchState, Point
from jscft.solvers.updates.secants import Form, Move, Secants, pairing
from jscft.theory.fields import EXCHANGE, Fields, Stacked
from jscft.theory.problem import Problem

# The rows of a move or a form.
_FIELDS = slice(None, -COMPONENTS)
_DISPLACEMENT = slice(-COMPONENTS, None)

# Far from a solution soft modes mean nothing, so they are stiffened in proportion to the gradient,
# as in a regularised Newton method (Li and Fukushima). These are the proportions.
_LEAST_CURVATURE = 3.0  # of a secant, against that of the shortest waves
_ELASTIC_DAMPING = 90.0

_BEND_ORDERS = np.array([2.0, 3.0])  # the terms of Taylor's series that follow u·∇ω


class QuasiNewtonState(NamedTuple):
    """The memory of `Auto`.

    Attributes:
        secants: The last moves, and the changes of the gradient across them.
        elasticity: The first guess of the Hessian in u.
        force: δH/δu at the last point, as a linear form.
        step: The step proposed there. Its pressure is only that beyond what `with_pressure` adds.
        move: The change of the fields that this step makes.
    """

    secants: Secants
    elasticity: Elasticity
    force: Displacement
    step: Move
    move: Stacked


class Auto(Descent):
    """The default update: limited-memory BFGS on the free energy, with the pressure relaxed.

    It suits any start. Choose it unless you want a saddle, or a method of your own.

    A move has two parts: a change of the fields in place, and a displacement of the whole pattern.
    The first guess of the Hessian is the chains' response for the one, and elasticity for the
    other. The secants keep the two apart, so they stay true while domains travel.

    Args:
        history: The number of moves to remember, plus one: from 1 to 1000. For a diblock each
            takes the memory of nine fields.

    Raises:
        InputError: If `history` is out of range.

    Example:
        >>> space = js.Space(js.Rectangle((1.8568471, 0.25)).mesh(0.25), degree=4)
        >>> problem = js.Problem(space, js.Diblock(chi_n=15, f=0.5))
        >>> solution = js.solve(problem, js.starts.stripes(problem), js.Auto())
        >>> round(float(solution.H), 5)
        -0.32067

    References:
        J. Nocedal and S. J. Wright, Numerical Optimization, algorithm 7.4, for L-BFGS.

        D.-H. Li and M. Fukushima, J. Comput. Appl. Math. 129, 15 (2001), for its regularisation.

        T. Uneyama and M. Doi, Macromolecules 38, 196 (2005), for the model of the response.
    """

    history: int = eqx.field(static=True, default=50)
    evaluates: ClassVar[bool] = False

    def __check_init__(self) -> None:
        require_count("The update's history", self.history, 1, 1000)

    def start(self, problem: Problem, fields: Fields) -> QuasiNewtonState:
        """A memory without secants."""
        monomers, dofs = fields.stacked().shape
        variables = monomers + COMPONENTS
        return QuasiNewtonState(
            secants=Secants.empty(self.history, variables, variables - 1, dofs),
            elasticity=Elasticity.of(problem),
            force=jnp.zeros((COMPONENTS, dofs)),
            step=jnp.zeros((variables, dofs)),
            move=jnp.zeros((monomers, dofs)),
        )

    def direction(
        self, around: Surroundings, point: Point, trail: LineSearchState
    ) -> tuple[Stacked, QuasiNewtonState, int]:
        """Learn from the move that ends at `point`, and take the quasi-Newton step from there."""
        problem, preconditioner, with_pressure = around
        elasticity = trail.inner.elasticity
        sliding = Sliding.of(preconditioner.gradient, point.fields)
        gradient_norm = jnp.sqrt(jnp.abs(jnp.vdot(point.gradient, point.load)))

        secants, force = _secants_and_force(around, sliding, point, trail, gradient_norm)
        first_guess = partial(_first_guess, around, elasticity, gradient_norm)
        step = -secants.newton_step(jnp.vstack([point.load, force]), first_guess)
        slide = sliding.change(step[_DISPLACEMENT])

        # The force feels the unrelaxed pressure and secants grow stale, so the step may go uphill.
        descends = jnp.vdot((step[_FIELDS] + slide)[EXCHANGE], point.load) < 0
        steepest = with_zero_plus(-2 * preconditioner.descent @ point.gradient)
        step = jnp.where(descends, step, _without_displacement(steepest))

        # The pressure that goes with the step is found afresh. One kept in the secants would
        # belong to where the domains once were.
        in_place = step[_FIELDS]
        minimised = preconditioner.minimised @ in_place[EXCHANGE]
        move = pressure_part(problem, in_place) + with_pressure(minimised) + descends * slide
        return move, QuasiNewtonState(secants, elasticity, force, step, move), 0

    def bend(self, around: Surroundings, move: Stacked, inner: QuasiNewtonState) -> Stacked:
        """The next terms of ω(x + u), without which a long slide would also deform the domains."""
        displacement = _share_taken(inner, move) * inner.step[_DISPLACEMENT]

        def next_term(term: Stacked, order: Scalar) -> tuple[Stacked, Stacked]:
            term = Sliding.of(around.preconditioner.gradient, term).change(displacement) / order
            return term, term

        # The whole move stands for u·∇ω, since its part in place may cancel much of that.
        _, terms = lax.scan(next_term, move, _BEND_ORDERS)
        bend = terms.sum(axis=0)
        # At a spike that the cells do not resolve the series diverges, and would feed the spike.
        return bend * shortening(bend, jnp.abs(move).max() / 2 + TINY)


def _secants_and_force(
    around: Surroundings,
    sliding: Sliding,
    point: Point,
    trail: LineSearchState,
    gradient_norm: Scalar,
) -> tuple[Secants, Displacement]:
    """The secants with that of the move to `point`, and δH/δu there."""
    preconditioner = around.preconditioner
    memory: QuasiNewtonState = trail.inner

    # How the gradient would have changed, if every mode were as stiff as the shortest waves.
    stiff = preconditioner.calibration.stiffness @ trail.move[EXCHANGE]
    force, stiff_force = lax.map(sliding.force, jnp.stack([point.unrelaxed, with_zero_plus(stiff)]))
    stiff_change = jnp.vstack([preconditioner.load(stiff), stiff_force])

    step = _step_taken(memory, trail, point)
    change = jnp.vstack([point.load - trail.base.load, force - memory.force])
    change = _made_convex(step, change, stiff_change, _LEAST_CURVATURE * gradient_norm)
    secants = memory.secants.added(step, change, keep=jnp.isfinite(trail.base.value))
    return secants.cleared_if(trail.backtracks >= MOST_BACKTRACKS), force


def _first_guess(
    around: Surroundings, elasticity: Elasticity, gradient_norm: Scalar, gradient: Form
) -> Move:
    """The inverse Hessian without secants: the chains' response for ω₋, and elasticity for u."""
    problem, preconditioner, _ = around
    by_fields = preconditioner.unload(gradient[_FIELDS])
    in_place = preconditioner.newton_step(by_fields, damping=gradient_norm)
    displacement = elasticity.displacement(problem, preconditioner, gradient[_DISPLACEMENT])
    displacement /= 1 + _ELASTIC_DAMPING * gradient_norm
    return jnp.vstack([with_zero_plus(in_place), displacement])


def _without_displacement(change: Float[Array, "monomers dofs"]) -> Move:
    return jnp.pad(change, ((0, COMPONENTS), (0, 0)))


def _share_taken(memory: QuasiNewtonState, move: Stacked) -> Scalar:
    """The length of a move, against that of the one proposed."""
    proposed = memory.move[EXCHANGE]
    return jnp.vdot(move[EXCHANGE], proposed) / (jnp.vdot(proposed, proposed) + TINY)


def _step_taken(memory: QuasiNewtonState, trail: LineSearchState, point: Point) -> Move:
    """The proposed step, shortened as its move was, plus what the pressure has relaxed since."""
    relaxed = point.fields - trail.end
    return _share_taken(memory, trail.move) * memory.step + _without_displacement(relaxed)


def _made_convex(step: Move, change: Form, stiff_change: Form, least: Scalar) -> Form:
    """y + t y_stiff, with the t that takes κ = s·y / s·y_stiff to max(|κ|, least)."""
    curvature = pairing(step, change) / (pairing(step, stiff_change) + TINY)
    return change + (jnp.maximum(jnp.abs(curvature), least) - curvature) * stiff_change

"""Descent on the reduced free energy F(ω₋), the maximum of H over the pressure, one evaluation at a time."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jscft.core.arrays import only_if
from jscft.core.programs import compiled_quickly
from jscft.core.types import Count
from jscft.solvers.reduced.calibration import Calibration
from jscft.solvers.reduced.preconditioner import Preconditioner
from jscft.solvers.reduced.pressure import Ascent, excess
from jscft.solvers.updates.line_search import LineSearch, Point, Trail
from jscft.solvers.updates.update import Update
from jscft.solvers.updates.watchdog import Watchdog
from jscft.theory.evaluation import State
from jscft.theory.fields import Exchanges, Fields, Stacked
from jscft.theory.problem import Problem

_DISTRUST = 0.2  # how much narrower the bracket must be after each retreat
_SCATTER = 4.0  # of the square of the gradient
_WILD_EXCESS = (
    1.5  # a step that leaves the total density this far from 1 is cheaper to halve than to repair
)


class Surroundings(NamedTuple):
    """What a direction may use."""

    problem: Problem
    guide: Preconditioner
    lift: Callable[
        [Exchanges], Stacked
    ]  # adds to a change of ω₋ the change of ω₊ that goes with it


class Memory(NamedTuple):
    """What a descent keeps between evaluations."""

    trail: Trail
    search: LineSearch
    ascent: Ascent
    watchdog: Watchdog
    calibration: Calibration | None


class Descent(Update):
    """The base of the updates that minimise F. Minima attract them, and saddles repel them.

    The pressure is never relaxed in full. An evaluation brackets F instead: H is below it, and H plus twice what the
    pressure has left to gain is above it. Each evaluation leads to one of three steps:

    1. Back along the last move, if even the lower bound has risen.
    2. On along the subclass's direction, if even the upper bound passes the line search.
    3. Otherwise up in the pressure alone, which narrows the bracket.
    """

    lag: ClassVar[float] = 1.5  # the widest bracket to go on with, against the fall of F in a move

    @abstractmethod
    def start(self, problem: Problem, fields: Fields) -> Any:
        """The first memory of `direction`."""

    @abstractmethod
    def direction(
        self, around: Surroundings, point: Point, trail: Trail
    ) -> tuple[Stacked, Any, Any]:
        """The move from `point`, the next memory, and the evaluations spent. `trail` is the last call's."""

    def bend(self, around: Surroundings, move: Stacked, inner: Any) -> Stacked:
        """What to add to a move, once it has its length, to follow a valley that curves. `inner` is the new memory."""
        return jnp.zeros_like(move)

    def init(self, problem: Problem, fields: Fields) -> Memory:
        """The memory for the first call of `update`."""
        return _first_memory(self, problem, fields)._replace(
            calibration=Calibration.in_advance(problem.mixture)
        )

    def update(
        self, problem: Problem, fields: Fields, state: State, memory: Memory
    ) -> tuple[Fields, Memory]:
        """One of the three steps, and the next memory."""
        guide, here = Preconditioner(problem, state, memory.calibration), fields.stacked()
        seen = memory.ascent.observed(problem, guide, here, state)
        point = memory.search.bracket(seen, state.gradient.stacked())

        has_moved = ~memory.ascent.under_way & jnp.isfinite(memory.trail.base.value)
        trail = memory.trail.landed(here, has_moved)
        length = jnp.abs(guide.minimised @ trail.move[1:]).max(initial=0)
        # The base's own correction leaves up to half of the excess that it had, which is no fault of the move.
        caused = excess(state) - jnp.abs(trail.base.unrelaxed[0]).max() / 2
        search = memory.search.resized(length, caused, has_moved)

        retreats = ~seen.failed & search.has_risen(trail, point)
        is_sharp = seen.is_linear & ~seen.failed & self._is_sharp(guide, trail, point)
        advances = ~retreats & is_sharp & search.accepts(trail, point)
        climbs = ~(retreats | advances)

        def advance(before: tuple[Trail, LineSearch]) -> tuple[Trail, LineSearch]:
            trail, search = before
            around = Surroundings(problem, guide, partial(seen.ascent.correction.lift, guide))
            move, inner, products = self.direction(around, point, trail)
            search, move = search.begun(trail, seen.sample, point, move, guide.minimised @ move[1:])
            bend = self.bend(around, move, inner)
            return Trail(
                point, move, jnp.zeros((), int), jnp.asarray(products, int), inner, bend
            ), search

        trail, search = only_if(advances, advance, search.retreated(trail, point, length, retreats))
        target = jnp.where(climbs, seen.target, trail.end)
        # Outside the linear range the pressure may need many short steps, during which F is not known.
        is_relaxing = memory.ascent.under_way & ~seen.failed & ~seen.is_linear
        watchdog = memory.watchdog.after(search.ceiling, state.residual, counts=~is_relaxing)
        ascent = seen.ascent._replace(under_way=climbs)
        return Fields.unstack(target - here), Memory(
            trail, search, ascent, watchdog, memory.calibration
        )

    def _is_sharp(self, guide: Preconditioner, trail: Trail, point: Point) -> Bool[Array, ""]:
        """Whether the bracket is narrow beside the fall of F that the next move should bring."""
        least, least_before = (
            jnp.vdot(2 * guide.descent @ one.gradient, one.load) for one in (point, trail.base)
        )
        # That is the last move's, unless the gradient has shrunk by more than it does from step to step.
        fall = jnp.maximum(
            least, -trail.slope * jnp.minimum(1, _SCATTER * least / (least_before + 1e-300))
        )
        # A move that had to be taken back casts doubt on the gradient, and so on the bracket itself.
        return point.doubt <= self.lag * fall * _DISTRUST**trail.retreats

    def diverged(self, state: State, trial: State) -> Bool[Array, ""]:
        """Whether the step took the total density far from 1 somewhere."""
        return excess(trial) > jnp.maximum(2 * excess(state), _WILD_EXCESS)

    def products(self, memory: Memory) -> Count:
        """The evaluations that the last `direction` spent."""
        return memory.trail.products

    def stalled(self, memory: Memory) -> Bool[Array, ""]:
        """Whether neither F nor the residual has fallen for a long time."""
        return memory.watchdog.stalled


@compiled_quickly
def _first_memory(descent: Descent, problem: Problem, fields: Fields) -> Memory:
    like = fields.stacked()
    trail = Trail.first(like, descent.start(problem, fields))
    return Memory(trail, LineSearch.first(like), Ascent.idle(like), Watchdog.first(), None)

"""The iteration under jit and vmap: one `while_loop`, with a single copy of the evaluation."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jscft.core.programs import compiled
from jscft.core.types import Count
from jscft.solvers.orientation import Orientation
from jscft.solvers.status import Status
from jscft.solvers.step import (
    AT_START,
    Constants,
    Counts,
    Proposal,
    Settings,
    Trial,
    displace,
    held,
    judge,
    propose,
)
from jscft.theory.evaluation import State, evaluate
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem


class _Loop(NamedTuple):
    here: Trial  # the last one that was accepted
    step: Fields
    memory: Any
    counts: Counts
    status: Count


@compiled
def iterate_traced(
    problem: Problem, fields: Fields, settings: Settings
) -> tuple[Fields, State, Count, Count]:
    """The last fields, their evaluation, the status and the count of evaluations."""
    constants = Constants.of(problem)
    running = int(Status.RUNNING)

    def advance(loop: _Loop) -> _Loop:
        counts = loop.counts._replace(evaluations=loop.counts.evaluations + 1)
        tried = displace(
            problem, loop.here.fields, loop.here.orientation, loop.step, counts.halvings
        )
        trial = held(problem, constants.motions, tried, evaluate(problem, tried))
        verdict = judge(settings, constants, loop.here.state, trial.state, counts)
        moves = verdict.accepted | (counts.halvings == AT_START)
        here = lax.cond(moves, lambda: trial, lambda: loop.here)

        proposal, memory = lax.cond(
            verdict.accepted & (verdict.status == running),
            lambda: propose((settings.update, problem, here.fields, here.state), loop.memory),
            lambda: (Proposal(loop.step, jnp.zeros((), int), counts.stalled), loop.memory),
        )
        halvings = jnp.where(verdict.accepted, 0, counts.halvings + 1)
        counts = Counts(halvings, counts.evaluations + proposal.products, proposal.stalled)
        return _Loop(here, proposal.step, memory, counts, verdict.status)

    no_state = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, problem, fields))
    first = _Loop(
        here=Trial(fields, no_state, Orientation.none(constants.motions, fields)),
        step=jax.tree.map(jnp.zeros_like, fields),
        memory=jax.tree.map(jnp.array, settings.update.init(problem, fields)),
        counts=Counts(jnp.array(AT_START, int), jnp.array(0, int), jnp.array(False)),
        status=jnp.array(running, int),
    )
    last = lax.while_loop(lambda loop: loop.status == running, advance, first)
    return last.here.fields, last.here.state, last.status, last.counts.evaluations

"""From the monomers' potentials to the propagators of every block."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jscft.contour.diffusion import Diffusion, diffusion_operator
from jscft.contour.sweep import Path, Sweep
from jscft.core.memory import memory_limit
from jscft.core.types import Count, Nodal, Scalar
from jscft.fem.operators import Operators
from jscft.theory.problem import Problem
from jscft.theory.schedule import Kind, Schedule, schedule
from jscft.theory.shifts import Shifts

Potentials = Float[Array, "monomers cells points"]

_BYTES_PER_VALUE = 20  # a path is also copied as it is stacked and mirrored


class Swept(NamedTuple):
    """One message: q(t) = exp(log_start − shift t) × a combination of `path`, and q(T) = exp(log_end) × `end`."""

    path: Path
    log_start: Scalar
    end: Nodal
    log_end: Scalar


class _Prepared(NamedTuple):
    diffusion: Diffusion
    shift: Scalar
    factors: Any


def schedule_of(problem: Problem) -> Schedule:
    return schedule(tuple(chain.blocks for chain in problem.mixture.chains), problem.block_sweeps)


def paths_fit(problem: Problem) -> bool:
    """Whether there is memory for the propagators, which CN and SDC store at every step."""
    vectors = sum(
        message.kind.sweep.readout(np.ones(1)).size for message in schedule_of(problem).messages
    )
    return _BYTES_PER_VALUE * vectors * problem.space.dofs <= memory_limit()


def propagate(problem: Problem, potentials: Potentials, shifts: Shifts) -> dict[int, Swept]:
    """Sweep every message. Loops are scans, so that the program holds one copy of the solver for each sweep."""
    plan, space = schedule_of(problem), problem.space
    kinds: dict[Sweep, list[Kind]] = {}
    for kind in dict.fromkeys(message.kind for message in plan.messages):
        kinds.setdefault(kind.sweep, []).append(kind)
    prepared = {
        sweep: _prepare(problem, alike, potentials, shifts) for sweep, alike in kinds.items()
    }

    # The last row stands for a free end, and pads the lists of inputs.
    count = len(plan.messages)
    arrived = jnp.ones((count + 1, space.dofs)), jnp.zeros(count + 1)
    swept: dict[int, Swept] = {}
    for run in plan.runs:
        messages = [plan.messages[number] for number in run]
        sweep, width = (
            messages[0].kind.sweep,
            max(1, *(len(message.inputs) for message in messages)),
        )
        inputs = np.array(
            [message.inputs + (count,) * (width - len(message.inputs)) for message in messages]
        )
        which = np.array([kinds[sweep].index(message.kind) for message in messages])
        arrived, results = _sweep_run(
            space, sweep, prepared[sweep], arrived, (np.array(run), which, inputs)
        )
        swept |= {
            number: Swept(*(part[place] for part in results)) for place, number in enumerate(run)
        }
    return swept


def _prepare(
    problem: Problem, kinds: list[Kind], potentials: Potentials, shifts: Shifts
) -> _Prepared:
    space, mixture = problem.space, problem.mixture

    def prepare(block: tuple[Count, Scalar]) -> _Prepared:
        monomer, length = block
        segment_squared = jnp.asarray(mixture.segment_lengths)[monomer] ** 2
        operator = diffusion_operator(space, potentials[monomer] - shifts[monomer], segment_squared)
        diffusion = Diffusion(operator, length)
        return _Prepared(diffusion, shifts[monomer], kinds[0].sweep.prepare(space, diffusion))

    monomers = np.array([mixture.monomers.index(kind.monomer) for kind in kinds])
    return lax.map(
        prepare,
        (monomers, jnp.stack([mixture.chains[kind.chain].lengths[kind.length] for kind in kinds])),
    )


def _sweep_run(
    space: Operators, sweep: Sweep, prepared: _Prepared, arrived: tuple, tasks: tuple
) -> tuple[tuple, Swept]:
    def send(arrived: tuple, task: tuple) -> tuple[tuple, Swept]:
        (ends, logs), (number, which, inputs) = arrived, task
        diffusion, shift, factors = jax.tree.map(lambda stacked: stacked[which], prepared)
        path = sweep.run(space, diffusion, factors, _join(space, ends[inputs]))
        end = sweep.readout(np.ones(1))[0] @ path
        size = lax.stop_gradient(jnp.abs(end).max())
        log_start = logs[inputs].sum()
        result = Swept(
            path, log_start, end / size, log_start + jnp.log(size) - shift * diffusion.length
        )
        return (ends.at[number].set(result.end), logs.at[number].set(result.log_end)), result

    return lax.scan(send, arrived, tasks)


def _join(space: Operators, arms: Float[Array, "arms dofs"]) -> Nodal:
    """The product at a branch point, projected with the rule of F(w) so that densities stay the gradient of H."""
    if len(arms) == 1:
        return arms[0]
    return space.project(jax.vmap(space.at_points)(arms).prod(axis=0))

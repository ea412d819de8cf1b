"""The propagators themselves, along the contour."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jscft.core.errors import InputError
from jscft.core.programs import compiled
from jscft.core.reprs import as_call
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem, require_problem
from jscft.theory.propagation import potentials_at_points, propagate, schedule_of
from jscft.theory.schedule import Pair
from jscft.theory.shifts import default_shifts


class Propagators(NamedTuple):
    """One chain's q and q†. Equal indices are the same point of the chain, so ⟨q q†⟩ = Q for each.

    Attributes:
        q: Swept from each block's first end, of shape (blocks, times, dofs).
        q_dagger: Swept from its second end, of the same shape.
    """

    q: Float[Array, "blocks times dofs"]
    q_dagger: Float[Array, "blocks times dofs"]

    def __repr__(self) -> str:
        return as_call(self, q=self.q, q_dagger=self.q_dagger)


def propagators(
    problem: Problem, fields: Fields, fractions: Sequence[float] = (0.0, 0.25, 0.5, 0.75, 1.0)
) -> tuple[Propagators, ...]:
    """The solutions of the modified diffusion equation. Pure: it works under jit, grad and vmap.

    Args:
        problem: The polymer, the space and the sweep.
        fields: ω₊ and ω₋ at the nodes.
        fractions: The points of each block at which to give them, from 0 at its first end to 1.
            They are static.

    Returns:
        q and q† of each chain. For a diblock, q(1) is `[0].q[-1, -1]`.

    Raises:
        InputError: If a fraction is out of range, or the fields do not fit the problem.
    """
    require_problem(problem, "propagators")
    if not all(0 <= fraction <= 1 for fraction in fractions):
        raise InputError(
            "The fractions of a block at which to give the propagators must lie in 0..1."
        )
    return _propagators(problem, fields, tuple(map(float, fractions)))


@compiled
def _propagators(
    problem: Problem, fields: Fields, fractions: tuple[float, ...]
) -> tuple[Propagators, ...]:
    mixture, plan = problem.mixture, schedule_of(problem)
    shifts = default_shifts(problem, fields)
    swept = propagate(problem, potentials_at_points(problem, fields), shifts)

    def along(number: int, times: Float[np.ndarray, " times"]) -> Float[Array, "times dofs"]:
        block = plan.directed_blocks[number].block_type
        shift = shifts[mixture.monomers.index(block.monomer)]
        length = mixture.chains[block.chain].lengths[block.kind]
        scale = jnp.exp(swept[number].log_start - shift * length * times)
        return scale[:, None] * (block.sweep.readout(times) @ swept[number].path)

    def of_chain(pairs: tuple[Pair, ...]) -> Propagators:
        times = np.array(fractions)
        q = jnp.stack([along(forward, times) for forward, _ in pairs])
        q_dagger = jnp.stack([along(backward, 1 - times) for _, backward in pairs])
        return Propagators(q, q_dagger)

    return tuple(map(of_chain, plan.pairs))

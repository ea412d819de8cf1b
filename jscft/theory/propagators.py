"""The propagators themselves, along the contour."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jscft.core.errors import InputError
from jscft.core.programs import compiled
from jscft.theory.evaluation import potentials_at_points
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem
from jscft.theory.propagation import propagate, schedule_of
from jscft.theory.shifts import default_shifts


class Propagators(NamedTuple):
    """One chain's q and q†. Equal indices are the same point of the chain, so ⟨q q†⟩ = Q for each."""

    q: Float[Array, "blocks times dofs"]  # swept from each block's first end
    q_dagger: Float[Array, "blocks times dofs"]  # swept from its second


def propagators(
    problem: Problem, fields: Fields, fractions: Sequence[float] = (0.0, 0.25, 0.5, 0.75, 1.0)
) -> tuple[Propagators, ...]:
    """Each chain's propagators at these fractions of each block. For a diblock, q(1) is `[0].q[-1, -1]`."""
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
    potentials = potentials_at_points(problem, fields)
    shifts = default_shifts(problem, fields)
    swept = propagate(problem, potentials, shifts)

    def along(number: int, times: Float[np.ndarray, " times"]) -> Float[Array, "times dofs"]:
        kind = plan.messages[number].kind
        decay = (
            shifts[mixture.monomers.index(kind.monomer)]
            * mixture.chains[kind.chain].lengths[kind.length]
        )
        return jnp.exp(swept[number].log_start - decay * times)[:, None] * (
            kind.sweep.readout(times) @ swept[number].path
        )

    times = np.array(fractions)
    return tuple(
        Propagators(
            jnp.stack([along(f, times) for f, _ in pairs]),
            jnp.stack([along(b, 1 - times) for _, b in pairs]),
        )
        for pairs in plan.pairs
    )

"""The heat equation with any initial value and source, by a stepping sweep."""

from typing import cast

import jax.numpy as jnp
from jaxtyping import Array, Float

from jscft.contour.diffusion import Diffusion, diffusion_operator
from jscft.contour.stepping import Source, Stepping
from jscft.contour.sweep import Path
from jscft.core.errors import InputError
from jscft.core.types import Nodal, Scalar
from jscft.fem.operators import Operators


def diffuse(
    space: Operators,
    sweep: Stepping,
    initial: Nodal,
    length: float | Scalar = 1.0,
    w: Nodal | None = None,
    source: Source | None = None,
) -> tuple[Float[Array, " times"], Path]:
    """Solve ∂u/∂t = Δu − wu + source(t) on a surface. Pure: it works under jit, grad and vmap.

    Args:
        space: The discretised surface.
        sweep: A `CrankNicolson` or an `SDC`. Its `steps` span the whole `length`.
        initial: u at t = 0, of shape (dofs,).
        length: The last time.
        w: A potential at the nodes. No shift is applied, so it must exceed −2 / (the longest step).
        source: A JAX function from a time to values at the nodes.

    Returns:
        The times, of shape (steps + 1,), and u at each, of shape (steps + 1, dofs).

    Raises:
        InputError: If the sweep has no steps.
    """
    if not isinstance(sweep, Stepping):
        raise InputError("An initial value with a source needs a CrankNicolson or an SDC sweep.")
    sweep = cast(Stepping, sweep.for_block(1.0))
    operator = space.stiffness if w is None else diffusion_operator(space, space.at_points(w))
    diffusion = Diffusion(operator, jnp.asarray(length, float))
    factors = sweep.prepare(space, diffusion)
    values = sweep.run(space, diffusion, factors, jnp.asarray(initial, float), source)
    return diffusion.length * sweep.grid, values

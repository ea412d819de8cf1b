"""The heat equation with any initial value and source, by a stepping sweep."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jscft.contour.diffusion import Diffusion, diffusion_operator
from jscft.contour.stepping import Source, Stepping
from jscft.contour.sweep import Path
from jscft.core.errors import InputError
from jscft.core.types import Nodal, Scalar
from jscft.fem.space import Space


def diffuse(
    space: Space,
    sweep: Stepping,
    initial: Nodal,
    length: float | Scalar = 1.0,
    w: Nodal | None = None,
    source: Source | None = None,
) -> tuple[Float[Array, " times"], Path]:
    """Solve ∂u/∂t = Δu − wu + source(t) from t = 0 to `length` in `sweep.steps` steps; return the times and u.

    `source` maps a time to values at the nodes. No shift is applied, so w must exceed −2 / (the longest step).
    """
    if not isinstance(sweep, Stepping):
        raise InputError("An initial value with a source needs a CrankNicolson or an SDC sweep.")
    sweep = sweep.for_block(1.0)  # type: ignore[assignment]
    operator = space.stiffness if w is None else diffusion_operator(space, space.at_points(w))
    diffusion = Diffusion(operator, jnp.asarray(length, float))
    values = sweep.run(
        space, diffusion, sweep.prepare(space, diffusion), jnp.asarray(initial, float), source
    )
    return diffusion.length * sweep.grid, values

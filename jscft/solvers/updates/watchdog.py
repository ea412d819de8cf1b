"""Whether a descent still gets anywhere."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jscft.core.types import Count, Scalar
from jscft.solvers.reduced.pressure import ROUNDING

PATIENCE = 60  # steps


class Watchdog(NamedTuple):
    """Progress is a residual that halves, or a fall of F by its square, as one step down the gradient brings."""

    value: Scalar  # the lowest that has counted as progress
    residual: Scalar  # likewise
    idle: Count  # steps since the last progress

    @staticmethod
    def first() -> "Watchdog":
        """Before the first step."""
        return Watchdog(jnp.array(jnp.inf, float), jnp.array(jnp.inf, float), jnp.zeros((), int))

    def after(self, value: Scalar, residual: Scalar, counts: Bool[Array, ""]) -> "Watchdog":
        """After a step that leaves this upper bound on F, and this residual. It is idle only if it `counts`."""
        lower, smaller = value < self.value - residual**2 - ROUNDING, residual < self.residual / 2
        # When F falls the pattern may be leaving a saddle, and the residual has to start its fall afresh.
        return Watchdog(
            jnp.where(lower, value, self.value),
            jnp.where(lower | smaller, residual, self.residual),
            jnp.where(lower | smaller, 0, self.idle + counts),
        )

    @property
    def stalled(self) -> Bool[Array, ""]:
        """Whether to give up."""
        return self.idle >= PATIENCE

"""Whether a descent still gets anywhere."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jscft.core.types import Count, Scalar
from jscft.solvers.reduced.pressure import ROUNDING

PATIENCE = 60  # steps


class Watchdog(NamedTuple):
    """A count of the steps without progress.

    Progress is a residual r that halves, or a fall of F by r², as a step down the gradient brings.
    """

    value: Scalar  # F, when its fall last counted as progress
    residual: Scalar  # at the last progress
    idle: Count  # steps since then

    @staticmethod
    def first() -> "Watchdog":
        """Before the first step."""
        return Watchdog(jnp.array(jnp.inf, float), jnp.array(jnp.inf, float), jnp.zeros((), int))

    def after(self, value: Scalar, residual: Scalar, counts: Bool[Array, ""]) -> "Watchdog":
        """After a step to this bound on F and this residual. It can be idle only if it `counts`."""
        has_fallen = value < self.value - residual**2 - ROUNDING
        has_halved = residual < self.residual / 2
        has_progressed = has_fallen | has_halved
        # When F falls the pattern may be leaving a saddle, so the residual starts its fall afresh.
        return Watchdog(
            value=jnp.where(has_fallen, value, self.value),
            residual=jnp.where(has_progressed, residual, self.residual),
            idle=jnp.where(has_progressed, 0, self.idle + counts),
        )

    @property
    def stalled(self) -> Bool[Array, ""]:
        """Whether to give up."""
        return self.idle >= PATIENCE

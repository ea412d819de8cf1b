"""The interface of a field update."""

from abc import abstractmethod
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jscft.theory.evaluation import State
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem


class Update(eqx.Module):
    """An `init`/`update` pair, as in optax. Both must work under jit; only `update` has to be written.

    The iteration evaluates `fields + step`. If that diverges it halves the step and tries again, so an update that
    needs the step taken should subtract the fields that it saw last.
    """

    def init(self, problem: Problem, fields: Fields) -> Any:
        """The memory for the first call of `update`: any pytree of arrays."""
        return None

    @abstractmethod
    def update(
        self, problem: Problem, fields: Fields, state: State, memory: Any
    ) -> tuple[Fields, Any]:
        """The step from `fields`, whose evaluation is `state`, and the next memory."""

    def diverged(self, state: State, trial: State) -> Bool[Array, ""]:
        """Whether to reject a finite step."""
        return trial.residual > jnp.maximum(3 * state.residual, 0.3)

    def products(self, memory: Any) -> Any:
        """Hessian-vector products made in the last `update`. Each counts as an evaluation."""
        return 0

    def stalled(self, memory: Any) -> Any:
        """Whether the update has given up. The iteration then ends with the status `STALLED`."""
        return False

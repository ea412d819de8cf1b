"""The interface of a field update."""

import dataclasses
from abc import abstractmethod
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jscft.theory.evaluation import State
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem

_MOST_GROWTH = 3  # of the residual, in one step
_HARMLESS_RESIDUAL = 0.3  # below it, any growth is allowed


class Update(eqx.Module):
    """The base class of the rules by which `solve` changes the fields.

    An update is an `init`/`update` pair, as in optax. Only `update` has to be written. A subclass
    is a frozen dataclass, so its settings are annotated attributes, and all its methods must work
    under jit. To minimise the reduced free energy under a ready line search, subclass
    `jscft.solvers.descent.Descent` instead.

    `solve` evaluates `fields + step`. If that is not finite or has `diverged`, it halves the step
    and tries again, up to 20 times. So an update that needs the step that was taken should keep
    the fields that it saw last, and subtract them.

    Attributes:
        evaluates: Whether `update` itself evaluates H or its derivatives; one that does not is
            spared a compilation when the sweep's terms change. It belongs to the class.

    Example:
        >>> class Damped(js.Update):
        ...     rate: float = 0.5
        ...
        ...     def update(self, problem, fields, state, memory):
        ...         step = js.preconditioned_step(problem, state)
        ...         return js.Fields(self.rate * step.plus, self.rate * step.minus), memory
        >>> space = js.Space(js.Rectangle((1.8568471, 0.25)).mesh(0.25), degree=4)
        >>> problem = js.Problem(space, js.Diblock(chi_n=15, f=0.5))
        >>> solution = js.solve(problem, js.starts.stripes(problem), Damped(), tolerance=1e-4)
        >>> round(float(solution.H), 5)
        -0.32067
    """

    evaluates: ClassVar[bool] = True

    def __repr__(self) -> str:
        # Equinox's own would hide the settings that have their defaults.
        names = [field.name for field in dataclasses.fields(self) if field.repr]
        settings = [f"{name}={eqx.tree_pformat(getattr(self, name))}" for name in names]
        return f"{type(self).__name__}({', '.join(settings)})"

    def init(self, problem: Problem, fields: Fields) -> Any:
        """Make the memory for the first call of `update`.

        Args:
            problem: The problem to solve.
            fields: The start.

        Returns:
            Any pytree of arrays, whose shapes and types then stay the same. By default `None`.
        """
        return None

    @abstractmethod
    def update(
        self, problem: Problem, fields: Fields, state: State, memory: Any
    ) -> tuple[Fields, Any]:
        """Propose a step. It is called once after each accepted evaluation.

        Args:
            problem: The problem to solve.
            fields: The present fields.
            state: Their evaluation. Its `gradient` is δH/δω; H is a maximum in ω₊ and a minimum
                in ω₋.
            memory: From `init`, or from the last call.

        Returns:
            The change of the fields, in their shapes, and the next memory.
        """

    def diverged(self, state: State, trial: State) -> Bool[Array, ""]:
        """Decide whether to halve a step whose result is finite.

        Args:
            state: The evaluation before the step.
            trial: The evaluation after it.

        Returns:
            By default, whether the residual has tripled and exceeds 0.3.
        """
        return trial.residual > jnp.maximum(_MOST_GROWTH * state.residual, _HARMLESS_RESIDUAL)

    def products(self, memory: Any) -> Any:
        """Count the work of the last `update`, which is charged to the budget.

        Args:
            memory: As that call returned it.

        Returns:
            The number of evaluations and Hessian-vector products that it made. By default 0.
        """
        return 0

    def stalled(self, memory: Any) -> Any:
        """Decide whether to give up. The iteration then ends with the status `STALLED`.

        Args:
            memory: As the last `update` returned it.

        Returns:
            A boolean. By default `False`.
        """
        return False

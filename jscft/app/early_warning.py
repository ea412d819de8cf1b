"""A warning, while a run on a fixed mesh is still going, that its error will be large."""

import time
import warnings
from dataclasses import dataclass, field

from jscft.adapt.errors.estimate import LARGE_ERROR, estimate_discretisation
from jscft.core.errors import ResultWarning
from jscft.solvers.iteration import Progress
from jscft.solvers.solution import Solution

_LONG_EVALUATIONS = 40
_LONG_SECONDS = 20.0
_FORMED_RESIDUAL = 0.05  # before the pattern has formed, its error says little


@dataclass
class EarlyWarning:
    """A `progress` function that passes each solution on to another, and warns at most once.

    A pattern sharpens as it settles, so the error is estimated again whenever the count of evaluations has doubled.
    """

    progress: Progress
    started: float = field(default_factory=time.perf_counter)
    next_look: float = 0  # in evaluations

    def __call__(self, solution: Solution) -> object:
        is_long = (
            solution.evaluations >= _LONG_EVALUATIONS
            or time.perf_counter() - self.started > _LONG_SECONDS
        )
        if (
            is_long
            and solution.evaluations >= self.next_look
            and float(solution.residual) < _FORMED_RESIDUAL
        ):
            self.next_look = 2 * solution.evaluations
            if (estimate := estimate_discretisation(solution)).total > LARGE_ERROR:
                self.next_look = float("inf")
                warnings.warn(
                    f"{estimate.advice} The run goes on meanwhile.", ResultWarning, stacklevel=1
                )
        return self.progress(solution)

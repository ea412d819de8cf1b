"""A warning, while a run on a fixed mesh is still going, that its error will be large."""

import math
import time
import warnings
from dataclasses import dataclass, field

from jscft.adapt.errors.estimate import LARGE_ERROR, estimate_discretisation
from jscft.core.errors import ResultWarning
from jscft.solvers.iteration import Progress
from jscft.solvers.solution import Solution

# A run is long enough to be worth a warning after either of these.
_LONG_EVALUATIONS = 40
_LONG_SECONDS = 20.0
_FORMED_RESIDUAL = 0.05  # before the pattern has formed, its error says little


@dataclass
class EarlyWarning:
    """A `progress` function that passes each solution on to another, and warns at most once.

    A pattern sharpens as it settles, so the error is estimated again whenever the count of
    evaluations has doubled.
    """

    progress: Progress
    started: float = field(default_factory=time.perf_counter)
    next_estimate: float = 0  # in evaluations

    def __call__(self, solution: Solution) -> object:
        if self._is_due(solution):
            self.next_estimate = 2 * solution.evaluations
            estimate = estimate_discretisation(solution)
            if estimate.total > LARGE_ERROR:
                self.next_estimate = math.inf
                message = f"{estimate.advice} The run goes on meanwhile."
                warnings.warn(message, ResultWarning, stacklevel=1)
        return self.progress(solution)

    def _is_due(self, solution: Solution) -> bool:
        seconds = time.perf_counter() - self.started
        is_long = solution.evaluations >= _LONG_EVALUATIONS or seconds > _LONG_SECONDS
        if not is_long or solution.evaluations < self.next_estimate:
            return False
        return float(solution.residual) < _FORMED_RESIDUAL

"""One count of evaluations and one history, across the several solves of an outer loop."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jscft.contour.sweep import require_count
from jscft.fem.space import replaced
from jscft.solvers.iteration import Progress
from jscft.solvers.solution import HISTORY, Solution, Status


class Ledger:
    def __init__(self, budget: int, progress: Progress | None) -> None:
        require_count("max_evaluations", budget, 1, 10**9)
        self.budget, self.progress, self.spent = budget, progress, 0
        self.history = np.empty(0, HISTORY)
        self.scale = 1.0  # of the surface now, against the one that the outer loop was given

    def run(
        self,
        solver: Callable[..., Solution],
        *arguments: Any,
        until: Callable[[Solution], bool] | None = None,
        **options: Any,
    ) -> Solution:
        """Call `solve` or its like with what is left of the budget. It stops early once `until` holds."""

        def report(solution: Solution) -> bool:
            # The end of one solve is not the end of the outer loop.
            if self.progress is not None:
                self.progress(replaced(self._counted(solution), status=Status.RUNNING))
            return until is not None and until(solution)

        left = max(1, self.budget - self.spent)
        solution = self._counted(solver(*arguments, max_evaluations=left, progress=report, **options))
        self.spent, self.history, self.scale = solution.evaluations, solution.history, solution.scale
        return solution

    def stamped(self, solution: Solution) -> Solution:
        return replaced(solution, evaluations=self.spent, history=self.history, scale=self.scale)

    def _counted(self, solution: Solution) -> Solution:
        rows = solution.history.copy()
        rows["evaluations"] += self.spent
        history = np.concatenate([self.history, rows])
        return replaced(
            solution, evaluations=self.spent + solution.evaluations, history=history, scale=self.scale * solution.scale
        )

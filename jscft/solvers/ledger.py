"""One count of evaluations and one history, across the several solves of an outer loop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from jscft.core.limits import require_count
from jscft.solvers.iteration import Progress, asks_to_stop
from jscft.solvers.solution import HISTORY, Solution
from jscft.solvers.status import Status


class Ledger:
    def __init__(self, budget: int, progress: Progress | None) -> None:
        require_count("max_evaluations", budget, 1, 10**9)
        self.budget, self.progress = budget, progress
        self.evaluations, self.history = 0, np.empty(0, HISTORY)
        self.scale = 1.0  # of the surface now, against the one that the outer loop was given
        self.stopped = False  # by `progress`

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
            if self.progress is not None and not self.stopped:
                self.stopped = asks_to_stop(
                    self.progress(replace(appended(self, solution), status=Status.RUNNING))
                )
            return self.stopped or (until is not None and until(solution))

        left = max(1, self.budget - self.evaluations)
        solution = appended(
            self, solver(*arguments, max_evaluations=left, progress=report, **options)
        )
        self.evaluations, self.history, self.scale = (
            solution.evaluations,
            solution.history,
            solution.scale,
        )
        return replace(solution, status=Status.RUNNING) if self.stopped else solution

    @contextmanager
    def silenced(self, silent: bool) -> Iterator[None]:
        """If `silent`, `progress` is not told of the solves within."""
        progress, self.progress = self.progress, None if silent else self.progress
        yield
        self.progress = progress

    def stamped(self, solution: Solution) -> Solution:
        return replace(
            solution, evaluations=self.evaluations, history=self.history, scale=self.scale
        )


def appended(earlier: Solution | Ledger | None, later: Solution) -> Solution:
    """`later`, which went on from `earlier`, with the counts, the history and the scale of both."""
    if earlier is None:
        return later
    history = np.concatenate([earlier.history, later.history])
    history["evaluations"][len(earlier.history) :] += earlier.evaluations
    evaluations = earlier.evaluations + later.evaluations
    return replace(
        later, evaluations=evaluations, history=history, scale=earlier.scale * later.scale
    )

"""The terms of a sweep that estimates its error: more when needed, and fewer again when not."""

from dataclasses import dataclass

from jscft.contour.sweep import Sweep
from jscft.theory.evaluation import State

_CALMER = 30.0  # a fall of the residual after which the spikes that needed terms may have gone
_AMPLE = 1e-4  # of the tolerance: an error so small that fewer terms should do


@dataclass
class Terms:
    """Chooses the sweep during one solve. It never goes below `fewest`, which is the user's."""

    fewest: Sweep
    tolerance: float
    raised_at: float | None = None  # the residual when terms were last added, if they have been

    def more(self, sweep: Sweep, state: State) -> Sweep | None:
        """The sweep to repeat an evaluation with, if there is a finer one."""
        self.raised_at = float(state.residual)
        return sweep.refined()

    def fewer(self, sweep: Sweep, state: State) -> Sweep | None:
        """A cheaper sweep that is worth trying for the next evaluation, if there is one."""
        if sweep == self.fewest or state.contour_error is None:
            return None
        if self.raised_at is None:
            # The cheaper sweep has not been compiled yet, so a trial that fails would be dear.
            is_due = float(state.contour_error) < _AMPLE * self.tolerance
        else:
            is_due = float(state.residual) < self.raised_at / _CALMER
        return sweep.coarsened(self.fewest) if is_due else None

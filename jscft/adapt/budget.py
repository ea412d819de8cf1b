"""How a tolerance on the whole error is shared between the cells, the contour and the iteration."""

from dataclasses import dataclass

from jscft.adapt.errors.estimate import ErrorEstimate
from jscft.adapt.errors.iteration import harmless_residual

# Steps and iterations buy accuracy more cheaply than cells do, so these two get the smaller shares.
_CONTOUR_SHARE = 0.2
_ITERATION_SHARE = 0.1
_TIGHTER = 0.1
_LOOSEST_RATIONAL = 1e-5  # beyond it the propagators are too rough to estimate the other errors from


@dataclass
class ErrorBudget:
    """The limits that the adaptive loop works to. They tighten whenever the whole estimate misses the tolerance."""

    tolerance: float
    residual: float
    cells: float  # on the estimator's own measure

    @staticmethod
    def first(tolerance: float, residual: float | None) -> "ErrorBudget":
        """Without a `residual`, the one at which the iteration's error is surely within its share."""
        return ErrorBudget(tolerance, residual or harmless_residual(_ITERATION_SHARE * tolerance), cells=tolerance)

    @property
    def rational(self) -> float:
        """The limit on the rational sweep's estimate of its own error."""
        return min(self.contour, _LOOSEST_RATIONAL)

    @property
    def contour(self) -> float:
        """The error that the contour may cause."""
        return _CONTOUR_SHARE * self.tolerance

    def tighten(self, whole: ErrorEstimate, measure: float, densities_resolved: bool) -> None:
        """Lower the limit of each cause that takes more than its share. `measure` is the estimator's, on this mesh."""
        parts, iteration = whole.parts, _ITERATION_SHARE * self.tolerance
        if parts["iteration"] > iteration:
            self.residual *= _TIGHTER
        left = self.tolerance - min(parts["contour"], self.contour) - min(parts["iteration"], iteration)
        taken = parts["mesh"] + parts["surface"] + parts["external"] + parts["rounding"]
        if taken > left:
            self.cells = measure * max(left / taken, _TIGHTER**2)
        if not densities_resolved:
            self.cells = min(self.cells, _TIGHTER * measure)

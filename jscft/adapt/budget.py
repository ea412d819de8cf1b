"""How a tolerance on the whole error is shared between the cells, the contour and the iteration."""

from dataclasses import dataclass

from jscft.adapt.errors.contour import ROUGH_CONTOUR
from jscft.adapt.errors.estimate import ErrorEstimate
from jscft.adapt.errors.iteration import harmless_residual, sliding_bound

# Steps and iterations buy accuracy more cheaply than cells do, so these two get the smaller shares.
_CONTOUR_SHARE = 0.2
_ITERATION_SHARE = 0.1
_SPARE_SHARE = 0.7  # of what the other causes turn out to leave, which the iteration may take
_SIXTH_DIGIT = 1e-6  # an error that may reach it is measured, and not merely bounded
_TIGHTER = 0.1


@dataclass
class ErrorBudget:
    """The limits that the adaptive loop works to. They tighten whenever the whole estimate misses the tolerance."""

    tolerance: float
    residual: float
    cells: float  # on the estimator's own measure
    is_open: bool  # whether the residual may still be raised: it is neither the user's, nor has it proved too large

    @staticmethod
    def first(tolerance: float, residual: float | None) -> "ErrorBudget":
        """Without a `residual`, the one at which the iteration's error is surely within its share."""
        harmless = harmless_residual(_ITERATION_SHARE * tolerance)
        return ErrorBudget(
            tolerance, residual or harmless, cells=tolerance, is_open=residual is None
        )

    @property
    def rational(self) -> float:
        """The limit on the rational sweep's estimate of its own error."""
        return min(self.contour, ROUGH_CONTOUR)

    @property
    def contour(self) -> float:
        """The error that the contour may cause."""
        return _CONTOUR_SHARE * self.tolerance

    @property
    def negligible(self) -> float:
        """An error of the iteration for which its bound may stand, since no evaluation would be worth measuring it."""
        return (
            min(sliding_bound(self.residual), _SIXTH_DIGIT)
            if self.is_open
            else min(1e-9, self.tolerance / 100)
        )

    def loosen(self, taken: float) -> None:
        """Let the iteration have most of what the other causes leave, once they are known to take this much."""
        if self.is_open:
            spare = min(_SPARE_SHARE * (self.tolerance - taken), _SIXTH_DIGIT)
            self.residual = harmless_residual(max(spare, _ITERATION_SHARE * self.tolerance))

    def tighten(self, whole: ErrorEstimate, measure: float, densities_resolved: bool) -> None:
        """Lower the limit of each cause that takes more than its share. `measure` is the estimator's, on this mesh."""
        parts, iteration = whole.parts, _ITERATION_SHARE * self.tolerance
        self.is_open = False
        if parts["iteration"] > iteration:
            self.residual *= _TIGHTER
        left = (
            self.tolerance
            - min(parts["contour"], self.contour)
            - min(parts["iteration"], iteration)
        )
        taken = parts["mesh"] + parts["surface"] + parts["external"] + parts["rounding"]
        if taken > left:
            self.cells = measure * max(left / taken, _TIGHTER**2)
        if not densities_resolved:
            self.cells = min(self.cells, _TIGHTER * measure)

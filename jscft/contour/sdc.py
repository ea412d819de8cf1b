"""The spectral deferred correction sweep."""

import warnings

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jscft.contour import chebyshev
from jscft.contour.stepping import MAX_STEPS, Stepping
from jscft.core.errors import ResultWarning
from jscft.core.limits import require_count

_STABLE_PANEL = 4
_LONGEST_PANEL = 2048


class SDC(Stepping):
    """Crank–Nicolson on Chebyshev nodes, then `corrections` sweeps that each raise the order by two.

    There are `steps` steps to a unit of contour length, rounded to whole panels of `panel` steps each.
    `panel=None` is the grid of Jiang et al.: one panel a block, with a factorisation for every second step.
    """

    steps: int = eqx.field(static=True, default=200)
    corrections: int = eqx.field(static=True, default=1)
    panel: int | None = eqx.field(static=True, default=_STABLE_PANEL)

    def __check_init__(self) -> None:
        require_count("The number of contour steps", self.steps, 2, self.most_steps)
        require_count("The number of corrections", self.corrections, 0, 16)
        require_count("The number of steps in a panel", self.intervals, 2, _LONGEST_PANEL)
        if self.intervals > _STABLE_PANEL and self.corrections > (self.panel is None):
            warnings.warn(
                f"SDC amplifies stiff modes on panels of more than {_STABLE_PANEL} steps, the more with each panel "
                "and correction. Use short panels, or one panel a block with one correction.",
                ResultWarning,
                stacklevel=4,
            )

    def for_block(self, length: float) -> "SDC":
        unit = self.panel or 1
        return SDC(
            max(2, unit * max(1, round(self.steps * length / unit))), self.corrections, self.panel
        )

    @property
    def most_steps(self) -> int:
        return MAX_STEPS if self.panel else _LONGEST_PANEL

    @property
    def intervals(self) -> int:
        return self.steps if self.panel is None else self.panel

    @property
    def weights(self) -> Float[np.ndarray, " nodes"]:
        rule = chebyshev.interval_integrals(self.intervals).sum(axis=0) / self.panels
        weights = np.append(np.tile(rule[:-1], self.panels), 0)
        weights[self.intervals :: self.intervals] += rule[-1]
        return weights

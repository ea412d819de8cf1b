"""The spectral deferred correction sweep."""

import warnings

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jscft.contour import chebyshev
from jscft.contour.stepping import MAX_STEPS, Stepping
from jscft.core.errors import ResultWarning
from jscft.core.limits import require_count

_STABLE_PANEL = 4  # steps
_LONGEST_PANEL = 2048
_MOST_CORRECTIONS = 16


class SDC(Stepping):
    """Spectral deferred correction: Crank–Nicolson steps on Chebyshev nodes, then corrections.

    Each correction solves the equation of the error with the same steps, and raises the order by
    two, up to six. Choose it to compare with the literature; `Rational` is far faster at equal
    accuracy.

    Args:
        steps: The steps for each unit of contour length, rounded to whole panels.
        corrections: From 0 to 16.
        panel: The steps in one panel of Chebyshev nodes. `None` is the grid of Jiang et al.: one
            panel a block, which takes a factorisation for every second step.

    Raises:
        InputError: If a count is out of range. A panel holds at most 2,048 steps.

    Warns:
        ResultWarning: If long panels and corrections together would amplify stiff modes.

    Example:
        >>> js.SDC(200).for_block(0.25)
        SDC(steps=48, corrections=1, panel=4)

    References:
        Jiang, Wang, Liu and Wei, *An adaptive high-order surface finite element method for
        polymeric self-consistent field theory on general curved surfaces*.
    """

    steps: int = eqx.field(static=True, default=200)
    corrections: int = eqx.field(static=True, default=1)
    panel: int | None = eqx.field(static=True, default=_STABLE_PANEL)

    def __check_init__(self) -> None:
        require_count("The number of contour steps", self.steps, 2, self.most_steps)
        require_count("The number of corrections", self.corrections, 0, _MOST_CORRECTIONS)
        require_count("The number of steps in a panel", self.intervals, 2, _LONGEST_PANEL)
        safe_corrections = 1 if self.panel is None else 0
        if self.intervals > _STABLE_PANEL and self.corrections > safe_corrections:
            warnings.warn(
                f"SDC amplifies stiff modes on panels of more than {_STABLE_PANEL} steps, "
                "the more with each panel and correction. "
                "Use short panels, or one panel a block with one correction.",
                ResultWarning,
                stacklevel=4,
            )

    def for_block(self, length: float) -> "SDC":
        """The sweep with a block's own share of the steps, in whole panels."""
        unit = self.panel or 1
        steps = unit * max(1, round(self.steps * length / unit))
        return SDC(max(2, steps), self.corrections, self.panel)

    @property
    def most_steps(self) -> int:
        """The limit on `steps`, which is lower if they are all in one panel."""
        return MAX_STEPS if self.panel else _LONGEST_PANEL

    @property
    def intervals(self) -> int:
        """The steps in one panel."""
        return self.steps if self.panel is None else self.panel

    @property
    def weights(self) -> Float[np.ndarray, " nodes"]:
        """The Clenshaw–Curtis rule on each panel of `grid`."""
        rule = chebyshev.interval_integrals(self.intervals).sum(axis=0) / self.panels
        weights = np.append(np.tile(rule[:-1], self.panels), 0)
        # A panel's last node is the next one's first.
        weights[self.intervals :: self.intervals] += rule[-1]
        return weights

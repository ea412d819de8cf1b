"""The Crank–Nicolson sweep."""

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jscft.contour.stepping import Stepping
from jscft.core.limits import require_count

# Added to the three weights at each end of equal ones, these give Gregory's rule of fourth order.
_GREGORY = (-5 / 8, 1 / 6, -1 / 24)


class CrankNicolson(Stepping):
    """Equal steps of second order: (M + hL/2) qₙ₊₁ = (M − hL/2) qₙ.

    The densities are integrated along the contour at fourth order. Choose it to compare with the
    literature; `Rational` is far faster at equal accuracy.

    Args:
        steps: The steps for each unit of contour length. A block gets at least two.

    Raises:
        InputError: If `steps` is not a whole number from 2 to 100,000.

    Example:
        >>> js.CrankNicolson(200).for_block(0.3)
        CrankNicolson(steps=60)
    """

    steps: int = eqx.field(static=True, default=200)

    def __check_init__(self) -> None:
        require_count("The number of contour steps", self.steps, 2, self.most_steps)

    def for_block(self, length: float) -> "CrankNicolson":
        """The sweep with a block's own share of the steps."""
        return CrankNicolson(max(2, round(self.steps * length)))

    @property
    def intervals(self) -> int:
        """One: each step is a panel of its own."""
        return 1

    @property
    def weights(self) -> Float[np.ndarray, " nodes"]:
        """Gregory's rule on `grid`."""
        correction = np.zeros(self.steps + 1)
        correction[:3] = _GREGORY
        return (1 + correction + correction[::-1]) / self.steps
